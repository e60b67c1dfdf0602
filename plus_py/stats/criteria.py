"""Model selection criteria along a path, and the level that a rule chooses."""

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.piecewise import Piecewise
from plus_py.problem import inputs
from plus_py.stats.closer_fits import log_models
from plus_py.stats.noise import noise_level, require_rows, universal_level

CRITERIA = ("cp", "aic", "bic", "ebic")
RULES = ("universal", *CRITERIA)


def level_by_rule(path: LinearCore, rule: str, sigma: float | None) -> tuple[float, float]:
    """The level and the noise level of `selection.select`."""
    if rule not in RULES:
        raise ValueError(f"the rule must be one of {', '.join(map(repr, RULES))}; got {rule!r}")
    sigma = noise_level(path) if sigma is None else inputs.as_number(sigma, "sigma")
    if rule == "universal" or not sigma:
        return universal_level(sigma, path.n, path.p), sigma
    curve, allowed = criterion_curve(path, rule, sigma)
    return curve.minimum(allowed) * path.scale.y_unit, sigma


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
