"""Following the curve from node to node, and storing what is passed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from plus_py._types import Floats, Ints
from plus_py.engine.state import StopReason, StuckError, Turn
from plus_py.engine.trace import JUMP, SEGMENT, Trace
from plus_py.glm import continuation, crossing, descent, nodes
from plus_py.glm.nodes import STILL, Node
from plus_py.glm.objective import Boundary, Face, Objective

_ABOVE_EVERY_LEVEL = 1e150
_NODES_IN_A_SEGMENT = 2000
_NUMERICAL = (StopReason.ILL_CONDITIONED, StopReason.DEGENERATE)
_ORTHOGONAL = 1e-13  # a gradient this small beside the residuals is rounding error


@dataclass(frozen=True, slots=True)
class Cursor:
    """The last node, without its data, and the step length that was in use."""

    eta: Ints
    x: Floats
    tangent: Floats
    hit: Boundary | None
    is_fold: bool
    reach: float = np.inf

    def node(self, objective: Objective) -> Node:
        face = Face(objective, self.eta)
        node = nodes.node_at(face, self.x, self.tangent * face.metric() ** 2)
        return replace(node, tangent=self.tangent, hit=self.hit, is_fold=self.is_fold)


@dataclass(frozen=True, slots=True)
class Stored:
    """A node as it is kept. Only a turning point, a fold or a jump ends a segment."""

    point: Trace  # with the mean loss as its "mse"
    intercept: float
    ends_segment: bool
    cursor: Cursor


def origin(objective: Objective, eta: Ints) -> tuple[Objective, Stored]:
    """The null model, whose active columns start as `eta`, and the objective with its scales."""
    face = Face(objective, eta)
    x = np.append(np.zeros(face.k), _ABOVE_EVERY_LEVEL)
    x[: face.first] = _null_intercept(objective) if objective.intercept else ()
    rough = _residual_size(objective, face.linear(x))
    try:
        for _ in range(2):  # the first pass finds the scales that the second needs
            face, x = descent.descend(Face(_rescaled(face, x), face.eta), x)
    except StuckError as error:
        raise ValueError(
            "the unpenalised part of the model has no finite fit: the intercept, the offset or "
            "the columns with penalty_factor 0 separate the data; penalise them or add a ridge term"
        ) from error
    objective = _rescaled(face, x)
    gradient = objective.design.correlate((objective.w * objective.residual(face.linear(x)))[None])[
        0
    ]
    lower, upper = objective.pieces.thresholds(objective.p)
    levels = gradient / np.where(gradient > 0, upper, lower)
    levels[~np.isfinite(levels) | (face.eta != 0) | (np.abs(gradient) <= _ORTHOGONAL * rough)] = 0
    j = int(levels.argmax())
    x[-1] = levels[j]
    objective = replace(objective, size=max(float(np.abs(gradient).max()), 1e-3 * objective.size))
    face = Face(objective, face.eta)
    node = nodes.node_at(face, x, nodes.downward(face))
    hit = Boundary(j, 1 if gradient[j] > 0 else -1) if levels[j] else None
    return objective, _stored(replace(node, hit=hit), node, SEGMENT, np.inf)


def follow(objective: Objective, cursor: Cursor, jump: bool) -> Iterator[Stored]:
    """The nodes after `cursor`, until lambda is 0."""
    node, reach, plain_nodes = cursor.node(objective), cursor.reach, 0
    while node.lam > 0:
        step = _step_down(node, reach) if jump else _step(_leaving(node), reach)
        if step is None:
            node = descent.jump(node)
            yield _stored(node, node, JUMP, reach)
            continue
        start, node, reach = step
        plain_nodes = 0 if node.hit or node.is_fold else plain_nodes + 1
        if plain_nodes > _NODES_IN_A_SEGMENT:
            raise StuckError(StopReason.ILL_CONDITIONED)
        # Q is singular at a fold itself.
        yield _stored(node, start if node.is_fold else node, SEGMENT, reach)


def _leaving(node: Node) -> Node:
    return crossing.cross(node) if node.hit or node.blocked.any() else node


def _step(start: Node, reach: float) -> tuple[Node, Node, float]:
    return start, *continuation.advance(start, reach)


def _step_down(node: Node, reach: float) -> tuple[Node, Node, float] | None:
    """A step along local minimisers, or None if it takes a jump to go on from `node`."""
    try:
        start = _leaving(node)
        if start.tangent[-1] > -STILL or nodes.inertia_and_df(start.face, start.curvature)[0]:
            return None
        return _step(start, reach)
    except StuckError as stuck:
        # Descent needs no tangent, so it also passes a tie that the first order cannot resolve.
        if stuck.reason in _NUMERICAL and not nodes.has_collapsed(node.face, node.curvature):
            return None
        raise


def diagnosis(reason: StopReason, objective: Objective, cursor: Cursor) -> StopReason:
    """`reason`, unless it is numerical trouble that diverging coefficients caused."""
    if reason in _NUMERICAL:
        face = Face(objective, cursor.eta)
        if nodes.has_collapsed(face, face.curvature(cursor.x)):
            return nodes.divergence(face, cursor.x).reason
    return reason


def _null_intercept(objective: Objective) -> float:
    """The intercept of the empty model, roughly, so that descent starts on the data's scale."""
    start = -float(objective.w @ objective.offset)

    def pull(intercept: float) -> float:
        residual = objective.residual(objective.offset + intercept)
        return float(np.sign(np.sum(objective.w * residual)))

    _residual_size(objective, objective.offset + start)  # refuses a faulty loss
    way = pull(start)
    for width in 2.0 ** np.arange(1000):
        if not (way and pull(start + way * width) == way):
            break
    else:
        return start
    near, far = start, start + way * width
    for _ in range(20):
        middle = (near + far) / 2
        near, far = (middle, far) if pull(middle) == way else (near, middle)
    return near


def _residual_size(objective: Objective, linear: Floats) -> float:
    residual = objective.residual(linear)
    if np.shape(residual) != linear.shape or not np.isfinite(residual).all():
        raise ValueError(
            "the gradient of the loss at the offset must be one finite number for each row"
        )
    return float(objective.w @ np.abs(residual)) or 1.0


def _rescaled(face: Face, x: Floats) -> Objective:
    objective, linear = face.objective, face.linear(x)
    h = objective.loss.hessian(objective.y, linear)
    if np.shape(h) != linear.shape or not (h.min() >= 0 and 0 < objective.w @ h < np.inf):
        raise ValueError(
            "the Hessian weights of the loss must be one finite, non-negative number for each "
            "row, and not all 0"
        )
    curvature = float(objective.w @ h)
    # Rounding in the linear predictor limits how small a residual can be told from 0.
    size = max(_residual_size(objective, linear), 1e-2 * curvature * np.abs(linear).max())
    return replace(objective, size=size, curvature=curvature)


def _stored(node: Node, typical: Node, kind: int, reach: float) -> Stored:
    face, tau = node.face, 1 / node.lam if node.lam else np.inf
    beta = np.zeros(face.objective.p)
    beta[face.A] = node.x[face.first : -1]
    nonpositive, df = nodes.inertia_and_df(face, typical.curvature)
    turn = Turn(face.eta, tau, beta * (tau if node.lam else 1.0), *(node.hit or ()))
    point = Trace.single(
        turn, face.objective.mean_loss(face.linear(node.x)), 0, df, nonpositive, kind
    )
    point.points["lam"] = node.lam
    cursor = Cursor(face.eta, node.x, node.tangent, node.hit, node.is_fold, reach)
    ends_segment = node.hit is not None or node.is_fold or kind == JUMP
    return Stored(point, float(node.x[0]) if face.first else 0.0, ends_segment, cursor)
