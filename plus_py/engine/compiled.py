"""The compiled engine on all the columns of a problem: `_stepper`, and what it hands back."""

from collections.abc import Iterator

import numpy as np

from plus_py.engine import careful, factor, jumps
from plus_py.engine._stepper import STATUS, Stepper
from plus_py.engine.state import Limits, Turn
from plus_py.engine.trace import Trace
from plus_py.problem import Problem

# A pass over X for this many Gram columns takes little longer than a pass for one.
_LEAST_BLOCK = 24
# How far past the present tau, as a share of it, we look to guess who enters next.
_AHEAD = 0.25


def follow(problem: Problem, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """The path after `turn`."""
    stepper = Stepper(problem, limits)
    steps_left, inverse = limits.max_steps, None
    while turn.tau < np.inf:
        inverse = None if turn.tied else inverse or factor.invert(problem, turn.eta)
        status, last = STATUS["IRREGULAR"], None
        if inverse:
            problem.chi.fetch(inverse.columns)
            stepper.load(turn, inverse)
            status = STATUS["PAUSED"]
        while status in (STATUS["PAUSED"], STATUS["NEEDS_COLUMN"], STATUS["FINISHED"]):
            status = stepper.run(steps_left)
            if status == STATUS["NEEDS_COLUMN"]:
                _fetch_block(problem, stepper)
            elif stepper.stored:
                last = stepper.collect()
                steps_left -= len(last)
                yield last
        if last:
            turn = last.turn(-1, problem.p)
        if status == STATUS["DRIFTED"] and last:
            inverse = None
            continue
        if status == STATUS["FOLD"]:
            at_hand = factor.Inverse(stepper.active(), stepper.inverse_matrix(), 0)
            landing = jumps.jump(problem, turn, at_hand)
            turn, inverse, trace = landing.turn, landing.inverse, landing.trace
        else:
            turn, inverse, trace = careful.step(problem, turn, limits.jump)
        steps_left -= 1
        yield trace


def _fetch_block(problem: Problem, stepper: Stepper) -> None:
    """Cache the entering variable's Gram column, and those likely to be needed next."""
    closeness = stepper.closeness(_AHEAD)
    count = min(problem.p, max(_LEAST_BLOCK, len(problem.chi) // 4))
    block = np.argpartition(-closeness, count - 1)[:count]
    problem.chi.fetch(np.concatenate([stepper.active(), block[closeness[block] >= 0]]))
