"""The core of a general loss's path, on which each look-up solves (7.3)."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from plus_py._util.threads import Team
from plus_py._util.types import Floats, Ints
from plus_py.engine.request import Request
from plus_py.engine.running import run_on
from plus_py.engine.smooth.driver import SmoothEngine
from plus_py.engine.smooth.face import Face
from plus_py.engine.smooth.interpolation import Solved, solve_at
from plus_py.engine.smooth.nodes import degrees_of_freedom
from plus_py.engine.smooth.objective import Objective, penalty_terms, stand_ins
from plus_py.engine.smooth.record import Record
from plus_py.engine.turning_points import Trace
from plus_py.paths.core import read_only
from plus_py.paths.lookup import first_visits
from plus_py.paths.loss_core import LossCore
from plus_py.problem.designs.protocol import RowDesign
from plus_py.problem.source import Source

# A plot has about 300 points, but at most 16 between two nodes.
_DRAWN_POINTS = 300
_MOST_PER_NODE = 16


@dataclass(frozen=True, eq=False, repr=False)
class SmoothCore(LossCore):
    """The inside of a `GLMPath`. Its `trace` holds the nodes that `record` lists."""

    record: Record
    used: Ints  # the columns that are ever active, which are those of `objective`
    # coef and intercept are usually asked for together.
    _last_solved: dict[bytes, Solved] = field(default_factory=dict, init=False)

    @staticmethod
    def fields_from(record: Record, objective: Objective) -> dict[str, Any]:
        """The fields that follow from the nodes and the objective in all the columns."""
        used = used_columns(record.nodes)
        trace = record.nodes.take(record.listed)
        return {"trace": trace, "record": record, "used": used, "objective": objective.take(used)}

    @cached_property
    def intercepts(self) -> Floats:
        centred = self.record.intercepts[self.record.listed]
        return read_only(centred - self.coefs @ self.centres)

    @property
    def nodes(self) -> Trace:
        return self.record.nodes

    def coef(self, levels: Floats) -> Floats:
        coefs = np.zeros((len(levels), self.p))
        coefs[:, self.used] = self.solved(levels).beta * self.scale.to_user[self.used]
        return coefs

    def intercept(self, levels: Floats) -> Floats:
        solved = self.solved(levels)
        shift = (self.scale.to_user * self.centres)[self.used]
        return solved.intercept - solved.beta @ shift

    def df(self, levels: Floats) -> Floats:
        points = self._points(levels)
        return np.array([degrees_of_freedom(face, face.curvature(x)) for face, x in points])

    def linear_at(self, level: float) -> Floats:
        solved = self.solved(np.array([level]))
        active = np.flatnonzero(solved.beta[0])
        linear = solved.beta[0, active] @ self.objective.design.columns(active) + solved.intercept
        return linear[stand_ins(self.objective.w)] + self.objective.offset

    def sizes(self, levels: Floats) -> Ints:
        return np.count_nonzero(self.solved(levels).beta, axis=1)

    def mean_loss(self, levels: Floats) -> Floats:
        return cast(Floats, self.solved(levels, with_loss=True).mean_loss)

    def solved(self, levels: Floats, with_loss: bool = False) -> Solved:
        known = self._last_solved.get(levels.tobytes())
        if known and (known.mean_loss is not None or not with_loss):
            return known
        places = first_visits(self.record.nodes.points["lam"], levels)
        solved = self._engine.solved(self.used, self.record, places, levels, with_loss)
        self._last_solved.clear()
        self._last_solved[levels.tobytes()] = solved
        return solved

    def outline(self) -> tuple[Floats, Ints, Floats]:
        lam = self.record.nodes.points["lam"]
        parts = min(_MOST_PER_NODE, 1 + _DRAWN_POINTS // len(lam))
        places = [(0, 1.0)]
        for k in range(1, len(lam)):
            count = 1 if lam[k] == lam[k - 1] else parts
            places += [(k, i / count) for i in range(1, count + 1)]
        levels = np.array([(1 - share) * lam[k - 1] + share * lam[k] for k, share in places])
        steps, shares = map(np.array, zip(*places, strict=True))
        beta = self._engine.solved(self.used, self.record, (steps, shares), levels, False).beta
        drawn = beta.any(axis=0)
        return levels, self.used[drawn], (beta * self.scale.to_user[self.used])[:, drawn]

    def extended(self, request: Request, source: Source | None = None) -> Self:
        source = self.rows_of(source)
        design = cast(RowDesign, self.design_on(source))
        pieces, ridge = penalty_terms(self.model, self.scale)
        objective = replace(self.objective, design=design, pieces=pieces, ridge=ridge)
        engine = SmoothEngine.of(objective, request.engine)
        with Team(source.entries):
            record, reason = run_on(engine, self.record, request, self.scale, self.is_jumping)
        longer = self.fields_from(record, objective)
        return replace(
            self,
            **longer,
            engine=engine.name,
            stop_reason=reason,
            at_folds=request.at_folds,
            source=source,
        )

    @property
    def _engine(self) -> SmoothEngine:
        """For look-ups."""
        return SmoothEngine.of(
            self.objective, "reference" if self.engine == "reference" else "compiled"
        )

    def _points(self, levels: Floats) -> Iterator[tuple[Face, Floats]]:
        places = first_visits(self.record.nodes.points["lam"], levels)
        for k, share, level in zip(*places, levels, strict=True):
            yield solve_at(self.objective, self.used, self.record, k, share, level)


def used_columns(nodes: Trace) -> Ints:
    """The columns that are ever active, and column 0 so that there is one."""
    return np.union1d(nodes.column, [0]).astype(np.intp)
