"""Reading a censored response, and strata."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.problem import inputs
from plus_py.problem.categories import label_text
from plus_py.problem.containers import NotNumericError, as_floats, is_dask
from plus_py.problem.frames import cells_by_column, column_names, is_frame, read_frame, row_index
from plus_py.problem.inputs import Table
from plus_py.problem.labels import as_labels
from plus_py.problem.times import are_dates, in_days, tied_if_rounded

_COLUMNS = {2: ("time", "event"), 3: ("start", "stop", "event")}
_MOST_CODES = 4  # a last column with so few values holds kinds of event, not times


@dataclass(frozen=True)
class FollowUp:
    """The times and strata of a survival response: all but the event indicators."""

    time: Floats  # (n,) of the event or the censoring: the row's stop
    stratum: Ints  # (n,) from 0
    labels: Any = None  # of the strata, if any were given
    is_in_days: bool = False  # whether the times were given as durations
    start: Floats | None = None  # (n,) if given, the time after which the row is at risk
    _order: list[Ints] = field(default_factory=list, init=False, repr=False)

    def order(self, event: Floats) -> Ints:
        """The rows by stratum and falling time, the censored first. They are sorted only once."""
        if not self._order:
            self._order.append(np.lexsort((event, -self.time, self.stratum)))
        return self._order[0]

    def take(self, rows: Ints) -> "FollowUp":
        start = None if self.start is None else self.start[rows]
        return replace(self, time=self.time[rows], stratum=self.stratum[rows], start=start)

    @property
    def has_late_entry(self) -> bool:
        """Whether some row enters the risk set at or after the earliest stop time."""
        return self.start is not None and bool(self.start.max() >= self.time.min())

    @cached_property
    def sort_keys(self) -> Ints:
        """Shape (2, n): for the starts and the stops, whole numbers that rise along `order`."""
        times = np.append(cast(Floats, self.start), self.time)
        distinct, rank = np.unique(-times, return_inverse=True)
        return self.stratum * len(distinct) + rank.reshape(2, -1)


def as_survival(y: Any, strata: Any, table: Table) -> tuple[Floats, FollowUp]:
    """The events (n,) as 0 and 1, and the rest. y has two or three columns, or holds records."""
    index = row_index(y)
    y = y.compute() if is_dask(y) else y
    with_days = _with_durations_in_days(y)
    *times, event = _times_and_event(y if with_days is None else with_days, table)
    inputs.require_same_index(index, "y", table)
    if not _is_binary(event):
        _refuse_events(times, event, table)
    if times[-1].min() < 0:
        row = inputs.row_label(int(times[-1].argmin()), table.index)
        name = _COLUMNS[len(times) + 1][-2]
        raise ValueError(f"the {name} in y must not be negative; got {times[-1].min():g} in {row}")
    tied = tied_if_rounded(np.concatenate(times)).reshape(len(times), -1)
    start = tied[0] if len(times) == 2 else None
    if start is not None and (tied[1] <= start).any():
        _refuse_periods(times[0], times[1], tied[1] <= start, table)
    labels = None
    stratum: Ints = np.zeros(len(event), dtype=np.intp)
    if strata is not None:
        labels, stratum = as_strata(strata, table)
    return event, FollowUp(tied[-1], stratum, labels, with_days is not None, start)


def as_strata(strata: Any, table: Table, by_name: bool = True) -> tuple[Any, Ints]:
    """As `as_labels`. Of several columns, each combination is a stratum.

    A stratum's label is then text, as in R: "sex=f, site=2", sorted by name; unnamed, "f, 2".
    """
    columns = cells_by_column(strata, "strata")
    if len(columns) < 2:
        return as_labels(strata, "strata", table)
    inputs.require_same_index(row_index(strata), "strata", table)
    names = column_names(strata, "strata") if by_name else None
    prefixes = [f"{name}=" for name in names] if names else [""] * len(columns)
    texts = []
    for prefix, cells in sorted(zip(prefixes, columns, strict=True), key=lambda each: each[0]):
        labels, position = as_labels(cells, "strata", table)
        # A label that holds the separator is quoted, so that two strata cannot get the same text.
        parts = [repr(text) if ", " in text else text for text in map(label_text, labels)]
        texts.append(np.array([prefix + part for part in parts])[position])
    return np.unique([", ".join(row) for row in zip(*texts, strict=True)], return_inverse=True)


def _with_durations_in_days(y: Any) -> Floats | None:
    """The times and then the event, if y has durations for its times."""
    columns = cells_by_column(y, "y")
    if any(map(are_dates, columns)):
        raise NotNumericError(
            "y holds dates, but times are counted from an origin: subtract one, such as each "
            "person's date of diagnosis"
        )
    days = [in_days(cells) for cells in columns]
    times = [each for each in days if each is not None]
    if columns and np.asarray(columns[-1]).dtype.kind in "OUS" and isinstance(columns[-1][0], str):
        raise NotNumericError(
            f"the event in y must be 0 or 1, or boolean; got the text {columns[-1][0]!r}"
        )
    if len(columns) not in _COLUMNS or not times:
        return None
    if len(times) == len(columns):
        raise NotNumericError("y holds only durations, but needs a column for the event too")
    if len(times) < len(columns) - 1:
        raise NotNumericError(
            "the start and the stop in y must both be durations, or both be numbers"
        )
    event = next(cells for cells, each in zip(columns, days, strict=True) if each is None)
    return np.column_stack([*times, as_floats(event, "the event in y")])


def _times_and_event(y: Any, table: Table) -> list[Floats]:
    """Copies of y's columns, event last. A frame's only boolean column is taken as the event."""
    if is_frame(y):
        frame = read_frame(y, "y")
        values = frame.values
        if frame.is_boolean.sum() == 1:
            values = values[:, frame.is_boolean.argsort(kind="stable")]
    else:
        values = as_floats(y, "y") if y is not None else np.empty(0)
    if values.ndim != 2 or values.shape[1] not in _COLUMNS:
        raise ValueError(
            "y must be two columns, of time and event; or three, of start, stop and event; or "
            f"records of those, as in scikit-survival; got shape {values.shape}"
        )
    if len(values) != table.values.shape[0]:
        raise ValueError(f"y has {len(values)} rows, but X has {table.values.shape[0]}")
    return [
        inputs.as_row_values(column, f"the {name} in y", table).copy()
        for column, name in zip(values.T, _COLUMNS[values.shape[1]], strict=True)
    ]


def _refuse_periods(start: Floats, stop: Floats, is_bad: Bools, table: Table) -> None:
    i = int(is_bad.argmax())
    advice = "A row of no length is never at risk: drop it, or give an event an earlier start"
    if stop[i] < start[i]:
        advice = "The start comes first, and the stop is a time since the origin, not a length"
    how = ", which differ only by rounding" if stop[i] > start[i] else ""
    others = f", and so for {is_bad.sum() - 1} other rows" if is_bad.sum() > 1 else ""
    raise ValueError(
        f"the stop in y must be after the start; got start {start[i]} and stop {stop[i]}{how} "
        f"in {inputs.row_label(i, table.index)}{others}. {advice}"
    )


def _is_binary(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _refuse_events(times: list[Floats], event: Floats, table: Table) -> None:
    is_coded_as_in_r = np.isin(event, (1, 2)).all()
    if is_coded_as_in_r:
        raise ValueError(
            "the event in y is coded 1 and 2, but must be 0 for a censored row and 1 for an event; "
            "if 2 is the event, as in R, subtract 1"
        )
    is_a_code = len(times) > 1 and len(np.unique(event)) <= _MOST_CODES
    could_be_events = (_is_binary(t) or np.isin(t, (1, 2)).all() for t in times if t.any())
    if any(could_be_events) and not is_a_code:
        order = "the time comes first" if len(times) == 1 else "the start and the stop come first"
        raise ValueError(f"the columns of y seem to be swapped: {order}, then the event")
    row = int(((event != 0) & (event != 1)).argmax())
    raise ValueError(
        f"the event in y must be 0 or 1; got {event[row]:g} in {inputs.row_label(row, table.index)}"
    )
