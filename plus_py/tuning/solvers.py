"""Whether a task is solved by the exact path or on a grid: the argument `solver`.

"auto" looks at the problem alone, so a fit never depends on the machine or its load. The sizes here
are where the two solvers took equally long on the benchmarks.
"""

import math
from dataclasses import replace
from typing import Any

from plus_py.engine.grid.tolerances import DEFAULT_TOL
from plus_py.engine.request import DEFAULT_MAX_STEPS
from plus_py.engine.state import StopReason
from plus_py.paths.core import PathCore
from plus_py.tuning.task import Task

# Where "auto" takes the grid, a fit is so accurate that its numbers are those of the exact path.
_AS_IF_EXACT = 1e-10
# The exact path is the faster up to this many variables for least squares, dense or sparse...
_SMALL_LINEAR_MODEL = 500
_SMALL_SPARSE_MODEL = 200
# ...and for the other families while the Hessian at each event takes this many multiplications.
_SMALL_HESSIAN = 1e6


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
    if path.stop_reason is StopReason.NOT_CONVERGED:  # the exact path bears worse conditioning
        return task, task.fit(request)
    return gridded, path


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
