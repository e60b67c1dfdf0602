"""The PLUS algorithm as section 3.2 of Zhang (2010) states it, in the paper's symbols.

The path lives on the scale tau = 1 / lambda, b = beta / lambda. `problem.z` is z-tilde, and
`problem.chi(A)` gives the columns A of Sigma. A `Turn` holds what the paper knows after step
k - 1. Step k, the iteration (3.16)-(3.19), is

    turn = advance(problem, turn, direction(problem, turn))

and the path ends at the least squares fit, when tau is infinite. Nothing else is carried from
one step to the next, so each costs O(d^3).
"""

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.engine.linear import factor, rounding, ties
from plus_py.engine.state import Direction, Turn
from plus_py.problem.pieces import LOWER, UPPER
from plus_py.problem.prepared import Problem


def direction(problem: Problem, turn: Turn) -> Direction:
    """The state, slope and sign of the next segment: (3.16), (3.17) and (3.13)."""
    if not turn.tied:
        eta = state(turn)
        s = slope(problem, eta)
        if s is not None:
            xi = sign(problem, turn, eta, s)
            way = Direction(eta, db=xi * s, dtau=xi)
            if xi != 0 and not rounding.blocked(problem, turn, way).any():
                return way
    # The path is not one-at-a-time here (section 7.2).
    return ties.direction(problem, turn)


def state(turn: Turn) -> Ints:
    """The state eta, (3.10): index j crosses the boundary that it hit."""
    eta = turn.eta.copy()
    eta[turn.j] += turn.side
    return eta


def slope(problem: Problem, eta: Ints) -> Floats | None:
    """The slope s = db / dtau, (3.12). None if Q(eta) is singular."""
    A = np.flatnonzero(eta)
    s_A = factor.solve(factor.q_matrix(problem, eta), problem.z[A])
    if s_A is None:
        return None
    s = np.zeros(problem.p)
    s[A] = s_A
    return s


def sign(problem: Problem, turn: Turn, eta: Ints, s: Floats) -> float:
    """The sign xi of dtau, (3.13): index j must go on into the interior of S(eta).

    The rate of index j is s_j if it is active, and z_j - chi_j's otherwise. The paper's
    eta_j^(k) - eta_j^(k-1), and its -eta_j^(k-1) for a variable that leaves, both equal `side`.
    """
    if turn.j < 0:
        return 1.0
    rate = rounding.rates(problem, Direction(eta, s, 1.0))
    return turn.side * float(np.sign(rate[turn.j]))


def length(problem: Problem, turn: Turn, way: Direction) -> tuple[Floats, Floats]:
    """The lengths Delta_j of (3.14), and the rates that give them.

    An active b_j moves at xi s_j between the knots t(eta_j) and t(eta_j + 1). An inactive
    g_j = tau z_j - chi_j'b moves at xi (z_j - chi_j's) between -1 and 1.
    """
    bounds = problem.pieces.at(way.eta)
    position = rounding.positions(problem, turn, way.eta)
    rate = rounding.rates(problem, way)
    rate[rounding.blocked(problem, turn, way)] = 0.0  # rounding error along a boundary
    ahead = np.where(rate > 0, bounds[UPPER], bounds[LOWER])
    Delta = np.divide(ahead - position, rate, out=np.full(problem.p, np.inf), where=rate != 0)
    return Delta, rate


def advance(problem: Problem, turn: Turn, way: Direction) -> Turn:
    """The end of the segment: (3.15) and (3.19)."""
    Delta, rate = length(problem, turn, way)
    if Delta.min() == np.inf:
        return rounding.settled_limit(problem, way, rate)
    j = rounding.argmin(problem, turn, way, Delta, rate)
    tau = turn.tau + way.dtau * Delta[j]
    b = turn.b + Delta[j] * way.db
    end = Turn(way.eta, tau, b, j, side=int(np.sign(rate[j])))
    return rounding.settled(problem, turn, end, rate, Delta - Delta[j])
