"""The scout: one quick fit to all rows, which shows whether a search must go further down.

This is ours, not the paper's. A search stops once its error has risen. Many variables of one size,
or a pair that acts only together, can hide below that level.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from plus_py.engine.state import StopReason
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.paths.gridded import Gridded
from plus_py.paths.piecewise import visits
from plus_py.stats.closer_fits import PERFECT_FIT, log_models
from plus_py.stats.weights import has_single_outcomes
from plus_py.tuning.solvers import is_large, rough_tolerance
from plus_py.tuning.task import Task

# Each round of a search lowers lambda to 0.6 of its last value. Shorter rounds are mostly overhead.
NEXT = 0.6
# A minimum counts as passed at 0.7 of its lambda: three grid levels lower, to outlast one jump.
PASSED = 0.7
# The multiplications that a scout may spend for each fit of the search, at n p a variable: 10 to
# 200 ms. Tall least squares gets more: it is faster, and finds a hidden pair only at the path's
# end.
_LEAST_BUDGET = {"tall least squares": 3e8, "other": 3e7}


def scouted(
    task: Task, size: int, fits: int, so_far: PathCore | None = None, useful: int | None = None
) -> PathCore:
    """The scout for a search that has made this many `fits`, with up to `size` variables.

    The scout jumps at folds. It ends at 2 * `size` variables, or later if `_LEAST_BUDGET` allows,
    but just past `useful` variables at most. An earlier scout, `so_far`, is reused if it can be.
    """
    is_tall = task.rows.p + 1 < task.row_count
    if useful is None:  # near saturation a close fit proves nothing
        useful = task.rows.p if is_tall else 2 * task.row_count // 3
    budget = _LEAST_BUDGET["tall least squares" if is_tall and not task.loss else "other"]
    affordable = int(budget * fits / task.rows.entries)
    most = min(size + max(size, affordable), useful) + 1
    has_grown = affordable < size <= useful
    if so_far and not (so_far.stop_reason is StopReason.MAX_ACTIVE and has_grown):
        return so_far
    task = task.with_request(at_folds="jump", max_active=most)
    if not task.grid_tol and (task.request.engine == "reference" or not is_large(task)):
        return task.reach(task.fit(0.0), 0.0)
    path = cast(GridCore, replace(task, grid_tol=rough_tolerance(1.0)).fit())
    # Long steps and a rough tolerance will do. The tolerance is proportional to lambda, so it is
    # set anew for each decade.
    while path.stop_reason is StopReason.LAM_MIN and path.lowest > path.floor:
        decade = path.lowest * NEXT ** np.arange(1, np.log(0.1) / np.log(NEXT))
        path = replace(path, tol=rough_tolerance(decade[-1] / path.lam_max))
        path = path.continued(decade, task.rows, most, in_short_steps=False)
    return path


def extended_bic(path: PathCore, n: int) -> Gridded:
    """The EBIC along a path fitted to n rows. It does not depend on the units of y or weights.

    An unknown dispersion is estimated anew for each fit, on its residual degrees of freedom.
    """
    step = visits(path.lambdas).step
    points = path.trace.points[step]
    parameters = path.parameters[step]
    deviance = points["deviance"]
    fit = n * deviance
    if not has_single_outcomes(path) and deviance[0] > 0:
        left = ((n - 1) * path.predictors - parameters).clip(0)
        fit = left * np.log(np.maximum(deviance / deviance[0], PERFECT_FIT))
    cost = parameters * np.log(n) + 2 * log_models(path.block_count, points["size"])
    return Gridded(points["lam"] * path.scale.y_unit, fit + cost)
