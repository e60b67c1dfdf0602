"""The risk sets of rows that enter late, built from the rows by joining two sets at a time.

The usual way to sum over such a risk set takes the rows that have yet to enter off a running total.
That loses every digit if their risks are far larger than the others'. Joins need no subtraction,
and the risk sets share them: n rows with K event times need O(n + K log K) at worst, and in our
trials 3 to 10 for each row. This is ours, not the paper's.

It is an interval tree. Number the event times, and cut each row's range of them at its roundest
number in binary (most trailing zeros). Rows with the ranges 5-9, 7-12 and 6-10 are all cut at 8.
After the cut, the sets at risk are nested: the second row alone up to 12, with the third up to 10,
and all up to 9. So each set takes one more join, and likewise before the cut. Equally round cuts,
such as 8 and 24, make one layer, since their rows are never at risk together. A risk set joins the
layers.
"""

from typing import Any, NamedTuple

import numpy as np

from plus_py._util.types import Bools, Floats, Ints


class Joins(NamedTuple):
    """Sets of rows, by number: each of the n rows alone, the empty set, and then the M joins.

    The last K joins are the risk sets. Each joins the rows that outlive an event time, on its left,
    with the events at that time.
    """

    left: Ints  # (M,) the numbers of the two sets that are joined
    right: Ints
    stages: list[slice]  # runs of joins that need only earlier runs
    n: int

    @classmethod
    def of(cls, first: Ints, end: Ints, is_event: Bools) -> "Joins":
        """For rows (n,) that outlive the event times ``first <= k < end``, numbered from the last.

        A row that `is_event` has it at the time ``first - 1``. Rows are in the order of `first`.
        """
        builder = _Builder(len(first))
        (events,) = is_event.nonzero()
        is_last_at_its_time = np.diff(first[events], append=-1) != 0
        together = builder.running_joins(events, first[events], is_last_at_its_time)
        K = int(first[events[-1]])
        others = builder.covering(K - end, K - first, K)[::-1]
        builder.add(others, together[is_last_at_its_time])
        left, right = np.concatenate(builder.pairs, axis=1)
        return cls(left, right, builder.stages, len(first))

    @property
    def set_count(self) -> int:
        return self.n + 1 + len(self.left)

    def log_sums(self, log_values: Floats) -> Floats:
        """The log of the sum of the rows' values over each set, from the logs of those values."""
        sums = np.concatenate([log_values, np.full(len(self.left) + 1, -np.inf)])
        joined = sums[self.n + 1 :]
        for stage in self.stages:
            joined[stage] = np.logaddexp(sums[self.left[stage]], sums[self.right[stage]])
        return sums

    def means(self, V: Floats, kept: Floats, fresh: Floats) -> Floats:
        """The means (set_count, k) of V (k, n). `kept` and `fresh` (M,) weight a join's sides."""
        means = np.zeros((self.set_count, len(V)))
        means[: self.n] = V.T
        joined = means[self.n + 1 :]
        for stage in self.stages:
            joined[stage] = kept[stage, None] * means[self.left[stage]]
            joined[stage] += fresh[stage, None] * means[self.right[stage]]
        return means

    def handed_down(self, to_left: Floats, to_right: Floats, kept: Floats, fresh: Floats) -> Floats:
        """The amount that each set receives, passing from the last join down to the rows.

        A join gives its sides `to_left` and `to_right`, and splits what it receives between them
        in the shares `kept` and `fresh`.
        """
        amounts = np.zeros(self.set_count)
        amounts += np.bincount(self.left, to_left, self.set_count)
        amounts += np.bincount(self.right, to_right, self.set_count)
        joined = amounts[self.n + 1 :]
        for stage in reversed(self.stages):
            np.add.at(amounts, self.left[stage], kept[stage] * joined[stage])
            np.add.at(amounts, self.right[stage], fresh[stage] * joined[stage])
        return amounts


class _Builder:
    """Collects the joins. Its arguments and results are the numbers of sets."""

    def __init__(self, n: int) -> None:
        self.empty = n
        self.pairs: list[Ints] = []
        self.stages: list[slice] = []

    def add(self, left: Ints, right: Ints) -> Ints:
        """Join each `left` with its `right`, as one stage. Returns the new sets' numbers."""
        first = self.stages[-1].stop if self.stages else 0
        if len(left):
            self.pairs.append(np.array([left, right]))
            self.stages.append(slice(first, first + len(left)))
        return self.empty + 1 + first + np.arange(len(left))

    def join_where(self, is_joined: Bools, left: Ints, right: Ints) -> Ints:
        """The join of `left` and `right` where `is_joined`, and `right` itself elsewhere."""
        sets = right.copy()
        sets[is_joined] = self.add(left[is_joined], right[is_joined])
        return sets

    def running_joins(self, sets: Ints, run: Ints, is_wanted: Bools) -> Ints:
        """Where wanted, a set joined with all before it in its run (Brent and Kung, 1982)."""
        out = sets.copy()
        goes_on = np.append(False, run[1:] == run[:-1])
        if not goes_on.any():
            return out
        # Join neighbours in pairs and recurse for the odd places, then fill in the even places.
        needs_the_last = goes_on & is_wanted
        pairs = self.join_where(goes_on[1::2], sets[:-1:2], sets[1::2])
        is_needed = is_wanted | np.append(needs_the_last[1:], False)
        out[1::2] = self.running_joins(pairs, run[1::2], is_needed[1::2])
        out[2::2] = self.join_where(needs_the_last[2::2], out[1:-1:2], sets[2::2])
        return out

    def covering(self, first: Ints, end: Ints, K: int) -> Ints:
        """For each k < K, the set of the rows that have ``first <= k < end``."""
        # The roundest number keeps the binary digits of `end` down to the first that has changed.
        spare_digits = np.frexp((first - 1) ^ end)[1] - 1
        cut: Any = np.where(first > 0, end >> spare_digits << spare_digits, 0)
        roundness = cut & -cut  # the lowest binary digit that is 1
        times = np.arange(K)
        after = self._from_the_cuts(cut, end, roundness, times)
        before = self._from_the_cuts(-cut, -first, roundness, -1 - times)  # in a mirror
        layers = [np.where(a == self.empty, b, a) for a, b in zip(after, before, strict=True)]

        # A new join is needed only where a layer changes, so the steadiest layers come first.
        layers.sort(key=lambda layer: np.count_nonzero(np.diff(layer)))
        sets = np.full(K, self.empty)
        for layer in layers:
            is_new = (np.diff(sets, prepend=-1) != 0) | (np.diff(layer, prepend=-1) != 0)
            left, right = sets[is_new], layer[is_new]
            has_both = (left != self.empty) & (right != self.empty)
            either = np.where(right == self.empty, left, right)
            sets = self.join_where(has_both, left, either)[is_new.cumsum() - 1]
        return sets

    def _from_the_cuts(self, cut: Ints, end: Ints, roundness: Ints, times: Ints) -> list[Ints]:
        """For each roundness, and each time k, the set of its rows with ``cut <= k < end``."""
        (rows,) = (cut < end).nonzero()
        rows = rows[np.lexsort((-end[rows], roundness[rows]))]
        is_wanted = np.ones(len(rows), dtype=bool)
        is_wanted[:-1] = (np.diff(end[rows]) != 0) | (np.diff(cut[rows]) != 0)
        sets = self.running_joins(rows, cut[rows], is_wanted)[is_wanted]
        rows = rows[is_wanted]
        layers = []
        for each in np.unique(roundness):
            is_own = roundness[rows] == each
            ending_later = np.searchsorted(-end[rows[is_own]], -times)
            has_begun = np.append(np.inf, cut[rows[is_own]])[ending_later] <= times
            latest = np.append(self.empty, sets[is_own])[ending_later]
            layers.append(np.where(has_begun, latest, self.empty))
        return layers
