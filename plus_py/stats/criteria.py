"""Model selection criteria along a path, and the level that a rule chooses."""

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.exceptions import LevelNotReachedError
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.piecewise import Piecewise
from plus_py.stats.closer_fits import PERFECT_FIT, log_models
from plus_py.stats.false_discoveries import DEFAULT_TARGET, level_by_fdr, residual_noise
from plus_py.stats.noise import as_sigma, require_rows, universal_level

CRITERIA = ("cp", "aic", "bic", "ebic")
RULES = ("universal", *CRITERIA)  # those that take a noise level
SELF_SCALING_RULES = ("scaled", "mfdr")


def level_by_rule(
    path: LinearCore, rule: str, sigma: float | str | None, target: float = DEFAULT_TARGET
) -> tuple[float, float]:
    """The level and the noise level of `selection.select`."""
    require_rule(rule)
    if rule in SELF_SCALING_RULES:
        require_no_sigma(rule, sigma)
        if rule == "scaled":
            return _scaled_level(path)
        level = level_by_fdr(path, target)
        return level, residual_noise(path, level)
    sigma = as_sigma(path, sigma)
    if rule == "universal" or not sigma:
        return universal_level(sigma, path.n, path.p), sigma
    curve, allowed = criterion_curve(path, rule, sigma)
    return curve.minimum(allowed) * path.scale.y_unit, sigma


def require_rule(rule: str) -> None:
    if rule not in (known := (*RULES, *SELF_SCALING_RULES)):
        raise ValueError(f"the rule must be one of {', '.join(map(repr, known))}; got {rule!r}")


def require_no_sigma(rule: str, sigma: float | str | None) -> None:
    if sigma is not None:
        raise ValueError(
            f"the rule {rule!r} finds its own noise level, so sigma would have no effect"
        )


def _scaled_level(path: LinearCore) -> tuple[float, float]:
    """The highest fixed point of Sun and Zhang (2012), and its sqrt(RSS / n)."""
    require_rows(path.n)
    unit = path.scale.y_unit
    lam_0 = universal_level(1.0, path.n, path.p)
    mse = path.mse_curve()
    null_level = lam_0 * float(np.sqrt(mse.top[0]))
    if null_level >= mse.low[0]:
        return unit * null_level, unit * float(np.sqrt(mse.top[0]))
    rounding = PERFECT_FIT * mse.top[0]
    crossing = mse.affine(-(lam_0**2), shift=lam_0**2 * rounding, square=1.0).first_negative()
    if crossing is None and path.lowest > 0:
        raise LevelNotReachedError(
            f"the path ends at lambda = {path.lowest:.6g}, above the level of the scaled rule; "
            "go on with path.extend()"
        )
    level = crossing[1] if crossing else 0.0
    return unit * level, unit * float(np.sqrt(max(mse(np.array([level]))[0], 0.0)))


def criterion_curve(path: LinearCore, rule: str, sigma: float) -> tuple[Piecewise, Bools]:
    """The criterion against lambda / `y_unit`, and the pieces of it that may be chosen."""
    mse = path.mse_curve()
    step = path.steps_of(mse)
    active = path.trace.points["size"][step]
    allowed = active + path.model.fit_intercept < path.n
    if rule in ("cp", "aic"):
        df = path.df[step]
        cost = 2 * df - (path.n if rule == "cp" else 0)
        allowed &= path.convex[step] & (df < path.n)
    else:
        cost = size_penalty(rule, active, path.model.fit_intercept, path.n, path.p)
    allowed[0] = True
    return mse.affine(path.n * (path.scale.y_unit / sigma) ** 2, cost), allowed


def size_penalty(rule: str, active: Ints, intercept: bool, n: float, p: int) -> Floats:
    """What a criterion charges for this many active variables."""
    if np.any(active):
        require_rows(n)
    charge = 2.0 if rule == "aic" else np.log(n)
    cost = np.add(active, intercept, dtype=float) * charge
    if rule == "ebic":
        cost += 2 * log_models(p, active)
    return cost
