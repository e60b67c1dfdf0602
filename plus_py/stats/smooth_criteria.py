"""The rules of `criteria.py` for a general loss, in which the deviance takes the place of RSS."""

from typing import Any

import numpy as np

from plus_py._util.types import Floats
from plus_py.losses.rowwise import Gaussian
from plus_py.paths.grid_core import GridCore
from plus_py.paths.gridded import Gridded
from plus_py.paths.loss_core import LossCore
from plus_py.paths.piecewise import visits
from plus_py.problem import inputs
from plus_py.stats.criteria import require_no_sigma, size_penalty
from plus_py.stats.false_discoveries import DEFAULT_TARGET, level_by_fdr
from plus_py.stats.noise import universal_level

SMOOTH_CRITERIA = ("aic", "bic", "ebic")
SMOOTH_RULES = ("universal", *SMOOTH_CRITERIA, "mfdr")


def level_by_deviance_rule(
    path: LossCore, rule: str, sigma: Any, target: float = DEFAULT_TARGET
) -> tuple[float, float]:
    """The level of `selection.select`, and the root of the dispersion."""
    require_smooth_rule(rule, SMOOTH_RULES)
    if rule == "mfdr":
        require_no_sigma(rule, sigma)
        return level_by_fdr(path, target), 1.0
    sigma = root_dispersion(path, sigma)
    if rule == "universal":
        return universal_level(sigma * gradient_noise(path), path.n, path.p), sigma
    return criterion_at_nodes(path, rule, sigma).minimum(), sigma


def criterion_at_nodes(path: LossCore, rule: str, sigma: float) -> Gridded:
    """The criterion where each step of (2.8) ends. Within a step the size is fixed.

    On a grid those are its levels.
    """
    points = (path.trace if isinstance(path, GridCore) else path.nodes).points
    points = points[visits(points["lam"]).step]
    cost = size_penalty(rule, points["size"], path.objective.intercept, path.n, path.p)
    return Gridded(points["lam"], path.n * points["deviance"] / sigma**2 + cost)


def criterion_at(path: LossCore, levels: Floats, rule: str, sigma: float) -> Floats:
    """The criterion at L levels."""
    mean_loss = path.mean_loss(levels)
    active = path.sizes(levels)
    cost = size_penalty(rule, active, path.objective.intercept, path.n, path.p)
    return 2 * path.n * mean_loss / sigma**2 + cost


def gradient_noise(path: LossCore) -> float:
    """The standard deviation of a row's gradient under the null model, for a dispersion of 1."""
    return float(np.sqrt(path.objective.curvature))


def root_dispersion(path: LossCore, sigma: float | str | None) -> float:
    """`sigma`, or 1, since a loss is a negative log-likelihood."""
    if sigma is not None:
        return inputs.as_number(sigma, "sigma", positive=True)
    if isinstance(path.family, Gaussian):
        raise ValueError(
            "a rule needs the noise level of a Gaussian glm_path: give sigma, or use plus_path, "
            "for which it is estimated"
        )
    return 1.0


def require_smooth_rule(rule: str, allowed: tuple[str, ...]) -> None:
    if rule not in allowed:
        raise ValueError(
            f"for a general loss the rule must be one of {', '.join(map(repr, allowed))}; "
            f"got {rule!r}"
        )
