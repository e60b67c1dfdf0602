"""Proof that no column outside the working set should have taken part.

This is ours, not the paper's. One product with X gives every column's slack at a round's nodes, and
wherever a jump looked for violators. Inside a step a column's gradient leaves the chord by no more
than the residuals do, by Cauchy-Schwarz. The few columns that this does not clear get the test that
the NumPy engine gives to all.
"""

from typing import Any

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.smooth.compiled.working_set import WorkingSet
from plus_py.engine.smooth.continuation import may_dip

# The columns of `Checks.facts`, as in _stepper.pyx
_LEVEL, _ALLOWANCE, _NODES_BEFORE, _LENGTH, _DLAM_AT_START, _DLAM_AT_END = range(6)
# A round ends once it has this many checks. One that is inside a jump may go on to twice as many.
_CHECKS = 23
# The cubic of `may_dip`, with its error, leaves the chord by at most this share of its two slopes.
_BULGE = 4 / 27 + 1 / 16


class Checks:
    """The checks that the stepper asks for, and what the proofs have found.

    Attributes
    ----------
    proved : int
        After a failure, how many nodes came before it, with node 0.
    room : ndarray of shape (p,)
        Each column's least slack in the latest checks and a little beyond, to choose the next set by.
    """

    def __init__(self, held: WorkingSet, pull: Floats, lam: float) -> None:
        """`pull` (n,) and `lam` are those of the first node."""
        self._held = held
        objective = held.objective
        self._lower, self._upper = objective.pieces.thresholds(objective.p)
        self.pulls = np.empty((2 * _CHECKS + 1, len(held.rows)))
        self.pull_rates = np.empty((len(self.pulls), 2, len(held.rows)))
        self.facts = np.zeros((len(self.pulls), _DLAM_AT_END + 1))
        self.room = self._slacks(objective.gradient(pull)[None], np.array([lam]))[0]
        self.proved = 0

    def prove(self, count: int) -> bool:
        """Make the first `count` checks."""
        held = self._held
        facts = self.facts[:count]
        levels = facts[:, _LEVEL]
        gradients = held.objective.design.correlate(held.in_all_rows(self.pulls[:count]))
        slacks = self._slacks(gradients, levels)

        bulges = self._bulges(count)
        margins = np.maximum(bulges, np.append(bulges[1:], 0.0))
        least = np.where(margins > 0, margins, -facts[:, _ALLOWANCE])
        is_doubtful: Any = (slacks < least[:, None]).any(axis=0)
        is_doubtful[held.columns] = False
        doubtful = np.flatnonzero(is_doubtful)
        fails = slacks[:, doubtful] < -facts[:, _ALLOWANCE, None]
        if len(doubtful) and bulges.any():
            fails |= self._dips(count, doubtful, gradients[:, doubtful])

        failed = np.flatnonzero(fails.any(axis=1))
        if len(failed):
            self.proved = int(facts[failed[0], _NODES_BEFORE])
            self.room = slacks[max(failed[0] - 1, 0) :].min(axis=0)
        else:
            with np.errstate(invalid="ignore"):  # a column may have no bound
                self.room = np.fmin(slacks[-1], 2 * slacks[-1] - slacks[0])
        return not len(failed)

    def _slacks(self, gradients: Floats, levels: Floats) -> Floats:
        """(c, p): the lesser of an inactive column's two."""
        if not self._held.objective.pieces.positive:
            gradients = np.abs(gradients)
        with np.errstate(invalid="ignore"):  # NaN, for no bound at lambda 0, fails no check
            slacks = np.multiply.outer(levels, self._upper)
        slacks -= gradients
        return slacks

    def _bulges(self, count: int) -> Floats:
        """For each check, how far a slack can fall below the chord in the step to it."""
        facts = self.facts[:count]
        bulges = np.zeros(count)
        inverse_w = 1 / self._held.objective.w[self._held.rows]
        steepest = self._upper[np.isfinite(self._upper)].max(initial=0.0)
        (steps,) = facts[:, _LENGTH].nonzero()
        lengths = facts[steps, _LENGTH, None]
        bends = self.pull_rates[steps]
        bends *= lengths[:, None]
        bends -= (self.pulls[steps] - self.pulls[steps - 1])[:, None]
        in_pull = np.sqrt(np.einsum("sei,sei,i->se", bends, bends, inverse_w))
        fall = facts[steps, _LEVEL] - facts[steps - 1, _LEVEL]
        in_level = np.abs(lengths * facts[steps, _DLAM_AT_START:] - fall[:, None])
        bulges[steps] = _BULGE * (in_pull + steepest * in_level).sum(axis=1)
        return bulges

    def _dips(self, count: int, columns: Ints, gradients: Floats) -> Bools:
        """(c, columns): whether the slack may be negative inside the step to each check."""
        objective = self._held.objective
        facts = self.facts[:count]
        (steps,) = facts[:, _LENGTH].nonzero()
        ends = np.array([steps - 1, steps])
        pull_rates = self._held.in_all_rows(self.pull_rates[steps].reshape(2 * len(steps), -1))
        rates = objective.design.view(columns).correlate(pull_rates)
        rates = rates.reshape(len(steps), 2, -1).swapaxes(0, 1)
        levels = facts[ends, _LEVEL, None]
        level_rates = facts[steps, _DLAM_AT_START:].T[..., None]
        dips = np.zeros((count, len(columns)), dtype=bool)
        with np.errstate(invalid="ignore"):
            for side, bound in ((-1, self._lower[columns]), (1, self._upper[columns])):
                slacks = side * (levels * bound - gradients[ends])
                slack_rates = side * (level_rates * bound - rates) * facts[steps, _LENGTH, None]
                dips[steps] |= may_dip(slacks, slack_rates, objective.size)
        return dips
