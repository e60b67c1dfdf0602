"""The only place that reads users' data, and knows of centring, scaling, weights and sparsity."""
