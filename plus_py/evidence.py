"""Proof, from lower down a path, that the noise is smaller than an estimate says.

A rule that follows lambda down stops once no single variable stands out from the residuals. Many
variables of one size, or a pair that acts only together, can hide below that point.

Whatever the true mean, the residual sum of squares of d given columns is stochastically at least
sigma^2 chi^2_(n - d). So Chernoff's bound, summed over all the models of each size, says how
unlikely it is that any fit is as close as one on the path. That needs independent, continuous
noise, so repeated rows and ties in y must not count: n is the number of distinct responses.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from plus_py._types import Floats, Ints
from plus_py.engine import StopReason
from plus_py.exceptions import warn
from plus_py.path import Path
from plus_py.tracing import Request

# A residual sum of squares below this share of the total is a perfect fit.
PERFECT_FIT = 1e-13
_ODDS = 1000.0
# How far below a rule's answer to look, at most.
_STEPS = 1000
_FEW = 3  # variables: fewer do not fit perfectly by chance


class CloserFit(NamedTuple):
    """The lowest level before a turning point, and the root of that point's RSS / (n - d)."""

    lam: float
    sigma: float


def log_models(p: int, d: Ints) -> Floats:
    """The log of the number of models with d of p variables."""
    return -np.log(p + 1) - special.betaln(p - d + 1, d + 1)


def closer_fit(path: Path, sigma: float, lam_min: float = 0.0) -> CloserFit | None:
    """The turning point that most surely refutes this noise level, if one does at 1000 to 1."""
    n, p, unit = path.n_samples, path.n_features, path._scale.y_unit
    points, lowest = path._trace.points, np.minimum.accumulate(path.lambdas)
    total, rows = points["mse"][0], _independent_rows(path)
    parameters = points["size"] + path._model.fit_intercept
    free = rows - parameters
    (kept,) = np.nonzero((lowest >= lam_min) & (free >= 1))
    if not (sigma and total > 0 and len(kept)):
        return None
    points, free = points[kept], free[kept]
    error = np.maximum(points["mse"], PERFECT_FIT * total)
    share = np.minimum(error * rows / free / (sigma / unit) ** 2, 1.0)
    log_odds = free / 2 * (share - 1 - np.log(share)) - log_models(p, points["size"])
    k = int(log_odds.argmax())
    if log_odds[k] <= np.log(_ODDS * (min(n, p) + 1)):
        return None
    perfect = points["mse"][k] <= PERFECT_FIT * total
    variance = 0.0 if perfect else error[k] * n / (n - parameters[kept[k]])
    return CloserFit(float(lowest[kept[k]]), float(unit * np.sqrt(variance)))


def looked_ahead(path: Path, request: Request) -> Path:
    """`path`, which holds its data, continued for a while among the models that can be proof."""
    if path.stop_reason is not StopReason.LAM_MIN:
        return path
    rows = _independent_rows(path)
    # Jumps cost more than steps, but make sure of reaching the full model if that is proof.
    tall = path.n_features + 1 < rows
    ahead = replace(
        request, lam_min=0.0, lam_min_ratio=None, max_steps=min(_STEPS, request.max_steps),
        max_active=None if tall else max(1, int(rows * 2 / 3)),
        at_folds="jump" if tall or path._is_jumping else "trace",
    )  # fmt: skip
    return path._extended(ahead, path._source)


def warn_if_interpolating(path: Path, sigma: float) -> None:
    """A perfect fit says nothing of the noise if it has a parameter for each value of y."""
    points, distinct = path._trace.points, path._scale.distinct_y
    perfect = points["size"][points["mse"] <= PERFECT_FIT * points["mse"][0]]
    if sigma or not distinct or not len(perfect) or perfect.min() < max(distinct - 1, _FEW):
        return
    warn(
        f"the noise level is estimated as 0, but y takes only {distinct} values and the fit has "
        f"{perfect.min()} variables, so it may be perfect by chance; give sigma, or choose lambda "
        "by cross-validation"
    )


def _independent_rows(path: Path) -> float:
    n, distinct = path.n_samples, path._scale.distinct_y
    if distinct is None:  # sufficient statistics: safe only if the rows are many
        return n if 2 * path.n_features <= n else 0.0
    return min(n, distinct)
