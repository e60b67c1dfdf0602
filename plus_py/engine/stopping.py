"""The stopping rules, in one place for every engine."""

from collections.abc import Callable, Iterable

from plus_py.engine.state import Limits, StopReason, StuckError
from plus_py.engine.trace import Trace
from plus_py.engine.visited import Visited

# One call stores at most about this much of a path; `Path.extend` may add as much again.
PATH_BYTES = 2**30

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
    visited: Visited | None = None,
) -> tuple[list[Trace], StopReason]:
    """Take an engine's stretches until a rule stops the path."""
    kept: list[Trace] = []
    steps = 0
    size = 0
    visited = visited or Visited()
    try:
        for stretch in stretches:
            count, reason = _first_stop(stretch, limits.max_steps - steps, limits)
            if (repeat := visited.first_repeat(stretch.head(count))) is not None:
                count, reason = repeat, StopReason.DEGENERATE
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
