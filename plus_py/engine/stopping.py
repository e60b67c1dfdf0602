"""The stopping rules, in one place for every engine."""

from collections.abc import Callable, Iterable

from plus_py.engine.repeats import fingerprint, first_repeat
from plus_py.engine.state import Limits, StopReason, StuckError
from plus_py.engine.trace import Trace

# One call stores at most about this much of a path; `Path.extend` may add as much again.
PATH_BYTES = 2**30

_FINISHED = (StopReason.LEAST_SQUARES, StopReason.LAM_MIN, StopReason.MAX_ACTIVE)

Report = Callable[[int, float], None]  # the number of new steps, and the level reached


def reason_at(lam: float, limits: Limits) -> StopReason | None:
    """Why a path that has reached this level is finished, if it is."""
    if lam == 0:
        return StopReason.LEAST_SQUARES
    return StopReason.LAM_MIN if lam <= limits.lam_min else None


def spent(steps: int, size: int, limits: Limits) -> StopReason | None:
    """Which budget a path of this many steps and bytes has used up, if any."""
    if steps >= limits.max_steps:
        return StopReason.MAX_STEPS
    return StopReason.MEMORY if size > PATH_BYTES else None


def gather(
    stretches: Iterable[Trace],
    limits: Limits,
    report: Report | None = None,
) -> tuple[list[Trace], StopReason]:
    """Take an engine's stretches until a rule stops the path."""
    kept: list[Trace] = []
    steps = 0
    size = 0
    seen: set[bytes] = set()
    try:
        for stretch in stretches:
            count, reason = _first_stop(stretch, limits.max_steps - steps, limits)
            # Doubtful steps come one at a time. `without_loop` finds the loops that this misses.
            if count == len(stretch) == 1:
                if (key := fingerprint(stretch)) in seen:
                    return kept, StopReason.DEGENERATE
                seen.add(key)
            if count:
                kept.append(stretch.head(count))
                steps += count
                size += kept[-1].nbytes
                if report:
                    report(count, float(stretch.points["lam"][count - 1]))
            if reason := reason or spent(steps, size, limits):
                return kept, reason
    except StuckError as stuck:
        return kept, stuck.reason
    raise AssertionError("an engine ended before lambda reached 0")


def without_loop(trace: Trace, reason: StopReason) -> tuple[Trace, StopReason]:
    """A path that follows its folds and has stopped short, cut where it came back to a state."""
    if reason in _FINISHED or (repeat := first_repeat(trace)) is None:
        return trace, reason
    return trace.head(repeat), StopReason.DEGENERATE


def _first_stop(stretch: Trace, steps_left: int, limits: Limits) -> tuple[int, StopReason | None]:
    """How many points of `stretch` belong to the path, and why no more do."""
    lam, too_many = stretch.points["lam"], stretch.points["size"] > limits.max_active
    stops = too_many | (lam <= limits.lam_min)
    stops[steps_left - 1 :] = True
    k = int(stops.argmax())
    if not stops[k]:
        return len(stretch), None
    if too_many[k]:
        return k, StopReason.MAX_ACTIVE
    return k + 1, reason_at(float(lam[k]), limits) or StopReason.MAX_STEPS
