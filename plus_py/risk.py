"""Risk and the noise level: section 5 of Zhang (2010). The degrees of freedom are `Path.df`.

An intercept counts as one more column throughout. Functions that take `X` and `y` need them only
for a path that was loaded or unpickled.
"""

from plus_py.stats.noise import estimate_sigma, universal_level
from plus_py.stats.risk import (
    coefficient_error,
    cp,
    error_matrix,
    full_model_sigma,
    residual_variance,
)

__all__ = [
    "coefficient_error",
    "cp",
    "error_matrix",
    "estimate_sigma",
    "full_model_sigma",
    "residual_variance",
    "universal_level",
]
