"""The compiled engine on many columns: trace on a working set, then prove the stretch exact.

This is ours, not the paper's. Each round checks every column at the stretch's turning points. The
stretch is kept up to the first point at which an outside column reaches a bound. The rest is
discarded, but it shows which columns the next working set should hold.

A jump looks for violators several times on its way down. Those waypoints are checked too, so it
lands where it would have landed on all the columns.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plus_py._types import Bools, Floats, Ints
from plus_py.engine import checking, compiled, rounding, stopping, tolerances
from plus_py.engine.factor import Inverse
from plus_py.engine.state import Limits, StopReason, Turn
from plus_py.engine.trace import Trace
from plus_py.engine.working_set import WorkingSet
from plus_py.problem import Problem, gram

# With no more columns than this, checking costs more than it saves.
FEW_COLUMNS = 1000
# On a small design with no more than this, only a long path repays the rounds.
MODEST_COLUMNS = 4000
# A working set holds this many inactive columns, or this share of all, or one for each active one.
LEAST_CANDIDATES = 128
_CANDIDATE_SHARE = 0.03
_PER_ACTIVE = 0.3
# A round that proves fewer steps than this has failed, and the next has this much more to go on.
_LITTLE_GROUND = 8
_GROWTH = 1.5
# The steps of a round: at first, and then at least and at most.
_FIRST_ROUND, _SHORTEST_ROUND, _LONGEST_ROUND = 512, 96, 1024
# On all the columns, screening resumes once this many steps have gone by without a jump.
_CALM_STEPS = 64
# Failed checks of jumps may cost this many products with X for each column in use.
WASTE_ALLOWED = 0.5
_CLEAN_STOPS = (StopReason.LEAST_SQUARES, StopReason.LAM_MIN, StopReason.MAX_STEPS)


def follow(problem: Problem, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """The path after `turn`."""
    if problem.p <= FEW_COLUMNS:
        yield from compiled.Tracer(problem, limits).follow(turn)
        return
    is_small = problem.chi.design.nbytes <= compiled.SMALL_DESIGN_BYTES
    may_jump = limits.jump and problem.pieces.is_concave
    screen = not (is_small and (may_jump or problem.p <= MODEST_COLUMNS))
    while turn.tau < np.inf:
        for stretch in _screened(problem, turn, limits) if screen else ():
            yield stretch
            turn, limits = _after(stretch, problem, limits)
        screen = True
        calm = 0
        for stretch in compiled.Tracer(problem, limits).follow(turn):
            yield stretch
            turn, limits = _after(stretch, problem, limits)
            is_jumping = stretch.has_jumps and _columns_fit_in_cache(problem, turn)
            calm = 0 if is_jumping else calm + len(stretch)
            if calm >= _CALM_STEPS:
                break


def _columns_fit_in_cache(problem: Problem, turn: Turn) -> bool:
    """Whether there is room for the whole Gram columns of twice the active variables."""
    return bool(16 * problem.p * np.count_nonzero(turn.eta) <= gram.CACHE_BYTES)


def _after(stretch: Trace, problem: Problem, limits: Limits) -> tuple[Turn, Limits]:
    return stretch.turn(-1, problem.p), replace(limits, max_steps=limits.max_steps - len(stretch))


class _Round(NamedTuple):
    """A stretch that was traced on a working set, and is yet to be proved."""

    stretch: Trace  # in the columns of the whole problem
    fits: checking.Fits  # of its points and its waypoints, in the order in which they were passed
    steps_before: Ints  # for each fit, and for the end: how many points of the stretch come earlier
    inverse: Inverse  # of some state near the end, in the columns of the whole problem
    is_stuck: bool


def _screened(problem: Problem, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """Proved stretches, for as long as working sets can trace them."""
    arrival, on_bounds = _outlook(problem, turn)
    candidates = _candidate_count(problem, turn, failures=0)
    working = WorkingSet.of(problem, _with_earliest(_needed(problem, turn) | on_bounds, arrival, candidates))
    round_steps = _FIRST_ROUND
    failures = 0
    wasted = 0  # products with X, in checks of jumps that failed
    inverse = None
    while traced := _trace(working, turn, inverse, limits, round_steps):
        fits, count = traced.fits, len(traced.fits.lam)
        arrival, vectors = checking.rough_arrivals(fits, working)

        # The columns that came near their bounds stay. So do those whose Gram columns are at hand.
        kept = _needed(problem, turn)
        kept[working.columns[arrival[working.columns] < count]] = True
        kept[fits.columns] = True
        kept[traced.inverse.columns] = True
        if len(cached := working.cached) <= 2 * len(fits.columns) + LEAST_CANDIDATES:
            kept[cached] = True

        # The earliest of the doubtful columns join the working set, where they are checked exactly.
        outside = arrival.copy()
        outside[working.columns] = np.inf
        doubtful = np.count_nonzero(outside < count)
        if doubtful:
            staying = kept if doubtful >= candidates else _mask(working.columns, problem.p)
            columns = _with_earliest(staying, outside, min(doubtful, candidates))
            joining = columns[outside[columns] < count]
            working = working.changed_to(columns)
            outside[joining] = checking.exact_arrivals(fits, working, joining)
            kept[joining[outside[joining] < count]] = True
        proved = int(traced.steps_before[int(min(outside.min(), count))])
        if proved:
            stretch = traced.stretch.head(proved)
            yield stretch
            turn, limits = _after(stretch, problem, limits)
        if traced.is_stuck and proved == len(traced.stretch):
            return
        # Jumps that reshuffle the model defeat any working set. Whole Gram columns are then cheaper.
        if proved < len(traced.stretch) and traced.stretch.has_jumps:
            wasted += vectors
            if wasted > WASTE_ALLOWED * len(fits.columns) and _columns_fit_in_cache(problem, turn):
                return

        failures = 0 if proved >= _LITTLE_GROUND else failures + 1
        was_filled = doubtful >= candidates
        candidates = _candidate_count(problem, turn, failures)
        if failures or not was_filled:
            working = working.changed_to(_with_earliest(kept, arrival, candidates))
        round_steps = min(_LONGEST_ROUND, max(_FIRST_ROUND if fits.is_folding else _SHORTEST_ROUND, 2 * proved))
        inverse = traced.inverse


def _trace(
    working: WorkingSet, turn: Turn, inverse: Inverse | None, limits: Limits, steps: int
) -> _Round | None:
    """At most `steps` steps on the working set; None if it cannot take one."""
    # The segment that exceeds max_active must be proved too, to show that it does.
    limits = replace(
        limits, max_steps=min(limits.max_steps, steps), max_active=limits.max_active + 1
    )
    tracer = compiled.Tracer(working.problem, limits, keep_waypoints=True)
    if inverse:
        inverse = replace(inverse, columns=working.places(inverse.columns))
    parts, reason = stopping.gather(tracer.follow(working.restricted(turn), inverse), limits)
    if not parts:
        return None
    stretch = Trace.joined(parts)
    points, steps_before = _in_passing_order(stretch, tracer.waypoints)
    inverse = tracer.inverse()
    return _Round(
        stretch.renumbered(working.columns),
        checking.Fits.of(points, working),
        steps_before,
        replace(inverse, columns=working.columns[inverse.columns]),
        reason not in _CLEAN_STOPS,
    )


def _in_passing_order(stretch: Trace, waypoints: list[Trace]) -> tuple[Trace, Ints]:
    """The points with the waypoints among them, and `_Round.steps_before`."""
    steps = np.arange(len(stretch) + 1)
    if not waypoints:
        return stretch, steps
    points = Trace.joined([*waypoints, stretch])
    steps_before = np.append(points.points["j"][: -len(stretch)], steps[:-1])
    order = np.argsort(steps_before, kind="stable")
    order = order[steps_before[order] < len(stretch)]
    return points.take(order), np.append(steps_before[order], len(stretch))


def _outlook(problem: Problem, turn: Turn) -> tuple[Floats, Bools]:
    """A guess at the order in which columns arrive, and those that lie on a bound at `turn`."""
    g = rounding.gradient(problem, turn.tau, turn.b)
    _, upper = problem.thresholds
    pull = g if problem.pieces.positive else np.abs(g)
    near = 2 * tolerances.near(turn.tau, np.abs(turn.b).sum())
    order = np.divide(-pull, upper, out=np.zeros_like(g), where=upper > 0)
    return order, pull >= upper - near


def _needed(problem: Problem, turn: Turn) -> Bools:
    """The columns that every working set must hold to start at `turn`."""
    needed = turn.eta != 0
    needed[max(turn.j, 0)] = True
    if problem.pieces.has_unpenalised:
        needed |= problem.pieces.factor == 0
    return needed


def _candidate_count(problem: Problem, turn: Turn, failures: int) -> int:
    active = int(np.count_nonzero(turn.eta))
    count = max(LEAST_CANDIDATES, _CANDIDATE_SHARE * problem.p, _PER_ACTIVE * active)
    return int(min(problem.p, count * _GROWTH ** min(failures, 60)))


def _with_earliest(chosen: Bools, arrival: Floats, count: int) -> Ints:
    """The chosen columns, and this many of the others that arrive first, in order."""
    others = np.where(chosen, np.inf, arrival)
    result = chosen.copy()
    result[np.argpartition(others, count - 1)[:count]] = True
    return np.flatnonzero(result)


def _mask(columns: Ints, p: int) -> Bools:
    mask = np.zeros(p, dtype=bool)
    mask[columns] = True
    return mask
