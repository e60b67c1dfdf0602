"""Where the penalised loss is convex: along a path, globally, and on sparse models."""

from plus_py.stats.convexity import (
    SparseEigenvalues,
    gamma_from_correlation,
    is_globally_convex,
    local_minimisers,
    locally_convex_down_to,
    sparse_eigenvalues,
)

__all__ = [
    "SparseEigenvalues",
    "gamma_from_correlation",
    "is_globally_convex",
    "local_minimisers",
    "locally_convex_down_to",
    "sparse_eigenvalues",
]
