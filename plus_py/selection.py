"""Choosing lambda on the exact path, and choosing among the solutions at one lambda."""

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plus_py import risk
from plus_py._types import Bools, Floats, Ints
from plus_py.evidence import log_models, warn_if_interpolating
from plus_py.exceptions import warn
from plus_py.lookup import Places
from plus_py.path import Path
from plus_py.piecewise import Piecewise
from plus_py.problem import inputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Selection", "Solution", "choose_solution", "criterion", "select", "solutions"]

CRITERIA = ("cp", "aic", "bic", "ebic")
RULES = ("universal", *CRITERIA)


class Selection(NamedTuple):
    """A level, the noise level that it rests on, and the fit there."""

    lam: float
    sigma: float
    coef: Floats
    intercept: float
    rule: str
    path: Path

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the criterion against lambda, or (5.13) for the universal rule, with this level."""
        from plus_py import plotting

        return plotting.plot_selection(self, ax)


class Solution(NamedTuple):
    """A solution of (2.6) on segment `step`, with its value of (1.1)."""

    step: int
    coef: Floats
    intercept: float
    objective: float
    local_minimiser: bool


def select(path: Path, rule: str = "universal", sigma: float | None = None) -> Selection:
    """Choose lambda by a rule. Criteria are minimised exactly, with no grid.

    Parameters
    ----------
    path : Path
    rule : {"universal", "cp", "aic", "bic", "ebic"}, default "universal"
        The universal level (2.9), or the minimiser of `criterion` among the fits that leave
        degrees of freedom for the residuals. Cp and AIC pass over non-convex segments.
    sigma : float, optional
        The noise level; by default `risk.estimate_sigma`. If it is 0, lambda is 0.

    Returns
    -------
    Selection

    Warns
    -----
    PathWarning
        If a criterion is least at the end of an incomplete path.
    """
    if sigma is None or rule == "universal":
        risk.warn_unless_standardised(path)
    estimated, (lam, sigma) = sigma is None, level_by_rule(path, rule, sigma)
    if estimated:
        warn_if_interpolating(path, sigma)
    if rule in CRITERIA and lam == path._lowest > 0:
        warn(f"{rule} is least at the end of the path, lambda = {lam:.6g}; use path.extend()")
    return Selection(lam, sigma, path.coef(lam), float(path.intercept(lam)), rule, path)


def level_by_rule(path: Path, rule: str, sigma: float | None) -> tuple[float, float]:
    """The level and the noise level of `select`."""
    if rule not in RULES:
        raise ValueError(f"the rule must be one of {', '.join(map(repr, RULES))}; got {rule!r}")
    sigma = risk.noise_level(path) if sigma is None else inputs.as_number(sigma, "sigma")
    if rule == "universal" or not sigma:
        return risk.universal_level(sigma, path.n_samples, path.n_features), sigma
    curve, allowed = _criterion_curve(path, rule, sigma)
    return curve.minimum(allowed) * path._scale.y_unit, sigma


def criterion(path: Path, lam: ArrayLike, rule: str, sigma: float | None = None) -> Floats:
    """A model selection criterion at these levels: a number, or shape (L,).

    With df from (5.10) and d the number of active variables, each counting an intercept:

    - "cp": ``RSS / sigma**2 + 2 df - n``, which is (5.9) over ``sigma**2`` up to a constant;
    - "aic": ``RSS / sigma**2 + 2 df``, which has the same minimiser;
    - "bic": ``RSS / sigma**2 + d log(n)``;
    - "ebic": BIC plus twice the log of the number of models of that size.

    The noise level is fixed, by default at `risk.estimate_sigma`. The usual ``n log(RSS / n)``
    would tend to minus infinity at a saturated model.
    """
    if rule not in CRITERIA:
        raise ValueError(f"rule must be one of {', '.join(map(repr, CRITERIA))}; got {rule!r}")
    sigma = risk.estimate_sigma(path) if sigma is None else sigma
    curve, _ = _criterion_curve(path, rule, inputs.as_number(sigma, "sigma", positive=True))
    _, shape = path._locate(lam)
    return curve(inputs.as_levels(lam).reshape(-1) / path._scale.y_unit).reshape(shape)[()]


def size_penalty(rule: str, active: Ints, intercept: bool, n: float, p: int) -> Floats:
    """What a criterion charges for this many active variables."""
    if np.any(active):
        risk.require_rows(n)
    cost = np.add(active, intercept, dtype=float) * (2.0 if rule == "aic" else np.log(n))
    if rule == "ebic":
        cost += 2 * log_models(p, active)
    return cost


def _criterion_curve(path: Path, rule: str, sigma: float) -> tuple[Piecewise, Bools]:
    mse, n, intercept = path._mse_curve(), path.n_samples, path._model.fit_intercept
    step = path._locate(mse.low * path._scale.y_unit)[0].step
    active, df = path._trace.points["size"][step], path._df[step]
    allowed = active + intercept < n
    if rule in ("cp", "aic"):
        cost = 2 * df - (n if rule == "cp" else 0)
        allowed &= path._convex[step] & (df < n)
    else:
        cost = size_penalty(rule, active, intercept, n, path.n_features)
    allowed[0] = True
    return mse.affine(n * (path._scale.y_unit / sigma) ** 2, cost), allowed


def solutions(path: Path, lam: float) -> list[Solution]:
    """Every solution at this level on the part of the path that was traced, in path order.

    Only a complete path is sure to hold all those of the main branch. Section 7.1.
    """
    lam = inputs.as_number(lam, "lam")
    first, _ = path._locate(lam)
    start, end = path.lambdas[:-1], path.lambdas[1:]
    (later,) = np.nonzero((np.minimum(start, end) <= lam) & (lam <= np.maximum(start, end)))
    later = later[(start[later] != lam) | (end[later] == lam)]  # a turning point counts once
    later = later[later + 1 > first.step[0]]
    width = start[later] - end[later]
    share = np.divide(start[later] - lam, width, np.ones(len(later)), where=width != 0)
    places = Places(np.append(first.step, later + 1), np.append(first.share, share))
    coefs, summary = path._interpolated(places), path._scale.summary
    objective = path._rss_at(places) / (2 * path.n_samples) + _penalty(path, coefs, lam)
    return [
        Solution(
            k, coef, float(summary.y_mean - coef @ summary.x_mean), value, bool(path._convex[k])
        )
        for k, coef, value in zip(places.step.tolist(), coefs, objective.tolist(), strict=True)
    ]


def choose_solution(
    path: Path, lam: float, by: Literal["first", "sparsest", "objective"] = "first"
) -> Solution:
    """One of `solutions`: the first, as in (2.8); the sparsest; or that with the lowest (1.1).

    Of equals, the earliest on the path.
    """
    keys = {
        "first": lambda solution: 0,
        "sparsest": lambda solution: np.count_nonzero(solution.coef),
        "objective": lambda solution: solution.objective,
    }
    if by not in keys:
        raise ValueError(f"by must be 'first', 'sparsest' or 'objective'; got {by!r}")
    return min(solutions(path, lam), key=keys[by])


def _penalty(path: Path, coefs: Floats, lam: float) -> Floats:
    model, b = path._model, coefs * path._scale.to_penalised
    level = lam * (1.0 if model.penalty_factor is None else model.penalty_factor)
    scaled = b if model.adaptive_weights is None else b * model.adaptive_weights
    return (model.penalty.value(scaled, level) + model.ridge * b**2 / 2).sum(axis=1)
