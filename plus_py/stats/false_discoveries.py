"""The marginal false discovery rate of Breheny (2019), and the level that keeps it under a target.

A column that is independent of y enters when its gradient passes its threshold. That gradient is
about normal with variance tau_j^2 / n, which gives the expected number of such columns.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from plus_py._util.blocks import BLOCK_ENTRIES, ranges
from plus_py._util.types import Floats, Ints
from plus_py.exceptions import LevelNotReachedError
from plus_py.losses.likelihood import Diagonal, Hessian
from plus_py.losses.rowwise import Gaussian, Poisson
from plus_py.paths.advice import ADVICE
from plus_py.paths.block_core import BlockCore
from plus_py.paths.core import PathCore
from plus_py.paths.glm_path import GLMPath
from plus_py.paths.grid_core import GridCore
from plus_py.paths.grid_path import GridPath
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.lookup import SAME_LEVEL
from plus_py.paths.loss_core import LossCore
from plus_py.paths.path import Path
from plus_py.paths.piecewise import visits
from plus_py.paths.relaxed import penalised_core_of
from plus_py.problem import inputs
from plus_py.problem.designs.protocol import RowDesign
from plus_py.problem.designs.sparse import SparseDesign
from plus_py.stats.blocks import noise_across_outputs
from plus_py.stats.weights import observations, warn_unless_counts

DEFAULT_TARGET = 0.1
_JUST_BELOW = 1 - 4 * SAME_LEVEL  # of a turning point's level: the start of the next segment
_LEVEL_PRECISION = 1e-12


def marginal_fdr(
    path: Path | GLMPath | GridPath, lam: ArrayLike, *, X: Any = None, y: Any = None
) -> Floats:
    """The share of the selected variables that are expected to be pure noise, at most 1.

    It is ``sum(2 Phi(-sqrt(n) m_j lam / tau_j)) / S``. The sum is over all penalised columns, S is
    the number of them selected, and m_j is the penalty factor. For least squares tau^2 is
    RSS / (n - d - 1), with d active variables and an intercept. Otherwise tau_j^2 is the loss's
    curvature in column j, times any overdispersion of Poisson counts. A variable correlated with a
    true one is not pure noise, so the rate says nothing of such false selections.
    Groups count as one each, and their tails are chi-squared.

    Parameters
    ----------
    path : Path, GLMPath or GridPath
    lam : float or array_like of shape (L,)
    X, y : optional
        The data, for a general loss whose path was stored or belongs to an estimator.

    Returns
    -------
    float or ndarray of shape (L,)
        0 where nothing is selected.

    Examples
    --------
    >>> from plus_py import datasets, plus_path
    >>> X, y, _ = datasets.autoregressive(n=100, p=200, n_nonzero=5, size=1.0)
    >>> marginal_fdr(plus_path(X, y, lam_min=0.2), [0.4, 0.2]).round(2).tolist()
    [0.01, 0.75]
    """
    core = penalised_core_of(path)
    levels = core.levels(lam)
    rate = _rate_function(core, X, y)
    warn_unless_counts(core)
    return np.array([rate(level) for level in levels.reshape(-1)]).reshape(levels.shape)[()]


def level_by_fdr(path: PathCore, target: float) -> float:
    """The lowest level down to which `marginal_fdr` stays at or under the target."""
    if not 0 < inputs.as_number(target, "target") < 1:
        raise ValueError(f"target must be between 0 and 1; got {target}")
    if isinstance(path, LinearCore):
        level = _exact_level(path, target)
    elif isinstance(path, GridCore):
        level = _level_on_a_grid(path, _rate_function(path, None, None), target)
    else:
        level = _level_between_nodes(cast(LossCore, path), _rate_function(path, None, None), target)
    if level is None and path.lowest > 0:
        advice = ADVICE.get(path.stop_reason, "go on with path.extend()")
        raise LevelNotReachedError(
            f"the path ends at lambda = {path.lowest:.6g}, where the marginal FDR is still under "
            f"{target:g}; {advice}"
        )
    return level or 0.0


def _exact_level(path: LinearCore, target: float) -> float | None:
    """On a segment the rate falls as lambda / tau rises, and tau^2 is quadratic in lambda."""
    thresholds, counts = np.unique(_thresholds(path)[1], return_counts=True)
    mse = path.mse_curve()
    step = path.steps_of(mse)
    selected = _selected(path)[step]

    def least_ratio(size: int) -> float:
        """Of sqrt(n) lambda / tau, for the rate to be the target."""

        def excess(ratio: float) -> float:
            return float(counts @ _tails(path, ratio * thresholds)) - target * size

        if not size or excess(0.0) <= 0:
            return 0.0
        highest = -2 * special.ndtri(target / counts.sum() / 4) / thresholds.min()
        return optimize.brentq(excess, 0.0, highest, xtol=_LEVEL_PRECISION * highest / 1000)

    sizes, position = np.unique(selected, return_inverse=True)
    ratio = np.array([least_ratio(size) for size in sizes])[position]
    left = np.maximum(path.n - path.trace.points["size"][step] - path.model.fit_intercept, 0)
    # left lambda^2 - ratio^2 RSS / n, which is negative where the rate is over the target
    crossing = mse.affine(-(ratio**2), square=left).first_negative()
    if crossing is None:
        return None
    piece, level = crossing
    is_at_the_top = level >= mse.high[piece] * _JUST_BELOW
    return float(mse.high[piece] if is_at_the_top else level) * path.scale.y_unit


def _level_between_nodes(
    path: LossCore, rate: Callable[[float], float], target: float
) -> float | None:
    """The rate is taken to cross the target at most once in a step."""
    steps = visits(path.nodes.points["lam"])
    for high, low in zip(steps.high[1:].tolist(), steps.low[1:].tolist(), strict=True):
        start = max(high * _JUST_BELOW, low)
        if rate(start) > target:
            return high
        if rate(low) > target:
            return optimize.brentq(
                lambda level: rate(level) - target, low, start, xtol=_LEVEL_PRECISION * high
            )
    return None


def _level_on_a_grid(path: GridCore, rate: Callable[[float], float], target: float) -> float | None:
    """The last of its levels before the rate is first over the target."""
    above = path.lam_max
    for level in path.lambdas[path.lambdas < above].tolist():
        if rate(level) > target:
            return above
        above = level
    return None


def _rate_function(path: PathCore, X: Any, y: Any) -> Callable[[float], float]:
    """The rate at one level."""
    n = observations(path)
    design = None
    if isinstance(path, LossCore) and not path.is_least_squares:
        if isinstance(path.family, Gaussian):
            raise ValueError("the marginal FDR of least squares needs the path of plus_path")
        design = cast(RowDesign, path.design_on(path.source_from(X, y)))
    if isinstance(path, BlockCore):
        return partial(_rate_in_blocks, path, design, n)
    penalised, thresholds = _thresholds(path)

    def rate(level: float) -> float:
        coef = path.coef(np.array([level]))[0]
        selected = np.count_nonzero(coef[penalised])
        if not selected:
            return 0.0
        if design is None:
            tau: Any = residual_noise(path, level)
        else:
            variances = _gradient_variances(
                cast(LossCore, path), design, level, int(np.count_nonzero(coef))
            )
            tau = np.sqrt(variances[penalised])
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.nan_to_num(np.sqrt(n) * level * thresholds / tau, nan=0.0)
        return min(float(_tails(path, ratios).sum()) / selected, 1.0)

    return rate


def _rate_in_blocks(path: BlockCore, design: RowDesign | None, n: float, level: float) -> float:
    """The same for groups, or for the variables of several outputs. See `stats.blocks`."""
    pieces, _ = path.terms()
    rank = path.blocks.coding.rank
    thresholds = (pieces.factor * pieces.r)[: len(rank)]
    is_penalised = (thresholds > 0) & (rank > 0)
    levels = np.array([level])
    selected = np.count_nonzero(path.norms(path.solved(levels)[0])[is_penalised])
    if not selected:
        return 0.0
    if design is None:
        variances: Any = residual_noise(path, level) ** 2
    else:
        by_coordinate = _gradient_variances(path, design, level, path.parameters_at(levels)[0])
        totals = np.add.reduceat(by_coordinate, path.blocks.starts[:-1])[: len(rank)]
        variances = totals / (rank.clip(1) * path.predictors)
    scale, freedom = noise_across_outputs(path, level)
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = np.nan_to_num(n * (level * thresholds) ** 2 / (scale * variances), nan=0.0)
    tails = special.chdtrc(rank[is_penalised] * freedom, bounds[is_penalised])
    return min(float(tails.sum()) / selected, 1.0)


def residual_noise(path: PathCore, level: float) -> float:
    """tau for least squares. It is infinite if the fit leaves no degrees of freedom."""
    levels = np.array([level])
    left = (path.n - path.model.fit_intercept) * path.predictors
    if isinstance(path, GridCore):
        left -= path.parameters_at(levels)[0]
        rss = 2 * path.n * path.mean_loss(levels)
    else:
        left -= np.count_nonzero(path.coef(levels))
        rss = cast(LinearCore, path).rss_at(path.locate(levels))
    return float(np.sqrt(rss[0] / left)) if left > 0 else np.inf


def _gradient_variances(path: LossCore, design: RowDesign, level: float, size: int) -> Floats:
    """tau^2 for each column, at a fit with `size` variables."""
    likelihood = path.objective.likelihood
    linear = path.linear_at(level)
    W = likelihood.hessian(linear)
    dispersion = 1.0
    if isinstance(path.family, Poisson):
        # Ours: what a shrunk fit leaves out makes counts overdispersed, and lets more noise in.
        mean_square = likelihood.w @ (likelihood.y - np.exp(linear)) ** 2
        left = max(path.n - size - path.objective.intercept, 1)
        dispersion = max(1.0, float(mean_square) / W.size * path.n / left)
    count = path.blocks.starts[-1] if isinstance(path, BlockCore) else path.p
    return dispersion * curvatures(design, count, W, len(linear))


def curvatures(design: RowDesign, count: int, W: Hessian, length: int) -> Floats:
    """x_j'W x_j / n for each of so many standardised columns, of this length."""
    if isinstance(design, SparseDesign) and isinstance(W, Diagonal):
        return design.weighted_squares(W.h)
    parts = ranges(count, BLOCK_ENTRIES // length)
    roots = (W.root(design.columns(np.arange(count)[part])) for part in parts)
    return np.concatenate([np.einsum("ij,ij->i", root, root) for root in roots])


def _thresholds(path: PathCore) -> tuple[Ints, Floats]:
    """The penalised columns that vary, and the gradient at which each enters, divided by lambda."""
    rms = path.scale.moments.x_rms
    weights = path.model.factors(path.p) * path.model.r(path.p)
    penalised = np.flatnonzero((weights > 0) & (rms > 0))
    return penalised, (weights * path.scale.to_penalised)[penalised] / rms[penalised]


def _selected(path: PathCore) -> Ints:
    """For each segment, how many penalised columns are active."""
    is_penalised = path.model.factors(path.p) > 0
    so_far = np.append(0, np.cumsum(is_penalised[path.trace.column]))
    return np.diff(so_far[path.trace.starts])


def _tails(path: PathCore, ratios: Floats) -> Floats:
    """The chance that a noise column's gradient is this many standard deviations out."""
    sides = 1 if path.model.positive else 2
    return sides * special.ndtr(-ratios)
