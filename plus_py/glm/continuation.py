"""One predictor-corrector step along the curve, in arc length so that lambda may turn back."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from plus_py._types import Floats
from plus_py.engine.state import StopReason, StuckError
from plus_py.glm.nodes import STILL, Node, divergence, node_at, unit_tangent
from plus_py.glm.objective import OVERSHOOT, TIGHT, Boundary

_END = Boundary(-1, -1)
_ATTEMPTS = 80
_LEAST_COSINE = 0.97  # between the tangents at the two ends of a step
_FLAT = 1e-7  # of the null model's curvature
# Below this level, in gradients, a column would lie on both of its bounds at once.
_LEAST_LEVEL = 2 * TIGHT
_SHARES = np.linspace(0, 1, 17)[1:-1, None]


def advance(node: Node, reach: float) -> tuple[Node, float]:
    """The next node: an event, a fold, or a point at most `reach` on. Also the next reach."""
    if node.face.is_flat(node.curvature, node.tangent, _FLAT):
        rising = node.tangent[-1] > STILL
        raise StuckError(StopReason.RUNAWAY_FOLD) if rising else divergence(node.face, node.x)
    distance, bound = _predicted_event(node)
    for attempt in range(_ATTEMPTS):
        if distance == reach == np.inf:
            reach = node.face.objective.size
        length = min(distance, reach)
        end = _attempt(node, length, bound if distance <= reach else None)
        if end is not None and end.tangent[-1] * node.tangent[-1] < -(STILL**2):
            end = _fold_between(node, end)
        if end is not None:
            return end, reach if attempt or distance < reach else 2 * reach
        reach = length / 2
    raise StuckError(StopReason.ILL_CONDITIONED)


def _predicted_event(node: Node) -> tuple[float, Boundary]:
    """(3.14) along the tangent."""
    closing = (node.rate < -STILL) & ~node.tight
    distances = np.divide(node.slack, -node.rate, np.full(closing.shape, np.inf), where=closing)
    row, j = np.unravel_index(distances.argmin(), distances.shape)
    to_end = node.lam / -node.tangent[-1] if node.tangent[-1] < 0 else np.inf
    # At a perfect fit every bound closes together with lambda.
    if to_end * (1 - 1e-9) <= distances[row, j]:
        return to_end, _END
    return float(distances[row, j]), Boundary(int(j), 2 * int(row) - 1)


def _attempt(node: Node, length: float, bound: Boundary | None) -> Node | None:
    """A step to `bound`, of this length, or to a bound that comes first. None if it is unsafe."""
    face, guess = node.face, node.x + length * node.tangent
    for _ in range(4):
        x = face.correct(guess, node.curvature, node.normal if bound is None else bound)
        if x is None:
            return None
        along = float(node.normal @ (x - node.x))
        chord = np.linalg.norm((x - node.x) * face.metric())
        if not (1e-6 * length < along <= 2 * length and along >= _LEAST_COSINE * chord):
            return None
        x[-1] = 0.0 if bound == _END else x[-1]
        end = replace(node_at(face, face.snapped(x), node.normal), hit=bound)
        if node.normal @ end.tangent < _LEAST_COSINE:
            return None
        crossed = end.slack < np.minimum(node.slack, 0) - TIGHT * face.objective.size
        if bound != _END and end.lam < _LEAST_LEVEL * face.objective.size:
            bound, share = _END, node.lam / (node.lam - end.lam)
        elif crossed.any():
            shares = np.where(crossed, node.slack / (node.slack - end.slack), np.inf)
            row, j = np.unravel_index(shares.argmin(), shares.shape)
            bound, share = Boundary(int(j), 2 * int(row) - 1), shares[row, j]
        else:
            return end if _nothing_between(node, end, float(chord)) else None
        guess = node.x + share * (x - node.x)
    return None


def _nothing_between(start: Node, end: Node, length: float) -> bool:
    """Whether no slack dips below 0, and lambda does not turn twice, between two nodes.

    Each is judged by the cubic with its values and rates at the nodes, less a bound on that
    cubic's own error.
    """
    reach = length * (np.abs(start.rate) + np.abs(end.rate))
    close = np.minimum(start.slack, end.slack) < reach
    first, last, s = start.slack[close], end.slack[close], _SHARES
    early, late = (
        length * start.rate[close] - (last - first),
        length * end.rate[close] - (last - first),
    )
    cubic = first + s * (last - first) + s * (1 - s) * ((1 - s) * early - s * late)
    doubt = (s * (1 - s)) ** 2 * np.abs(early + late)
    if (cubic - doubt < -OVERSHOOT * start.face.objective.size).any():
        return False
    before, after, mean = start.tangent[-1], end.tangent[-1], (end.lam - start.lam) / length
    slopes = (1 - s) * before + s * after + 3 * s * (1 - s) * (2 * mean - before - after)
    return before * after <= STILL**2 or bool((slopes * np.sign(before) > -STILL).all())


def _fold_between(start: Node, end: Node) -> Node | None:
    """The node at which lambda turns back. None if the nodes are too far apart to find it."""
    face = start.face

    def point(share: float) -> Floats:
        x = face.correct(start.x + share * (end.x - start.x), start.curvature, start.normal)
        if x is None:
            raise StuckError(StopReason.ILL_CONDITIONED)
        return x

    def slope(share: float) -> float:
        return float(unit_tangent(face, face.curvature(point(share)), start.normal)[-1])

    try:
        fold = node_at(face, point(optimize.brentq(slope, 0.0, 1.0, xtol=1e-9)), start.normal)
    except StuckError:
        return None
    fold.tangent[-1] = 0.0
    return replace(fold, is_fold=True)
