"""Reading a censored response, and strata."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.problem import inputs
from plus_py.problem.containers import as_floats
from plus_py.problem.frames import is_frame, read_frame, row_index
from plus_py.problem.inputs import Table
from plus_py.problem.labels import as_labels


@dataclass(frozen=True)
class FollowUp:
    """What a survival response has beside its events."""

    time: Floats  # (n,)
    stratum: Ints  # (n,) from 0
    labels: Any = None  # of the strata, if any were given
    _order: list[Ints] = field(default_factory=list, repr=False)

    def order(self, event: Floats) -> Ints:
        """The rows by stratum and falling time, the censored first. They are sorted only once."""
        if not self._order:
            self._order.append(np.lexsort((event, -self.time, self.stratum)))
        return self._order[0]


def as_survival(y: Any, strata: Any, table: Table) -> tuple[Floats, FollowUp]:
    """The events (n,) as 0 and 1, and the rest. y has two columns, or is an array of records."""
    time, event = _time_and_event(y, table)
    if not _is_binary(event):
        _refuse_events(time, event, table)
    if time.min() < 0:
        row = inputs.row_label(int(time.argmin()), table.index)
        raise ValueError(f"the time in y must not be negative; got {time.min():g} in {row}")
    if strata is None:
        return event, FollowUp(time, np.zeros(len(time), dtype=np.intp))
    labels, stratum = as_labels(strata, "strata", table)
    return event, FollowUp(time, stratum, labels)


def _time_and_event(y: Any, table: Table) -> tuple[Floats, Floats]:
    """Copies. A boolean column is the event wherever it stands; else the time comes first."""
    is_event_first = False
    if is_frame(y):
        frame = read_frame(y, "y")
        values = frame.values
        is_event_first = frame.is_boolean.tolist() == [True, False]
    else:
        values = as_floats(y, "y") if y is not None else np.empty(0)
    if values.ndim != 2 or values.shape[1] != 2:
        raise ValueError(
            "y must be two columns, of time and event, or records of event and time as in "
            f"scikit-survival; got shape {values.shape}"
        )
    if len(values) != table.values.shape[0]:
        raise ValueError(f"y has {len(values)} rows, but X has {table.values.shape[0]}")
    inputs.require_same_index(row_index(y), "y", table)
    time = inputs.as_row_values(values[:, int(is_event_first)], "the time in y", table)
    event = inputs.as_row_values(values[:, int(not is_event_first)], "the event in y", table)
    return time.copy(), event.copy()


def _is_binary(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _refuse_events(time: Floats, event: Floats, table: Table) -> None:
    is_coded_as_in_r = np.isin(event, (1, 2)).all()
    if is_coded_as_in_r:
        raise ValueError(
            "the event in y is coded 1 and 2, but must be 0 for a censored row and 1 for an event; "
            "if 2 is the event, as in R, subtract 1"
        )
    if _is_binary(time) or np.isin(time, (1, 2)).all():
        raise ValueError(
            "the columns of y seem to be swapped: the time comes first, then the event"
        )
    row = int(((event != 0) & (event != 1)).argmax())
    raise ValueError(
        f"the event in y must be 0 or 1; got {event[row]:g} in {inputs.row_label(row, table.index)}"
    )
