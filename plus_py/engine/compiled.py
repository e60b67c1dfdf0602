"""The compiled engine on all the columns of a problem: `_stepper`, and what it hands back."""

from collections.abc import Iterator

import numpy as np

from plus_py.engine import careful, factor, jumps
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

_PAUSED, _FINISHED, _NEEDS_COLUMN, _DRIFTED, _IRREGULAR, _FOLD = (
    STATUS[name] for name in ("PAUSED", "FINISHED", "NEEDS_COLUMN", "DRIFTED", "IRREGULAR", "FOLD")
)


def follow(problem: Problem, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """The path after `turn`."""
    stepper, chi = Stepper(problem, limits), problem.chi
    block, ahead = _SMALL_BLOCK if chi.design.nbytes <= SMALL_DESIGN_BYTES else _LARGE_BLOCK
    steps_left, inverse = limits.max_steps, None
    while turn.tau < np.inf:
        inverse = None if turn.tied else inverse or factor.invert(problem, turn.eta)
        status, last = _IRREGULAR, None
        if inverse:
            chi.fetch(inverse.columns)
            stepper.load(turn, inverse)
            status = _PAUSED
        while status in (_PAUSED, _NEEDS_COLUMN, _FINISHED):
            status = stepper.run(steps_left)
            if status == _NEEDS_COLUMN:
                if chi.is_full:
                    chi.make_room(stepper.active())
                chi.add(stepper.candidates(block, ahead))
            elif stepper.stored:
                last = stepper.collect()
                steps_left -= len(last)
                yield last
        if last:
            turn = last.turn(-1, problem.p)
        if status == _DRIFTED and last:
            inverse = None
            continue
        turn, trace, inverse, _ = careful.step(problem, turn, limits.jump)
        steps_left -= 1
        yield trace
