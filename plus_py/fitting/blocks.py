"""The null model of a path with groups, or with several classes or outputs."""

import math
from typing import Any

import numpy as np

from plus_py._util.types import Floats
from plus_py.engine.smooth.objective import Objective, stand_ins
from plus_py.losses.cox import Cox
from plus_py.losses.families import Family, likelihood_of
from plus_py.losses.rowwise import Gaussian
from plus_py.paths.block_core import Blocks
from plus_py.problem import inputs
from plus_py.problem.coding import coding_of
from plus_py.problem.model import Model
from plus_py.problem.prepared import Scale
from plus_py.problem.scaling import reciprocal, standardised
from plus_py.problem.source import Rows


def block_objective(
    rows: Rows, model: Model, loss: Family, offset: Floats | None
) -> tuple[Objective, Scale, dict[str, Any]]:
    """The solver's objective, its scale, and the fields that a `BlockCore` adds."""
    columns, moments = rows.summarised(model)
    w = model.row_weights(len(rows.y)) / moments.n
    known = rows.memory.coded if rows.memory else None
    blocks = Blocks(known[0] if known else coding_of(columns, moments, w, model), model, loss)

    y = rows.y
    y_means = np.zeros(rows.width or 1)
    y_unit = 1.0
    if type(loss) is Gaussian:
        _, y_means, y_rms = standardised(y.reshape(len(w), -1), w, model.fit_intercept)
        y_unit = math.ldexp(0.5, math.frexp(y_rms.max() or 1.0)[1])  # division by it is exact
        y = (y - y_means) / y_unit
    shift = inputs.as_offset(offset, rows.table, rows.width).reshape(len(w), -1) / y_unit
    shift = np.einsum("im,mk->ki", shift[stand_ins(w)], blocks.to_outputs).ravel()

    objective = Objective(
        blocks.design(rows, columns),
        likelihood_of(loss, y, w, rows.follow_up),
        shift,
        *blocks.terms,
        intercept=model.fit_intercept and not (model.outputs or isinstance(loss, Cox)),
    )
    to_user = y_unit * reciprocal(moments.x_rms)
    scale = Scale(moments, y_unit, to_user, moments.x_rms)
    return objective, scale, {"blocks": blocks, "y_means": y_means}
