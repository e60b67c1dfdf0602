"""The compiled engine on many columns: trace on a working set, then prove the stretch exact.

Each round checks every column at the stretch's turning points. The stretch is kept up to the
first point at which an outside column reaches a bound. The rest is discarded, but it shows which
columns the next working set should hold.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plus_py._types import Floats, Ints
from plus_py.engine import compiled, rounding, stopping, tolerances
from plus_py.engine.checking import Checker
from plus_py.engine.state import Limits, StopReason, StuckError, Turn
from plus_py.engine.trace import JUMP, Trace
from plus_py.problem import Problem

# With no more columns than this, checking costs more than it saves.
FEW_COLUMNS = 1000
MODEST_COLUMNS = 4000
# The least number of inactive columns in a working set.
LEAST_CANDIDATES = 128
_FIRST_ROUND, _LONGEST_ROUND = 512, 1024
# After a jump or a stop, screening resumes once this many steps have gone by without a jump.
_CALM_STEPS = 32
_CLEAN_STOPS = (StopReason.LEAST_SQUARES, StopReason.LAM_MIN, StopReason.MAX_STEPS)


def follow(problem: Problem, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """The path after `turn`."""
    if problem.p <= FEW_COLUMNS:
        yield from compiled.follow(problem, turn, limits)
        return
    checker = Checker(problem)
    # On a design of modest size, only a long path repays the rounds.
    screen = problem.p > MODEST_COLUMNS or problem.chi.design.nbytes > compiled.SMALL_DESIGN_BYTES
    while turn.tau < np.inf:
        for stretch in _screened(checker, turn, limits) if screen else ():
            yield stretch
            turn, limits = _after(stretch, problem, limits)
        # A jump, or whatever else stops a working set, is dealt with on all the columns.
        screen = True
        calm = 0
        for stretch in compiled.follow(problem, turn, limits):
            yield stretch
            turn, limits = _after(stretch, problem, limits)
            calm = 0 if stretch.points["kind"][-1] == JUMP else calm + len(stretch)
            if calm >= _CALM_STEPS:
                break


def _after(stretch: Trace, problem: Problem, limits: Limits) -> tuple[Turn, Limits]:
    return stretch.turn(-1, problem.p), replace(limits, max_steps=limits.max_steps - len(stretch))


def _screened(checker: Checker, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """Proved stretches, for as long as working sets can trace them."""
    problem, round_steps, failures = checker.problem, _FIRST_ROUND, 0
    arrival, kept_columns = _outlook(problem, turn)
    while True:
        working = _working_set(problem, turn, arrival, kept_columns, failures)
        part = problem.take(working)
        j = int(np.searchsorted(working, turn.j)) if turn.j >= 0 else -1
        start = replace(turn, eta=turn.eta[working], b=turn.b[working], j=j)
        # The segment that exceeds max_active must be proved too, to show that it does.
        own_limits = replace(
            limits, max_steps=min(limits.max_steps, round_steps), max_active=limits.max_active + 1
        )
        parts, reason = stopping.gather(
            _before_jumps(compiled.follow(part, start, own_limits)), own_limits
        )
        if not parts:
            return
        stretch = Trace.joined(parts)
        (used,) = np.bincount(stretch.column, minlength=1).nonzero()
        arrival = checker.arrivals(part, working, stretch, used)
        outside = arrival.copy()
        outside[working] = np.inf
        proved = int(min(outside.min(), len(stretch)))
        kept_columns = working
        if proved:
            kept = stretch.head(proved).renumbered(working)
            yield kept
            turn, limits = _after(kept, problem, limits)
            # With these, every column that lies on a bound at the new start is in the next set.
            kept_columns = np.concatenate([working[used], working[arrival[working] < proved]])
        if proved == len(stretch) and reason not in _CLEAN_STOPS:
            return
        # A working set that gains little ground grows until it gains more.
        failures = 0 if proved >= 8 else failures + 1
        round_steps = min(_LONGEST_ROUND, max(_FIRST_ROUND, 2 * proved))


def _before_jumps(stretches: Iterator[Trace]) -> Iterator[Trace]:
    for stretch in stretches:
        if stretch.points["kind"][0] == JUMP:
            raise StuckError(StopReason.DEGENERATE)
        yield stretch


def _outlook(problem: Problem, turn: Turn) -> tuple[Floats, Ints]:
    """A guess at the order in which columns arrive, and those that lie on a bound at `turn`."""
    g = rounding.gradient(problem, turn.tau, turn.b)
    _, upper = problem.thresholds
    pull = g if problem.pieces.positive else np.abs(g)
    near = 2 * tolerances.near(turn.tau, np.abs(turn.b).sum())
    order = np.divide(-pull, upper, out=np.zeros_like(g), where=upper > 0)
    return order, np.flatnonzero(pull >= upper - near)


def _working_set(problem: Problem, turn: Turn, arrival: Floats, kept: Ints, failures: int) -> Ints:
    """The active and the kept columns, and those expected to arrive first, in order."""
    chosen = turn.eta != 0
    chosen[kept] = True
    chosen[max(turn.j, 0)] = True
    if not problem.pieces.factor.all():
        chosen |= problem.pieces.factor == 0
    count = max(LEAST_CANDIDATES, problem.p // 50, int(np.count_nonzero(turn.eta)))
    count = min(problem.p, int(count * 1.5 ** min(failures, 60)))
    chosen[np.argpartition(np.where(chosen, np.inf, arrival), count - 1)[:count]] = True
    return np.flatnonzero(chosen)
