"""Steps in NumPy, as stored points: all the reference engine's, the compiled one's hardest."""

from collections.abc import Iterator

import numpy as np

from plus_py.engine import factor, jumps, record, reference, ties
from plus_py.engine.state import Limits, Turn
from plus_py.engine.trace import Trace
from plus_py.problem import Problem


def follow(problem: Problem, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """The reference engine: the path after `turn`."""
    while turn.tau < np.inf:
        turn, _, trace = step(problem, turn, limits.jump)
        yield trace


def step(problem: Problem, turn: Turn, jump: bool) -> tuple[Turn, factor.Inverse | None, Trace]:
    """One segment or jump: its end, the inverse of its Q if it has one, and what to store."""
    way = reference.direction(problem, turn)
    inverse = factor.invert(problem, way.eta)
    if jump:
        definite = inverse or factor.invert(problem, way.eta, jumps.LARGEST_INVERSE)
        if way.dtau <= 0 or definite is None or definite.negative:
            return jumps.jump(problem, ties.with_last_twin(problem, turn))
    end = reference.advance(problem, turn, way)
    return end, inverse, record.point(problem, turn, end, inverse)
