"""Proof, from lower down a path, that the noise is smaller than an estimate says.

This is ours, not the paper's. A rule that follows lambda down stops once no single variable stands
out from the residuals. Many variables of one size, or a pair that acts only together, can hide
below that point.

Whatever the true mean, the residual sum of squares of d given columns is stochastically at least
sigma^2 chi^2_(n - d). So Chernoff's bound, summed over all the models of each size, says how
unlikely it is that any fit is as close as one on the path. That needs independent, continuous
noise, so repeated rows and ties in y must not count: n is the number of distinct responses.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from plus_py._util.types import Floats, Ints
from plus_py.exceptions import warn
from plus_py.paths.core import PathCore
from plus_py.paths.linear_core import LinearCore

# A residual sum of squares below this share of the total is a perfect fit.
PERFECT_FIT = 1e-13
_ODDS = 1000.0  # against chance, that count as proof
DECISIVE_DEVIANCE = 2 * np.log(_ODDS)
_FEW = 3  # a perfect fit by fewer variables than this is not put down to chance


class CloserFit(NamedTuple):
    """The lowest level before a turning point, and the root of that point's RSS / (n - d)."""

    lam: float
    sigma: float


def log_models(p: int, d: Ints) -> Floats:
    """The log of the number of models with d of p variables."""
    return -np.log(p + 1) - special.betaln(p - d + 1, d + 1)


def closer_fit(
    path: PathCore, sigma: float, lam_min: float = 0.0, n: float | None = None
) -> CloserFit | None:
    """The turning point that most surely refutes this noise level, if one does at 1000 to 1.

    If `n` is given, that many rows count as independent, whatever their weights and ties.
    """
    unit = path.scale.y_unit
    rows = n or _independent_rows(path)
    n = n or path.n
    size = path.trace.points["size"]
    parameters = size + path.model.fit_intercept
    lowest = np.minimum.accumulate(path.lambdas)
    (kept,) = np.nonzero((lowest >= lam_min) & (rows - parameters >= 1))
    mse = path.trace.points["deviance"]
    perfect = PERFECT_FIT * mse[0]
    if not (sigma and mse[0] > 0 and len(kept)):
        return None

    residual_df = rows - parameters[kept]
    variance = np.maximum(mse[kept], perfect) * rows / residual_df
    share = np.minimum(variance / (sigma / unit) ** 2, 1.0)
    log_odds = residual_df / 2 * (share - 1 - np.log(share)) - log_models(path.p, size[kept])
    sizes_tried = min(n, path.p) + 1
    if log_odds.max() <= np.log(_ODDS * sizes_tried):
        return None
    k = kept[log_odds.argmax()]
    if mse[k] <= perfect:
        return CloserFit(float(lowest[k]), 0.0)
    closer_sigma = unit * np.sqrt(mse[k] * n / (n - parameters[k]))
    return CloserFit(float(lowest[k]), float(closer_sigma))


def warn_if_interpolating(path: LinearCore, sigma: float) -> None:
    """A perfect fit says nothing of the noise if it has a parameter for each value of y."""
    mse = path.trace.points["deviance"]
    perfect_sizes = path.trace.points["size"][mse <= PERFECT_FIT * mse[0]]
    distinct = path.scale.distinct_y
    if sigma or not distinct or not len(perfect_sizes):
        return
    if perfect_sizes.min() >= max(distinct - 1, _FEW):
        warn(
            f"the noise level is estimated as 0, but y takes only {distinct} values and the fit "
            f"has {perfect_sizes.min()} variables, so it may be perfect by chance; give sigma, or "
            "choose lambda by cross-validation"
        )


def _independent_rows(path: PathCore) -> float:
    """The n of the bound."""
    if path.scale.distinct_y is None:  # sufficient statistics: safe only if the rows are many
        return path.n if 2 * path.p <= path.n else 0.0
    return min(path.n, path.scale.distinct_y)
