"""Floating-point care around the equations of section 3.2, kept out of `reference`.

Each index has one coordinate that (3.5) bounds: b_j if it is active, else the gradient g_j.
"""

import numpy as np
from scipy.linalg import lapack

from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.linear import factor, tolerances
from plus_py.engine.state import Direction, StopReason, StuckError, Turn
from plus_py.problem.prepared import Problem


def stiffness(v: Floats) -> Floats:
    """max(1, |v|): the factor from an error in b_j to the error in its equation of (3.5)."""
    return np.maximum(1.0, np.abs(v))


def positions(problem: Problem, turn: Turn, eta: Ints) -> Floats:
    """Each index's coordinate in the state `eta`. One that just crossed is put on its bound."""
    lower, upper, _, _ = problem.pieces.at(eta)
    position = np.where(eta != 0, turn.b, problem.gradient(turn.tau, turn.b))
    return np.where(eta == turn.eta, position, np.where(eta > turn.eta, lower, upper))


def rates(problem: Problem, way: Direction) -> Floats:
    """The rate of each index's coordinate, with rounding errors set to 0."""
    *_, v = problem.pieces.at(way.eta)
    rate = np.where(way.eta != 0, way.db, problem.gradient(way.dtau, way.db))
    rate[np.abs(rate) * stiffness(v) <= tolerances.still(way.dtau, np.abs(way.db).sum())] = 0.0
    return rate


def closeness(problem: Problem, eta: Ints, tau: float, b: Floats) -> Floats:
    """For each index, the largest gap to a boundary that counts as 0."""
    lower, upper, _, v = problem.pieces.at(eta)
    near = tolerances.near(tau, np.abs(b).sum()) / stiffness(v)
    return np.minimum(near, tolerances.SHARE_OF_WIDTH * (upper - lower))


def boundaries(problem: Problem, turn: Turn, eta: Ints) -> Ints:
    """+1 or -1 for each index that lies on its upper or lower boundary in `eta`, else 0."""
    lower, upper, _, _ = problem.pieces.at(eta)
    position = positions(problem, turn, eta)
    near = closeness(problem, eta, turn.tau, turn.b)
    return (upper - position <= near).astype(np.intp) - (position - lower <= near)


def is_near_a_tie(problem: Problem, turn: Turn) -> bool:
    """Whether an index that counts as on its boundary is further from it than rounding explains."""
    lower, upper, signed_u, v = problem.pieces.at(turn.eta)
    active = turn.eta != 0
    g = problem.gradient(turn.tau, turn.b)
    position = np.where(active, turn.b, g)
    gap = np.minimum(upper - position, position - lower) * stiffness(v)
    # A coefficient that was put on its knot shows the gap in its equation.
    gap = np.maximum(gap, np.abs(g - signed_u + v * turn.b) * active)
    gap[turn.j] = 0.0
    on_boundary = boundaries(problem, turn, turn.eta) != 0
    return bool((gap[on_boundary] > tolerances.exact(turn.tau, np.abs(turn.b).sum())).any())


def blocked(problem: Problem, turn: Turn, way: Direction) -> Bools:
    """The indices that lie on a boundary and move out through it, so that Delta_j is 0."""
    return boundaries(problem, turn, way.eta) * rates(problem, way) > 0


def argmin(problem: Problem, turn: Turn, way: Direction, Delta: Floats, rate: Floats) -> int:
    """The index of the least Delta_j. At a tie, the fastest index, as its Delta_j is most exact."""
    moving = np.flatnonzero(np.isfinite(Delta))
    speed = np.abs(rate[moving])
    latest = (Delta[moving] + closeness(problem, way.eta, turn.tau, turn.b)[moving] / speed).min()
    return int(moving[(speed * (Delta[moving] <= latest)).argmax()])


def settled(problem: Problem, start: Turn, end: Turn, rate: Floats, to_go: Floats) -> Turn:
    """`end`, verified, after putting each coefficient that reached a knot exactly on that knot."""
    if not end.tau > tolerances.EXACT * start.tau:  # no correct digit is left
        raise StuckError(StopReason.ILL_CONDITIONED)
    lower, upper, _, _ = problem.pieces.at(end.eta)
    near = np.maximum(*(closeness(problem, end.eta, turn.tau, turn.b) for turn in (start, end)))
    arrived = np.isfinite(to_go)
    arrived[arrived] = to_go[arrived] * np.abs(rate[arrived]) <= near[arrived]
    if end.tau < tolerances.LONG_WAY_BACK * start.tau:
        end = _recomputed(problem, end)
    b = np.where(arrived, np.where(rate > 0, upper, lower), np.clip(end.b, lower, upper))
    b[(end.eta == 0) | ((start.b == 0) & (rate == 0))] = 0.0
    return verified(problem, Turn(end.eta, end.tau, b, end.j, end.side, bool(arrived.sum() > 1)))


def _recomputed(problem: Problem, turn: Turn) -> Turn:
    """`turn` solved from its own equations, free of the errors of a much larger (tau, b)."""
    A = np.flatnonzero(turn.eta)
    j = turn.j
    lower, upper, signed_u, _ = problem.pieces.at(turn.eta)
    # Unknowns (b_A, tau): the active equations of (3.5), and index j on its boundary.
    equations = np.column_stack([-factor.q_matrix(problem, turn.eta), problem.z[A]])
    if turn.eta[j]:
        on_boundary = np.append(j == A, 0.0)
    else:
        on_boundary = np.append(-problem.chi(A)[j], problem.z[j])
    system = np.vstack([equations, on_boundary])
    right = np.append(signed_u[A], upper[j] if turn.side > 0 else lower[j])
    _, _, solution, singular = lapack.dgesv(system, right)
    if singular or not solution[-1] > 0:
        raise StuckError(StopReason.ILL_CONDITIONED)
    b = np.zeros(problem.p)
    b[A] = solution[:-1]
    return Turn(turn.eta, float(solution[-1]), b, j, turn.side)


def settled_limit(problem: Problem, way: Direction, rate: Floats) -> Turn:
    """The end of a segment that hits no boundary: beta tends to the slope."""
    if way.dtau <= 0:
        raise StuckError(StopReason.ILL_CONDITIONED)
    beta = np.where((way.eta != 0) & (rate != 0), way.db / way.dtau, 0.0)
    return verified(problem, Turn(way.eta, np.inf, beta))


def verified(problem: Problem, turn: Turn) -> Turn:
    """`turn`, if it satisfies (3.5) as computed afresh from the Gram matrix."""
    beta = turn.beta
    excess = np.abs(beta).sum() / tolerances.LARGEST_BETA
    return _accepted(problem, turn, problem.gradient(1.0, beta), excess)


def verified_on_x(problem: Problem, turn: Turn) -> Turn:
    """`turn`, if it satisfies (3.5) as computed afresh from X."""
    beta = turn.beta
    root = problem.root
    assert root is not None
    g = problem.z - (root @ beta) @ root - problem.ridge * beta
    return _accepted(problem, turn, g, np.hypot.reduce(beta) / tolerances.LARGEST_BETA_NORM)


def _accepted(problem: Problem, turn: Turn, g: Floats, excess: float) -> Turn:
    """`g` is the gradient at beta, and `excess` is beta's size over the largest allowed."""
    lam = 1 / turn.tau
    lower, upper, signed_u, v = problem.pieces.at(turn.eta)
    if lam:
        outside = np.maximum(g - lam * upper, lam * lower - g)
    else:
        outside = g if problem.pieces.positive else np.abs(g)
    error = np.where(turn.eta != 0, np.abs(g - lam * signed_u + v * turn.beta), outside)
    # Where lambda has risen far above lambda_max, the threshold itself is rounded by more.
    allowed = tolerances.ALLOWED + tolerances.ROUNDING * lam * np.abs(signed_u)
    if not ((error <= allowed).all() and excess <= 1):
        raise StuckError(StopReason.ILL_CONDITIONED)
    return turn
