"""The survival curves and the median times of new rows, from a Cox fit's baseline hazard."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.paths.baseline import Baseline
from plus_py.problem import inputs
from plus_py.problem.frames import row_index
from plus_py.problem.inputs import Table
from plus_py.problem.labels import as_labels
from plus_py.problem.times import as_times, passed_by


@dataclass(frozen=True)
class Curves:
    """Survival curves. Each row gives a person's hazard from its start to their next row's.

    The m rows are sorted by person and start.
    """

    baseline: Baseline
    linear: Floats  # (m,)
    stratum: Ints
    start: Floats
    stop: Floats
    first_rows: Ints  # of each person
    names: list[str]  # of the people

    @classmethod
    def of(
        cls, baseline: Baseline, X: Any, linear: Floats, strata: Any, start: Any, groups: Any
    ) -> "Curves":
        """From a user's arguments. Without `groups` each row is a person."""
        table = inputs.rows_like(X, len(linear))
        stratum = baseline.numbers_of(strata, table)
        if groups is not None and start is None:
            raise ValueError("groups needs start, the time from which each row holds")
        start = _as_starts(start, table, baseline.is_in_days)
        person, names = _people(groups, table)
        order = np.lexsort((start, person))
        start = start[order]
        is_first = np.diff(person[order], prepend=-1) != 0
        stop = np.append(np.where(is_first, np.inf, start)[1:], np.inf)
        if (is_repeated := stop == start).any():
            i = is_repeated.argmax()
            raise ValueError(
                f"two rows of the group {names[person[order[i]]]} have the start {start[i]:g}"
            )
        first_rows = np.flatnonzero(is_first)
        return cls(baseline, linear[order], stratum[order], start, stop, first_rows, names)

    def cumulative_hazard(self, times: Any) -> Floats:
        """Shape (people, T)."""
        times = as_times(times, "times", self.baseline.is_in_days).reshape(-1)
        by_row = self._gained_by(times)
        are_alone = len(self.first_rows) == len(by_row)
        return by_row if are_alone else np.add.reduceat(by_row, self.first_rows)

    def median(self) -> Floats:
        """For each person, the first time at which survival is at most a half; else infinity."""
        gained = self._gained_by(np.array([np.inf]))[:, 0].clip(max=1.0)
        earlier = gained.cumsum() - gained
        earlier -= earlier[self.first_rows].repeat(np.diff(self.first_rows, append=len(gained)))
        with np.errstate(divide="ignore"):
            log_needed = np.log((np.log(2) - earlier).clip(0)) - self.linear
        medians = np.empty(len(gained))
        for rows, time, log_hazard in self._by_stratum():
            passed = passed_by(self.start[rows], time)
            at_the_median = np.logaddexp(log_hazard[passed], log_needed[rows])
            reached = log_hazard[1:].searchsorted(at_the_median)
            reached = np.maximum(reached, passed)
            is_in_time = reached < passed_by(self.stop[rows], time)
            medians[rows] = np.where(is_in_time, np.append(time, np.inf)[reached], np.inf)
        return np.minimum.reduceat(medians, self.first_rows)

    def _gained_by(self, times: Floats) -> Floats:
        """The cumulative hazard (m, T) that each row contributes up to these T times."""
        log_gained = np.empty((len(self.linear), len(times)))
        for rows, time, log_hazard in self._by_stratum():
            at_start, at_stop, at_times = (
                log_hazard[passed_by(each, time)]
                for each in (self.start[rows, None], self.stop[rows, None], times)
            )
            now = at_times.clip(at_start, at_stop)
            if np.isfinite(at_start).any():
                with np.errstate(divide="ignore", invalid="ignore"):
                    now += np.log(np.where(now > at_start, -np.expm1(at_start - now), 0.0))
            log_gained[rows] = now
        with np.errstate(over="ignore"):
            return np.exp(log_gained + self.linear[:, None])

    def _by_stratum(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        for each in np.unique(self.stratum).tolist():
            yield np.flatnonzero(self.stratum == each), *self.baseline.steps(each)


def _as_starts(start: Any, table: Table, is_in_days: bool) -> Floats:
    count = len(table.values)
    if start is None:
        return np.full(count, -np.inf)
    times = as_times(start, "start", is_in_days)
    starts = inputs.as_row_values(times if times.ndim else times.repeat(count), "start", table)
    inputs.require_same_index(row_index(start), "start", table)
    return starts


def _people(groups: Any, table: Table) -> tuple[Ints, list[str]]:
    """The number of each row's person, in the order in which they first appear; and their names."""
    if groups is None:
        count = len(table.values)
        names = [f"row {i}" for i in range(count)] if table.index is None else table.index
        return np.arange(count), list(map(str, names))
    labels, position = as_labels(groups, "groups", table)
    in_order = np.unique(position, return_index=True)[1].argsort()
    return in_order.argsort()[position], list(map(str, labels[in_order]))
