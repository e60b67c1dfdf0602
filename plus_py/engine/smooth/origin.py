"""The first node, at lambda_max: the null model, which also sets the objective's scales."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from plus_py._util.types import Floats, Ints
from plus_py.engine.linear.origin import independent_columns
from plus_py.engine.smooth.descent import descend
from plus_py.engine.smooth.face import Boundary, Face
from plus_py.engine.smooth.newton import unit_tangent
from plus_py.engine.smooth.nodes import Node
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.smooth.record import Record
from plus_py.engine.state import StuckError
from plus_py.engine.turning_points import SEGMENT
from plus_py.losses.likelihood import FAULTY_HESSIAN, RowWise
from plus_py.losses.rowwise import Binomial, Gaussian, Poisson
from plus_py.problem.model import Model
from plus_py.problem.prepared import Problem

ABOVE_EVERY_LEVEL = 1e150
ORTHOGONAL = 1e-13  # a gradient this small beside the residuals is rounding error
# A typical gradient is the null model's largest, but at least 0.001 of the residuals' size.
_LEAST_GRADIENT = 1e-3
# Rounding in the linear predictor hides tiny residuals. So the residuals' size counts as at least
# 0.01 of the largest linear predictor, times the curvature.
_LEAST_RESIDUAL = 1e-2
_DOUBLINGS = 1000  # enough to bracket any float64
_BISECTIONS = 20
_LINKS: dict[type, Any] = {Binomial: special.logit, Poisson: np.log, Gaussian: float}
NO_NULL_MODEL = (
    "the unpenalised part of the model has no finite fit: the intercept, the offset or the columns "
    "with penalty_factor 0 separate the data; penalise them or add a ridge term"
)


def origin(objective: Objective, eta: Ints) -> tuple[Objective, Record]:
    """The objective with its scales, and the null model, whose active columns start as `eta`."""
    with np.errstate(all="ignore"):
        face, x, rough_size = _null_model(objective, eta)
        objective = with_scales(face.objective, face.linear(x))
        gradient = objective.gradient(face.residual(x))

        lower, upper = objective.pieces.thresholds(objective.p)
        entry_levels = gradient / np.where(gradient > 0, upper, lower)
        is_pulled = np.abs(gradient) > ORTHOGONAL * rough_size
        entry_levels[~(np.isfinite(entry_levels) & (face.eta == 0) & is_pulled)] = 0
        j = int(entry_levels.argmax())
        x[-1] = entry_levels[j]

        size = max(float(np.abs(gradient).max()), _LEAST_GRADIENT * objective.size)
        face = Face(replace(objective, size=size), face.eta)
        curvature = face.curvature(x)
        tangent = unit_tangent(face, curvature, face.downward())
        hit = Boundary(j, 1 if gradient[j] > 0 else -1) if entry_levels[j] else None
        not_kept = np.empty((2, 0))  # the slacks
        node = Node(face, x, curvature, tangent, not_kept, not_kept, hit)
        return face.objective, Record.single(node, SEGMENT, np.inf, curvature)


def unpenalised_state(problem: Problem, model: Model, rms: Floats) -> Ints:
    """The `eta` for `origin`. `problem` is that of least squares on the same columns."""
    eta = np.zeros(problem.p, dtype=np.intp)
    if model.penalty_factor is not None and not model.positive:
        free = np.flatnonzero((model.penalty_factor == 0) & (rms > 0))
        eta[free if model.ridge else independent_columns(problem, free)] = 1
    return eta


def _null_model(objective: Objective, eta: Ints) -> tuple[Face, Floats, float]:
    """The fit of the unpenalised part, and the size of the residuals before it."""
    # Only unpenalised columns can enter. If there are none, column 0 keeps the design non-empty.
    free = np.flatnonzero(np.broadcast_to(objective.pieces.factor == 0, objective.p))
    free = free if len(free) else np.zeros(1, dtype=np.intp)
    face = Face(objective.take(free), eta[free])
    x = np.append(np.zeros(face.k), ABOVE_EVERY_LEVEL)
    if objective.intercept:
        x[0] = rough_intercept(objective)
    rough_size = _residual_size(objective, face.linear(x))
    try:
        for _ in range(2):  # the first pass finds the scales that the second needs
            face, x = descend(Face(with_scales(face.objective, face.linear(x)), face.eta), x)
    except StuckError as error:
        raise ValueError(NO_NULL_MODEL) from error
    eta = eta.copy()
    eta[free] = face.eta
    return Face(objective, eta), x, rough_size


def rough_intercept(objective: Objective) -> float:
    """The intercept of the model with no columns, so that descent starts on the data's scale."""

    def pull(intercept: float) -> float:
        return float(np.sign(objective.likelihood.pull(objective.offset + intercept).sum()))

    likelihood = objective.likelihood
    link = _LINKS.get(type(likelihood.family))
    if (
        link
        and not objective.offset.any()
        and np.isfinite(exact := link((objective.w * likelihood.y).sum()))
    ):
        return float(exact)
    start = -float((objective.w * objective.offset).sum())
    _residual_size(objective, objective.offset + start)  # refuses a faulty loss
    way = pull(start)
    for width in 2.0 ** np.arange(_DOUBLINGS):
        if not (way and pull(start + way * width) == way):
            break
    else:
        return start
    near = start
    far = start + way * width
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        if pull(middle) == way:
            near = middle
        else:
            far = middle
    return near


def _residual_size(objective: Objective, linear: Floats) -> float:
    likelihood = objective.likelihood
    if isinstance(likelihood, RowWise):
        if (
            objective.offset.any()
            and np.isinf(likelihood.family.gradient(likelihood.y, linear)).any()
        ):
            raise ValueError(
                f"the loss overflows at the offset, which runs from {objective.offset.min():.4g} "
                f"to {objective.offset.max():.4g}. It is added to the linear predictor, so pass "
                "the log of an exposure"
            )
        likelihood.require_sound(linear)
    return float(np.abs(likelihood.pull(linear)).sum()) or 1.0


def with_scales(objective: Objective, linear: Floats) -> Objective:
    """The objective with the size and the curvature that it has at this linear predictor."""
    size = _residual_size(objective, linear)
    curvature = objective.likelihood.hessian(linear).size
    if not curvature > 0:
        raise ValueError(FAULTY_HESSIAN)
    least = _LEAST_RESIDUAL * curvature * np.abs(linear).max()
    return replace(objective, size=max(size, least), curvature=curvature)
