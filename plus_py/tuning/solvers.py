"""Whether a task is solved by the exact path or on a grid: the argument `solver`.

"auto" looks at the problem alone, so a fit never depends on the machine or its load. The sizes here
are where the two solvers took equally long on the benchmarks.
"""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from plus_py._util.matrices import cholesky
from plus_py._util.types import Floats
from plus_py.engine.grid.tolerances import DEFAULT_TOL
from plus_py.engine.request import DEFAULT_MAX_STEPS
from plus_py.engine.state import StopReason
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.tuning.task import Task

# Where "auto" takes the grid, a fit is so accurate that its numbers are those of the exact path.
_AS_IF_EXACT = 1e-10
# The exact path is the faster up to this many variables for least squares, dense or sparse...
_SMALL_LINEAR_MODEL = 500
_SMALL_SPARSE_MODEL = 200
# ...and for the other families while the Hessian at each event takes this many multiplications.
_SMALL_HESSIAN = 1e6
_ONE_OF_MANY = 6  # times that size: one such exact path costs about what a search's splits do
# Below this share of lambda_max the splits' tolerance is over a thousandth of the level.
_LOWEST_ON_A_GRID = 1e-5
_DEPENDENT = 1e-11  # a column of whose variance the others leave less than this


def require_solver(solver: Any) -> None:
    if not isinstance(solver, str) or solver not in ("auto", "path", "grid"):
        raise ValueError(f"solver must be 'auto', 'path' or 'grid'; got {solver!r}")


def on_the_grid(task: Task, tol: float = DEFAULT_TOL) -> Task:
    return replace(task, grid_tol=tol)


def on_the_path(task: Task) -> Task:
    return replace(task, grid_tol=None)


def for_a_search(task: Task, solver: str, is_automatic: bool) -> Task:
    """`task` with the solver for its cross-validation."""
    if solver == "grid":
        return on_the_grid(task)
    is_free = solver == "auto" and _leaves_a_choice(task, is_automatic)
    # For least squares a ridge slows the two solvers alike.
    largest = _largest_model(task if task.loss else task.with_model(ridge=0.0))
    if is_free and largest > _small_model(task):
        return on_the_grid(task, _AS_IF_EXACT)
    return task


def fit_by_the_faster_solver(task: Task, level: float) -> tuple[Task, PathCore]:
    """The exact path while the model is small, which costs little; and if it is not, the grid."""
    request = task.request.down_to(level)
    small = _small_model(task)
    if not _leaves_a_choice(task, is_automatic=False) or _largest_model(task) <= small:
        return task, task.fit(request)
    path = task.fit(replace(request, max_active=small))
    if path.stop_reason is not StopReason.MAX_ACTIVE:
        return task, path
    gridded = on_the_grid(task, _AS_IF_EXACT)
    path = gridded.fit(request)
    # The exact path bears worse conditioning, and has its own choice among equal solutions.
    if is_beyond_the_grid(path, level) or not _is_unique(cast(GridCore, path), path.lowest):
        return task, task.fit(request)
    return gridded, path


def is_beyond_the_grid(path: PathCore, level: float) -> bool:
    """Whether "auto" must leave this level of a grid path to the exact path after all."""
    if not isinstance(path, GridCore):
        return False
    has_failed = path.stop_reason is StopReason.NOT_CONVERGED and path.lowest > level
    return has_failed or level < _LOWEST_ON_A_GRID * path.lam_max


def exactly_if_cheap(task: Task, refit: PathCore, levels: Floats) -> PathCore:
    """The exact path in the place of a search's grid path, if it is small and fits alike there.

    One exact path costs little beside the splits, and it has its events and segments.
    """
    if not isinstance(refit, GridCore) or refit.lowest > levels.min():
        return refit
    most = _small_model(task) * (_ONE_OF_MANY if task.loss else 1)
    if refit.sizes(levels).max() > most:
        return refit
    exact = on_the_path(task).fit(task.request.down_to(float(levels.min())))
    if exact.lowest > levels.min():
        return refit
    is_concave = task.model.penalty.max_concavity > 0
    if is_concave and ((exact.coef(levels) != 0) != (refit.coef(levels) != 0)).any():
        return refit  # which is the model that was scored
    return exact


def _is_unique(path: GridCore, level: float) -> bool:
    """Whether the columns that are at their thresholds are independent, copies apart."""
    if path.model.ridge:
        return True
    Sigma = path.correlations_at_threshold(level)
    is_a_copy = np.tril(np.abs(Sigma) > 1 - _DEPENDENT, -1).any(axis=1)
    factor = cholesky(Sigma[np.ix_(~is_a_copy, ~is_a_copy)])
    return factor is not None and factor.diagonal().min(initial=1.0) ** 2 > _DEPENDENT


def _leaves_a_choice(task: Task, is_automatic: bool) -> bool:
    """Whether the grid would give what was asked for.

    With a concave penalty it might find another local minimiser. And `max_steps` and the reference
    engine are asked for with the exact path in mind.
    """
    is_convex = task.model.penalty.max_concavity <= 0
    request = task.request
    is_ordinary = request.max_steps == DEFAULT_MAX_STEPS and request.engine == "compiled"
    return is_ordinary and (is_convex or is_automatic)


def _largest_model(task: Task) -> int:
    """The most variables that can be active. With a ridge they may outnumber the rows."""
    return task.rows.p if task.model.ridge else min(task.rows.p, task.row_count)


def _small_model(task: Task) -> int:
    if task.loss is not None:
        return math.ceil(math.sqrt(_SMALL_HESSIAN / task.row_count))
    return _SMALL_SPARSE_MODEL if task.is_sparse else _SMALL_LINEAR_MODEL
