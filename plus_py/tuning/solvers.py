"""Whether a task is solved by the exact path or on a grid: the argument `solver`.

"auto" looks at the problem alone, so a fit never depends on the machine or its load.
"""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from plus_py._util.matrices import cholesky
from plus_py._util.types import Floats
from plus_py.engine.grid.tolerances import AS_IF_EXACT, DEFAULT_TOL
from plus_py.engine.request import DEFAULT_MAX_STEPS
from plus_py.engine.state import StopReason
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.tuning.task import Task

# Least squares: the number of variables at which the two solvers took equally long in benchmarks.
_SMALL_LINEAR_MODEL = {"dense": 500, "sparse": 200}
# Other families: the same break-even point, as the multiplications (n d^2) in one Hessian.
_SMALL_HESSIAN = 1e6
# A rough fit may violate (7.3) by this share of its level: about what glmnet's default allows.
_ROUGH = 1e-3
_DEPENDENT = 1e-11  # a column is dependent if 1 - R^2 on the others is below this


def require_solver(solver: Any) -> None:
    if not isinstance(solver, str) or solver not in ("auto", "path", "grid"):
        raise ValueError(f"solver must be 'auto', 'path' or 'grid'; got {solver!r}")


def with_solver(task: Task, solver: str, is_automatic: bool) -> Task:
    """`task` with the solver for a search. `is_automatic` is whether its penalty was left to us."""
    if task.model.has_blocks:
        if solver == "path":
            raise ValueError(
                "groups, categorical columns, and several classes or outputs have no exact path; "
                "leave solver='auto'"
            )
        return replace(task, grid_tol=AS_IF_EXACT if solver == "auto" else DEFAULT_TOL)
    if solver == "auto" and _leaves_a_choice(task, is_automatic) and is_large(task):
        return replace(task, grid_tol=AS_IF_EXACT)
    return replace(task, grid_tol=DEFAULT_TOL if solver == "grid" else None)


def is_large(task: Task) -> bool:
    """Whether the task's model may outgrow the size up to which the exact path is the faster."""
    # A ridge lets the variables outnumber the rows, but slows least squares' two solvers alike.
    most = task.rows.p if task.loss and task.model.ridge else min(task.rows.p, task.row_count)
    return min(most, task.request.max_active or most) > _small_model(task)


def rough_tolerance(share_of_lam_max: float) -> float:
    """The grid solver's tolerance for fits that are only scored, down to this level."""
    return max(DEFAULT_TOL, _ROUGH * min(share_of_lam_max, 1.0))


def fit_by_the_faster_solver(task: Task, level: float) -> tuple[Task, PathCore]:
    """The exact path while the model is small, which costs little; and if it is not, the grid."""
    small = _small_model(task)
    if not _leaves_a_choice(task, is_automatic=False) or task.rows.p <= small:
        return task, task.fit(level)
    path = task.with_request(max_active=small).fit(level)
    if path.stop_reason is not StopReason.MAX_ACTIVE:
        return task, path
    gridded = replace(task, grid_tol=AS_IF_EXACT)
    path = gridded.fit(level)
    # The exact path bears worse conditioning, and has its own choice among equal solutions.
    if is_beyond_the_grid(path, level) or not _is_unique(cast(GridCore, path), path.lowest):
        return task, task.fit(level)
    return gridded, path


def is_beyond_the_grid(path: PathCore, level: float) -> bool:
    """Whether "auto" must leave this level of a grid path to the exact path after all."""
    has_failed = path.stop_reason is StopReason.NOT_CONVERGED and path.lowest > level
    is_too_rough = _ROUGH * level < DEFAULT_TOL * path.lam_max
    return isinstance(path, GridCore) and (has_failed or is_too_rough)


def exactly_if_cheap(task: Task, path: PathCore, levels: Floats, splits: int) -> PathCore:
    """The exact path in place of a grid path, if it is cheap and has the same fits at `levels`."""
    if not isinstance(path, GridCore) or path.lowest > levels.min():
        return path
    if path.sizes(levels).max() > _small_model(task) * (splits + 1 if task.loss else 1):
        return path
    exact = replace(task, grid_tol=None).fit(float(levels.min()))
    if exact.lowest > levels.min():
        return path
    is_concave = task.model.penalty.max_concavity > 0
    is_another_model = is_concave and ((exact.coef(levels) != 0) != (path.coef(levels) != 0)).any()
    return path if is_another_model else exact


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

    With a concave penalty it might find another local minimiser, and it is slow to find each size.
    `max_steps` and the reference engine are asked for with the exact path in mind.
    """
    request = task.request
    is_convex = task.model.penalty.max_concavity <= 0
    is_ordinary = request.max_steps == DEFAULT_MAX_STEPS and request.engine == "compiled"
    return is_ordinary and not request.max_active and (is_convex or is_automatic)


def _small_model(task: Task) -> int:
    if task.loss is not None:
        return math.ceil(math.sqrt(_SMALL_HESSIAN / task.row_count))
    return _SMALL_LINEAR_MODEL["sparse" if task.is_sparse else "dense"]
