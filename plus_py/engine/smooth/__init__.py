"""General losses: section 7.5, by numerical continuation."""
