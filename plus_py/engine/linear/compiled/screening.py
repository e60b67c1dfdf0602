"""The compiled engine on many columns: trace on a working set, then prove the stretch exact.

This is ours, not the paper's. Each round checks every column at the stretch's turning points. The
stretch is kept up to the first point at which an outside column reaches a bound. The rest is
discarded, but it shows which columns the next working set should hold.

A jump looks for columns that violate (2.6) at several points of its descent, the waypoints. These
are checked too, so the jump lands where it would have landed on all the columns. A jump made in
NumPy has no waypoints; only its landing is proved, as a local minimiser of the whole problem.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.linear import tolerances
from plus_py.engine.linear.compiled import arrivals, rounds
from plus_py.engine.linear.compiled.rounds import Round
from plus_py.engine.linear.compiled.tracer import Tracer, is_small
from plus_py.engine.linear.compiled.working_set import WorkingSet
from plus_py.engine.state import Limits, Turn
from plus_py.engine.turning_points import Trace
from plus_py.problem.designs import gram_columns
from plus_py.problem.prepared import Problem

# The numbers here affect only speed, and were set on the benchmarks.
# With no more columns than this, checking costs more than it saves.
FEW_COLUMNS = 1000
# If X fits in the processor's cache and has at most this many columns, start without screening.
MODEST_COLUMNS = 4000
# A working set holds this many inactive columns, or this share of all, or this many for each
# active one, whichever is most.
LEAST_CANDIDATES = 128
_CANDIDATE_SHARE = 0.03
_PER_ACTIVE = 0.3
# A round fails if it proves fewer steps than this. The next takes _GROWTH times as many candidates.
_LITTLE_GROUND = 8
_GROWTH = 1.5
_MOST_GROWTHS = 60  # enough to reach any p, without overflow
# The number of steps in the first round, and the limits that `_round_length` uses for later ones.
_FIRST_ROUND = 512
_SHORTEST_ROUND = 160
_LONGEST_ROUND = 1024
# On all the columns, screening resumes once this many steps have gone by without a jump.
_CALM_STEPS = 64
# Screening pauses once failed checks of jumps cost this many products with X per column in use.
WASTE_ALLOWED = 0.5


def stretches_after(problem: Problem, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """The path after `turn`."""
    if problem.p <= FEW_COLUMNS or len(problem.chi) == problem.p:  # no pass over X is needed
        yield from Tracer(problem, limits).stretches_after(turn)
        return
    may_jump = limits.jump and problem.pieces.is_concave
    screen = not (is_small(problem) and (may_jump or problem.p <= MODEST_COLUMNS))
    while turn.tau < np.inf:
        if screen:
            for stretch in _screened(problem, turn, limits):
                yield stretch
                turn, limits = _after(stretch, problem, limits)
        screen = True
        calm = 0
        for stretch in Tracer(problem, limits).stretches_after(turn):
            yield stretch
            turn, limits = _after(stretch, problem, limits)
            is_jumping = stretch.has_jumps and _columns_fit_in_cache(problem, turn)
            calm = 0 if is_jumping else calm + len(stretch)
            if calm >= _CALM_STEPS:
                break


def _columns_fit_in_cache(problem: Problem, turn: Turn) -> bool:
    """Whether there is room for the whole Gram columns of twice the active variables."""
    column_bytes = 8 * problem.p
    return bool(2 * np.count_nonzero(turn.eta) * column_bytes <= gram_columns.CACHE_BYTES)


def _after(stretch: Trace, problem: Problem, limits: Limits) -> tuple[Turn, Limits]:
    return stretch.turn(-1, problem.p), replace(limits, max_steps=limits.max_steps - len(stretch))


def _screened(problem: Problem, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """Proved stretches, for as long as working sets can trace them."""
    arrival, on_bounds = _outlook(problem, turn)
    candidates = _candidate_count(problem, turn, failures=0)
    columns = _with_earliest(_needed(problem, turn) | on_bounds, arrival, candidates)
    working = WorkingSet.of(problem, columns)
    steps = _FIRST_ROUND
    failures = 0
    wasted = 0  # products with X, in checks of jumps that failed
    nearby = None
    while traced := rounds.trace(working, turn, nearby, limits, steps):
        proof = _prove(traced, working, _needed(problem, turn), candidates)
        if proof.steps:
            stretch = traced.stretch.head(proof.steps)
            yield stretch
            turn, limits = _after(stretch, problem, limits)
        is_whole = proof.steps == len(traced.stretch)
        if is_whole and traced.is_stuck:
            return
        # Jumps that reshuffle the model defeat any working set, and make whole columns cheaper.
        if not is_whole and traced.stretch.has_jumps:
            wasted += proof.products
            is_wasteful = wasted > WASTE_ALLOWED * len(traced.fits.columns)
            if is_wasteful and _columns_fit_in_cache(problem, turn):
                return

        failures = 0 if proof.steps >= _LITTLE_GROUND else failures + 1
        candidates = _candidate_count(problem, turn, failures)
        working = proof.working
        if failures or not proof.is_renewed:
            working = working.changed_to(_with_earliest(proof.kept, proof.arrival, candidates))
        steps = _round_length(traced, proof.steps)
        nearby = traced.inverse


class _Proof(NamedTuple):
    steps: int  # how many of the stretch's first steps are proved exact
    arrival: Floats  # (p,) as `arrivals.rough_arrivals` gives them
    products: int  # how many products of X with a vector the check took
    kept: Bools  # (p,) the columns that the next working set must hold
    working: WorkingSet  # now with the columns that needed an exact check
    is_renewed: bool  # whether those columns were enough to serve as the next round's candidates


def _prove(traced: Round, working: WorkingSet, needed: Bools, candidates: int) -> _Proof:
    """Check a round roughly on all the columns, and exactly on the earliest doubtful ones."""
    fits = traced.fits
    count = len(traced.fits.lam)
    arrival, products = arrivals.rough_arrivals(fits, working)

    # Keep the columns that came near their bounds and, if the path folds, the cached ones too.
    kept = needed.copy()
    kept[working.columns[arrival[working.columns] < count]] = True
    kept[fits.columns] = True
    kept[traced.inverse.columns] = True
    if fits.is_folding and len(working.cached) <= 2 * len(fits.columns) + LEAST_CANDIDATES:
        kept[working.cached] = True

    outside = arrival.copy()
    outside[working.columns] = np.inf
    doubtful = int(np.count_nonzero(outside < count))
    is_renewed = doubtful >= candidates
    if doubtful:
        staying = kept if is_renewed else outside == np.inf
        columns = _with_earliest(staying, outside, min(doubtful, candidates))
        joining = columns[outside[columns] < count]
        working = working.changed_to(columns)
        outside[joining] = arrivals.exact_arrivals(fits, working, joining)
        kept[joining[outside[joining] < count]] = True
    steps = int(traced.steps_before[int(min(outside.min(), count))])
    return _Proof(steps, arrival, products, kept, working, is_renewed)


def _round_length(last: Round, proved: int) -> int:
    """The next round's steps: more if the path folds, as such steps need no new Gram columns."""
    if last.fits.is_folding:
        return min(_LONGEST_ROUND, max(_FIRST_ROUND, 2 * proved))
    return max(_SHORTEST_ROUND, proved + proved // 4)


def _outlook(problem: Problem, turn: Turn) -> tuple[Floats, Bools]:
    """A guess at the order in which columns arrive, and those that lie on a bound at `turn`."""
    g = problem.gradient(turn.tau, turn.b)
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
    return int(min(problem.p, count * _GROWTH ** min(failures, _MOST_GROWTHS)))


def _with_earliest(chosen: Bools, arrival: Floats, count: int) -> Ints:
    """The sorted indices of the `chosen` columns and of the `count` others that arrive first."""
    others = np.where(chosen, np.inf, arrival)
    result = chosen.copy()
    result[np.argpartition(others, count - 1)[:count]] = True
    return np.flatnonzero(result)
