"""One predictor-corrector step along the curve, in arc length so that lambda may turn back."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from plus_py._util.types import Bools, Floats
from plus_py.engine.smooth.face import Boundary
from plus_py.engine.smooth.newton import corrected, unit_tangent
from plus_py.engine.smooth.nodes import Node, divergence, node_at, nonpositive_count
from plus_py.engine.smooth.tolerances import FLAT_ON_A_PATH, OVERSHOOT, STILL, TIGHT
from plus_py.engine.state import StopReason, StuckError

_END = Boundary(-1, -1)  # lambda = 0
HALVINGS = 80  # of a step; after 80 it is lost in rounding
RETARGETS = 4  # how often a step may aim anew at a bound that comes first
LEAST_COSINE = 0.97  # between the tangents at the two ends of a step
LEAST_PROGRESS = 1e-6  # the share of its predicted length that a step must cover
SIMULTANEOUS = 1e-9  # two events coincide if their distances differ by at most this share
FOLD_PRECISION = 1e-9  # of a fold's position, as a share of the step that passed the fold
ACROSS_A_FORK = 1e-2  # the longest step that may pass a fork, over `Objective.size`
# Below this lambda, over `Objective.size`, a column would lie on both of its bounds at once.
LEAST_LEVEL = 2 * TIGHT
# The cubic of `may_dip`, with its error, leaves the chord by at most this share of its end slopes.
BULGE = 4 / 27 + 1 / 16
SHARES = np.linspace(0, 1, 17)[1:-1, None]  # the 15 points at which a step's inside is tested


def advance(node: Node, step_length: float) -> tuple[Node, float]:
    """The next node (an event, a fold, or a point `step_length` on), and the next step length."""
    if node.face.is_flat(node.curvature, node.tangent, FLAT_ON_A_PATH):
        if node.dlam > STILL:
            raise StuckError(StopReason.RUNAWAY_FOLD)
        raise StuckError(divergence(node.face, node.x))
    distance, bound = _predicted_event(node)
    if distance == step_length == np.inf:
        step_length = node.face.objective.size
    for halvings in range(HALVINGS):
        length = min(distance, step_length)
        end = _attempt(node, length, bound if distance <= step_length else None)
        if end is not None and end.dlam * node.dlam < -(STILL**2):
            end = _fold_between(node, end)
        if end is not None:
            could_be_longer = not halvings and step_length <= distance
            return end, 2 * step_length if could_be_longer else step_length
        step_length = length / 2
    raise StuckError(StopReason.ILL_CONDITIONED)


def _predicted_event(node: Node) -> tuple[float, Boundary]:
    """The distance along the tangent to the first bound, (3.14), and that bound."""
    closing = (node.rate < -STILL) & ~node.tight
    distances = np.divide(node.slack, -node.rate, np.full(closing.shape, np.inf), where=closing)
    nearest = float(distances.min())
    to_end = node.lam / -node.dlam if node.dlam < 0 else np.inf
    # At a perfect fit every bound closes together with lambda.
    if to_end * (1 - SIMULTANEOUS) <= nearest:
        return to_end, _END
    return nearest, Boundary.of_least(distances)


def _attempt(node: Node, length: float, bound: Boundary | None) -> Node | None:
    """A step to `bound`, of this length, or to a bound that comes first. None if it is unsafe."""
    face = node.face
    size = face.objective.size
    guess = node.x + length * node.tangent
    for _ in range(RETARGETS):
        x = corrected(face, guess, node.curvature, node.normal if bound is None else bound)
        if x is None:
            return None
        along = float(node.normal @ (x - node.x))
        chord = face.length(x - node.x)
        is_as_predicted = LEAST_PROGRESS * length < along <= 2 * length
        if not (is_as_predicted and along >= LEAST_COSINE * chord):
            return None
        if bound == _END:
            x[-1] = 0.0
        end = replace(node_at(face, face.snapped(x), node.normal), hit=bound)
        if node.normal @ end.tangent < LEAST_COSINE:
            return None

        crossed = end.slack < np.minimum(node.slack, 0) - TIGHT * size
        if bound != _END and end.lam < LEAST_LEVEL * size:
            bound = _END
            share = np.divide(node.lam, node.lam - end.lam)
        elif crossed.any():
            shares = np.where(crossed, node.slack / (node.slack - end.slack), np.inf)
            bound = Boundary.of_least(shares)
            share = shares.min()
        else:
            is_unsafe = _hides_an_event(node, end, chord) or _has_changed_branch(node, end, chord)
            return None if is_unsafe else end
        guess = node.x + share * (x - node.x)
    return None


def _hides_an_event(start: Node, end: Node, length: float) -> bool:
    """Whether a slack may dip below 0, or lambda turn twice, between two nodes.

    Each is judged by the cubic with its values and rates at the nodes.
    """
    slacks = np.array([start.slack, end.slack])
    rates = np.array([start.rate, end.rate])
    if may_dip(slacks, length * rates, start.face.objective.size).any():
        return True

    before = start.dlam
    after = end.dlam
    if before * after <= STILL**2:  # lambda turns once, which `advance` sees
        return False
    s = SHARES
    mean = (end.lam - start.lam) / length
    slopes = (1 - s) * before + s * after + 3 * s * (1 - s) * (2 * mean - before - after)
    return not (slopes * np.sign(before) > -STILL).all()


def _has_changed_branch(start: Node, end: Node, length: float) -> bool:
    """Whether the step has slipped to another curve that passes close by.

    Along one curve an eigenvalue of Q changes sign only where lambda turns, or where the curve
    forks. A fork is passed in a short step.
    """
    objective = start.face.objective
    turn = start.dlam * end.dlam
    if not objective.pieces.is_concave or length <= ACROSS_A_FORK * objective.size:
        return False
    if min(abs(start.dlam), abs(end.dlam)) <= STILL or not end.lam:  # Q may be singular
        return False
    before, after = (nonpositive_count(node.face, node.curvature) for node in (start, end))
    return abs(after - before) != (turn < 0)


def may_dip(slacks: Floats, rates: Floats, size: float) -> Bools:
    """For each slack, whether it may be negative inside a step.

    The first axis of each array is for the step's two ends, and the rates are per whole step.
    """
    s = SHARES
    slope_gaps = rates - (slacks[1] - slacks[0])
    close = np.minimum(*slacks) < BULGE * (np.abs(slope_gaps[0]) + np.abs(slope_gaps[1]))
    start, end = slacks[:, close]
    early, late = slope_gaps[:, close]
    cubic = start + s * (end - start) + s * (1 - s) * ((1 - s) * early - s * late)
    cubic_error = (s * (1 - s)) ** 2 * np.abs(early + late)
    close[close] = (cubic - cubic_error < -OVERSHOOT * size).any(axis=0)
    return close


def _fold_between(start: Node, end: Node) -> Node | None:
    """The node at which lambda turns back. None if the nodes are too far apart to find it."""
    face = start.face

    def point(share: float) -> Floats:
        x = corrected(face, start.x + share * (end.x - start.x), start.curvature, start.normal)
        if x is None:
            raise StuckError(StopReason.ILL_CONDITIONED)
        return x

    def dlam(share: float) -> float:
        return float(unit_tangent(face, face.curvature(point(share)), start.normal)[-1])

    try:
        share = optimize.brentq(dlam, 0.0, 1.0, xtol=FOLD_PRECISION)
        fold = node_at(face, point(share), start.normal)
    except StuckError:
        return None
    fold.tangent[-1] = 0.0
    return replace(fold, is_fold=True)
