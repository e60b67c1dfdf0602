"""The compiled engine on many columns: trace on a working set, then prove the stretch exact.

Each round checks every column at the stretch's turning points. The stretch is kept up to the
first point at which an outside column reaches a bound. The rest is discarded, but it shows which
columns the next working set should hold.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plus_py._threads import for_each, ranges, thread_count
from plus_py._types import Floats, Ints
from plus_py.engine import careful, compiled, rounding, stopping, tolerances
from plus_py.engine._screen import Batches
from plus_py.engine.state import Limits, StopReason, Turn
from plus_py.engine.trace import Trace
from plus_py.problem import Problem
from plus_py.problem.gram import row_addresses

# With no more columns than this, checking costs more than it saves.
FEW_COLUMNS = 1000
# The least number of inactive columns in a working set.
LEAST_CANDIDATES = 200
_FIRST_ROUND, _LONGEST_ROUND = 256, 2048
# Whole Gram columns are kept between rounds if they fit in this much, or in a third of X's size.
GRAM_BYTES = 2**27
_CHUNK_ENTRIES = 2**22
_CLEAN_STOPS = (StopReason.LEAST_SQUARES, StopReason.LAM_MIN, StopReason.MAX_STEPS)


def follow(problem: Problem, turn: Turn, limits: Limits) -> Iterator[Trace]:
    """The path after `turn`."""
    if problem.p <= FEW_COLUMNS:
        yield from compiled.follow(problem, turn, limits)
        return
    steps_left, round_steps, failures = limits.max_steps, _FIRST_ROUND, 0
    arrival, recent = _outlook(problem, turn)
    while turn.tau < np.inf:
        working = _working_set(problem, turn, arrival, recent, failures)
        own_limits = replace(limits, max_steps=min(steps_left, round_steps))
        stretch, reason = _trace_on(problem, working, turn, own_limits)
        proved = 0
        if stretch:
            arrival, recent = _arrivals(problem, stretch)
            outside = arrival.copy()
            outside[working] = np.inf
            proved = int(min(outside.min(), len(stretch)))
        whole = proved == (len(stretch) if stretch else 0)
        kept = stretch.head(proved).without_probes() if stretch else None
        if kept:
            # Every column that lies on a bound at the new start was in the working set.
            recent = np.union1d(recent, np.flatnonzero(arrival < proved))
            yield kept
            turn, steps_left = kept.turn(-1, problem.p), steps_left - len(kept)
        else:
            recent = np.union1d(recent, working)
        # A working set that gains no ground grows until it does.
        failures = 0 if kept and len(kept) >= 8 else failures + 1
        round_steps = min(_LONGEST_ROUND, max(_FIRST_ROUND, 2 * len(kept or ())))
        if whole and reason not in _CLEAN_STOPS:
            # What stopped the working set may not stop the whole problem.
            turn, _, trace = careful.step(problem, turn, limits.jump)
            steps_left -= 1
            yield trace
            if turn.tau < np.inf:
                arrival, recent = _outlook(problem, turn)


def _outlook(problem: Problem, turn: Turn) -> tuple[Floats, Ints]:
    """A guess at the order in which columns arrive, and those that lie on a bound at `turn`."""
    g = rounding.gradient(problem, turn.tau, turn.b)
    _, upper = problem.thresholds
    pull = g if problem.pieces.positive else np.abs(g)
    near = 2 * tolerances.near(turn.tau, np.abs(turn.b).sum())
    order = np.divide(-pull, upper, out=np.zeros_like(g), where=upper > 0)
    return order, np.flatnonzero(pull >= upper - near)


def _working_set(
    problem: Problem, turn: Turn, arrival: Floats, recent: Ints, failures: int
) -> Ints:
    """The active and recently active columns, and those expected to arrive first, in order."""
    chosen = turn.eta != 0
    chosen[recent] = True
    chosen[max(turn.j, 0)] = True
    if not problem.pieces.factor.all():
        chosen |= problem.pieces.factor == 0
    count = max(LEAST_CANDIDATES, problem.p // 50, int(np.count_nonzero(turn.eta)))
    count = min(problem.p, int(count * 1.5 ** min(failures, 60)))
    chosen[np.argpartition(np.where(chosen, np.inf, arrival), count - 1)[:count]] = True
    return np.flatnonzero(chosen)


def _trace_on(
    problem: Problem, working: Ints, turn: Turn, limits: Limits
) -> tuple[Trace | None, StopReason]:
    """The path after `turn` as if there were only the working set."""
    j = int(np.searchsorted(working, turn.j)) if turn.j >= 0 else -1
    start = replace(turn, eta=turn.eta[working], b=turn.b[working], j=j)
    parts, reason = stopping.gather(compiled.follow(problem.take(working), start, limits), limits)
    return Trace.joined(parts).renumbered(working) if parts else None, reason


def _arrivals(problem: Problem, stretch: Trace) -> tuple[Floats, Ints]:
    """When each column reaches a bound, as `Batches.check` says, and the stretch's columns."""
    batches = Batches(stretch, problem.p, 2 * tolerances.RELATIVE)
    columns, chi, (lower, upper) = batches.columns, problem.chi, problem.thresholds
    arrival = np.empty(problem.p)

    def check(rows: slice, address: Ints) -> None:
        batches.check(address.astype(np.uintp), problem.z[rows], lower[rows], upper[rows],
                      arrival[rows])  # fmt: skip

    if not len(columns) or _keeps_gram_columns(problem, len(columns)):
        chi.fetch(columns)
        for_each(
            lambda rows: check(rows, chi.address[columns] + np.uintp(8 * rows.start)),
            ranges(problem.p, -(-problem.p // thread_count())),
            problem.p * len(stretch.beta) // 16,
        )
    else:
        for rows in ranges(problem.p, _CHUNK_ENTRIES // len(columns)):
            block = chi.compute(columns, rows)
            check(rows, row_addresses(block))
    return arrival, columns


def _keeps_gram_columns(problem: Problem, count: int) -> bool:
    return 8 * problem.p * count <= max(GRAM_BYTES, problem.chi.design.nbytes / 3)
