"""Noise in blocks of coefficients: what the rules need for groups and for several outputs.

This is ours, not the paper's. At a noise block of m coefficients the squared norm of the gradient
is about tau^2 / n times a chi-squared with m degrees of freedom.
"""

import numpy as np
from scipy import special

from plus_py._util.types import Floats
from plus_py.exceptions import LevelNotReachedError
from plus_py.losses.multinomial import Covariances
from plus_py.paths.block_core import BlockCore


def universal_block_level(path: BlockCore, n: float) -> float:
    """The level, for tau = 1, that a noise block exceeds as rarely as a column exceeds (2.9)."""
    rank = np.unique(path.blocks.coding.rank.clip(1))
    tail = 2 * special.ndtr(-np.sqrt(2 * np.log(path.block_count)))
    quantiles = special.chdtri(rank * path.predictors, tail)
    return float(np.sqrt((quantiles / rank).max() / n))


def block_noise_level(path: BlockCore) -> float:
    """(5.14) for least squares: (5.13) at the first level that is down to the noise."""
    levels = path.lambdas
    left = path.n * path.predictors - path.df(levels)
    with np.errstate(divide="ignore", invalid="ignore"):
        sigmas = np.sqrt(2 * path.n * path.mean_loss(levels) / left)
    is_last = (left <= 0) | (levels <= sigmas * universal_block_level(path, path.n) / np.sqrt(2))
    if not is_last.any():
        raise LevelNotReachedError(
            f"the path ends at lambda = {path.lowest:.6g}, before (5.14) has a solution; go on "
            "with path.extend()"
        )
    if left[0] <= 0:
        raise ValueError(f"n_samples={path.n:g} leaves nothing to estimate the noise by")
    return float(sigmas[np.flatnonzero(left[: is_last.argmax() + 1] > 0)[-1]])


def noise_across_outputs(path: BlockCore, level: float) -> tuple[float, float]:
    """The scale and the degrees of freedom that stand for one column's K gradients, over tau^2.

    They are Satterthwaite's (1946), since outputs may be correlated and classes uneven.
    """
    if path.predictors == 1:
        return 1.0, 1.0
    likelihood = path.objective.likelihood
    linear = path.linear_at(level)
    W = likelihood.hessian(linear)
    if isinstance(W, Covariances):
        covariance: Floats = W.mean
    else:
        residuals = ((likelihood.y - linear) * np.sqrt(likelihood.w)).reshape(path.predictors, -1)
        covariance = np.einsum("ai,bi->ab", residuals, residuals)
    if not covariance.any():
        return 1.0, path.predictors
    freedom = float(covariance.trace() ** 2 / (covariance**2).sum())
    return path.predictors / freedom, freedom
