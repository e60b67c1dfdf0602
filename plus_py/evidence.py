"""Proof, from lower down a path, that the noise is smaller than an estimate says.

A rule that follows lambda down stops once no single variable stands out from the residuals. Many
variables of one size, or a pair that acts only together, can hide below that point.

Whatever the true mean, the residual sum of squares of d given columns is stochastically at least
sigma^2 chi^2_(n - d). So Chernoff's bound, summed over all the models of each size, says how
unlikely it is that any fit is as close as one on the path.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from plus_py._types import Floats, Ints
from plus_py.engine import StopReason
from plus_py.path import Path
from plus_py.tracing import Request

# A residual sum of squares below this share of the total is a perfect fit.
PERFECT_FIT = 1e-13
_ODDS = 1000.0
# How far below a rule's answer to look, at most.
_STEPS = 1000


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
    total, largest = points["mse"][0], _largest_model(path)
    parameters = points["size"] + path._model.fit_intercept
    free = (n if _is_tall(path) else n / 2) - parameters
    (kept,) = np.nonzero((points["size"] <= largest) & (lowest >= lam_min) & (free >= 1))
    if not (sigma and total > 0 and len(kept)):
        return None
    points, free = points[kept], free[kept]
    error = np.maximum(points["mse"], PERFECT_FIT * total)
    share = np.minimum(error * (free + parameters[kept]) / free / (sigma / unit) ** 2, 1.0)
    log_odds = free / 2 * (share - 1 - np.log(share)) - log_models(p, points["size"])
    k = int(log_odds.argmax())
    if log_odds[k] <= np.log(_ODDS * (largest + 1)):
        return None
    perfect = points["mse"][k] <= PERFECT_FIT * total
    variance = 0.0 if perfect else error[k] * n / (n - parameters[kept[k]])
    return CloserFit(float(lowest[kept[k]]), float(unit * np.sqrt(variance)))


def looked_ahead(path: Path, request: Request) -> Path:
    """`path`, which holds its data, continued for a while among the models that can be proof."""
    if path.stop_reason is not StopReason.LAM_MIN:
        return path
    ahead = replace(
        request, lam_min=0.0, lam_min_ratio=None, max_steps=min(_STEPS, request.max_steps),
        max_active=_largest_model(path), at_folds=path.at_folds,
    )  # fmt: skip
    return path._extended(ahead, path._source)


def _is_tall(path: Path) -> bool:
    """If not, repeated rows could pass for a close fit, so only half the rows are counted."""
    return 2 * path.n_features <= path.n_samples


def _largest_model(path: Path) -> int:
    return path.n_features if _is_tall(path) else max(1, int(path.n_samples / 3))
