"""Descent to a local minimiser at one level: the null model, and the jumps.

The objective is smooth while no coefficient changes sign. So this is Newton's method, with the
eigenvalues made positive, that stops a coefficient at 0 and admits the worst violator of (7.3).
"""

import numpy as np
from scipy import linalg

from plus_py._types import Bools, Floats, Ints
from plus_py.engine.state import StopReason, StuckError
from plus_py.glm.nodes import Node, divergence, downward, inertia_and_df, node_at
from plus_py.glm.objective import ACCEPTABLE, CONVERGED, OVERSHOOT, TIGHT, Face
from plus_py.problem.pieces import LOWER, SIGNED_U, UPPER, V

_FLAT = 1e-9  # of the null model's curvature
# A Newton step that promises so small a fall is safe, and rounding would hide its effect.
_TRUSTED = 1e-7
# The way down from a fold shows only at a slightly lower level.
_NUDGES = (1e-6, 1e-8, 1e-10)
_LEAST_DROP = 10 * TIGHT  # a smaller one would show no violation of (7.3)


def jump(node: Node) -> Node:
    """A local minimiser at the level of the fold `node`, from which the path goes on downward."""
    least = _LEAST_DROP * node.face.objective.size
    drops = {min(max(nudge * node.lam, least), node.lam / 2) for nudge in _NUDGES}
    for drop in sorted(drops, reverse=True):
        face, x = descend(node.face, np.append(node.x[:-1], node.lam - drop))
        x[-1] = node.lam
        landing = face.correct(x, face.curvature(x), downward(face))
        if landing is not None:
            landing[-1] = node.lam
            if inertia_and_df(face, face.curvature(landing))[0]:  # a saddle, on the way back up
                face, landing = descend(face, landing)
            landed = node_at(face, face.snapped(landing), downward(face))
            if landed.slack.min() >= -OVERSHOOT * face.objective.size:
                return landed
    raise StuckError(StopReason.DEGENERATE)


def descend(face: Face, x: Floats) -> tuple[Face, Floats]:
    """The local minimiser that descent from x reaches, and its face."""
    objective, step, previous = face.objective, np.zeros_like(x), np.inf
    face = Face(objective, face.eta)
    for _ in range(1000 + 20 * objective.p):
        face.set_pieces(_pieces_at(face, x))
        residual, curvature = objective.residual(face.linear(x)), face.curvature(x)
        if face.is_flat(curvature, step, _FLAT):
            raise divergence(face, x)
        pull = face.equations(x, residual)
        error = np.abs(pull).max(initial=0.0) / objective.size
        stationary = error <= CONVERGED or ACCEPTABLE >= error > previous / 2
        if error < 1e-3 and (eta := _with_worst_violator(face, x, residual, error)) is not None:
            old, face = face, Face(objective, eta)
            x, step, previous = face.embed(x, old), np.zeros(face.k + 1), np.inf
            residual, curvature = objective.residual(face.linear(x)), face.curvature(x)
            pull, stationary = face.equations(x, residual), False
        direction, convex = _direction(face, face.q_matrix(curvature), pull, stationary)
        if direction is None:
            return face, x
        step, previous = _line_search(face, x, direction, pull, convex), error
        x = x + step
        if (dropped := (x[face.first : -1] == 0) & _has_sign(face)).any():
            eta = face.eta.copy()
            eta[face.A[dropped]] = 0
            old, face = face, Face(objective, eta)
            x, step = face.embed(x, old), face.embed(step, old)
    raise StuckError(StopReason.ILL_CONDITIONED)


def _positive_pieces(face: Face) -> Floats:
    """Shape (d, m, 4): the terms of (3.5) for each active column's pieces."""
    table, m = face.objective.pieces.table, face.objective.pieces.m
    return table[face.A if len(table) > 1 else np.zeros_like(face.A), m + 1 :]


def _has_sign(face: Face) -> Bools:
    """For each active column, whether its coefficient must keep its sign."""
    return _positive_pieces(face)[:, 0, LOWER] == 0


def _pieces_at(face: Face, x: Floats) -> Ints:
    ends, eta = _positive_pieces(face)[..., UPPER], face.eta.copy()
    beyond = np.abs(x[face.first : -1, None]) > x[-1] * np.maximum.accumulate(ends, axis=1)
    eta[face.A] = np.sign(eta[face.A]) * (1 + beyond.sum(axis=1))
    return eta


def _value(face: Face, x: Floats) -> float:
    """The penalised loss."""
    pieces, lam = _positive_pieces(face), x[-1]
    start = lam * np.maximum(pieces[..., LOWER], 0)
    reached = np.clip(np.abs(x[face.first : -1, None]), start, lam * pieces[..., UPPER])
    slopes = lam * pieces[..., SIGNED_U] - pieces[..., V] * (reached + start) / 2
    penalty = ((reached - start) * slopes).sum() + face.ridge @ x[:-1] ** 2 / 2
    return face.objective.mean_loss(face.linear(x)) + float(penalty)


def _with_worst_violator(face: Face, x: Floats, residual: Floats, error: float) -> Ints | None:
    """The state with one more variable, if one violates (7.3) by clearly more than `error`."""
    objective = face.objective
    gradient = objective.design.correlate((objective.w * residual)[None])[0]
    excess = -np.nan_to_num(face.slacks(x, gradient), nan=np.inf).min(axis=0) / objective.size
    excess[face.A] = 0.0
    j = objective.p - 1 - int(excess[::-1].argmax())  # of equals the last, as at a tie
    if excess[j] <= max(TIGHT, 10 * error):
        return None
    eta = face.eta.copy()
    eta[j] = np.sign(gradient[j])
    return eta


def _direction(face: Face, Q: Floats, pull: Floats, stationary: bool) -> tuple[Floats | None, bool]:
    """A way down, or None at a local minimiser, and whether Q is positive definite."""
    if not face.k:
        return None, True
    factor, failed = linalg.lapack.dpotrf(Q)
    if not failed:
        return None if stationary else linalg.lapack.dpotrs(factor, pull)[0], True
    (values, vectors), objective = linalg.eigh(Q), face.objective
    floor = 1e-10 * objective.curvature
    if not stationary:
        return vectors @ (pull @ vectors / np.maximum(np.abs(values), floor)), False
    if values[0] > -floor:
        return None, False
    return vectors[:, 0] * 1e-3 * objective.size / objective.curvature, False


def _line_search(face: Face, x: Floats, direction: Floats, pull: Floats, convex: bool) -> Floats:
    """A step that lowers the objective and takes no coefficient past 0."""
    beta, outward = x[face.first : -1], np.sign(face.eta[face.A]) * _has_sign(face)
    if ((beta == 0) & (outward * direction[face.first :] < 0)).any():
        direction = pull / face.objective.curvature  # for a new variable this always leads outward
    rate = direction[face.first :]
    to_zero = np.divide(-beta, rate, np.full(len(beta), np.inf), where=outward * rate < 0)
    longest, start = to_zero.min(initial=np.inf), _value(face, x)

    def step(length: float) -> Floats:
        change = np.append(length * direction, 0.0)
        change[face.first : -1][to_zero <= length] = -beta[to_zero <= length]
        return change

    length, objective = min(1.0, longest), face.objective
    if convex and pull @ direction <= _TRUSTED * objective.size**2 / objective.curvature:
        return step(length)
    for _ in range(200):
        value = _value(face, x + step(length))
        if value <= start - 1e-4 * length * (pull @ direction) + 1e-14 * abs(start):
            break
        length /= 2
    else:
        raise StuckError(StopReason.ILL_CONDITIONED)
    # Near a saddle Newton's steps only double, so try longer ones while the fall speeds up.
    while not convex and length < longest:
        longer = min(4 * length, longest)
        further = _value(face, x + step(longer))
        if not (start - further) / longer > (start - value) / length:
            break
        length, value = longer, further
    return step(length)
