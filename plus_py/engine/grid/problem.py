"""What the grid solver is given, and what it gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.grid import tolerances
from plus_py.engine.grid.penalty import BlockPenalty
from plus_py.engine.smooth.objective import Objective, stand_ins
from plus_py.losses.rowwise import Gaussian


class Solution(NamedTuple):
    """The fit at one level, on the standardised scale."""

    lam: float
    intercept: float
    columns: Ints  # those whose coefficients are not 0, in any order
    values: Floats
    mean_loss: float

    def beta(self, p: int) -> Floats:
        beta = np.zeros(p)
        beta[self.columns] = self.values
        return beta


@dataclass(frozen=True)
class GridProblem:
    """An objective, and how closely (7.3) must hold.

    The solver's unit is a block of coefficients, which enter and leave together. The objective's
    `pieces` and `ridge` are by block, and its `p` counts the blocks.
    """

    objective: Objective
    starts: Ints  # (B + 1,) each block's first column, and then the number of columns
    tolerance: Floats  # (B,) the largest violation allowed
    intercept_tolerance: float
    # Optional facts about the blocks, which only let the solver take longer steps.
    is_normalised: bool = False  # whether no block's Gram matrix has an eigenvalue over 1
    is_uncoupled: Bools | bool = False  # (B,) whether no row has two of its stored columns
    ends_in_intercepts: bool = False  # whether the last block is the outputs' intercepts

    @property
    def p(self) -> int:
        """The number of columns."""
        return int(self.starts[-1])

    @cached_property
    def penalty(self) -> BlockPenalty:
        return BlockPenalty(self.objective.pieces, self.objective.ridge, self.starts)

    @property
    def rounding(self) -> float:
        """The share of the objective's terms by which rounding can change it."""
        return tolerances.ROUNDING + tolerances.ROUNDING_PER_ROW * len(self.objective.w)

    @property
    def long_step(self) -> float:
        """The change in a linear predictor above which a step may be diverging (Gaussian: inf)."""
        objective = self.objective
        if type(objective.likelihood.family) is Gaussian:
            return np.inf
        return tolerances.LONG_STEP * objective.size / objective.curvature

    @cached_property
    def _largest_coefficients(self) -> float:
        # The intercepts' tolerance is itself a reserve for the other blocks'.
        own = self.tolerance[: len(self.tolerance) - self.ends_in_intercepts]
        in_reserve = tolerances.RESERVE * float(own.min(initial=np.inf))
        return in_reserve / (tolerances.GRADIENT_ROUNDING * self.objective.curvature)

    def active_blocks(self, solution: Solution) -> int:
        """The number of non-zero blocks, not counting the intercepts."""
        if self.p == self.objective.p and not self.ends_in_intercepts:
            return len(solution.columns)
        is_active = self.penalty.norms(solution.beta(self.p)) > 0
        return int(np.count_nonzero(is_active[: len(is_active) - self.ends_in_intercepts]))

    def is_lost_in_rounding(self, solution: Solution) -> bool:
        """Whether the coefficients are so large that rounding them could break the tolerance."""
        return bool(np.abs(solution.values).sum() > self._largest_coefficients)

    def linear(self, solution: Solution) -> Floats:
        """The linear predictor (n,), as the likelihood takes it."""
        objective = self.objective
        fitted = objective.design.combine(solution.columns, solution.values) + solution.intercept
        return fitted[stand_ins(objective.w)] + objective.offset

    def pull(self, solution: Solution) -> Floats:
        """Minus the derivative (n,) of the mean loss in each row."""
        return self.objective.likelihood.pull(self.linear(solution))
