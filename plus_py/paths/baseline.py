"""The baseline hazard of a Cox fit."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.pickling import Versioned
from plus_py._util.types import Floats, Ints
from plus_py.losses.cox import PartialLikelihood
from plus_py.problem.categories import label_text
from plus_py.problem.inputs import Table
from plus_py.problem.survival import as_strata
from plus_py.problem.times import as_times, passed_by


@dataclass(frozen=True, eq=False)
class StepFunction(Versioned):
    """A callable step function: `start` before time `x[0]`, then `y[i]` from time `x[i]` on."""

    x: Floats
    y: Floats
    start: float
    is_in_days: bool = False  # if so, timedeltas are accepted as times

    def __call__(self, times: ArrayLike) -> Floats:
        steps = passed_by(as_times(times, "times", self.is_in_days), self.x)
        return np.append(self.start, self.y)[steps]


class Baseline(NamedTuple):
    """The log cumulative hazard at a linear predictor of 0, at each stratum's event times."""

    time: Floats  # rising within a stratum
    log_hazard: Floats
    stratum: Ints  # rising
    labels: Any  # this and the next are as in `FollowUp`
    is_in_days: bool

    @classmethod
    def of(cls, likelihood: PartialLikelihood, linear: Floats) -> "Baseline":
        """Breslow's estimate, or Efron's if ties are treated by his rule."""
        follow_up = likelihood.follow_up
        log_hazard = likelihood.log_hazards(linear)
        first_rows = likelihood.rows[likelihood.starts]
        time = follow_up.time[first_rows]
        stratum = follow_up.stratum[first_rows]
        order = np.lexsort((time, stratum))
        order = order[log_hazard[order] > -np.inf]
        by_stratum = np.split(log_hazard[order], np.flatnonzero(np.diff(stratum[order])) + 1)
        cumulative = np.concatenate([np.logaddexp.accumulate(part) for part in by_stratum])
        return cls(time[order], cumulative, stratum[order], follow_up.labels, follow_up.is_in_days)

    def steps(self, stratum: int) -> tuple[Floats, Floats]:
        """A stratum's K event times, and its log cumulative hazard (K + 1,), starting at -inf."""
        own = slice(*self.stratum.searchsorted([stratum, stratum + 1]))
        return self.time[own], np.append(-np.inf, self.log_hazard[own])

    def functions(self) -> Any:
        """The cumulative hazard as a `StepFunction`; with strata, a dict of them by label."""
        each = [
            StepFunction(time.copy(), np.exp(log_hazard[1:]), 0.0, self.is_in_days)
            for time, log_hazard in map(self.steps, range(len(self._labels)))
        ]
        return each[0] if self.labels is None else dict(zip(self._labels, each, strict=True))

    def numbers_of(self, strata: Any, table: Table) -> Ints:
        """For each new row, the number of its stratum in the fit."""
        if (strata is None) != (self.labels is None):
            had = "without strata" if self.labels is None else "with strata: give the new rows' too"
            raise ValueError(f"the model was fitted {had}")
        if strata is None:
            return np.zeros(len(table.values), dtype=np.intp)
        number = {label_text(label): i for i, label in enumerate(self.labels)}
        labels, position = self.read_strata(strata, table)
        if unknown := [label for label in map(label_text, labels) if label not in number]:
            raise ValueError(
                f"the stratum {unknown[0]} was not in the fit, so it has no baseline; the fit had "
                f"{next(iter(number))} and the like"
            )
        return np.array([number[label_text(label)] for label in labels])[position]

    def read_strata(self, strata: Any, table: Table) -> tuple[Any, Ints]:
        """`as_strata` for new rows. Column names enter the labels only if they did in the fit."""
        return as_strata(strata, table, by_name="=" in label_text(self.labels[0]))

    @property
    def _labels(self) -> list[Any]:
        return [None] if self.labels is None else self.labels.tolist()
