"""The continuation for the built-in losses, compiled. It takes the same steps as the NumPy code."""
