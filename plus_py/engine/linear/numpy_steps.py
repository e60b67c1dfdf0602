"""Steps in NumPy: every step of the reference engine, and those too hard for the compiled one."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from plus_py.engine.linear import (
    collinear,
    factor,
    jumps,
    measuring,
    reference,
    rounding,
    tolerances,
)
from plus_py.engine.linear.elimination import Elimination, SingularError
from plus_py.engine.state import Limits, StopReason, StuckError, Turn
from plus_py.engine.turning_points import JUMP, Trace
from plus_py.problem.prepared import Problem


class Step(NamedTuple):
    """One segment or jump."""

    end: Turn
    point: Trace  # what to store
    inverse: factor.Inverse | None = None  # of Q, if it is nonsingular and was computed


def steps_after(problem: Problem, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """The reference engine: the path after `turn`."""
    while turn.tau < np.inf:
        taken = step(problem, turn, limits.jump)
        turn = taken.end
        yield taken.point


def step(problem: Problem, turn: Turn, jump: bool) -> Step:
    """The step after `turn`: from the Gram matrix, or from X itself where that is not enough."""
    if collinear.is_needed(problem, turn):
        return _preferring_x(problem, turn, jump)
    return _preferring_gram(problem, turn, jump)


def _preferring_x(problem: Problem, turn: Turn, jump: bool) -> Step:
    try:
        return _from_x(problem, turn, jump)
    except SingularError:
        # Only `ties` can pass a singular Q, but on collinear columns it may end the path wrongly.
        taken = _from_gram(problem, turn, jump)
        if taken.end.tau == np.inf:
            raise
        return taken


def _preferring_gram(problem: Problem, turn: Turn, jump: bool) -> Step:
    try:
        taken = _from_gram(problem, turn, jump)
    except StuckError as stuck:
        try:
            return _from_x(problem, turn, jump)
        except StuckError:
            raise stuck from None
    if _is_doubtful(problem, turn, taken.end) and problem.root is not None:
        with suppress(SingularError):
            return _from_x(problem, turn, jump)
    return taken


def _is_doubtful(problem: Problem, start: Turn, end: Turn) -> bool:
    """Whether a step from the Gram matrix, though verified, may owe its outcome to a tolerance."""
    if end.tau == np.inf:
        return _leaves_a_pull(problem, end)
    loses_digits = end.tau <= tolerances.LEAST_SHRINK * start.tau
    is_deep = end.tau > tolerances.DEEP * problem.tau_scale
    return loses_digits or is_deep or _may_be_a_false_tie(problem, start, end)


def _leaves_a_pull(problem: Problem, end: Turn) -> bool:
    """Whether an inactive column has a gradient at lambda = 0, as a nearly collinear one may."""
    g = problem.gradient(1.0, end.beta)[end.eta == 0]
    pull = g if problem.pieces.positive else np.abs(g)
    return bool(pull.max(initial=0.0) > tolerances.exact(1.0, np.abs(end.beta).sum()))


def _may_be_a_false_tie(problem: Problem, start: Turn, end: Turn) -> bool:
    """Whether events that are only close together may have been taken for one."""
    largest = max(turn.tau + np.abs(turn.b).sum() for turn in (start, end))
    if (start.tied or end.tied) and largest > tolerances.COARSE * problem.tau_scale:
        return True
    turns = (start, end) if end.tied else (start,)
    return any(
        rounding.is_near_a_tie(problem, turn) and collinear.crowds_the_tie(problem, turn)
        for turn in turns
    )


def _from_gram(problem: Problem, turn: Turn, jump: bool) -> Step:
    way = reference.direction(problem, turn)
    inverse = factor.invert(problem, way.eta)
    if jump:
        definite = inverse or factor.invert(problem, way.eta, tolerances.LARGEST_CONVEX_INVERSE)
        if way.dtau <= 0 or definite is None or definite.negative:
            landing = jumps.jump(problem, turn, factor.GramEquations)
            end = rounding.verified(problem, landing)
            inverse = factor.invert(problem, end.eta, tolerances.LARGEST_CONVEX_INVERSE)
            return Step(end, measuring.point(problem, end, end, inverse, JUMP), inverse)
    end = reference.advance(problem, turn, way)
    point = measuring.point(problem, turn, end, inverse)
    # A tie may be at a perfect fit already. Q can be singular there, and then gives no sign xi.
    has_a_sign = inverse is not None or end.tau < np.inf
    if has_a_sign and way.dtau * tolerances.orientation(point.points["nonpositive"][0]) < 0:
        raise StuckError(StopReason.ILL_CONDITIONED)  # rounding has turned the path round
    return Step(end, point, inverse)


def _from_x(problem: Problem, turn: Turn, jump: bool) -> Step:
    if (turn.tied or turn.j < 0) and (equations := collinear.exact_fit(problem, turn)):
        end = rounding.verified_on_x(problem, Turn(turn.eta, np.inf, turn.beta))
        return Step(end, measuring.point_from_x(turn, end, equations))
    try:
        line = collinear.line_out_of(problem, turn)
    except StuckError:
        if not jump:
            raise
        line = None
    if line is None or (jump and line.equations.negative):
        landing = jumps.jump(problem, turn, Elimination)
        end = rounding.verified_on_x(problem, landing)
        equations = Elimination(problem, end.eta, np.flatnonzero(end.eta))
        return Step(end, measuring.point_from_x(end, end, equations, JUMP))
    end = collinear.advance(problem, turn, line)
    return Step(end, measuring.point_from_x(turn, end, line.equations))
