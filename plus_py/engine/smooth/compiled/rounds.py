"""The compiled continuation: trace a round of nodes on a working set, and then prove it."""

import functools
from collections.abc import Iterator

import numpy as np

from plus_py.engine.smooth import reference
from plus_py.engine.smooth.compiled._stepper import STATUS, Stepper
from plus_py.engine.smooth.compiled.nodes import Nodes
from plus_py.engine.smooth.compiled.proofs import Checks
from plus_py.engine.smooth.compiled.working_set import WorkingSet
from plus_py.engine.smooth.face import Face
from plus_py.engine.smooth.nodes import divergence
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.smooth.record import Record, Stretch
from plus_py.engine.state import Limits, StopReason, StuckError

# The numbers here affect only speed, and were set on the benchmarks.
# The working set holds 48 inactive columns, or 0.25 for each active one if that is more. With up to
# 300 rows a round's overhead outweighs a column's cost, so the set holds 256 and rounds are longer.
LEAST_CANDIDATES = 48
_CHECKS = 23  # in a round. With the first node's check they fill a kernel's 24 rows.
_FEW_ROWS = 300
CANDIDATES_IF_FEW_ROWS = 256
_CHECKS_IF_FEW_ROWS = 35
_PER_ACTIVE = 0.25
_WORTH_SCREENING = 2  # screen only if p is over twice the size of the working set
_NODES = 72  # in a round at most. Ctrl-C is heard between rounds.


def stretches_after(so_far: Record, objective: Objective, limits: Limits) -> Iterator[Stretch]:
    """The path after `so_far`, until lambda is 0."""
    rounds = _Rounds(objective, so_far)
    while rounds.last.cursor.x[-1] > 0:
        yield from rounds.take_one(limits)


class _Rounds:
    def __init__(self, objective: Objective, last: Record) -> None:
        self.objective = objective
        self.last = last
        self.held = WorkingSet(objective)
        self.checks: Checks | None = None
        has_few_rows = len(self.held.rows) <= _FEW_ROWS
        self.least_candidates = CANDIDATES_IF_FEW_ROWS if has_few_rows else LEAST_CANDIDATES
        self.check_count = _CHECKS_IF_FEW_ROWS if has_few_rows else _CHECKS
        self.failures = 0  # rounds in a row that proved no node

    def take_one(self, limits: Limits) -> Iterator[Stretch]:
        checks = self._choose_columns()
        nodes = Nodes(self.held, self.last, min(_NODES, limits.max_steps))
        numbers = np.append(-1, self.held.columns)
        stepper = Stepper(self.held.face(), numbers, self.objective, nodes, checks)
        status = stepper.run(limits.lam_min, limits.max_active, limits.jump)
        count = stepper.count
        if checks and (status == STATUS["REFUTED"] or not checks.prove(stepper.check_count)):
            status = STATUS["REFUTED"]
            count = checks.proved
        self.failures = self.failures + 1 if status == STATUS["REFUTED"] and count == 1 else 0

        if count > 1:
            up_to = functools.cache(nodes.record)
            self.last = up_to(count - 1)
            yield Stretch(self.last.nodes, up_to)
        if status == STATUS["IRREGULAR"]:
            self.last = next(reference.nodes_after(self.last, self.objective, limits.jump))
            yield Stretch.of(self.last)
        elif status == STATUS["EXHAUSTED"]:
            raise StuckError(StopReason.ILL_CONDITIONED)
        elif status == STATUS["DIVERGED"]:
            eta, x = stepper.last_point()
            all_eta = np.zeros(self.objective.p, dtype=np.intp)
            all_eta[self.held.columns] = eta[1:]
            raise StuckError(divergence(Face(self.objective, all_eta), x[nodes.unknowns(eta)]))

    def _choose_columns(self) -> Checks | None:
        """Fill the working set. Returns the checks for the other columns, or None if it has all."""
        p = self.objective.p
        last = self.last.nodes
        active = last.column[last.entries(-1)]
        candidates = max(self.least_candidates, int(_PER_ACTIVE * len(active)))
        room = np.zeros(p) if self.checks is None else self.checks.room.copy()
        room[active] = -np.inf
        size = int(np.count_nonzero(room == -np.inf)) + candidates * 2**self.failures
        if _WORTH_SCREENING * size >= p or len(self.held.columns) == p:
            self.held.hold(np.ones(p, dtype=bool))
            return None
        if self.checks is None:
            x = self.last.cursor.x
            pull = self.last.last_face(self.objective).residual(x)
            self.checks = Checks(self.held, pull, x[-1], self.check_count)
            return self._choose_columns()
        is_wanted = np.zeros(p, dtype=bool)
        is_wanted[np.argpartition(room, size)[:size]] = True
        is_wanted[max(last.points["j"][-1], 0)] = True
        if self.failures:  # the set only grows, so the next round gets further
            is_wanted[self.held.columns] = True
        self.held.hold(is_wanted)
        return self.checks
