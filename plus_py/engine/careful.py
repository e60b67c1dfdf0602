"""Steps in NumPy, as stored points: all the reference engine's, the compiled one's hardest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plus_py.engine import collinear, factor, jumps, record, reference, rounding, ties, tolerances
from plus_py.engine.elimination import Elimination, SingularError
from plus_py.engine.state import Limits, StopReason, StuckError, Turn
from plus_py.engine.trace import JUMP, Trace
from plus_py.problem import Problem


class Step(NamedTuple):
    """One segment or jump."""

    end: Turn
    point: Trace  # what to store
    inverse: factor.Inverse | None = None  # of Q, if it is regular and was computed


def follow(problem: Problem, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """The reference engine: the path after `turn`."""
    while turn.tau < np.inf:
        taken = step(problem, turn, limits.jump)
        turn = taken.end
        yield taken.point


def step(problem: Problem, turn: Turn, jump: bool) -> Step:
    """The step after `turn`: from the Gram matrix, or from X itself where that is not enough."""
    if collinear.is_needed(problem, turn):
        try:
            return _from_x(problem, turn, jump)
        except SingularError:
            # Only `ties` can pass through a singular Q. It cannot tell that such a path has ended.
            taken = _from_gram(problem, turn, jump)
            if taken.end.tau == np.inf:
                raise
            return taken
    try:
        return _from_gram(problem, turn, jump)
    except StuckError as stuck:
        if stuck.reason is not StopReason.ILL_CONDITIONED:
            raise
    return _from_x(problem, turn, jump)


def _from_gram(problem: Problem, turn: Turn, jump: bool) -> Step:
    way = reference.direction(problem, turn)
    inverse = factor.invert(problem, way.eta)
    if jump:
        definite = inverse or factor.invert(problem, way.eta, tolerances.LARGEST_CONVEX_INVERSE)
        if way.dtau <= 0 or definite is None or definite.negative:
            landing = jumps.jump(problem, ties.with_last_twin(problem, turn), factor.GramEquations)
            end = rounding.verified(problem, landing)
            inverse = factor.invert(problem, end.eta, tolerances.LARGEST_CONVEX_INVERSE)
            return Step(end, record.point(problem, end, end, inverse, JUMP), inverse)
    end = reference.advance(problem, turn, way)
    point = record.point(problem, turn, end, inverse)
    if way.dtau * tolerances.orientation(point.points["nonpositive"][0]) < 0:
        raise StuckError(StopReason.ILL_CONDITIONED)  # rounding has turned the path round
    return Step(end, point, inverse)


def _from_x(problem: Problem, turn: Turn, jump: bool) -> Step:
    try:
        line = collinear.line_out_of(problem, turn)
    except SingularError:
        if not jump:
            raise
        line = None
    if line is None or (jump and line.equations.negative):
        landing = jumps.jump(problem, ties.with_last_twin(problem, turn), Elimination)
        end = rounding.verified_on_x(problem, landing)
        equations = Elimination(problem, end.eta, np.flatnonzero(end.eta))
        return Step(end, record.point_from_x(end, end, equations, JUMP))
    end = collinear.advance(problem, turn, line)
    return Step(end, record.point_from_x(turn, end, line.equations))
