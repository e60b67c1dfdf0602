"""Following the curve from node to node."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plus_py.engine import stopping
from plus_py.engine.smooth import continuation, descent
from plus_py.engine.smooth.crossing import cross
from plus_py.engine.smooth.nodes import Node, divergence, has_collapsed, is_minimiser
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.smooth.origin import origin
from plus_py.engine.smooth.record import Record
from plus_py.engine.smooth.tolerances import STILL
from plus_py.engine.state import Limits, StopReason, StuckError
from plus_py.engine.turning_points import INSIDE, JUMP, SEGMENT, Trace

_NODES_IN_A_SEGMENT = 2000  # with more, the steps have shrunk to nothing
_NUMERICAL = (StopReason.ILL_CONDITIONED, StopReason.DEGENERATE)


class SmoothEngine(NamedTuple):
    """A `running.Engine`."""

    objective: Objective

    def resume(
        self, so_far: Record, limits: Limits, report: stopping.Report | None
    ) -> tuple[Record, StopReason]:
        if reason := stopping.reason_at(so_far.lowest, limits):
            return so_far, reason
        passed = []

        def points() -> Iterator[Trace]:
            for single in _nodes_after(so_far, self.objective, limits.jump):
                passed.append(single)
                yield single.nodes

        # Trial steps may overflow. What is kept has been checked.
        with np.errstate(all="ignore"):
            kept, reason = stopping.gather(points(), limits, report)
            longer = Record.joined([so_far, *passed[: len(kept)]])
            return longer, _diagnosis(reason, longer, self.objective)

    def start_of_jumps(self, so_far: Record) -> Record:
        """The first node, since only the last of the others can be gone on from."""
        _, record = origin(self.objective, so_far.nodes.turn(0, self.objective.p).eta)
        return record


class _Step(NamedTuple):
    start: Node
    end: Node
    reach: float


def _nodes_after(so_far: Record, objective: Objective, may_jump: bool) -> Iterator[Record]:
    """One at a time, until lambda is 0."""
    node = so_far.last_node(objective)
    reach = so_far.cursor.reach
    nodes_inside = 0
    while node.lam > 0:
        step = _step_down(node, reach) if may_jump else _step(_leaving(node), reach)
        if step is None:
            node = descent.jump(node)
            yield Record.single(node, JUMP, reach, node.curvature)
            continue
        start, node, reach = step
        kind = SEGMENT if node.hit or node.is_fold else INSIDE
        nodes_inside = nodes_inside + 1 if kind == INSIDE else 0
        if nodes_inside > _NODES_IN_A_SEGMENT:
            raise StuckError(StopReason.ILL_CONDITIONED)
        typical = start if node.is_fold else node  # Q is singular at a fold itself
        yield Record.single(node, kind, reach, typical.curvature)


def _leaving(node: Node) -> Node:
    return cross(node) if node.hit or node.blocked.any() else node


def _step(start: Node, reach: float) -> _Step:
    return _Step(start, *continuation.advance(start, reach))


def _step_down(node: Node, reach: float) -> _Step | None:
    """A step along local minimisers, or None if it takes a jump to go on from `node`."""
    try:
        start = _leaving(node)
        if start.dlam > -STILL or not is_minimiser(start.face, start.curvature):
            return None
        return _step(start, reach)
    except StuckError as stuck:
        # Descent needs no tangent, so it also passes a tie that the first order cannot resolve.
        if stuck.reason in _NUMERICAL and not has_collapsed(node.face, node.curvature):
            return None
        raise


def _diagnosis(reason: StopReason, record: Record, objective: Objective) -> StopReason:
    """`reason`, unless it is numerical trouble that diverging coefficients caused."""
    if reason in _NUMERICAL:
        face = record.last_face(objective)
        if has_collapsed(face, face.curvature(record.cursor.x)):
            return divergence(face, record.cursor.x)
    return reason
