"""The core of a general loss's path, on which each look-up solves (7.3)."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.engine.request import Request
from plus_py.engine.running import run_on
from plus_py.engine.smooth.driver import SmoothEngine
from plus_py.engine.smooth.face import Face
from plus_py.engine.smooth.interpolation import solve_at
from plus_py.engine.smooth.nodes import inertia_and_df
from plus_py.engine.smooth.objective import Objective, penalty_terms
from plus_py.engine.smooth.record import Record
from plus_py.paths.core import PathCore, read_only
from plus_py.paths.lookup import first_visits
from plus_py.problem.designs.protocol import RowDesign
from plus_py.problem.source import Rows, Source

# A plot has about this many points, but at most this many between two nodes.
_DRAWN_POINTS = 300
_MOST_PER_NODE = 16


class Solved(NamedTuple):
    """The fits at L levels, on the standardised scale."""

    intercept: Floats  # (L,)
    beta: Floats  # (L, d) of the used columns
    mean_loss: Floats  # (L,)


@dataclass(frozen=True, eq=False, repr=False)
class SmoothCore(PathCore):
    """The inside of a `GLMPath`. Its `trace` holds the nodes that `record` lists."""

    record: Record
    used: Ints  # the columns that are ever active
    objective: Objective  # of those columns alone
    has_offset: bool
    # coef and intercept are usually asked for together.
    _last_solved: dict[bytes, Solved] = field(default_factory=dict, init=False)

    @staticmethod
    def fields_from(record: Record, objective: Objective) -> dict[str, Any]:
        """The fields that follow from the nodes and the objective in all the columns."""
        used = used_columns(record)
        trace = record.nodes.take(record.listed)
        return {"trace": trace, "record": record, "used": used, "objective": objective.take(used)}

    @cached_property
    def intercepts(self) -> Floats:
        centred = self.record.intercepts[self.record.listed]
        return read_only(centred - self.coefs @ self.scale.moments.x_mean)

    def coef(self, levels: Floats) -> Floats:
        coefs = np.zeros((len(levels), self.p))
        coefs[:, self.used] = self.solved(levels).beta * self.scale.to_user[self.used]
        return coefs

    def intercept(self, levels: Floats) -> Floats:
        solved = self.solved(levels)
        shift = (self.scale.to_user * self.scale.moments.x_mean)[self.used]
        return solved.intercept - solved.beta @ shift

    def df(self, levels: Floats) -> Floats:
        points = self._points(levels)
        return np.array([inertia_and_df(face, face.curvature(x))[1] for face, x in points])

    def solved(self, levels: Floats) -> Solved:
        if known := self._last_solved.get(levels.tobytes()):
            return known
        count = len(levels)
        solved = Solved(np.zeros(count), np.zeros((count, len(self.used))), np.zeros(count))
        with np.errstate(all="ignore"):
            for i, (face, x) in enumerate(self._points(levels)):
                solved.intercept[i] = face.intercept(x)
                solved.beta[i] = face.all_beta(x)
                solved.mean_loss[i] = face.mean_loss(x)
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
        beta = np.zeros((len(places), len(self.used)))
        with np.errstate(all="ignore"):
            for i, (k, share) in enumerate(places):
                face, x = solve_at(self.objective, self.used, self.record, k, share, levels[i])
                beta[i] = face.all_beta(x)
        drawn = beta.any(axis=0)
        return levels, self.used[drawn], (beta * self.scale.to_user[self.used])[:, drawn]

    def extended(self, request: Request, source: Source | None = None) -> Self:
        source = source or self.source_from(None, None)
        if not isinstance(source, Rows):
            raise TypeError("a general loss needs the rows of X and y, not their SufficientStats")
        design = cast(RowDesign, self.design_on(source))
        pieces, ridge = penalty_terms(self.model, self.scale)
        objective = replace(self.objective, design=design, pieces=pieces, ridge=ridge)
        engine = SmoothEngine(objective)
        record, reason = run_on(engine, self.record, request, self.scale, self.is_jumping)
        longer = self.fields_from(record, objective)
        return replace(self, **longer, stop_reason=reason, at_folds=request.at_folds, source=source)

    def _points(self, levels: Floats) -> Iterator[tuple[Face, Floats]]:
        places = first_visits(self.record.nodes.points["lam"], levels)
        for k, share, level in zip(*places, levels, strict=True):
            yield solve_at(self.objective, self.used, self.record, k, share, level)


def used_columns(record: Record) -> Ints:
    """The columns that are ever active, and column 0 so that there is one."""
    return np.union1d(record.nodes.column, [0]).astype(np.intp)
