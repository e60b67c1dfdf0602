"""Descent to a local minimiser at one level: the null model, and the jumps.

This is ours, not the paper's. The objective is smooth while no coefficient changes sign. So this is
Newton's method, with the eigenvalues made positive, that stops a coefficient at 0 and admits the
worst violator of (7.3).
"""

import numpy as np
from scipy.linalg import lapack

from plus_py._util.matrices import spectral_product
from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.smooth.face import Face
from plus_py.engine.smooth.newton import corrected, has_converged
from plus_py.engine.smooth.nodes import Node, divergence, is_minimiser, node_at
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.smooth.tolerances import FLAT_IN_DESCENT, OVERSHOOT, TIGHT
from plus_py.engine.state import StopReason, StuckError
from plus_py.problem.pieces import LOWER, SIGNED_U, UPPER, V

# A jump descends at a lambda just below the fold's: lower by each of these shares in turn.
NUDGES = (1e-6, 1e-8, 1e-10)
LEAST_DROP = 10 * TIGHT  # a smaller drop in lambda would show no violation of (7.3)
# A violator is admitted once the error in the active equations is below 0.001 of a typical
# gradient, and its violation of (7.3) is over 10 times that error.
ROUGHLY_SOLVED = 1e-3
CLEARLY = 10
# Every iteration lowers the objective, so only rounding can use up 1000 + 20 p of them.
ITERATIONS = 1000
ITERATIONS_PER_COLUMN = 20
_LEAST_EIGENVALUE = 1e-10  # a floor on Q's eigenvalues, over the null model's curvature
_OFF_THE_SADDLE = 1e-3  # the first step along negative curvature, as a share of a typical gradient
# A Newton step that promises a fall below this skips the line search, which rounding would mislead.
TRUSTED = 1e-7
ARMIJO = 1e-4  # the share of its promised fall that a step must deliver: the usual value
ROUNDING = 1e-14  # of the objective
HALVINGS = 200


def jump(node: Node) -> Node:
    """A local minimiser at the level of the fold `node`, from which the path goes on downward."""
    size = node.face.objective.size
    drops = {min(max(nudge * node.lam, LEAST_DROP * size), node.lam / 2) for nudge in NUDGES}
    for drop in sorted(drops, reverse=True):
        face, x = descend(node.face, np.append(node.x[:-1], node.lam - drop))
        x[-1] = node.lam
        landing = corrected(face, x, face.curvature(x), face.downward())
        if landing is None:
            continue
        landing[-1] = node.lam
        if not is_minimiser(face, face.curvature(landing)):  # a saddle, on the way back up
            face, landing = descend(face, landing)
        landed = node_at(face, face.snapped(landing), face.downward())
        if landed.slack.min() >= -OVERSHOOT * size:
            return landed
    raise StuckError(StopReason.DEGENERATE)


def descend(face: Face, x: Floats) -> tuple[Face, Floats]:
    """The local minimiser that descent from x reaches, and its face."""
    objective = face.objective
    face = Face(objective, face.eta)  # a copy, since its pieces will change
    step = np.zeros_like(x)
    previous = np.inf
    for _ in range(ITERATIONS + ITERATIONS_PER_COLUMN * objective.p):
        face.set_pieces(_pieces_at(face, x))
        residual = face.residual(x)
        curvature = face.curvature(x)
        if face.is_flat(curvature, step, FLAT_IN_DESCENT):
            raise StuckError(divergence(face, x))
        pull = face.equations(x, residual)
        error = np.abs(pull).max(initial=0.0) / objective.size
        is_stationary = has_converged(error, previous)
        previous = error

        if (wider := _with_worst_violator(face, x, residual, error)) is not None:
            x = wider.embed(x, face)
            face = wider
            curvature = face.curvature(x)
            pull = face.equations(x, face.residual(x))
            is_stationary = False

        direction, is_convex = _direction(face, face.q_matrix(curvature), pull, is_stationary)
        if direction is None:
            return face, x
        step = _line_search(face, x, direction, pull, is_convex)
        x = x + step

        if (narrower := _without_zeros(face, x)) is not None:
            x = narrower.embed(x, face)
            step = narrower.embed(step, face)
            face = narrower
    raise StuckError(StopReason.ILL_CONDITIONED)


def _positive_pieces(face: Face) -> Floats:
    """Shape (d, m, 4): the terms of (3.5) for each active column's pieces."""
    pieces = face.objective.pieces
    rows = face.A if len(pieces.table) > 1 else np.zeros_like(face.A)
    return pieces.table[rows, pieces.m + 1 :]


def _has_sign(face: Face) -> Bools:
    """For each active column, whether its coefficient must keep its sign."""
    return _positive_pieces(face)[:, 0, LOWER] == 0


def _pieces_at(face: Face, x: Floats) -> Ints:
    """The state eta that the active coefficients are in."""
    ends = np.maximum.accumulate(_positive_pieces(face)[..., UPPER], axis=1)
    knots_passed = (np.abs(face.beta(x))[:, None] > x[-1] * ends).sum(axis=1)
    eta = face.eta.copy()
    eta[face.A] = np.sign(eta[face.A]) * (1 + knots_passed)
    return eta


def _value(face: Face, x: Floats) -> float:
    """The penalised loss."""
    pieces = _positive_pieces(face)
    lam = x[-1]
    start = lam * np.maximum(pieces[..., LOWER], 0)
    reached = np.clip(np.abs(face.beta(x))[:, None], start, lam * pieces[..., UPPER])
    mean_slopes = lam * pieces[..., SIGNED_U] - pieces[..., V] * (reached + start) / 2
    penalty = ((reached - start) * mean_slopes).sum() + face.ridge @ x[:-1] ** 2 / 2
    return face.mean_loss(x) + float(penalty)


def _with_worst_violator(face: Face, x: Floats, residual: Floats, error: float) -> Face | None:
    """The face with one more variable, if one violates (7.3) by clearly more than `error`."""
    if not error < ROUGHLY_SOLVED:
        return None
    objective = face.objective
    gradient = objective.gradient(residual)
    excess = -np.nan_to_num(face.slacks(x, gradient), nan=np.inf).min(axis=0) / objective.size
    excess[face.A] = 0.0
    j = objective.p - 1 - int(excess[::-1].argmax())  # the last of equal columns, as at a tie
    if excess[j] <= max(TIGHT, CLEARLY * error):
        return None
    eta = face.eta.copy()
    eta[j] = np.sign(gradient[j])
    return Face(objective, eta)


def _without_zeros(face: Face, x: Floats) -> Face | None:
    """The face without the variables that have been stopped at 0, if there are any."""
    stopped = (face.beta(x) == 0) & _has_sign(face)
    if not stopped.any():
        return None
    eta = face.eta.copy()
    eta[face.A[stopped]] = 0
    return Face(face.objective, eta)


def _direction(
    face: Face, Q: Floats, pull: Floats, is_stationary: bool
) -> tuple[Floats | None, bool]:
    """A descent direction (None at a local minimiser), and whether Q is positive definite."""
    if not face.k:
        return None, True
    cholesky, failed = lapack.dpotrf(Q)
    if not failed:
        return None if is_stationary else lapack.dpotrs(cholesky, pull)[0], True
    return saddle_free(Q, pull, is_stationary, face.objective), False


def saddle_free(
    Q: Floats, pull: Floats, is_stationary: bool, objective: Objective
) -> Floats | None:
    """A descent direction for a Q that is not positive definite, or None if there is none."""
    floor = _LEAST_EIGENVALUE * objective.curvature
    if not is_stationary:
        return spectral_product(Q, lambda values: 1 / np.maximum(np.abs(values), floor), pull)
    values, vectors, _ = lapack.dsyevd(Q)
    if values[0] > -floor:
        return None
    return vectors[:, 0] * _OFF_THE_SADDLE * objective.size / objective.curvature


def _line_search(face: Face, x: Floats, direction: Floats, pull: Floats, is_convex: bool) -> Floats:
    """A step that lowers the objective and takes no coefficient past 0."""
    objective = face.objective
    beta = face.beta(x)
    outward = np.sign(face.eta[face.A]) * _has_sign(face)
    if ((beta == 0) & (outward * direction[face.first :] < 0)).any():
        direction = pull / objective.curvature  # for a new variable this always leads outward
    rate = direction[face.first :]
    to_zero = np.divide(-beta, rate, np.full(len(beta), np.inf), where=outward * rate < 0)
    longest = to_zero.min(initial=np.inf)

    def step(length: float) -> Floats:
        change = np.append(length * direction, 0.0)
        face.beta(change)[to_zero <= length] = -beta[to_zero <= length]
        return change

    length = min(1.0, longest)
    promised = pull @ direction
    if is_convex and promised <= TRUSTED * objective.size**2 / objective.curvature:
        return step(length)
    start = _value(face, x)
    for _ in range(HALVINGS):
        value = _value(face, x + step(length))
        if value <= start - ARMIJO * length * promised + ROUNDING * abs(start):
            break
        length /= 2
    else:
        raise StuckError(StopReason.ILL_CONDITIONED)
    # Near a saddle Newton's steps only double, so try longer ones while the fall speeds up.
    while not is_convex and length < longest:
        longer = min(4 * length, longest)
        further = _value(face, x + step(longer))
        if not (start - further) / longer > (start - value) / length:
            break
        length = longer
        value = further
    return step(length)
