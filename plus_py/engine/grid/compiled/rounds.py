"""The compiled solver on a few levels at a time, and the check of all the columns after each round.

The solver watches the blocks that may enter during a round, and checks those at every level. One
product with X then checks the others at all the round's levels. If one should have entered, it is
watched too, and the round goes on from there. Sparse columns are so cheap that all are watched.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from plus_py._util.types import Bools, Floats
from plus_py.engine.grid.compiled import _solver
from plus_py.engine.grid.problem import GridProblem, Solution
from plus_py.engine.grid.tolerances import NEAR
from plus_py.engine.smooth.nodes import kind_of_divergence
from plus_py.engine.state import StopReason, StuckError
from plus_py.losses.families import counted_rows, family_name, in_all_rows
from plus_py.problem.designs.dense import DenseDesign
from plus_py.problem.designs.sparse import SparseDesign
from plus_py.problem.designs.stacked import StackedDesign

# These numbers affect only speed, and were set on the benchmarks.
_ROUND_FALL = 0.7  # a round ends no lower than 0.7 of the level it starts from
_ROUND_LEVELS = 12  # the most levels in a round
_WATCHED = 0.85  # a block is watched if its gradient may reach this share of its threshold
_FEW_ENTRIES = 50_000  # up to this many entries of X, watching is cheaper than a round's check
_MOST = 0.8  # a product with over 80% of the columns might as well be with all
_TINY = np.finfo(np.float64).tiny


def solutions(
    problem: GridProblem, start: Solution, levels: Floats, is_near: Bools
) -> Iterator[Solution]:
    """As in `reference`."""
    watch = _Watch(problem, start)
    lam = start.lam
    most = _ROUND_LEVELS
    while len(levels):
        count = int(np.count_nonzero(levels[:most] >= _ROUND_FALL * min(lam, levels[0]))) or 1
        watch.look_ahead(levels[count - 1])
        solved, stuck = watch.solve(levels[:count])
        proved = watch.prove(solved, is_near)
        yield from solved[:proved]
        if proved < len(solved):
            watch.go_back(solved[proved])
        elif stuck:
            raise StuckError(stuck)
        # Jumps reshuffle the model, and then the later levels of a round are solved in vain.
        most = min(most + 1, _ROUND_LEVELS) if proved == len(solved) else proved // 2 + 1
        lam = levels[max(proved - 1, 0)]
        levels = levels[proved:]


class _Watch:
    """The solver, and the blocks that it watches."""

    def __init__(self, problem: GridProblem, start: Solution) -> None:
        objective = problem.objective
        self.problem = problem
        self.rows = counted_rows(objective.likelihood)
        self.has_rows_in_order = np.array_equal(self.rows, np.arange(len(objective.w)))
        self.pulls = np.empty((_ROUND_LEVELS, len(self.rows)))
        self.is_watched = np.zeros(objective.p, dtype=bool)
        self.is_at_hand = np.zeros(objective.p, dtype=bool)
        self.is_needed = problem.penalty.norms(start.beta(problem.p)) > 0
        self.columns: Any
        self.outputs = (
            objective.design.outputs if isinstance(objective.design, StackedDesign) else 1
        )
        if isinstance(objective.design, SparseDesign):
            X = objective.design.X if self.has_rows_in_order else objective.design.X[self.rows]
            self.columns = _solver.SparseColumns(X, objective.design.mean)
            self.is_at_hand[:] = True
        else:
            self.columns = _solver.DenseColumns(len(self.rows), problem.p, self.outputs)
        name = family_name(objective.likelihood.family)
        self.solver = _solver.Solver(problem, name, self.rows, self.columns)

        is_small = len(self.rows) * problem.p <= _FEW_ENTRIES
        self._watch(self.is_needed | self.is_at_hand | is_small)
        self.go_back(start)
        # The latest two levels that were proved, and the gradients there
        self.known: list[tuple[float, Floats]] = []
        if not self.is_watched.all():
            self.known = [(start.lam, objective.gradient(problem.pull(start)))]

    def look_ahead(self, level: float) -> None:
        """Watch the blocks that may enter on the way to this level."""
        if self.is_watched.all():
            return
        penalty = self.problem.penalty
        lam, gradient = self.known[-1]
        earlier_lam, earlier = self.known[0]
        if earlier_lam > lam:
            gradient = gradient + (gradient - earlier) * min((lam - level) / (earlier_lam - lam), 2)
        is_wanted = penalty.pulls_on_zero(gradient) >= _WATCHED * level * penalty.thresholds
        is_wanted |= self.is_needed
        is_wanted[self.solver.member_blocks()] = True
        if np.count_nonzero(~is_wanted) * len(self.rows) <= _FEW_ENTRIES:
            is_wanted[:] = True
        self._watch(is_wanted)

    def solve(self, levels: Floats) -> tuple[list[Solution], StopReason | None]:
        """Solve on the watched blocks. Also returns the stop reason if a level fails."""
        solved: list[Solution] = []
        for lam, pull in zip(levels.tolist(), self.pulls, strict=False):
            outcome, intercept, mean_loss, columns, values = self.solver.solve(lam, pull)
            if outcome == _solver.Outcome.DIVERGED:
                return solved, kind_of_divergence(self.problem.objective, len(columns), mean_loss)
            if outcome == _solver.Outcome.STALLED:
                return solved, StopReason.NOT_CONVERGED
            solved.append(Solution(lam, intercept, columns, values, mean_loss))
        return solved, None

    def prove(self, solved: list[Solution], is_near: Bools) -> int:
        """How many of these solutions, from the first, hold on all the columns."""
        if self.is_watched.all():
            is_near[:] = True
        if self.is_watched.all() or not solved:
            return len(solved)
        problem = self.problem
        thresholds = problem.penalty.thresholds
        levels = np.array([each.lam for each in solved])
        gradients = self._gradients(self.pulls[: len(solved)])
        pulls = problem.penalty.pulls_on_zero(gradients)
        closest = (pulls / levels.clip(_TINY)[:, None]).max(axis=0)
        is_near |= closest >= NEAR * thresholds
        is_near[self.solver.member_blocks()] = True

        doubtful = np.flatnonzero((closest > thresholds) & ~self.is_watched)
        excess = pulls[:, doubtful] - np.outer(levels, thresholds[doubtful])
        is_violated = excess > problem.tolerance[doubtful]
        proved = int(np.append(is_violated.any(axis=1), True).argmax())
        if proved < len(solved):
            self.is_needed |= pulls[proved] >= _WATCHED * levels[proved] * thresholds
        else:
            self.is_needed[:] = False
        if proved:
            self.known = [self.known[-1], (levels[proved - 1], gradients[proved - 1])]
        return proved

    def go_back(self, solution: Solution) -> None:
        """Restart from an earlier solution, whose active blocks may have left the model since."""
        beta = solution.beta(self.problem.p)
        is_active = self.problem.penalty.norms(beta) > 0
        self.is_needed |= is_active
        if (is_active & ~self.is_watched).any():
            self._watch(self.is_watched | is_active)
        self.solver.restart(solution.lam, solution.intercept, beta)

    def _watch(self, is_wanted: Bools) -> None:
        design = self.problem.objective.design
        design = design.columns_of_x if isinstance(design, StackedDesign) else design
        is_new = is_wanted & ~self.is_at_hand
        if is_new.any() and isinstance(design, DenseDesign):
            new = np.flatnonzero(self.problem.penalty.spread(is_new)[:: self.outputs])
            rows = self.rows[: len(self.rows) // self.outputs]
            values = _solver.aligned_rows(len(new), len(rows))
            design.write_columns(new, rows, values)
            self.columns.add(new, values)
            self.is_at_hand |= is_new
        self.is_watched = is_wanted
        self.solver.watch(np.flatnonzero(is_wanted))

    def _gradients(self, pulls: Floats) -> Floats:
        """The gradient for each row of `pulls`. Entries of blocks in the model may be left at 0."""
        design = self.problem.objective.design
        if not self.has_rows_in_order:
            pulls = in_all_rows(pulls, self.rows, len(self.problem.objective.w))
        is_outside = np.ones(self.problem.objective.p, dtype=bool)
        is_outside[self.solver.member_blocks()] = False
        is_cheap_to_skip = isinstance(design, DenseDesign) and design.runs_by_column
        if not is_cheap_to_skip or is_outside.mean() > _MOST:
            return design.correlate(pulls)
        outside = np.flatnonzero(self.problem.penalty.spread(is_outside))
        gradients = np.zeros((len(pulls), self.problem.p))
        gradients[:, outside] = design.view(outside).correlate(pulls)
        return gradients
