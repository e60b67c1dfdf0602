"""Turning points that are not one-at-a-time (section 7.2), for both engines.

There the main branch is a limit of one-at-a-time paths. We take one such limit, the same all
along the path: the threshold of column j is raised by epsilon_j, with
epsilon_1 >> epsilon_2 >> ... > 0. The perturbed path has no ties, so it never returns to a state,
and no value of epsilon is ever needed: lengths are compared lexicographically, as in Lemke's
method. Of identical columns the last enters, as in R.

At a tie the perturbed path takes steps of length O(epsilon). Near the turning point the
unknowns x are tau, the coefficients that lie inside a piece, and the distance from its boundary
of each index that lies on one. They obey ``M x = D epsilon``, one row for each index, where D
holds the signs of the indices. M has one more column than rows, so the solutions are a line
``x = K D epsilon + r t``. A step moves along r until a distance is 0; that index then crosses,
which replaces its column of M. Q is never inverted, so it may be singular.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.linear import rounding, tolerances
from plus_py.engine.linear.factor import WORK_PER_COLUMN
from plus_py.engine.state import Direction, StopReason, StuckError, Turn
from plus_py.problem.pieces import V
from plus_py.problem.prepared import Problem

_LARGE_TIE = 32  # with more entering columns than this, it saves time to drop duplicates first
_VERTICAL = 1e-12  # |dtau| over |db| below which lambda stands still


def direction(problem: Problem, turn: Turn) -> Direction:
    """The way on from a turning point that is not one-at-a-time."""
    return _last_segment(problem, turn) or perturbed_direction(problem, turn)


def perturbed_direction(problem: Problem, turn: Turn) -> Direction:
    """The first segment of positive length that the perturbed path takes from `turn`."""
    side = rounding.boundaries(problem, turn, turn.eta)
    waiting = side * (turn.eta == 0)
    if np.count_nonzero(waiting) > _LARGE_TIE:
        side[earlier_twins(problem, waiting)] = 0
    if turn.j >= 0:
        side[turn.j] = turn.side
    index = np.flatnonzero((turn.eta != 0) | (side != 0))
    eta = turn.eta[index]
    side = side[index]
    signs = np.where(eta != 0, np.sign(eta), side)
    Sigma = problem.chi(index, index)

    def columns(i: Ints) -> tuple[Floats, Floats]:
        """These columns of M, and the change in each coordinate for a unit of its unknown."""
        v = problem.pieces.at(eta[i], index[i])[V]
        unit = np.where(side[i] != 0, -side[i], 1.0) / rounding.stiffness(v)
        block = -Sigma[:, i] * (eta[i] != 0)
        block[i, np.arange(len(i))] += np.where(eta[i] != 0, v, -1.0)
        return block * unit, unit

    block, unit = columns(np.arange(len(index)))
    M = np.asfortranarray(np.column_stack([block, problem.z[index]]))
    # We arrive with the distance of index j falling, or else with tau rising.
    if turn.j >= 0:
        K, r = _solution_line(M, leading=int(np.searchsorted(index, turn.j)), sign=-1.0)
    else:
        K, r = _solution_line(M, leading=len(index), sign=1.0)

    for _ in range(pivot_limit(int(np.count_nonzero(side)))):
        r -= blas.dgemv(1.0, K, blas.dgemv(1.0, M, r))  # K @ (M @ r), which rounding left
        r /= np.abs(r).sum()
        closing = np.flatnonzero((side != 0) & (r[:-1] < -tolerances.RELATIVE))
        if not len(closing):
            return _as_direction(turn, index, eta, r[:-1] * unit, r[-1])
        i = closing[lexicographic_minimum(K[closing] * signs / -r[closing, None])]
        # K -= outer(r, K[i]) / r[i]
        K = blas.dger(-1 / r[i], r, K[i].copy(), a=K, overwrite_a=True)
        K[i] = 0.0
        eta[i] += side[i]
        side[i] = -side[i]
        M[:, [i]], unit[[i]] = columns(np.array([i]))
        r = blas.dgemv(-1.0, K, M[:, i])  # -K @ M[:, i]
        r[i] = 1.0
    raise StuckError(StopReason.DEGENERATE)


def with_last_twin(problem: Problem, turn: Turn) -> Turn:
    """`turn`, with its entering column j replaced by the last of j's identical copies (twins)."""
    if not turn.tied or turn.j < 0 or turn.eta[turn.j]:
        return turn
    side = rounding.boundaries(problem, turn, turn.eta) * (turn.eta == 0)
    waiting = np.flatnonzero(side)
    side[turn.j] = turn.side
    problem.chi.fetch(np.append(np.flatnonzero(turn.eta), turn.j))
    j = int(waiting[_twins(problem, turn.j, waiting, side)].max(initial=turn.j))
    return replace(turn, j=j, side=int(side[j]))


def _twins(problem: Problem, j: int, others: Ints, side: Ints) -> Bools:
    """Which of `others` equal the cached column j, signed by `side`, and have its penalty."""
    correlation = problem.chi.rows(np.array([j]), others)[0] * side[others] * side[j]
    twin = correlation >= 1 - tolerances.ROUNDING
    if len(table := problem.pieces.table) > 1:
        twin[twin] = (table[others[twin]] == table[j]).all(axis=(1, 2))
    return twin


def earlier_twins(problem: Problem, side: Ints) -> Ints:
    """The columns about to enter on this `side` that never will, as a later copy enters instead."""
    waiting = np.flatnonzero(side)
    copies = []
    if len(waiting) < 2 or (problem.pieces.v[:, 0] < 0).any():
        return waiting[:0]
    while len(waiting):
        if not problem.chi.address[waiting[-1]]:
            problem.chi.fetch(waiting[-_LARGE_TIE:])
        j = waiting[-1]
        waiting = waiting[:-1]
        twin = _twins(problem, j, waiting, side)
        copies.append(waiting[twin])
        waiting = waiting[~twin]
    return np.concatenate(copies)


def _last_segment(problem: Problem, turn: Turn) -> Direction | None:
    """If `turn` is a least squares fit already, (A.1), the segment on which beta stays there."""
    eta = np.sign(turn.b).astype(np.intp) * problem.pieces.m
    if problem.pieces.has_unpenalised:
        eta = np.where(problem.pieces.factor == 0, turn.eta, eta)
    lower, upper, signed_u, _ = problem.pieces.at(eta)
    near = tolerances.near(turn.tau, np.abs(turn.b).sum())
    g = problem.gradient(turn.tau, turn.b)
    pull = g if problem.pieces.positive else np.abs(g)
    outside = np.maximum(lower - turn.b, turn.b - upper) > near
    if signed_u.any() or outside.any() or pull.max() > near:
        return None
    return Direction(eta, turn.b / turn.tau, 1.0)


def pivot_limit(tied: int) -> int:
    """The most pivots allowed for resolving a tie of this many indices."""
    return 100 + 10 * tied**2


def _solution_line(M: Floats, leading: int, sign: float) -> tuple[Floats, Floats]:
    """A right inverse K of M, and the null vector r whose `leading` entry has this sign."""
    if not len(M):
        raise StuckError(StopReason.DEGENERATE)
    # M' = P [L1; l2] U with the pivoting free to pick the best-conditioned square part.
    order, L, U = linalg.lu(M.T, p_indices=True, check_finite=False)
    if np.abs(U.diagonal()).min() <= tolerances.ROUNDING:
        raise StuckError(StopReason.ILL_CONDITIONED)
    packed = np.tril(L[:-1], -1) + U
    inverse, _ = linalg.lapack.dgetri(packed, np.arange(len(U)), WORK_PER_COLUMN * len(U))
    K = np.asfortranarray(np.vstack([inverse.T, np.zeros(len(U))])[order])
    spare = int(order.argmax())
    r = blas.dgemv(-1.0, K, M[:, spare])
    r[spare] = 1.0
    return K, r if r[leading] * sign > 0 else -r


def lexicographic_minimum(rows: Floats) -> int:
    """The row that is least in its first entry, then its second, and so on."""
    remaining = np.arange(len(rows))
    size = np.abs(rows).max(axis=1)
    while len(remaining) > 1:
        rival = remaining[len(remaining) // 2]
        difference = rows[remaining] - rows[rival]
        larger = np.maximum(size[remaining], size[rival])
        differs = np.abs(difference) > tolerances.SAME * larger[:, None]
        first = (np.arange(len(remaining)), differs.argmax(axis=1))
        remaining = remaining[differs[first] & (difference[first] < 0)]
        if not len(remaining):
            return int(rival)
    return int(remaining[0])


def _as_direction(turn: Turn, index: Ints, eta: Ints, rate: Floats, dtau: float) -> Direction:
    new_eta = turn.eta.copy()
    db = np.zeros_like(turn.b)
    new_eta[index] = eta
    db[index] = rate * (eta != 0)
    if abs(dtau) <= _VERTICAL:
        return Direction(new_eta, db, 0.0)
    return Direction(new_eta, db / abs(dtau), float(np.sign(dtau)))
