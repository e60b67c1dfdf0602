"""The debiased estimates of Zhang and Zhang (2014)."""

from functools import partial
from typing import Any

import numpy as np

from plus_py._util.types import Ints
from plus_py.inference.projections import bias_bound, for_each, projection
from plus_py.paths.lookup import SAME_LEVEL
from plus_py.tuning.by_rule import Tuned, tuned
from plus_py.tuning.task import Task

# A column is too collinear if the others leave it less than this share of its variance.
_COLLINEAR = 1e-4


def universal_fit(task: Task, sigma: float | str | None) -> Tuned:
    """MC+ at the universal level (2.9), with its noise level."""
    start = tuned(task.with_request(at_folds="auto"), "universal", sigma, "path")
    if not start.sigma:
        raise ValueError("the noise level is 0, so there are no intervals; give sigma")
    return start


def debiased(
    task: Task, wanted: Ints, sigma: float | str | None, n_jobs: int | None, progress: bool
) -> dict[str, Any]:
    """The fields of `Intervals` that depend on the method."""
    rows = task.rows
    start = universal_fit(task, sigma)
    b = start.path.coef(np.array([start.lam]))[0]
    used = np.flatnonzero(b)
    fitted = rows.table.values[:, used] @ b[used] + start.path.intercept(np.array([start.lam]))

    design, moments = rows.summarised(task.model)
    project = partial(projection, n=moments.n, engine=task.request.engine)
    found = for_each(wanted.tolist(), project, rows, task.model, n_jobs, progress)
    gradient = design.correlate((rows.y - fitted)[None] / moments.n)[0]
    with_residuals = gradient[wanted] - np.array(
        [each.coef @ gradient[each.columns] for each in found]
    )
    square, product, bias_factor, lam = np.array(
        [(each.square, each.product, each.bias_factor, each.lam) for each in found]
    ).T
    rms = np.where(moments.x_rms > 0, moments.x_rms, np.nan)[wanted]
    is_collinear = bias_factor > bias_bound(rows.p) * (1 + SAME_LEVEL)
    is_collinear |= np.array([each.first_square for each in found]) < _COLLINEAR
    return {
        "estimate": b[wanted] + with_residuals / product / rms,
        "standard_error": start.sigma * np.sqrt(square / moments.n) / product / rms,
        "sigma": start.sigma,
        "start": b[wanted],
        "projection_lam": lam,
        "bias_factor": bias_factor,
        "flag": np.select([np.isnan(rms), is_collinear], ["constant", "collinear"], ""),
    }
