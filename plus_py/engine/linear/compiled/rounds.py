"""One round of screening: a stretch that is traced on a working set, and is yet to be proved."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plus_py._util.types import Ints
from plus_py.engine import stopping
from plus_py.engine.linear.compiled import arrivals
from plus_py.engine.linear.compiled.tracer import Tracer
from plus_py.engine.linear.compiled.working_set import WorkingSet
from plus_py.engine.linear.factor import Inverse
from plus_py.engine.state import Limits, StopReason, Turn
from plus_py.engine.turning_points import Trace

_CLEAN_STOPS = (StopReason.LEAST_SQUARES, StopReason.LAM_MIN, StopReason.MAX_STEPS)


class Round(NamedTuple):
    """A stretch, and what is needed to check it. Columns are numbered as in the whole problem."""

    stretch: Trace
    fits: arrivals.Fits  # of its points and its waypoints, in the order in which they were passed
    steps_before: Ints  # for each fit, and for the end: how many points of the stretch come earlier
    inverse: Inverse  # of some state near the end
    is_stuck: bool


def trace(
    working: WorkingSet, turn: Turn, nearby: Inverse | None, limits: Limits, steps: int
) -> Round | None:
    """At most `steps` steps from `turn`; None if the working set cannot take one."""
    # The segment that exceeds max_active must be proved too, to show that it does.
    steps = min(limits.max_steps, steps)
    limits = replace(limits, max_steps=steps, max_active=limits.max_active + 1)
    tracer = Tracer(working.problem, limits, keep_waypoints=True)
    if nearby:
        nearby = replace(nearby, columns=working.places(nearby.columns))
    parts, reason = stopping.gather(
        tracer.stretches_after(working.restricted(turn), nearby), limits
    )
    if not parts:
        return None
    stretch = Trace.joined(parts)
    points, steps_before = _in_passing_order(stretch, tracer.waypoints)
    inverse = tracer.inverse()
    return Round(
        stretch.renumbered(working.columns),
        arrivals.Fits.of(points, working),
        steps_before,
        replace(inverse, columns=working.columns[inverse.columns]),
        reason not in _CLEAN_STOPS,
    )


def _in_passing_order(stretch: Trace, waypoints: list[Trace]) -> tuple[Trace, Ints]:
    """The points with the waypoints among them, and `Round.steps_before`."""
    steps = np.arange(len(stretch) + 1)
    if not waypoints:
        return stretch, steps
    points = Trace.joined([*waypoints, stretch])
    steps_before = np.append(points.points["j"][: -len(stretch)], steps[:-1])
    order = np.argsort(steps_before, kind="stable")
    order = order[steps_before[order] < len(stretch)]
    return points.take(order), np.append(steps_before[order], len(stretch))
