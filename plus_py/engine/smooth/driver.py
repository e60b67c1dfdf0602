"""The two engines for general losses behind one interface."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.engine import stopping
from plus_py.engine.linear.driver import warn_of_no_compiled_engine
from plus_py.engine.smooth import reference
from plus_py.engine.smooth.interpolation import Solved, solve_at
from plus_py.engine.smooth.nodes import divergence, has_collapsed
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.smooth.origin import origin
from plus_py.engine.smooth.record import Record, Stretch
from plus_py.engine.state import Limits, StopReason, StuckError
from plus_py.engine.turning_points import INSIDE, Trace
from plus_py.losses.families import family_name

_ENGINES = {"reference": reference.stretches_after}
with contextlib.suppress(ImportError):
    from plus_py.engine.smooth.compiled import lookups, rounds

    _ENGINES["compiled"] = rounds.stretches_after

_NODES_IN_A_SEGMENT = 2000  # with more, the steps have shrunk to nothing
_FEW_EVENTS = 4  # up to 4 events may repeat, in single precision, at a cluster of ties


class SmoothEngine(NamedTuple):
    """A `running.Engine`."""

    objective: Objective
    name: str  # "compiled" or "reference"

    @classmethod
    def of(cls, objective: Objective, name: str) -> "SmoothEngine":
        """The engine `name`, or the NumPy engine for a user's own loss."""
        if name not in _ENGINES:
            warn_of_no_compiled_engine()
        is_compiled = name in _ENGINES and family_name(objective.likelihood.family)
        return cls(objective, name if is_compiled else "reference")

    def resume(
        self, so_far: Record, limits: Limits, report: stopping.Report | None
    ) -> tuple[Record, StopReason]:
        if reason := stopping.reason_at(so_far.lowest, limits):
            return so_far, reason
        offered: list[Stretch] = []

        def points() -> Iterator[Trace]:
            for stretch in _making_progress(_ENGINES[self.name](so_far, self.objective, limits)):
                offered.append(stretch)
                yield stretch.nodes

        # Trial steps may overflow. What is kept has been checked.
        with np.errstate(all="ignore"):
            kept, reason = stopping.gather(points(), limits, report)
            parts = [each.up_to(len(part)) for each, part in zip(offered, kept, strict=False)]
            longer = Record.joined([so_far, *parts])
            return longer, _diagnosis(reason, longer, self.objective)

    def solved(
        self,
        used: Ints,
        record: Record,
        places: tuple[Ints, Floats],
        levels: Floats,
        with_loss: bool,
    ) -> Solved:
        """`solve_at` at L levels. `places` holds its arguments `k` and `share` for each."""
        count = len(levels)
        losses = np.zeros(count) if with_loss else None
        out = Solved(np.zeros(count), np.zeros((count, len(used))), losses)
        is_left = np.ones(count, dtype=bool)
        if self.name == "compiled":
            is_left = lookups.solve(self.objective, used, record, places, np.array(levels), out)
        with np.errstate(all="ignore"):
            for i in np.flatnonzero(is_left):
                face, x = solve_at(
                    self.objective, used, record, places[0][i], places[1][i], levels[i]
                )
                out.intercept[i] = face.intercept(x)
                out.beta[i] = face.all_beta(x)
                if losses is not None:
                    losses[i] = face.mean_loss(x)
        return out

    def start_of_jumps(self, so_far: Record) -> Record:
        """Restart from the first node, so that the path jumps at every fold."""
        _, record = origin(self.objective, so_far.nodes.turn(0, self.objective.p).eta)
        return record

    def to_lowest_minimiser(self, so_far: Record) -> Record:
        count = so_far.nodes.lowest_minimiser + 1
        with np.errstate(all="ignore"), contextlib.suppress(StuckError):
            return so_far.head(count, self.objective)
        return self.start_of_jumps(so_far)


def _making_progress(stretches: Iterator[Stretch]) -> Iterator[Stretch]:
    """`stretches`, until the steps shrink to nothing or go round a closed curve."""
    nodes_inside = 0
    seen: set[tuple[float, int, int]] = set()
    for stretch in stretches:
        points = stretch.nodes.points
        ends = points[points["kind"] != INSIDE]
        nodes_inside = 0 if len(ends) else nodes_inside + len(points)
        if nodes_inside > _NODES_IN_A_SEGMENT:
            raise StuckError(StopReason.ILL_CONDITIONED)
        # `stopping.gather` looks for cycles among single nodes.
        levels = ends["lam"].astype(np.float32).tolist()
        events = set(zip(levels, ends["j"].tolist(), ends["size"].tolist(), strict=True))
        if len(ends) > _FEW_EVENTS and events <= seen:
            raise StuckError(StopReason.DEGENERATE)
        seen |= events
        yield stretch


def _diagnosis(reason: StopReason, record: Record, objective: Objective) -> StopReason:
    """`reason`, unless it is numerical trouble that diverging coefficients caused."""
    if reason in reference.NUMERICAL:
        face = record.last_face(objective)
        if has_collapsed(face, face.curvature(record.cursor.x)):
            return divergence(face, record.cursor.x)
    return reason
