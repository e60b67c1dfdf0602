"""The penalties and ridges that cross-validation chooses among. The "auto" sets are ours."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plus_py.losses.rowwise import Binomial
from plus_py.penalties import DEFAULT_GAMMA, L1, MCP, SCAD, Spline
from plus_py.problem import inputs
from plus_py.problem.model import checked_penalty
from plus_py.tuning.search import BRIEF_AIM, Plan, Searched, size_at
from plus_py.tuning.solvers import for_a_search, require_solver
from plus_py.tuning.task import Task, column_mean_square, loss_curvature

# For a loss of curvature 1. An infinite gamma is the lasso.
_GAMMAS = (DEFAULT_GAMMA, 10.0, 30.0, np.inf)
_RIDGES = (0.0, 0.03, 0.3)
# Both at once: the two ends, and between them pairs whose ridge makes up for the concavity. Those
# have no folds, so their error curves are smooth. Many jagged curves would let chance choose.
_PAIRS = ((DEFAULT_GAMMA, 0.0), (np.inf, 0.0), (30.0, 1 / 30), (10.0, 0.1), (DEFAULT_GAMMA, 0.3))
# Near separation a logistic lasso with no ridge is overconfident, yet can score well by luck.
_LOGISTIC_PAIRS = ((DEFAULT_GAMMA, 0.0), (np.inf, 0.1), (DEFAULT_GAMMA, 0.3))
# A candidate is as good as the best if its error is within this many standard errors. They share
# their splits, so a difference between them is known far better than either is.
_AS_GOOD = 0.25
# The first round of a search goes to this share of lambda_max at least, and to the others at most.
# On wide data a ridge lets very many variables in.
_FIRST_SHARE = 0.1
_FIRST_SHARE_IF_WIDE = 0.01
_FIRST_SHARE_IF_TALL = 0.001


class AutoGamma(NamedTuple):
    """Stands for the penalties of `gamma="auto"`."""

    name: str  # "mcp" or "scad"

    def penalty(self, gamma: float, curvature: float) -> Spline:
        """As concave, beside a loss of this curvature, as `gamma` is beside least squares."""
        if gamma == np.inf:
            return L1()
        return MCP(gamma / curvature) if self.name == "mcp" else SCAD(1 + (gamma - 1) / curvature)


class Candidates(NamedTuple):
    tasks: list[Task]
    are_automatic: bool
    has_automatic_ridge: bool
    may_change_solver: bool  # whether that was left to us

    def plan_for(self, task: Task, plan: Plan, done: Sequence[Searched]) -> Plan:
        """Automatic candidates are searched briefly, first to just past the last one's level."""
        if not self.are_automatic:
            return plan
        share = _FIRST_SHARE
        if done and done[-1].refit.lam_max:
            share = min(share, BRIEF_AIM * done[-1].errors.lam / done[-1].refit.lam_max)
        is_wide = task.rows.p > task.row_count
        share = max(share, _FIRST_SHARE_IF_WIDE if is_wide else _FIRST_SHARE_IF_TALL)
        # One look-ahead serves all, unless it diverged. A ridge hides what it is for: columns that
        # act only together.
        has_least_ridge = task.model.ridge == min(each.model.ridge for each in self.tasks)
        has_looked = any(
            each.task.model.ridge == task.model.ridge and not each.diverged for each in done
        )
        looks_ahead = has_least_ridge and not has_looked
        return replace(plan, first_share=share, looks_ahead=looks_ahead)


def candidates(
    task: Task, penalties: Sequence[Spline | str] | AutoGamma, ridge: Any, solver: Any
) -> Candidates:
    """`task` with each penalty and each ridge. `ridge` and `solver` are a user's arguments."""
    ridges = _as_ridges(ridge)
    require_solver(solver)
    are_automatic = ridges is None or isinstance(penalties, AutoGamma)
    pairs = _pairs(task, penalties, ridges)
    if are_automatic:
        task = replace(task, request=replace(task.request, at_folds="jump"))
    tasks = [for_a_search(each, solver, are_automatic) for each in _tasks(task, pairs)]
    return Candidates(tasks, are_automatic, ridges is None, solver == "auto")


def _pairs(
    task: Task, penalties: Sequence[Spline | str] | AutoGamma, ridges: list[float] | None
) -> Sequence[tuple[Spline | str, float]]:
    if ridges is not None and not isinstance(penalties, AutoGamma):
        return list(itertools.product(penalties, ridges))
    start = task.with_model(ridge=min(ridges or [0.0])).start()
    curvature = loss_curvature(start) * column_mean_square(start)
    if not isinstance(penalties, AutoGamma):
        return [(penalty, share * curvature) for penalty in penalties for share in _RIDGES]
    if ridges is not None:
        return [(penalties.penalty(gamma, curvature), r) for gamma in _GAMMAS for r in ridges]
    chosen = _LOGISTIC_PAIRS if isinstance(task.loss, Binomial) else _PAIRS
    return [(penalties.penalty(gamma, curvature), share * curvature) for gamma, share in chosen]


def best_among(results: Sequence[Searched], are_automatic: bool) -> int:
    """The one with the least error; of automatic candidates, the sparsest that is as good."""
    least = np.array([result.errors.least for result in results])
    best = int(least.argmin())
    if not are_automatic:
        return best
    bound = least[best] + _AS_GOOD * results[best].errors.noise
    as_good = [best, *np.flatnonzero(least <= bound).tolist()]
    return min(as_good, key=lambda i: (size_at(results[i].refit, results[i].errors.lam), least[i]))


def _as_ridges(ridge: Any) -> list[float] | None:
    """None stands for "auto"."""
    if isinstance(ridge, str):
        if ridge != "auto":
            raise TypeError(f"ridge must be a number, a list of them or 'auto'; got {ridge!r}")
        return None
    ridges = [inputs.as_number(each, "ridge") for each in (ridge if np.ndim(ridge) else [ridge])]
    if not ridges:
        raise ValueError("ridge must hold at least one value")
    return ridges


def _tasks(task: Task, pairs: Sequence[tuple[Spline | str, float]]) -> list[Task]:
    if not pairs:
        raise ValueError("penalty must hold at least one penalty")
    rows = task.rows
    return [
        task.with_model(penalty=checked_penalty(penalty, rows.p, rows.names), ridge=ridge)
        for penalty, ridge in pairs
    ]
