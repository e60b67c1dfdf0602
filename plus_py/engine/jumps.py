"""Leaving the main branch at a fold, by descent to a local minimiser at the same lambda.

The descent is an active-set method that keeps Q positive definite. One variable moves downhill
while the free ones stay at their optimum given it. A free variable that reaches a knot is held
there until its own turn comes. The moving one joins the free ones when its equation in (3.5)
holds. Each move is exact and lowers (1.1), so the descent ends at an exact local minimiser.
"""

import numpy as np
from scipy.linalg import blas

from plus_py._types import Floats
from plus_py.engine import factor, record, rounding, tolerances
from plus_py.engine.factor import Inverse
from plus_py.engine.state import StopReason, StuckError, Turn
from plus_py.engine.trace import JUMP, Trace
from plus_py.problem import Problem
from plus_py.problem.pieces import V

# At a tie, the way down shows only at a slightly lower level.
_NUDGE = 1e-7
_SPARE_SLOTS = 12
# Q counts as positive definite up to this size of its inverse.
LARGEST_INVERSE = 1 / tolerances.RELATIVE


def jump(
    problem: Problem, turn: Turn, inverse: Inverse | None = None
) -> tuple[Turn, Inverse, Trace]:
    """Descend from the fold `turn`. `inverse` is that of Q(turn.eta), if it is at hand."""
    inverse = inverse or factor.invert(problem, turn.eta, LARGEST_INVERSE)
    if inverse is None:
        raise StuckError(StopReason.ILL_CONDITIONED)
    descent = _Descent(problem, turn, inverse)
    if turn.j >= 0:
        descent.hold(turn.j, turn.side)
        descent.move(turn.j, turn.side)
        descent.finish()
    if np.abs(descent.b - turn.b).max() <= descent.near:
        descent = _Descent(problem, turn, inverse)
        side = rounding.boundaries(problem, turn, turn.eta)
        for j in np.flatnonzero(side * turn.eta):
            descent.hold(int(j), int(side[j]))
        descent.refit(turn.tau * (1 + _NUDGE))
        descent.finish()
        if turn.j < 0 and np.array_equal(descent.eta, turn.eta):
            raise StuckError(StopReason.DEGENERATE)
    descent.refit(turn.tau)
    end, inverse = rounding.verified(problem, descent.turn()), descent.inverse()
    return end, inverse, record.point(problem, end, end, inverse, JUMP)


class _Descent:
    """The free variables sit in slots. A vacant slot has a row and a column of zeros in H."""

    def __init__(self, problem: Problem, turn: Turn, inverse: Inverse) -> None:
        self.problem, self.tau, self.eta, self.b = problem, turn.tau, turn.eta.copy(), turn.b.copy()
        self.near = tolerances.near(turn.tau, np.abs(turn.b).sum())
        self.H, self.column = inverse.H, inverse.columns
        self.free = np.ones(len(self.column), dtype=bool)
        self.terms = problem.pieces.at(self.eta[self.column], self.column)
        self._add_slots()
        self.held: dict[int, int] = {}  # column -> the side of its piece that it lies on
        self.moves_left = 1000 + 100 * problem.pieces.m * problem.p

    def finish(self) -> None:
        """Move held variables, then those that violate (2.6), until there are none."""
        lower, upper = self.problem.thresholds
        while True:
            self._release_held()
            g = rounding.gradient(self.problem, self.tau, self.b)
            excess = np.where(self.eta == 0, np.maximum(g - upper, lower - g), 0.0)
            violators = np.flatnonzero(excess > self.near)
            if not len(violators):
                return
            self.problem.chi.fetch(np.concatenate([violators, np.flatnonzero(self.eta)]))
            # Worst first; of equals the last, as at a tie.
            rank = np.round(excess[violators] / (1000 * self.near))
            for j in violators[np.argsort(rank, kind="stable")[::-1]].tolist():
                g_j = self._gradient(j)
                if self.eta[j] == 0 and max(g_j - upper[j], lower[j] - g_j) > self.near / 2:
                    self.eta[j] = 1 if g_j > 0 else -1
                    self._slide(j, int(self.eta[j]))
                    self._release_held()

    def hold(self, j: int, side: int) -> None:
        """Fix variable j on this side of its piece."""
        if self.eta[j] == 0:
            return
        slot = int(np.flatnonzero(self.free & (self.column == j))[0])
        h = self.H[:, slot].copy()
        self._add_outer(-1 / h[slot], h)
        self.H[slot], self.H[:, slot], self.free[slot] = 0.0, 0.0, False
        self.b[j] = self.terms[int(side > 0), slot]
        if self.eta[j] + side == 0:
            self.eta[j] = 0
        else:
            self.held[j] = side

    def move(self, j: int, way: int) -> None:
        """Move the held or inactive variable j up (+1) or down (-1)."""
        if self.eta[j] == 0 and self._gradient(j) * way < 0:
            return
        if self.held.pop(j, way) == way:
            self.eta[j] += way
        self._slide(j, way)

    def refit(self, tau: float) -> None:
        """Solve the free variables' equations at `tau`, which also removes drift."""
        self.tau = tau
        lower, upper, signed_u, v = self.terms
        g, b = rounding.gradient(self.problem, tau, self.b)[self.column], self.b[self.column]
        b += self._times_inverse(g - signed_u + v * b)
        self.b[self.column[self.free]] = np.clip(b, lower, upper)[self.free]

    def turn(self) -> Turn:
        return Turn(self.eta, self.tau, self.b)

    def inverse(self) -> Inverse:
        slots = np.flatnonzero(self.free)
        return Inverse(self.column[slots], self.H.T.take(slots, 0).take(slots, 1), 0)

    def _release_held(self) -> None:
        while self.held:
            j, side = next(iter(self.held.items()))
            _, _, signed_u, v = self._terms(j, self.eta[j])
            pull = self._gradient(j) - signed_u + v * self.b[j]
            if abs(pull) <= self.near:  # no pull: try the flatter piece
                pull = side if self._terms(j, self.eta[j] + side)[V] < v else -side
            self.move(j, 1 if pull > 0 else -1)

    def _slide(self, j: int, way: int) -> None:
        while self.eta[j] != 0:
            self.moves_left -= 1
            lower, upper, signed_u, v = terms = self._terms(j, self.eta[j])
            chi = self._chi(j)[self.column]
            w = self._times_inverse(chi)
            curvature = 1 - v - blas.ddot(chi, w)
            pull = max(0.0, way * (self._gradient(j) - signed_u + v * self.b[j]))
            convex = curvature * LARGEST_INVERSE > 1 + np.abs(w).max() ** 2
            to_minimum = pull / curvature if convex else np.inf
            knot = upper if way > 0 else lower
            to_knot = abs(knot - self.b[j])

            rate, b = -way * w, self.b[self.column]
            gap = np.where(rate > 0, self.terms[1], self.terms[0]) - b
            moving = np.abs(rate) > tolerances.RELATIVE
            to_bound = np.divide(gap, rate, out=np.full(len(b), np.inf), where=moving)
            slot = int(to_bound.argmin())

            distance = max(0.0, min(to_minimum, to_knot, to_bound[slot]))
            if distance == np.inf or self.moves_left < 0:
                raise StuckError(StopReason.DEGENERATE)
            self.b[self.column[self.free]] += distance * rate[self.free]
            self.b[j] += way * distance
            if to_minimum <= distance:
                self._set_free(j, terms, w, curvature)
                return
            if to_knot <= distance:
                self.b[j] = knot
                self.eta[j] += way
            else:
                self.hold(int(self.column[slot]), 1 if rate[slot] > 0 else -1)

    def _set_free(self, j: int, terms: Floats, w: Floats, curvature: float) -> None:
        if self.free.all():
            self._add_slots()
            w = np.pad(w, (0, _SPARE_SLOTS))
        slot = int(self.free.argmin())
        w[slot] = -1.0
        self._add_outer(1 / curvature, w)
        self.column[slot], self.free[slot], self.terms[:, slot] = j, True, terms

    def _add_slots(self) -> None:
        d, spare = len(self.free), np.zeros(_SPARE_SLOTS, dtype=bool)
        H = np.zeros((d + _SPARE_SLOTS,) * 2)
        H[:d, :d] = self.H
        self.H = H.T  # symmetric, and in the order that BLAS updates in place
        self.column, self.free = np.append(self.column, spare), np.append(self.free, spare)
        self.terms = np.hstack([self.terms, np.zeros((4, _SPARE_SLOTS))])

    def _add_outer(self, alpha: float, w: Floats) -> None:
        self.H = blas.dger(alpha, w, w, a=self.H, overwrite_a=True)

    def _times_inverse(self, x: Floats) -> Floats:
        return blas.dgemv(1.0, self.H, x)

    def _terms(self, j: int, eta: int) -> Floats:
        table = self.problem.pieces.table
        return table[j if len(table) > 1 else 0, eta + self.problem.pieces.m]

    def _chi(self, j: int) -> Floats:
        if not self.problem.chi.address[j]:
            self.problem.chi.fetch(np.union1d(np.flatnonzero(self.eta), [j]))
        return self.problem.chi.column(j)

    def _gradient(self, j: int) -> float:
        return float(self.tau * self.problem.z[j] - blas.ddot(self._chi(j), self.b))
