"""Cox's partial likelihood for rows that are at risk only from a start to a stop.

It uses the ratios of `losses/cox.py`, but the risk sets are no longer nested. Each is built by
`Joins`, unions of two sets of rows. `kept` and `fresh` are the left and right set's shares of risk.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from plus_py._util.types import Floats
from plus_py.losses.cox import Cox, PartialLikelihood, Risks
from plus_py.losses.risk_sets import Joins
from plus_py.problem.survival import FollowUp


class JoinedVariances(NamedTuple):
    """The `Hessian`. A join adds the squared difference of its sides' means to a variance."""

    likelihood: "LateEntry"
    kept: Floats  # this and the next two are by join
    fresh: Floats
    between: Floats  # the weight of the squared difference of means
    expected: Floats  # the expected events of each sorted row

    @property
    def size(self) -> float:
        return float(self.expected.sum())

    def root(self, V: Floats) -> Floats:
        return self._contrasts(V) * np.sqrt(self.between)

    def times(self, v: Floats) -> Floats:
        joins = self.likelihood.joins
        across = self._contrasts(v[None])[0] * self.between
        amounts = joins.handed_down(-across, across, self.kept, self.fresh)
        return self.likelihood.unsorted(amounts[: joins.n])

    def across_groups(self, V: Floats) -> Floats:
        likelihood = self.likelihood
        across = np.zeros((len(V), len(likelihood.sizes)))
        across[:, likelihood.has_events] = self._contrasts(V)[:, likelihood.risk_sets]
        return across

    def _contrasts(self, V: Floats) -> Floats:
        joins = self.likelihood.joins
        means = joins.means(V[:, self.likelihood.rows], self.kept, self.fresh)
        return (means[joins.right] - means[joins.left]).T


class LateEntry(PartialLikelihood):
    """The `Likelihood`. A row is at risk at the times t with ``start < t <= stop``."""

    def __init__(self, family: Cox, y: Floats, w: Floats, follow_up: FollowUp) -> None:
        super().__init__(family, y, w, follow_up)
        is_event = y[self.rows] == 1
        self.has_events = is_event[self.starts]  # by group
        event_rows = self.rows[self.starts[self.has_events]]
        start_key, stop_key = follow_up.sort_keys
        # A row outlives a run of event times: from its stop back to its start.
        first = self.has_events.cumsum()[self.group]
        end = stop_key[event_rows].searchsorted(start_key[self.rows])
        self.joins = Joins.of(first, end, is_event)
        self.risk_sets = self.joins.stages[-1]

    def risks(self, linear: Floats) -> Risks:
        return self._risks_from(self._log_sums(linear), linear)

    def pull(self, linear: Floats) -> Floats:
        return self.unsorted(self._own_event_weight - self.hessian(linear).expected)

    def hessian(self, linear: Floats) -> JoinedVariances:
        joins = self.joins
        log_sums = self._log_sums(linear)
        odds = log_sums[joins.right] - log_sums[joins.left]
        kept = special.expit(-odds)
        fresh = special.expit(odds)

        q = self._risk_shares(self._risks_from(log_sums, linear))
        hazard = self.event_weight / q  # times S
        terms = np.array([hazard, hazard * self.c, hazard * self.c / q])
        by_join = np.zeros((3, len(odds)))
        by_join[:, self.risk_sets] = self.by_group(terms)[:, self.has_events]
        for_others, for_events, contrast = by_join
        expected = joins.handed_down(kept * for_others, fresh * for_events, kept, fresh)
        between = kept * fresh * (contrast + expected[joins.n + 1 :])
        return JoinedVariances(self, kept, fresh, between, expected[: joins.n])

    def _log_sums(self, linear: Floats) -> Floats:
        return self.joins.log_sums(linear[self.rows] + np.log(self.weight))

    def _risks_from(self, log_sums: Floats, linear: Floats) -> Risks:
        """A group of censored rows has no risk set, so its `log_before` is -inf."""
        log_share, log_own = self._group_risks(linear)
        log_before = np.full(len(log_own), -np.inf)
        log_before[self.has_events] = log_sums[self.joins.left[self.risk_sets]]
        return Risks.of(log_share, log_before, log_own)
