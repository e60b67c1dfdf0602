"""The loop that collects a path's points and decides when to stop. Every engine uses it."""

from collections.abc import Callable, Iterable

import numpy as np

from plus_py.engine.repeats import fingerprint, first_repeat
from plus_py.engine.state import Limits, StopReason, StuckError
from plus_py.engine.turning_points import INSIDE, Trace

# One call stores at most about this much of a path; `Path.extend` may add as much again.
PATH_BYTES = 2**30

_FINISHED = (StopReason.LEAST_SQUARES, StopReason.LAM_MIN, StopReason.MAX_ACTIVE)

Report = Callable[[int, float], None]  # the number of new steps, and the level reached


def reason_at(lam: float, limits: Limits) -> StopReason | None:
    """Why a path that has reached this level is finished, if it is."""
    if lam == 0:
        return StopReason.LEAST_SQUARES
    return StopReason.LAM_MIN if lam <= limits.lam_min else None


def gather(
    stretches: Iterable[Trace], limits: Limits, report: Report | None = None
) -> tuple[list[Trace], StopReason]:
    """Collect an engine's stretches (runs of consecutive points) until a rule stops the path.

    Points inside a segment do not count towards `max_steps`.
    """
    kept: list[Trace] = []
    steps = 0
    size = 0
    seen: set[bytes] = set()
    try:
        for offered in stretches:
            stretch, reason = _up_to_a_stop(_first_steps(offered, limits.max_steps - steps), limits)
            if not len(stretch):
                return kept, StopReason.MAX_ACTIVE
            new_steps = int(np.count_nonzero(stretch.points["kind"] != INSIDE))
            # Hard steps come one at a time: check them for loops. `without_loop` finds the others.
            if new_steps == len(offered) == 1:
                if (key := fingerprint(stretch)) in seen:
                    return kept, StopReason.DEGENERATE
                seen.add(key)
            kept.append(stretch)
            steps += new_steps
            size += stretch.nbytes
            if report:
                report(new_steps, float(stretch.points["lam"][-1]))
            if reason := reason or _spent_budget(steps, size, limits):
                return kept, reason
    except StuckError as stuck:
        return kept, stuck.reason
    raise AssertionError("an engine ended before lambda reached 0")


def without_loop(trace: Trace, reason: StopReason) -> tuple[Trace, StopReason]:
    """Cut a path that stopped early at its first repeated state, if any. Not for jumping paths."""
    if reason in _FINISHED or (repeat := first_repeat(trace)) is None:
        return trace, reason
    return trace.head(repeat), StopReason.DEGENERATE


def _first_steps(stretch: Trace, count: int) -> Trace:
    if len(stretch) <= count:
        return stretch
    ends = np.flatnonzero(stretch.points["kind"] != INSIDE)
    return stretch.head(int(ends[count - 1]) + 1) if count <= len(ends) else stretch


def _up_to_a_stop(stretch: Trace, limits: Limits) -> tuple[Trace, StopReason | None]:
    """The points of `stretch` up to `lam_min` or `max_active`, and the reason if either is hit."""
    lam = stretch.points["lam"]
    too_many = stretch.points["size"] > limits.max_active
    stops = too_many | (lam <= limits.lam_min)
    k = int(stops.argmax())
    if not stops[k]:
        return stretch, None
    if too_many[k]:
        return stretch.head(k), StopReason.MAX_ACTIVE
    return stretch.head(k + 1), reason_at(float(lam[k]), limits)


def _spent_budget(steps: int, size: int, limits: Limits) -> StopReason | None:
    if steps >= limits.max_steps:
        return StopReason.MAX_STEPS
    return StopReason.MEMORY if size > PATH_BYTES else None
