"""The step of section 3.2 on nearly collinear columns, with its equations from `elimination`.

It differs from `reference` in three ways. Each column has its own tolerance, which shrinks as the
active columns explain more of it. The sign xi comes from the number of negative eigenvalues of Q,
so the path cannot retrace itself. And a tie is crossed one index at a time, in the order that
`ties` would choose.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.linear import reference, rounding, ties, tolerances
from plus_py.engine.linear.elimination import Elimination
from plus_py.engine.state import StopReason, StuckError, Turn
from plus_py.problem.pieces import V
from plus_py.problem.prepared import Problem

# Once tau exceeds a column's threshold by this factor, rounding swamps the gradient: ignore events.
_HORIZON = 0.1 / tolerances.ROUNDING
_CROWDED = 100 * tolerances.COLLINEAR


def is_needed(problem: Problem, turn: Turn) -> bool:
    """Whether the columns on flat pieces (v = 0), before or after `turn`, are nearly collinear.

    Also true below lambda_max / DEEP, where only nearly collinear columns are still left to enter.
    """
    if turn.tau > tolerances.DEEP * problem.tau_scale:
        return problem.root is not None
    flat = np.zeros(problem.p, dtype=bool)
    for eta in (turn.eta, reference.state(turn)):
        flat |= (eta != 0) & (problem.pieces.at(eta)[V] == 0)
    F = np.flatnonzero(flat)
    return _rank(problem, F, tolerances.COLLINEAR) < len(F) and problem.root is not None


def crowds_the_tie(problem: Problem, turn: Turn) -> bool:
    """Whether the active columns and those on a boundary are nearly, but not exactly, collinear.

    Their events then lie close together, and one that seems tied with another need not be.
    """
    columns = np.flatnonzero((turn.eta != 0) | (rounding.boundaries(problem, turn, turn.eta) != 0))
    return _rank(problem, columns, _CROWDED) < _rank(problem, columns, tolerances.ROUNDING)


def exact_fit(problem: Problem, turn: Turn) -> Elimination | None:
    """The equations at `turn` if it is already a least squares fit, where beta stays; else None.

    A coefficient that the fit does not need has slope 0, but rounding can make it seem to move.
    """
    _, _, signed_u, v = problem.pieces.at(turn.eta)
    if signed_u.any() or v.any():
        return None
    equations = Elimination(problem, turn.eta, np.flatnonzero(turn.eta))
    s, rate = equations.slope()
    return None if (np.abs(rate) > equations.noise(1.0, s)).any() else equations


def _rank(problem: Problem, columns: Ints, least: float) -> int:
    """How many of the columns keep more than `least` of their mean square, given the others."""
    if len(columns) < 2:
        return len(columns)
    return int(lapack.dpstrf(problem.chi(columns, columns), tol=least)[2])


@dataclass(frozen=True)
class Line:
    """The solutions of (3.5) in one state, through a turning point. Arrays are (p,).

    Each index has one coordinate that (3.5) bounds: b_j if it is active, else the gradient g_j.
    """

    equations: Elimination
    eta: Ints
    xi: int
    s: Floats
    position: Floats
    rate: Floats  # per unit of tau; 0 where it is only rounding
    ahead: Floats  # the bound that the coordinate moves towards
    blocked: Bools  # whether the coordinate is on that bound already

    @property
    def side(self) -> Ints:
        """+1 where the coordinate rises along the path, -1 where it falls."""
        return self.xi * np.sign(self.rate).astype(np.intp)


def line_out_of(problem: Problem, turn: Turn) -> Line:
    """The line of the next segment."""
    eta = turn.eta if turn.tied else reference.state(turn)
    limit = ties.pivot_limit(1)
    pivots = 0
    while (line := _line(problem, turn, eta)).blocked.any():
        limit = max(limit, ties.pivot_limit(int(line.blocked.sum())))
        pivots += 1
        if pivots > limit:
            raise StuckError(StopReason.DEGENERATE)
        j = _first_to_cross(problem, line)
        eta = eta.copy()
        eta[j] += line.side[j]
    return line


def advance(problem: Problem, turn: Turn, line: Line) -> Turn:
    """The end of the segment: (3.14), (3.15) and (3.19)."""
    base_tau = turn.tau
    base = line.position
    change = _changes_to_bounds(problem, line, base_tau, base)
    if line.xi < 0 and base_tau - change.min() < tolerances.LONG_WAY_BACK * base_tau:
        # Measured from tau = 0, the end is free of the errors of a much larger (tau, b).
        b = line.equations.solution(0.0, np.zeros(problem.p))
        base_tau = 0.0
        base = np.where(line.eta != 0, b, line.equations.gradient(0.0, b))
        change = _changes_to_bounds(problem, line, base_tau, base)
    j = int(change.argmin())
    if change[j] == np.inf and line.xi > 0:
        return rounding.verified_on_x(problem, Turn(line.eta, np.inf, line.s))
    dtau = line.xi * change[j]
    tau = base_tau + dtau
    if not tau > 0:
        raise StuckError(StopReason.ILL_CONDITIONED)

    lower, upper, _, _ = problem.pieces.at(line.eta)
    active = line.eta != 0
    movement = dtau * line.rate
    position = np.clip(base + movement, lower, upper)
    near = np.where(
        active,
        tolerances.ROUNDING * np.abs(movement),
        line.equations.noise(tau, position * active),
    )
    near = np.minimum(near, tolerances.SHARE_OF_WIDTH * (upper - lower))
    arrived = np.isfinite(change) & (np.abs(line.ahead - position) <= near)
    arrived[j] = True
    b = np.where(active, np.where(arrived, line.ahead, position), 0.0)
    end = Turn(line.eta, tau, b, j, int(line.side[j]), tied=bool(arrived.sum() > 1))
    return rounding.verified_on_x(problem, end)


def _line(problem: Problem, turn: Turn, eta: Ints) -> Line:
    active = eta != 0
    equations = Elimination(problem, eta, np.flatnonzero(active))
    s, gradient_rate = equations.slope()
    gradient_rate[np.abs(gradient_rate) <= equations.noise(1.0, s)] = 0.0
    rate = np.where(active, s, gradient_rate)
    xi = tolerances.orientation(equations.negative)

    lower, upper, _, _ = problem.pieces.at(eta)
    position = np.where(active, turn.b, equations.gradient(turn.tau, turn.b))
    crossed = np.where(eta > turn.eta, lower, upper)
    position = np.where(eta == turn.eta, position, crossed)
    near = np.where(active, 0.0, equations.noise(turn.tau, turn.b))
    rising = xi * rate > 0
    gap = np.where(rising, upper - position, position - lower)
    blocked = (rate != 0) & (gap <= near)
    return Line(equations, eta, xi, s, position, rate, np.where(rising, upper, lower), blocked)


def _changes_to_bounds(problem: Problem, line: Line, tau: float, position: Floats) -> Floats:
    """xi times the change in tau that takes each coordinate from `position` to its bound."""
    change = np.full(problem.p, np.inf)
    np.divide(line.ahead - position, line.xi * line.rate, out=change, where=line.rate != 0)
    if line.xi > 0 and not problem.pieces.positive:
        change[tau + change > _HORIZON * problem.thresholds[1]] = np.inf
    return change


def _first_to_cross(problem: Problem, line: Line) -> int:
    """Of the blocked indices, the one that the perturbed path of `ties` meets first."""
    blocked = np.flatnonzero(line.blocked)
    waiting = line.side * (line.blocked & (line.eta == 0))
    blocked = np.setdiff1d(blocked, ties.earlier_twins(problem, waiting))
    if len(blocked) == 1:
        return int(blocked[0])
    A = line.equations.free
    H = line.equations.inverse()
    gaps = np.zeros((len(blocked), problem.p))  # the coefficients of epsilon in each gap
    for gap, j in zip(gaps, blocked.tolist(), strict=True):
        if line.eta[j]:
            gap[A] = line.side[j] * np.sign(line.eta[A]) * H[A.searchsorted(j)]
        else:
            w, _ = line.equations.response(j)
            gap[A] = -line.side[j] * np.sign(line.eta[A]) * w
            gap[j] = 1.0
    return int(blocked[ties.lexicographic_minimum(gaps / np.abs(line.rate[blocked, None]))])
