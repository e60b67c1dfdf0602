"""All the nodes of a path, and how more are added to them."""

from dataclasses import dataclass

import numpy as np

from plus_py._types import Bools, Floats
from plus_py.engine import Limits, StopReason, Trace, stopping
from plus_py.engine.repeats import fingerprint
from plus_py.engine.state import StuckError
from plus_py.glm import following
from plus_py.glm.following import Cursor, Stored
from plus_py.glm.objective import Objective


@dataclass(frozen=True)
class Record:
    """The nodes, on the standardised scale. lambda is monotone from each to the next."""

    nodes: Trace
    intercepts: Floats
    ends_segment: Bools
    cursor: Cursor

    @classmethod
    def starting_at(cls, origin: Stored) -> "Record":
        return cls(origin.point, np.array([origin.intercept]), np.array([True]), origin.cursor)

    @property
    def listed(self) -> Bools:
        """The nodes that a path shows as its turning points: those and the last."""
        return np.append(self.ends_segment[:-1], True)

    def continued(
        self, objective: Objective, limits: Limits, report: stopping.Report | None
    ) -> tuple["Record", StopReason]:
        """More nodes, until one of the `limits`. Steps are counted in segments."""
        added: list[Stored] = []
        reason = stopping.reason_at(float(self.nodes.points["lam"].min()), limits)
        stream, steps, size, seen = (
            following.follow(objective, self.cursor, limits.jump),
            0,
            0,
            set(),
        )
        try:
            while not reason:
                stored = next(stream)
                lam, active = stored.point.points[["lam", "size"]][0].tolist()
                if active > limits.max_active:
                    raise StuckError(StopReason.MAX_ACTIVE)
                if stored.ends_segment:
                    if (key := fingerprint(stored.point)) in seen:
                        raise StuckError(StopReason.DEGENERATE)
                    seen.add(key)
                added.append(stored)
                steps, size = (
                    steps + stored.ends_segment,
                    size + 8 * objective.p + stored.point.nbytes,
                )
                if report:
                    report(int(stored.ends_segment), lam)
                reason = stopping.reason_at(lam, limits) or stopping.spent(steps, size, limits)
        except StuckError as stuck:
            reason = following.diagnosis(
                stuck.reason, objective, added[-1].cursor if added else self.cursor
            )
        record = Record(
            Trace.joined([self.nodes, *(stored.point for stored in added)]),
            np.append(self.intercepts, [stored.intercept for stored in added]),
            np.append(self.ends_segment, np.array([s.ends_segment for s in added], dtype=bool)),
            added[-1].cursor if added else self.cursor,
        )
        return record, reason
