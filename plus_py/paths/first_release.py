"""Reading the paths in pickles of release 0.1, whose private classes arrive as `Remains`."""

from typing import Any

import numpy as np
from scipy import sparse

from plus_py.engine.smooth.objective import Objective, penalty_terms
from plus_py.engine.smooth.record import Cursor, Record
from plus_py.engine.turning_points import INSIDE, POINT, Trace
from plus_py.losses.likelihood import RowWise
from plus_py.paths.smooth_core import SmoothCore
from plus_py.problem.designs.dense import DenseDesign
from plus_py.problem.designs.protocol import Moments
from plus_py.problem.designs.sparse import SparseDesign
from plus_py.problem.model import Model
from plus_py.problem.prepared import Scale


def trace_from_0_1(old: Any) -> Trace:
    old_points, column, eta, beta, _ = old.slots
    points = np.zeros(len(old_points), POINT)
    for name in old_points.dtype.names:
        points["deviance" if name == "mse" else name] = old_points[name]
    return Trace(points, column, eta, beta)


def smooth_core_from_0_1(state: dict[str, Any]) -> SmoothCore:
    """From the attributes of a `GLMPath`."""
    record = _record(state["_record"])
    old = state["_scale"]
    scale = Scale(Moments(*old.summary.slots), old.y_unit, old.to_user, old.to_penalised)
    model = Model(**vars(state["_model"]))
    used = state["_used"]
    pieces, ridge = penalty_terms(model, scale)
    old = state["_objective"]
    kind = SparseDesign if sparse.issparse(old.design.slots[0]) else DenseDesign
    objective = Objective(
        kind(*old.design.slots),
        RowWise(old.loss, old.y, old.w),
        old.offset,
        pieces.take(used),
        ridge[used],
        old.intercept,
        old.size,
        old.curvature,
    )
    return SmoothCore(
        trace=record.nodes.take(record.listed),
        scale=scale,
        model=model,
        names=state["feature_names"],
        stop_reason=state["stop_reason"],
        engine=state["engine"],
        at_folds=state["at_folds"],
        source=None,
        record=record,
        used=used,
        objective=objective,
        has_offset=state["_has_offset"],
    )


def _record(old: Any) -> Record:
    nodes = trace_from_0_1(old.nodes)
    nodes.points["deviance"] *= 2  # it held the mean loss
    nodes.points["kind"][~old.ends_segment] = INSIDE
    _, x, tangent, _, is_fold, step_length = old.cursor.slots
    return Record(nodes, old.intercepts, Cursor(x, tangent, is_fold, step_length))
