"""The models that cross-validation chooses among. The "auto" sets are ours."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plus_py.losses.rowwise import Binomial
from plus_py.paths.gridded import AS_LOW
from plus_py.penalties import DEFAULT_GAMMA, Spline, for_curvature
from plus_py.problem import inputs
from plus_py.problem.model import checked_penalty
from plus_py.tuning.held_out import comparable_errors
from plus_py.tuning.search import AS_GOOD, Search
from plus_py.tuning.solvers import require_solver, with_solver
from plus_py.tuning.task import Task


class _Automatic:
    """The candidates of "auto", for a loss of curvature 1. An infinite gamma is the lasso.

    The pairs (gamma, ridge) were chosen on half of the real data sets in the prediction benchmark.
    """

    gammas = (DEFAULT_GAMMA, 10.0, 30.0, np.inf)
    ridges = (0.0, 0.03, 0.3)
    pairs = ((DEFAULT_GAMMA, 0.0), (30.0, 0.0), (np.inf, 0.0), (10.0, 0.1))
    # Near separation a logistic lasso is overconfident, yet can score well by luck.
    logistic_pairs = ((DEFAULT_GAMMA, 0.0), (30.0, 0.0), (10.0, 0.1))
    pairs_by_size = ((np.inf, 0.0), (1.5, 0.0), (1.5, 0.1), (1.5, 0.3))


class AutoGamma(NamedTuple):
    """Stands for the penalties of `gamma="auto"`."""

    name: str  # "mcp" or "scad"


class Candidates(NamedTuple):
    tasks: list[Task]
    max_variables: int | None
    are_automatic: bool
    has_automatic_ridge: bool
    may_change_solver: bool  # whether solver="auto" and an exact path exists

    def guess_for(self, task: Task, done: Sequence[Search]) -> float | None:
        """A guess at the best lambda, from an earlier automatic candidate. None means: scout."""
        if not (self.are_automatic and done):
            return None
        # On wide data a ridge would let thousands of variables in at a level that suits no ridge.
        is_tall = task.rows.p < task.row_count
        alike = [each for each in done if is_tall or each.task.model.ridge == task.model.ridge]
        return alike[-1].errors.lam if alike else np.inf

    def best_among(self, searches: Sequence[Search]) -> int:
        """The index of the least error. "auto" without a size limit takes the sparsest near-tie."""
        least = comparable_errors([search.errors for search in searches])
        best = int(np.isclose(least, least.min(), rtol=AS_LOW, atol=0).argmax())
        if self.max_variables or not self.are_automatic:
            return best
        bound = least[best] + AS_GOOD * searches[best].errors.noise
        sizes = [search.refit.size_at(search.errors.lam)[0] for search in searches]
        return min([best, *np.flatnonzero(least <= bound)], key=lambda i: (sizes[i], least[i]))


def candidates(
    task: Task, penalty: Any, ridge: Any, relax: Any, max_variables: Any, solver: Any
) -> Candidates:
    """`task` with each penalty, ridge and refit that a user's arguments ask for."""
    if isinstance(penalty, str):
        penalty = AutoGamma("mcp") if penalty == "auto" else [penalty]
    penalties: Any = penalty if np.iterable(penalty) else [penalty]
    require_solver(solver)
    ridges = _as_ridges(ridge)
    if not isinstance(relax, bool | np.bool_ | str) or relax not in (False, True, "auto"):
        raise ValueError(f"relax must be False or 'auto'; got {relax!r}")
    if max_variables is not None:
        max_variables = inputs.as_count(max_variables, "max_variables")
        task = task.with_request(max_active=2 * max_variables)
    are_automatic = ridges is None or isinstance(penalties, AutoGamma)
    if are_automatic:
        task = task.with_request(at_folds="jump")
    tasks = []
    for each, each_ridge in _pairs(task, penalties, ridges):
        checked = checked_penalty(each, task.rows.p, task.rows.names)
        own = with_solver(task.with_model(penalty=checked, ridge=each_ridge), solver, are_automatic)
        tasks += [replace(own, relax=share) for share in ((0.0, 0.5, 1.0) if relax else (0.0,))]
    if not tasks:
        raise ValueError("penalty must hold at least one penalty")
    may_change_solver = solver == "auto" and not task.model.has_blocks
    return Candidates(tasks, max_variables, are_automatic, ridges is None, may_change_solver)


def _pairs(
    task: Task, penalties: Sequence[Spline | str] | AutoGamma, ridges: list[float] | None
) -> Sequence[tuple[Spline | str, float]]:
    if ridges is not None and not isinstance(penalties, AutoGamma):
        return list(itertools.product(penalties, ridges))
    curvature = task.with_model(ridge=min(ridges or [0.0])).curvature()
    if not isinstance(penalties, AutoGamma):
        return [(each, share * curvature) for each in penalties for share in _Automatic.ridges]
    pairs = list(itertools.product(_Automatic.gammas, ridges or []))
    if ridges is None:
        shares = _Automatic.logistic_pairs if isinstance(task.loss, Binomial) else _Automatic.pairs
        shares = _Automatic.pairs_by_size if task.request.max_active else shares
        pairs = [(gamma, share * curvature) for gamma, share in shares]
    return [(for_curvature(penalties.name, gamma, curvature), ridge) for gamma, ridge in pairs]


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
