"""The function that solves at given levels."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.threads import Team
from plus_py._util.types import Floats
from plus_py.engine.grid import levels as grid_levels
from plus_py.engine.grid.origin import origin, require_accurate
from plus_py.engine.grid.penalty import BlockPenalty
from plus_py.engine.grid.record import GridRecord
from plus_py.engine.grid.tolerances import DEFAULT_TOL, NEAR
from plus_py.engine.request import Request
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.state import StopReason
from plus_py.fitting.arguments import model_from
from plus_py.fitting.blocks import block_objective
from plus_py.fitting.smooth import checked_offset, model_for_loss
from plus_py.losses.families import Family, as_family, likelihood_of, rows_for
from plus_py.losses.rowwise import Gaussian, Loss
from plus_py.paths.base import warn_if_short
from plus_py.paths.block_core import BlockCore
from plus_py.paths.grid_core import GridCore
from plus_py.paths.grid_path import GridPath
from plus_py.penalties import DEFAULT_PENALTY, Spline
from plus_py.problem import inputs
from plus_py.problem.designs.protocol import RowDesign
from plus_py.problem.model import Model
from plus_py.problem.prepared import Scale, prepare
from plus_py.problem.scaling import reciprocal
from plus_py.problem.source import Rows

_HALVINGS = 8  # of a grid step; variables that enter within 0.05% in lambda then count as tied


def grid_path(
    X: Any,
    y: Any,
    family: Loss | str = "gaussian",
    penalty: Spline | str = DEFAULT_PENALTY,
    *,
    levels: int | ArrayLike = 100,
    lam_min_ratio: float | None = None,
    tol: float = DEFAULT_TOL,
    column_groups: Any = None,
    max_active: int | None = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    adaptive_weights: ArrayLike | None = None,
    ridge: float = 0.0,
    positive: bool = False,
    progress: bool = False,
    engine: Literal["auto", "compiled", "reference"] = "auto",
    ties: Literal["efron", "breslow"] = "efron",
    strata: ArrayLike | None = None,
) -> GridPath:
    """Solve (7.3) on a grid of levels (values of lambda), with warm starts. Best for large models.

    The objective is the same as in `plus_path` and `glm_path`, and where it is strictly convex so
    are the solutions. Elsewhere each solution is the stationary point reached by descent from the
    previous one: usually the same as with ``at_folds="jump"``. The method is ours, not the paper's.

    Parameters
    ----------
    X : array_like, data frame or sparse matrix of shape (n, p)
        Sparse columns stay sparse. A frame's categorical column becomes a group of indicators.
    y : array_like of shape (n,) or (n, M)
        As in `glm_path`; or any labels, for "multinomial"; or M outputs, for "gaussian". A variable
        is then selected for all M or none, ``coef(lam)`` is (p, M), and an offset is (n, M).
    family : {"gaussian", "binomial", "poisson", "cox", "multinomial"} or Loss, default "gaussian"
    penalty : Spline or {"lasso", "mcp", "scad"}, default MCP(gamma=3.7)
    levels : int or array_like of shape (L,), default 100
        A number of levels from lambda_max down, evenly spaced in their logs; or the levels
        themselves, which are put in falling order.
    lam_min_ratio : float, optional
        If `levels` is a count, the last level as a fraction of lambda_max. By default 0.001 if
        n > p, and else 0.01.
    tol : float, default 1e-8
        Every solution satisfies (7.3) in all the columns to within `tol` lambda_max.
    column_groups : array_like of shape (p,) or dict, optional
        A group label for each column of X, or a dict from group names to lists of columns. The
        penalty acts on the root mean square of a group's contribution to the linear predictor, at
        the level ``lambda * sqrt(rank of the group)``. `penalty_factor` and `adaptive_weights` then
        have one value per group: a dict by name, or a list. A list follows the sorted labels if
        they are numbers, and otherwise the order in which the groups first appear in X.
    max_active : int, optional
        Stop before a level that has more than this many active variables, or groups.
    engine : {"auto", "compiled", "reference"}, default "auto"
        "reference" is a short NumPy version of the solver. Both engines accept your own loss. The
        other parameters are those of `glm_path`.

    Returns
    -------
    GridPath

    Warns
    -----
    PathWarning
        If the path stops before its last level: where coefficients grow without bound, or where
        the tolerance cannot be reached.

    Examples
    --------
    >>> from plus_py import datasets
    >>> X, y, beta = datasets.autoregressive(n=300, p=20, n_nonzero=3, size=1.0)
    >>> path = grid_path(X, y, levels=[1.0, 0.5, 0.25])
    >>> bool(((path.coef(0.25) != 0) == (beta != 0)).all())
    True
    """
    wanted, ratio = grid_levels.as_levels(levels, lam_min_ratio)
    if inputs.as_number(tol, "tol", positive=True) >= 1:
        raise ValueError(f"tol must be below 1, since it is a share of lambda_max; got {tol}")
    request = Request.checked(max_active=max_active, engine=engine, progress=progress)
    loss = as_family(family, ties)
    rows = rows_for(loss, X, y, strata, categories=True)
    options = {
        "penalty": penalty,
        "column_groups": column_groups,
        "fit_intercept": fit_intercept,
        "standardize": standardize,
        "sample_weight": sample_weight,
        "penalty_factor": penalty_factor,
        "adaptive_weights": adaptive_weights,
        "ridge": ridge,
        "positive": positive,
    }
    model = model_from(rows, options)
    shift = checked_offset(rows, model, loss, offset)
    with Team(rows.entries):
        start, design = null_model(rows, model, loss, shift, float(tol), request.engine)
        if isinstance(wanted, int):
            wanted = grid_levels.counted(start.lam_max, wanted, ratio, start.n > start.p)
        path = at_levels(start, design, wanted, request).with_columns(design)
    warn_if_short(path)
    return GridPath(path)


def null_model(
    rows: Rows, model: Model, loss: Family, offset: Floats | None, tol: float, engine: str
) -> tuple[GridCore, RowDesign]:
    """A path with only the solution at lambda_max, and the design needed to continue it."""
    model = model_for_loss(rows, model, loss)
    kind: Any
    if model.has_blocks:
        kind = BlockCore
        objective, scale, block_fields = block_objective(rows, model, loss, offset)
        starts = block_fields["blocks"].starts
    else:
        kind, block_fields = GridCore, {}
        objective, scale = _objective(rows, model, loss, offset)
        starts = np.arange(rows.p + 1)
    design = objective.design
    objective, null, pulls = origin(objective, starts, engine)
    penalty = BlockPenalty(objective.pieces, objective.ridge, starts)
    record = GridRecord.of([null], np.ones(1, dtype=bool), penalty)
    first_block = np.zeros(1, dtype=np.intp)
    core: GridCore = kind(
        trace=record.nodes,
        scale=scale,
        model=model,
        names=rows.names,
        stop_reason=StopReason.LAM_MIN if null.lam else StopReason.LEAST_SQUARES,
        engine=engine,
        at_folds="jump",
        source=rows,
        objective=objective.take(first_block, np.arange(starts[1])),
        has_offset=offset is not None,
        record=record,
        tol=tol,
        origin_level=null.lam,
        steepest=float(pulls.max()),
        is_near=pulls >= NEAR * null.lam * penalty.thresholds,
        kept=first_block,
        **block_fields,
    )
    if objective.pieces.has_unpenalised:
        require_accurate(core.problem_on(design), null)
    return core.with_record(record), design


def _objective(
    rows: Rows, model: Model, loss: Family, offset: Floats | None
) -> tuple[Objective, Scale]:
    """The solver's objective and its scale, for single columns."""
    design, moments = rows.summarised(model)
    y = rows.y
    shift = inputs.as_offset(offset, rows.table)
    if type(loss) is Gaussian:
        distinct_y = rows.distinct_responses(model)
        _, scale = prepare(design, moments, replace(model, ridge=0.0), rows.names, distinct_y)
        y = (y - moments.y_mean) / scale.y_unit
        shift = shift / scale.y_unit
    else:  # a general loss has no scale of y to remove
        _, scale = prepare(design, moments, replace(model, ridge=0.0), rows.names)
        scale = replace(scale, y_unit=1.0)
    scale = replace(scale, to_user=scale.y_unit * reciprocal(moments.x_rms))
    likelihood = likelihood_of(loss, y, model.row_weights(len(y)) / moments.n, rows.follow_up)
    return Objective.of(design, likelihood, shift, model, scale), scale


def at_levels(start: GridCore, design: RowDesign, levels: Floats, request: Request) -> GridCore:
    """Continue the null model's path to these falling levels, without copying columns of X."""
    record = start.record.listing_above(levels[levels >= start.lam_max] / start.scale.y_unit)
    start = start.with_record(record)
    below = levels[levels < start.lam_max]
    rows = start.rows_of(None)
    return start.continued(below, rows, request.max_active, request.progress, design)


def through_every_size(start: GridCore, levels: Floats, max_active: int) -> GridCore:
    """Continue `start` to these levels, bisecting any step at which the size grows by over 1."""
    rows = start.rows_of(None)
    for _ in range(_HALVINGS):
        path = start.continued(levels, rows, max_active)
        sizes = path.trace.points["size"][start.n_steps :]
        if path.stop_reason is StopReason.MAX_ACTIVE:  # the next size is not known
            sizes = np.append(sizes, max_active + 2)
        ends = np.append(start.lowest, levels)
        skips = np.flatnonzero(np.diff(sizes) > 1)
        skips = skips[skips < len(levels)]
        if not len(skips):
            break
        levels = np.union1d(levels, (ends[skips] + ends[skips + 1]) / 2)[::-1]
    return path
