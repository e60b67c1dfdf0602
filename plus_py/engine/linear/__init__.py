"""Least squares: section 3.2. Start with `reference`, which follows the paper line by line."""
