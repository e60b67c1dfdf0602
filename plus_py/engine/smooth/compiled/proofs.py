"""Proof that no column outside the working set should have taken part.

This is ours, not the paper's. One product with X gives every column's slack at a round's nodes, and
wherever a jump looked for violators. Inside a step, by Cauchy-Schwarz, a column's gradient departs
from a straight line by no more than the residuals do. The few columns that this bound does not
clear get the test `continuation.may_dip`, which the NumPy engine gives to all.
"""

import numpy as np

from plus_py._util.types import Floats
from plus_py.engine.smooth.compiled import _stepper
from plus_py.engine.smooth.compiled.working_set import WorkingSet
from plus_py.engine.smooth.continuation import BULGE
from plus_py.engine.smooth.tolerances import TIGHT

# The columns of `Checks.facts`, as in _stepper.pyx
_LEVEL, _ALLOWANCE, _NODES_BEFORE, _LENGTH, _DLAM_AT_START, _DLAM_AT_END = range(6)


class Checks:
    """The checks that the stepper asks for, and what the proofs have found.

    Attributes
    ----------
    proved : int
        After a failure, how many nodes came before it, with node 0.
    room : ndarray of shape (p,)
        Each column's least slack, now or extrapolated. The smallest choose the next working set.
        It is -inf for one that is on its bound, as the copy of an active column is.
    """

    def __init__(self, held: WorkingSet, pull: Floats, lam: float, count: int) -> None:
        """`pull` (n,) and `lam` are those of the first node.

        A round ends after `count` checks. One that is inside a jump may go on to twice as many.
        """
        self._held = held
        objective = held.objective
        self._lower, self._upper = objective.pieces.thresholds(objective.p)
        self._steepest = self._upper[np.isfinite(self._upper)].max(initial=0.0)
        self.pulls = np.empty((2 * count + 1, len(held.rows)))
        self.pull_rates = np.empty((len(self.pulls), 2, len(held.rows)))
        self.facts = np.zeros((len(self.pulls), _DLAM_AT_END + 1))
        self.room = self._least_slacks(objective.gradient(pull)[None], np.array([lam]))
        self.proved = 0

    def prove(self, count: int) -> bool:
        """Make the first `count` checks."""
        facts = self.facts[:count]
        levels = facts[:, _LEVEL].copy()
        design = self._held.objective.design
        gradients = np.ascontiguousarray(
            design.correlate(self._held.in_all_rows(self.pulls[:count]))
        )
        failed = self._first_failure(facts, levels, gradients)
        if failed is None:
            # Extrapolate the gradients by the length of this round.
            beyond = 2 * gradients[-1] - gradients[0]
            ahead = np.maximum(2 * levels[-1:] - levels[0], 0.0)
            now = self._least_slacks(gradients[-1:], levels[-1:])
            self.room = np.minimum(now, self._least_slacks(beyond[None], ahead))
            self.room[now <= TIGHT * self._held.objective.size] = -np.inf
            return True
        self.proved = int(facts[failed, _NODES_BEFORE])
        since = max(failed - 1, 0)
        self.room = self._least_slacks(gradients[since:], levels[since:])
        return False

    def _least_slacks(self, gradients: Floats, levels: Floats) -> Floats:
        return -_stepper.shortfalls(gradients, levels, 0 * levels, self._lower, self._upper)

    def _first_failure(self, facts: Floats, levels: Floats, gradients: Floats) -> int | None:
        bulges = self._bulges(facts)
        margins = np.maximum(bulges, np.append(bulges[1:], 0.0))
        least = np.maximum(np.where(margins > 0, margins, -np.inf), -facts[:, _ALLOWANCE])
        is_doubtful = _stepper.shortfalls(gradients, levels, least, self._lower, self._upper) > 0
        is_doubtful[self._held.columns] = False
        doubtful = np.flatnonzero(is_doubtful)
        if not len(doubtful):
            return None

        gradients = gradients[:, doubtful]
        lower = self._lower[doubtful]
        upper = self._upper[doubtful]
        excess = np.fmax(gradients - np.outer(levels, upper), np.outer(levels, lower) - gradients)
        violated = np.flatnonzero((excess > facts[:, _ALLOWANCE, None]).any(axis=1))
        first = int(violated[0]) if len(violated) else None
        (steps,) = facts[:first, _LENGTH].nonzero()
        if not len(steps):
            return first
        objective = self._held.objective
        pull_rates = self._held.in_all_rows(self.pull_rates[steps].reshape(2 * len(steps), -1))
        rates = objective.design.view(doubtful).correlate(pull_rates).reshape(len(steps), 2, -1)
        dip = _stepper.first_dip(gradients, rates, steps, facts, lower, upper, objective.size)
        return first if dip is None else dip

    def _bulges(self, facts: Floats) -> Floats:
        """For each check, how far a slack can fall below the chord in the step to it."""
        w = self._held.objective.w[self._held.rows]
        in_gradient = _stepper.slope_gaps(self.pulls, self.pull_rates, facts, w)
        lengths = facts[:, _LENGTH]
        fall = np.append(0.0, facts[1:, _LEVEL] - facts[:-1, _LEVEL])
        in_level = np.abs(lengths * facts[:, _DLAM_AT_START:].T - fall).sum(axis=0) * (lengths > 0)
        return BULGE * (in_gradient + self._steepest * in_level)
