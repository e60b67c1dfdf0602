"""Model selection criteria along any path, and the level that a rule chooses.

A criterion is the deviance over the dispersion sigma^2, plus a charge for the model's size. For
least squares the deviance is the RSS.
"""

from typing import Any, cast

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.losses.rowwise import Gaussian
from plus_py.paths.block_core import BlockCore
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.paths.gridded import Gridded
from plus_py.paths.least_squares import with_rss_curve
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.loss_core import LossCore
from plus_py.paths.piecewise import Piecewise, visits
from plus_py.paths.smooth_core import SmoothCore
from plus_py.problem import inputs
from plus_py.stats.blocks import block_noise_level, universal_block_level
from plus_py.stats.closer_fits import log_models
from plus_py.stats.false_discoveries import DEFAULT_TARGET, level_by_fdr, residual_noise
from plus_py.stats.noise import noise_level, require_rows, rule_for, universal_level
from plus_py.stats.scaled_lasso import scaled_level
from plus_py.stats.weights import observations

CRITERIA = ("cp", "aic", "bic", "ebic")
RULES = ("universal", *CRITERIA)  # those that take a noise level
SELF_SCALING_RULES = ("scaled", "mfdr")
_FOR_LEAST_SQUARES = ("cp", "scaled")
_BY_DEGREES_OF_FREEDOM = ("cp", "aic")  # for least squares; otherwise AIC counts the variables


def level_by_rule(
    path: PathCore, rule: str, sigma: float | str | None, target: float = DEFAULT_TARGET
) -> tuple[float, float]:
    """The level and the noise level of `selection.select`."""
    require_rule(rule, (*RULES, *SELF_SCALING_RULES), path.is_least_squares)
    if rule in SELF_SCALING_RULES and sigma is not None:
        raise ValueError(
            f"the rule {rule!r} finds its own noise level, so sigma would have no effect"
        )
    if rule == "scaled":
        return scaled_level(path)
    if rule == "mfdr":
        level = level_by_fdr(path, target)
        return level, residual_noise(path, level) if path.is_least_squares else 1.0
    sigma = as_sigma(path, sigma)
    if rule == "universal" or not sigma:
        noise_in_a_row = sigma * path.curvature**0.5
        if isinstance(path, BlockCore):
            return noise_in_a_row * universal_block_level(path, observations(path)), sigma
        return universal_level(noise_in_a_row, observations(path), path.p), sigma
    if isinstance(path, LinearCore):
        curve, is_allowed = _exact_criterion(path, rule, sigma)
        return curve.minimum(is_allowed) * path.scale.y_unit, sigma
    return criterion_at_points(path, rule, sigma).minimum(), sigma


def criterion_at_points(path: PathCore, rule: str, sigma: float) -> Gridded:
    """The criterion where each step of (2.8) ends, or at a grid's levels.

    It is infinite for a fit that may not be chosen.
    """
    if isinstance(path, LinearCore):
        curve, is_allowed = _exact_criterion(path, rule, sigma)
        return Gridded(curve.low * path.scale.y_unit, np.where(is_allowed, curve.bottom, np.inf))
    points = (path.nodes if isinstance(path, SmoothCore) else path.trace).points
    step = visits(points["lam"]).step
    points = points[step]
    unit = path.scale.y_unit
    levels = points["lam"] * unit
    size = points["size"]
    parameters = path.parameters[step] if path.model.has_blocks else size
    df = None
    is_allowed = np.ones(len(levels), dtype=bool)
    if isinstance(path, GridCore) and path.is_least_squares:
        is_allowed = parameters / path.predictors + path.has_intercept < path.n
        if rule in _BY_DEGREES_OF_FREEDOM:
            df = path.df(levels)
            is_allowed &= path.is_minimiser(levels) & (df / path.predictors < path.n)
        is_allowed[0] = True
    fit = observations(path) * points["deviance"] * (unit / sigma) ** 2
    values = fit + _charge(path, rule, size, parameters, df)
    return Gridded(levels, np.where(is_allowed, values, np.inf))


def criterion_at(path: PathCore, levels: Floats, rule: str, sigma: float) -> Floats:
    """`selection.criterion` at L levels."""
    if isinstance(path, LinearCore):
        curve, _ = _exact_criterion(path, rule, sigma)
        return curve(levels / path.scale.y_unit)
    path = cast(LossCore, path)
    fit = observations(path) * 2 * path.mean_loss(levels) / sigma**2
    needs_df = path.is_least_squares and rule in _BY_DEGREES_OF_FREEDOM
    df = path.df(levels) if needs_df else None
    return fit + _charge(path, rule, path.sizes(levels), path.parameters_at(levels), df)


def as_sigma(path: PathCore, sigma: Any) -> float:
    """The noise level that a user's `sigma` stands for: the root of the dispersion."""
    if path.is_least_squares:
        rule = rule_for(sigma)
        if rule and isinstance(path, BlockCore):
            return block_noise_level(path)
        if rule:
            return noise_level(with_rss_curve(path), rule=rule)
        return inputs.as_number(sigma, "sigma")
    if sigma is not None:
        return inputs.as_number(sigma, "sigma", positive=True)
    if isinstance(cast(LossCore, path).family, Gaussian):
        raise ValueError(
            "a rule needs the noise level of a Gaussian glm_path: give sigma, or use plus_path, "
            "for which it is estimated"
        )
    return 1.0  # since a loss is a negative log-likelihood


def require_rule(rule: Any, among: tuple[str, ...], is_least_squares: bool) -> None:
    """Refuse a rule that is not one of these, or that the loss does not have."""
    known = [each for each in among if is_least_squares or each not in _FOR_LEAST_SQUARES]
    if rule not in known:
        where = "" if is_least_squares else "for a general loss "
        raise ValueError(
            f"{where}the rule must be one of {', '.join(map(repr, known))}; got {rule!r}"
        )


def size_penalty(rule: str, active: Ints, intercept: Any, n: float, p: int) -> Floats:
    """What a criterion charges for this many active variables, and for further coefficients."""
    if np.any(active):
        require_rows(n)
    charge = 2.0 if rule == "aic" else np.log(n)
    cost = np.add(active, intercept, dtype=float) * charge
    if rule == "ebic":
        cost += 2 * log_models(p, active)
    return cost


def _charge(path: PathCore, rule: str, size: Ints, parameters: Ints, df: Floats | None) -> Floats:
    """Each coefficient is charged for, but the models are counted by their groups."""
    if df is not None:
        return 2 * df - (path.n * path.predictors if rule == "cp" else 0)
    further = parameters - size + path.has_intercept * path.predictors
    return size_penalty(rule, size, further, path.n, path.block_count)


def _exact_criterion(path: LinearCore, rule: str, sigma: float) -> tuple[Piecewise, Bools]:
    """The criterion against lambda / `y_unit`, and the pieces of it that may be chosen."""
    mse = path.mse_curve()
    step = path.steps_of(mse)
    size = path.trace.points["size"][step]
    df = None
    is_allowed = size + path.has_intercept < path.n
    if rule in _BY_DEGREES_OF_FREEDOM:
        df = path.df[step]
        is_allowed &= path.convex[step] & (df < path.n)
    is_allowed[0] = True
    factor = path.n * (path.scale.y_unit / sigma) ** 2
    return mse.affine(factor, _charge(path, rule, size, size, df)), is_allowed
