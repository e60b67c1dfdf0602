"""Survival times: durations as days, and times that differ only by rounding."""

import datetime
from typing import Any

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.problem.containers import as_floats

# Times are tied if they agree to half of a float's digits, as in R's package survival.
_TIED = np.finfo(np.float64).eps ** 0.5
# A relative test fails near 0, so gaps under 1e-12 times the median time also count as ties.
_ROUNDING_NEAR_ZERO = 1e-12


def in_days(values: Any) -> Floats | None:
    """Durations as numbers of days, with NaN for a missing one. None if these are no durations."""
    cells = np.asarray(values)
    if _holds(cells, datetime.timedelta):
        day = datetime.timedelta(days=1)
        days = [
            cell / day if isinstance(cell, datetime.timedelta) else np.nan for cell in cells.flat
        ]
        return np.reshape(days, cells.shape)
    if cells.dtype.kind != "m":
        return None
    if np.datetime_data(cells.dtype)[0] in ("Y", "M"):
        raise ValueError(
            "months and years have no fixed number of days; give such times as numbers"
        )
    return np.asarray(cells / np.timedelta64(1, "D"))


def are_dates(values: Any) -> bool:
    cells = np.asarray(values)
    return cells.dtype.kind == "M" or _holds(cells, datetime.date)


def _holds(cells: Any, kind: type) -> bool:
    return bool(cells.dtype == object) and any(isinstance(cell, kind) for cell in cells.flat)


def as_times(times: Any, argument: str, is_in_days: bool) -> Floats:
    """A number or a vector. Durations are accepted only if the fit had them (`is_in_days`)."""
    days = in_days(times)
    if days is not None and not is_in_days:
        raise ValueError(f"the fit had numbers for times, so {argument} cannot be durations")
    values = as_floats(times, argument) if days is None else days
    if values.ndim > 1 or np.isnan(values).any():
        raise ValueError(f"{argument} must be a number or a vector, with no NaN; got {times!r:.60}")
    return values


def passed_by(times: Floats, event_times: Floats) -> Ints:
    """For each time, the number of sorted `event_times` at or before it, up to rounding."""
    typical = abs(event_times[len(event_times) // 2]) if len(event_times) else 0.0
    rounding = _ROUNDING_NEAR_ZERO * np.maximum(np.abs(event_times), typical) / 2
    return np.maximum.accumulate(event_times - rounding).searchsorted(times, "right")


def tied_if_rounded(time: Floats) -> Floats:
    """The times (n,), with each run of nearly equal ones replaced by its first.

    R measures every gap against the mean time. That ties all the early times if a few are very
    late, and all times if their origin is far away. So here a gap is measured against its own time,
    or the range of the times, if that is less.
    """
    distinct, position = np.unique(time, return_inverse=True)
    sizes = np.abs(distinct)
    allowed = _TIED * np.minimum(sizes, min(sizes.mean(), np.ptp(distinct)))
    allowed = np.maximum(allowed, _ROUNDING_NEAR_ZERO * np.median(sizes))
    opens_run = np.diff(distinct, prepend=-np.inf) > allowed
    return distinct[opens_run][opens_run.cumsum() - 1][position]
