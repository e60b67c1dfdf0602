"""The rules of `criteria.py` for least squares on a grid. A criterion chooses among the levels."""

from typing import Any

import numpy as np
from scipy import optimize

from plus_py._util.types import Floats
from plus_py.exceptions import LevelNotReachedError
from plus_py.paths.grid_core import GridCore
from plus_py.paths.gridded import Gridded
from plus_py.paths.least_squares import joined_by_lines
from plus_py.problem.inputs import as_number
from plus_py.stats.criteria import require_no_sigma, require_rule, size_penalty
from plus_py.stats.false_discoveries import DEFAULT_TARGET, level_by_fdr, residual_noise
from plus_py.stats.noise import as_sigma, require_rows, rule_for, universal_level


def level_by_grid_rule(
    path: GridCore, rule: str, sigma: Any, target: float = DEFAULT_TARGET
) -> tuple[float, float]:
    """The level and the noise level of `selection.select`."""
    require_rule(rule)
    if rule == "scaled":
        require_no_sigma(rule, sigma)
        return _scaled_level(path)
    if rule == "mfdr":
        require_no_sigma(rule, sigma)
        level = level_by_fdr(path, target)
        return level, residual_noise(path, level)
    sigma = as_sigma(joined_by_lines(path), sigma) if rule_for(sigma) else as_number(sigma, "sigma")
    if rule == "universal" or not sigma:
        return universal_level(sigma, path.n, path.p), sigma
    levels = path.lambdas
    is_allowed = path.sizes(levels) + path.objective.intercept < path.n
    if rule in ("cp", "aic"):
        is_allowed &= path.is_minimiser(levels) & (path.df(levels) < path.n)
    is_allowed[0] = True
    values = np.where(is_allowed, grid_criterion(path, levels, rule, sigma), np.inf)
    return Gridded(levels, values).minimum(), sigma


def grid_criterion(path: GridCore, levels: Floats, rule: str, sigma: float) -> Floats:
    """`selection.criterion` at L levels."""
    if rule in ("cp", "aic"):
        cost = 2 * path.df(levels) - (path.n if rule == "cp" else 0)
    else:
        cost = size_penalty(rule, path.sizes(levels), path.objective.intercept, path.n, path.p)
    return 2 * path.n * path.mean_loss(levels) / sigma**2 + cost


def _scaled_level(path: GridCore) -> tuple[float, float]:
    """The highest fixed point of Sun and Zhang (2012) that the levels show, and its sigma."""
    require_rows(path.n)
    lam_0 = universal_level(1.0, path.n, path.p)

    def noise(levels: Any) -> Floats:
        return np.sqrt(2 * path.mean_loss(np.atleast_1d(levels)))

    levels = path.record.levels * path.scale.y_unit
    (reached,) = np.nonzero(lam_0 * noise(levels) >= levels)
    if not len(reached):
        raise LevelNotReachedError(
            f"the path ends at lambda = {path.lowest:.6g}, above the level of the scaled rule; "
            "go on with path.extend()"
        )
    k = reached[0]
    level = lam_0 * noise(levels[0])[0]
    if k:
        level = optimize.brentq(
            lambda lam: lam_0 * noise(lam)[0] - lam,
            levels[k],
            levels[k - 1],
            xtol=path.tol * path.lam_max,
        )
    return float(level), float(noise(level)[0])
