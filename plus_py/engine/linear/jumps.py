"""Leaving the main branch at a fold, by descent to a local minimiser at the same lambda.

This is ours, not the paper's. The descent is an active-set method that keeps Q positive definite.
One variable moves downhill while the free ones stay at their optimum given it. A free variable that
reaches a knot is held there until its own turn comes. The moving one joins the free ones when its
equation in (3.5) holds. Each move is exact and lowers (1.1), so the descent ends at an exact local
minimiser. `_descent.pxi` makes the same moves in compiled code.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.engine.linear import rounding, ties, tolerances
from plus_py.engine.state import StopReason, StuckError, Turn
from plus_py.problem.pieces import V
from plus_py.problem.prepared import Problem

# At a tie the descent may not move at the fold's own level. It then retries at tau (1 + _NUDGE).
_NUDGE = 1e-7


class Equations(Protocol):
    """The equations (3.5) of the free columns: `factor.GramEquations` or an `Elimination`."""

    free: Ints

    def gradient(self, tau: float, b: Floats) -> Floats:
        """g (p,) at a point where the equations hold."""

    def solution(self, tau: float, b: Floats) -> Floats:
        """`b` with its free entries solved for."""

    def response(self, j: int) -> tuple[Floats, float]:
        """w = Q^-1 chi_j over the free columns, and the Schur complement 1 - chi_j'w."""

    def is_convex(self, curvature: float, w: Floats) -> bool:
        """Whether Q stays positive definite on adding a column with this `response` w and pivot."""

    def noise(self, tau: float, b: Floats) -> Floats:
        """The error (p,) that rounding may leave in each gradient."""


Solver = Callable[[Problem, Ints, Ints], Equations]  # (problem, eta, free) -> equations


def jump(problem: Problem, turn: Turn, solver: Solver) -> Turn:
    """The local minimiser that descent from the fold `turn` reaches. It is not yet verified."""
    turn = ties.with_last_twin(problem, turn)
    descent = _Descent(problem, turn, solver)
    if turn.j >= 0:
        descent.hold(turn.j, turn.side)
        descent.move(turn.j, turn.side)
        descent.finish()
    has_not_moved = np.abs(descent.b - turn.b).max() <= descent.near.min()
    if has_not_moved:
        descent = _Descent(problem, turn, solver)
        side = rounding.boundaries(problem, turn, turn.eta)
        for j in np.flatnonzero(side * turn.eta):
            descent.hold(int(j), int(side[j]))
        descent.refit(turn.tau * (1 + _NUDGE))
        descent.finish()
        if turn.j < 0 and np.array_equal(descent.eta, turn.eta):
            raise StuckError(StopReason.DEGENERATE)
    descent.refit(turn.tau)
    # A coefficient that has come to rest at 0 may leave at once, so it must be exactly 0.
    exact = np.minimum(tolerances.exact(turn.tau, np.abs(descent.b).sum()), descent.near)
    at_zero = np.abs(descent.b) * rounding.stiffness(problem.pieces.at(descent.eta)[V]) <= exact
    return Turn(descent.eta, turn.tau, np.where(at_zero, 0.0, descent.b))


class _Descent:
    def __init__(self, problem: Problem, turn: Turn, solver: Solver) -> None:
        self.problem = problem
        self.solver = solver
        self.start = turn
        self.tau = turn.tau
        self.eta = turn.eta.copy()
        self.b = turn.b.copy()
        self.equations = solver(problem, self.eta, np.flatnonzero(self.eta))
        self.held: dict[int, int] = {}  # column -> the side of its piece that it lies on
        self.moves_left = tolerances.most_moves(problem.pieces.m, problem.p)

    @property
    def near(self) -> Floats:
        """For each column (p,), the largest violation of (2.6) that counts as rounding error."""
        return self.equations.noise(self.start.tau, self.start.b)

    def finish(self) -> None:
        """Move held variables, then those that violate (2.6), until there are none."""
        while True:
            self._release_held()
            excess = self._excess()
            near = self.near
            violators = np.flatnonzero(excess > near)
            if not len(violators):
                return
            # Largest violation first; among equal ones the last column first, as at a tie.
            rank = np.round(excess[violators] / (tolerances.EQUAL_VIOLATIONS * near.max()))
            for j in violators[np.argsort(rank, kind="stable")[::-1]].tolist():
                if excess[j] > near[j] / 2:
                    self.eta[j] = 1 if self._gradient()[j] > 0 else -1
                    self._slide(j, int(self.eta[j]))
                    self._release_held()
                    excess = self._excess()

    def hold(self, j: int, side: int) -> None:
        """Fix variable j at the upper (side = +1) or lower (-1) end of its piece."""
        if self.eta[j] == 0:
            return
        lower, upper, _, _ = self._terms(j, self.eta[j])
        self.b[j] = upper if side > 0 else lower
        free = self.equations.free
        self._set_free(free[free != j])
        if self.eta[j] + side == 0:
            self.eta[j] = 0
        else:
            self.held[j] = side

    def move(self, j: int, way: int) -> None:
        """Move the held or inactive variable j up (+1) or down (-1)."""
        if self.eta[j] == 0 and self._gradient()[j] * way < 0:
            return
        if self.held.pop(j, way) == way:
            self.eta[j] += way
        self._slide(j, way)

    def refit(self, tau: float) -> None:
        """Solve the free variables' equations at `tau`, which also removes drift."""
        lower, upper, _, _ = self.problem.pieces.at(self.eta)
        solved = self.equations.solution(tau, self.b)
        inside = np.clip(solved, lower, upper)
        # On collinear columns, solving afresh can land far from a point that is just as good.
        free = self.equations.free
        if tau != self.tau or (np.abs(inside - solved)[free] <= self.near.max()).all():
            self.b[free] = inside[free]
        self.tau = tau

    def _release_held(self) -> None:
        while self.held:
            j, side = next(iter(self.held.items()))
            pull = self._pull(j)
            if abs(pull) <= self.near[j]:  # no pull: try the flatter piece
                here, beyond = (self._terms(j, self.eta[j] + step)[V] for step in (0, side))
                pull = side if beyond < here else -side
            self.move(j, 1 if pull > 0 else -1)

    def _slide(self, j: int, way: int) -> None:
        """Move variable j until it is free, or inactive."""
        while self.eta[j] != 0:
            self.moves_left -= 1
            lower, upper, _, v = self._terms(j, self.eta[j])
            free = self.equations.free
            w, left_over = self.equations.response(j)
            curvature = left_over - v
            to_minimum = np.inf
            if self.equations.is_convex(curvature, w):
                to_minimum = max(0.0, way * self._pull(j)) / curvature
            knot = upper if way > 0 else lower
            to_knot = abs(knot - self.b[j])
            rate = -way * w
            to_bound = self._distances_to_bounds(rate)

            distance = max(0.0, min(to_minimum, to_knot, to_bound.min(initial=np.inf)))
            if distance == np.inf or self.moves_left < 0:
                raise StuckError(StopReason.DEGENERATE)
            self.b[free] += distance * rate
            self.b[j] += way * distance
            if to_minimum <= distance:
                self._set_free(np.append(free, j))
                return
            if to_knot <= distance:
                self.b[j] = knot
                self.eta[j] += way
            else:
                k = int(to_bound.argmin())
                self.hold(int(free[k]), 1 if rate[k] > 0 else -1)

    def _distances_to_bounds(self, rate: Floats) -> Floats:
        free = self.equations.free
        lower, upper, _, _ = self.problem.pieces.at(self.eta[free], free)
        gap = np.where(rate > 0, upper, lower) - self.b[free]
        moving = np.abs(rate) > tolerances.RELATIVE
        return np.divide(gap, rate, out=np.full(len(free), np.inf), where=moving)

    def _set_free(self, free: Ints) -> None:
        self.equations = self.solver(self.problem, self.eta, free)

    def _terms(self, j: int, eta: int) -> Floats:
        table = self.problem.pieces.table
        return table[j if len(table) > 1 else 0, eta + self.problem.pieces.m]

    def _gradient(self) -> Floats:
        return self.equations.gradient(self.tau, self.b)

    def _pull(self, j: int) -> float:
        """Minus the derivative of (1.1) in the active b_j."""
        _, _, signed_u, v = self._terms(j, self.eta[j])
        return float(self._gradient()[j] - signed_u + v * self.b[j])

    def _excess(self) -> Floats:
        """How far each inactive column's gradient lies outside its bounds."""
        lower, upper = self.problem.thresholds
        g = self._gradient()
        return np.where(self.eta == 0, np.maximum(g - upper, lower - g), 0.0)
