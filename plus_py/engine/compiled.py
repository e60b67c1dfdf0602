"""The compiled engine on all the columns of a problem: `_stepper`, and what it hands back."""

from collections.abc import Iterator

import numpy as np

from plus_py.engine import careful, factor
from plus_py.engine._stepper import STATUS, Stepper
from plus_py.engine.state import Limits, Turn
from plus_py.engine.trace import Trace
from plus_py.problem import Problem

# Gram columns are fetched in blocks. A design that fits in the processor's cache costs little to
# read again, so few are guessed at a time. For a larger one, twelve cost little more than one.
SMALL_DESIGN_BYTES = 6 * 2**20
# Each pair is a number of columns, and how far past the present tau, as a share of it, we look to
# guess who enters next.
_SMALL_BLOCK, _LARGE_BLOCK = (4, 0.1), (12, 0.25)

_GOING_ON = (STATUS["PAUSED"], STATUS["FINISHED"])
_DRIFTED = STATUS["DRIFTED"]


def follow(
    problem: Problem, turn: Turn, limits: Limits, waypoints: list[Trace] | None = None
) -> Iterator[Trace]:
    """The path after `turn`.

    `waypoints` receives the points inside jumps at which violators were found. The field j of each
    counts the points of the path that come before it.
    """
    chi = problem.chi
    block, ahead = _SMALL_BLOCK if chi.design.nbytes <= SMALL_DESIGN_BYTES else _LARGE_BLOCK
    stepper = Stepper(problem, limits, block, ahead, waypoints is not None)
    steps = 0
    inverse = None
    while turn.tau < np.inf:
        is_empty = not turn.eta.any()
        inverse = None if is_empty else inverse or factor.invert(problem, turn.eta)
        last = None
        status = None
        if inverse or is_empty:
            stepper.load(turn, inverse, steps)
            status = _GOING_ON[0]
        while status in _GOING_ON:
            if chi.is_full:
                chi.make_room(stepper.active_columns())
            status = stepper.run(limits.max_steps)
            if waypoints is not None and (passed := stepper.collect_waypoints()):
                waypoints.append(passed)
            if stretch := stepper.collect():
                last = stretch
                steps += len(stretch)
                yield stretch
        inverse = None
        if last:
            turn = last.turn(-1, problem.p)
        if not (status == _DRIFTED and last):
            turn, point, inverse = careful.step(problem, turn, limits.jump)
            steps += 1
            yield point
