"""The noise level (5.14), and the universal penalty level that rests on it."""

from typing import Literal

import numpy as np
from scipy import special

from plus_py._util.types import Bools
from plus_py.exceptions import LevelNotReachedError, NoiseWarning, warn
from plus_py.paths.base import core_of
from plus_py.paths.block_core import BlockCore
from plus_py.paths.core import PathCore
from plus_py.paths.grid_path import GridPath
from plus_py.paths.least_squares import with_rss_curve
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.path import Path
from plus_py.paths.piecewise import Piecewise
from plus_py.problem import inputs
from plus_py.stats.blocks import block_noise_level
from plus_py.stats.closer_fits import PERFECT_FIT, closer_fit, warn_if_interpolating
from plus_py.stats.weights import warn_unless_counts

# Near a fold the df (5.10) has a spike, and so has the variance (5.13). So a crossing of (5.14)
# counts only if it lasts down to 0.8 of its lambda. That is ours, not the paper's.
_LASTING = 0.8
# Counts, degrees of freedom and shares of a level that differ by less than this are equal.
_ROUNDING = 1e-9
# The universal level needs columns whose root mean squares are within 5% of 1.
_NEARLY_STANDARDISED = 0.05
# It also needs the median column's threshold to be within a factor of 2 of lambda.
_NEARLY_LAMBDA = 2


def universal_level(sigma: float, n: float, p: int) -> float:
    """The universal penalty level ``sigma * sqrt(2 log(p) / n)`` of (2.9)."""
    n = inputs.as_number(n, "n", positive=True)
    p = inputs.as_count(p, "p")
    return inputs.as_number(sigma, "sigma") * float(np.sqrt(2 * np.log(p) / n))


def estimate_sigma(
    path: Path | GridPath,
    r0: float = 1.0,
    *,
    rule: Literal["first", "paper", "literal"] = "first",
    lam_min: float = 0.0,
) -> float:
    """Estimate sigma by (5.14): sigma^2 is RSS / (n - df) where that is ``n lam**2 / (r0 log p)``.

    Parameters
    ----------
    path : Path or GridPath
        Of least squares on standardised columns. A grid's solutions are joined by straight lines.
    r0 : float, default 1
        The paper suggests 2/3 to 2.
    rule : {"first", "paper", "literal"}, default "first"
        "literal" takes the lowest level at which the inequality of (5.14) holds; overfitted
        segments can make that far too small. "paper" does so above the level at which the model
        first has more than n / log(p) variables, as the text after (5.14) allows. Its answer does
        not depend on how much further the path goes.

        "first" is ours, not the paper's. It follows lambda down to the first level below which the
        inequality fails, and goes on failing while lambda falls by a fifth. It passes over segments
        that are not local minimisers or have df >= n. If a fit further down the path is too close
        to be chance at that noise level, its RSS / (n - d) is taken instead.
    lam_min : float, default 0
        The paper's lambda_*: no level below it is used. "literal" stops at the path's end if
        that is higher.

    Returns
    -------
    float
        0 for noiseless data that the path fits perfectly.

    Raises
    ------
    LevelNotReachedError
        If the path ends before the first crossing or, for "paper", before n / log(p) variables.
    ValueError
        If the literal rule gives a negative variance.

    Warns
    -----
    NoiseWarning
        If "first" replaces the estimate of (5.14) by RSS / (n - d) of a fit further down the path.
    PathWarning
        If the model does not look sparse: that is, if variables are still clearly real when the
        path has n / log(p) of them.

    Examples
    --------
    >>> from plus_py import datasets, plus_path
    >>> X, y, _ = datasets.autoregressive(n=400, p=500, n_nonzero=5, size=1.0)
    >>> round(estimate_sigma(plus_path(X, y, lam_min=0.05), rule="paper"), 1)
    1.0
    """
    core = core_of(path)
    if isinstance(core, BlockCore) and core.is_least_squares:
        if (r0, rule, lam_min) != (1.0, "first", 0.0):
            raise ValueError("with groups or several outputs, r0, rule and lam_min cannot be set")
        return block_noise_level(core)
    core = with_rss_curve(core)
    r0 = inputs.as_number(r0, "r0", positive=True)
    lam_min = inputs.as_number(lam_min, "lam_min")
    if rule not in ("first", "paper", "literal"):
        raise ValueError(f"rule must be 'first', 'paper' or 'literal'; got {rule!r}")
    warn_unless_standardised(core)
    sigma = noise_level(core, r0, rule, lam_min)
    warn_unless_counts(core)
    remark_on_noise(core, sigma, r0, rule, lam_min)
    return sigma


def noise_level(
    path: LinearCore, r0: float = 1.0, rule: str = "first", lam_min: float = 0.0
) -> float:
    """`estimate_sigma` for checked arguments."""
    _, sigma = _crossing(path, r0, rule, lam_min)
    if rule == "first" and (closer := closer_fit(path, sigma, lam_min)):
        return closer.sigma
    return sigma


def rule_for(sigma: float | str | None) -> str | None:
    """The rule of `estimate_sigma` that a user's `sigma` asks for; None if it is a number."""
    if isinstance(sigma, str) and sigma != "paper":
        raise TypeError(f"sigma must be a number, 'paper' or None; got {sigma!r}")
    return "first" if sigma is None else sigma if isinstance(sigma, str) else None


def remark_on_noise(
    path: LinearCore,
    sigma: float,
    r0: float = 1.0,
    rule: str = "first",
    lam_min: float = 0.0,
    longer: PathCore | None = None,
) -> None:
    """Tell the user what is doubtful about this estimate. A `longer` path may show more."""
    warn_if_interpolating(path, sigma)
    level, solution = _crossing(path, r0, rule, lam_min)
    if sigma != solution:
        warn(
            f"(5.14) gives sigma = {solution:.4g}, but a fit further down the path is too close "
            f"for that, so sigma = {sigma:.4g} is taken from it; 'paper' is the rule without "
            "this override",
            NoiseWarning,
        )
    elif sigma and rule != "literal" and (found := _hidden_variables(longer or path, level)):
        warn(
            f"the model may not be sparse, and then sigma = {sigma:.4g} is too large: where the "
            f"path has n / log(p) variables, about {found} are more than noise explains. Give "
            "sigma, use cross-validation or, if n > p, risk.full_model_sigma"
        )


def require_rows(n: float, needed: float = 1.0) -> None:
    """A rule that uses n needs it to be a count."""
    if n <= needed + _ROUNDING:
        raise ValueError(
            f"n = {n:g} leaves no degrees of freedom to estimate the noise or choose a level; if "
            "sample weights are given, n is their sum"
        )


def warn_unless_standardised(path: PathCore) -> None:
    """The universal level and (5.14) are levels for columns of mean square 1."""
    rms = path.scale.moments.x_rms
    is_nearly_so = np.abs(rms[rms > 0] - 1).max(initial=0.0) <= _NEARLY_STANDARDISED
    if not (path.model.standardize or is_nearly_so):
        warn(
            "the universal level and (5.14) assume columns of mean square 1, which this fit with "
            "standardize=False does not have"
        )
        return
    thresholds = path.model.factors(path.p) * path.model.r(path.p)
    typical = np.median(thresholds[thresholds > 0]) if thresholds.any() else 1.0
    if not 1 / _NEARLY_LAMBDA <= typical <= _NEARLY_LAMBDA:
        warn(
            "the universal level and (5.14) assume that a typical column is penalised at lambda, "
            f"but penalty_factor and adaptive_weights make that {typical:.3g} lambda; rescale "
            "them, or choose lambda by cross-validation"
        )


def _size_bound_level(path: PathCore) -> float | None:
    """The lowest level before the model first has over n / log(p) variables, if it ever has."""
    (too_large,) = np.nonzero(path.trace.points["size"] * np.log(path.p) > path.n)
    return float(path.lambdas[: max(too_large[0], 1)].min()) if len(too_large) else None


def _hidden_variables(path: PathCore, level: float) -> int:
    """The number of real variables among the first n / log(p), as a sign that y is not sparse.

    It is 0 unless most of them are real and the fit at `level` lacks some. The marginal false
    discovery rate says how many are noise. This test is ours.
    """
    bound = _size_bound_level(path)
    if bound is None or bound > level:
        return 0
    chosen, at_bound = path.size_at([level, bound]).tolist()
    left = path.n - at_bound - path.model.fit_intercept
    mse = path.locate(bound).along(path.trace.points["deviance"])[0] * path.scale.y_unit**2
    variance = path.n * mse / left if left > 0 else 0.0
    if not variance:
        return 0
    by_chance = 2 * path.p * special.ndtr(-bound * np.sqrt(path.n / variance))
    real = at_bound - by_chance
    are_left_out = real > chosen or level == bound
    return round(real) if are_left_out and real > at_bound / 2 else 0


def _crossing(path: LinearCore, r0: float, rule: str, lam_min: float) -> tuple[float, float]:
    """The level that the rule chooses, and the root of (5.13) there."""
    if not path.scale.moments.y_rms:
        return 0.0, 0.0
    if rule == "paper":
        bound = _size_bound_level(path)
        if bound is None and path.lowest > lam_min:
            raise LevelNotReachedError(
                f"the path ends at lambda = {path.lowest:.6g}, before it has n / log(p) variables; "
                "go on with path.extend()"
            )
        lam_min = max(lam_min, bound or 0.0)
    unit = path.scale.y_unit
    mse = path.mse_curve().above(lam_min / unit)
    perfect = PERFECT_FIT * mse.top[0]
    step = path.steps_of(mse)
    require_rows(path.n, path.df[step[0]])
    residual_df = path.n - path.df[step]

    # The excess is positive where the inequality of (5.14) fails.
    divisor = np.where(np.abs(residual_df) > _ROUNDING, residual_df, _ROUNDING)
    factor = r0 * np.log(path.p) / divisor
    excess = mse.affine(factor, shift=-factor * perfect, square=-1.0)
    if rule != "first":
        level = excess.last_non_positive(residual_df > _ROUNDING if rule == "paper" else None)
        if level is None:
            level = mse.low[0]
    else:
        usable = path.convex[step] & (residual_df > _ROUNDING)
        level = _first_lasting_crossing(excess, usable)
        if path.lowest > max(lam_min, _LASTING * unit * (level or 0.0)):
            raise LevelNotReachedError(
                f"the path ends at lambda = {path.lowest:.6g}, before (5.14) has a solution that "
                "is known to last; go on with path.extend()"
            )
        if level is None:
            if mse.bottom[-1] <= perfect:
                return 0.0, 0.0
            level = mse.low[np.flatnonzero(usable)[-1]]

    error = mse(np.array([level]))[0]
    if error <= perfect:
        return float(unit * level), 0.0
    left = residual_df[np.searchsorted(-mse.low, -level)]
    if left <= 0:
        raise ValueError(
            f"the literal rule ends at a level with {path.n - left:.0f} degrees of freedom for "
            f"n = {path.n:g}, so that (5.13) is negative; raise lam_min or use rule='first'"
        )
    return float(unit * level), float(unit * np.sqrt(path.n * error / left))


def _first_lasting_crossing(excess: Piecewise, usable: Bools) -> float | None:
    """The first level from above below which `excess` stays positive for a while."""
    level = np.inf
    allowed = usable
    while (crossing := excess.affine(-1.0).first_negative(allowed)) is not None:
        piece, found = crossing
        if excess.top[piece] > 0:  # it rose at a turning point: take the side where it had not
            found = excess.low[np.flatnonzero(usable[:piece]).max(initial=0)]
        level = min(level, found)
        again = excess.above(_LASTING * level).last_non_positive(usable)
        if again is None or again >= level * (1 - _ROUNDING):
            return float(level)
        if again <= PERFECT_FIT * excess.low[0]:
            return None
        level = again
        allowed = usable & (excess.low < again)
    return None
