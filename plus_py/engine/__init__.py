"""A prepared problem in, turning points out. Knows nothing of R, scikit-learn or data frames."""
