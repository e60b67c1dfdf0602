"""Reading a censored response, and strata."""

from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.problem import inputs
from plus_py.problem.categories import label_text
from plus_py.problem.containers import as_floats
from plus_py.problem.frames import cells_by_column, is_frame, read_frame, row_index
from plus_py.problem.inputs import Table
from plus_py.problem.labels import as_labels
from plus_py.problem.times import in_days, tied_if_rounded


@dataclass(frozen=True)
class FollowUp:
    """What a survival response has beside its events."""

    time: Floats  # (n,)
    stratum: Ints  # (n,) from 0
    labels: Any = None  # of the strata, if any were given
    is_in_days: bool = False  # whether the times were given as durations
    _order: list[Ints] = field(default_factory=list, repr=False)

    def order(self, event: Floats) -> Ints:
        """The rows by stratum and falling time, the censored first. They are sorted only once."""
        if not self._order:
            self._order.append(np.lexsort((event, -self.time, self.stratum)))
        return self._order[0]


def as_survival(y: Any, strata: Any, table: Table) -> tuple[Floats, FollowUp]:
    """The events (n,) as 0 and 1, and the rest. y has two columns, or is an array of records."""
    with_days = _with_durations_in_days(y)
    time, event = _time_and_event(y if with_days is None else with_days, table)
    inputs.require_same_index(row_index(y), "y", table)
    if not _is_binary(event):
        _refuse_events(time, event, table)
    if time.min() < 0:
        row = inputs.row_label(int(time.argmin()), table.index)
        raise ValueError(f"the time in y must not be negative; got {time.min():g} in {row}")
    labels = None
    stratum: Ints = np.zeros(len(time), dtype=np.intp)
    if strata is not None:
        labels, stratum = as_strata(strata, table)
    return event, FollowUp(tied_if_rounded(time), stratum, labels, with_days is not None)


def as_strata(strata: Any, table: Table) -> tuple[Any, Ints]:
    """As `as_labels`. Of several columns, each combination is a stratum, labelled by its text."""
    columns = cells_by_column(strata, "strata")
    if len(columns) < 2:
        return as_labels(strata, "strata", table)
    each = [as_labels(cells, "strata", table) for cells in columns]
    inputs.require_same_index(row_index(strata), "strata", table)
    texts = [[label_text(label) for label in labels] for labels, _ in each]
    positions = np.column_stack([position for _, position in each])
    combinations, stratum = np.unique(positions, axis=0, return_inverse=True)
    names = [tuple(text[k] for text, k in zip(texts, row, strict=True)) for row in combinations]
    return np.array(list(map(str, names))), stratum.reshape(-1)


def _with_durations_in_days(y: Any) -> Floats | None:
    """The time and the event (n, 2), if just one of y's two columns holds durations."""
    columns = cells_by_column(y, "y")
    days = [in_days(cells) for cells in columns]
    if len(columns) != 2 or (days[0] is None) == (days[1] is None):
        return None
    time, event = (days[1], columns[0]) if days[0] is None else (days[0], columns[1])
    return np.column_stack([cast(Floats, time), as_floats(event, "the event in y")])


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
