"""Following the curve from node to node, in NumPy."""

from collections.abc import Iterator
from typing import NamedTuple

from plus_py.engine.smooth import continuation, descent
from plus_py.engine.smooth.crossing import cross
from plus_py.engine.smooth.nodes import Node, has_collapsed, is_minimiser
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.smooth.record import Record, Stretch
from plus_py.engine.smooth.tolerances import STILL
from plus_py.engine.state import Limits, StopReason, StuckError
from plus_py.engine.turning_points import INSIDE, JUMP, SEGMENT

NUMERICAL = (StopReason.ILL_CONDITIONED, StopReason.DEGENERATE)


class _Step(NamedTuple):
    start: Node
    end: Node
    reach: float


def nodes_after(so_far: Record, objective: Objective, may_jump: bool) -> Iterator[Record]:
    """One at a time, until lambda is 0."""
    node = so_far.last_node(objective)
    reach = so_far.cursor.reach
    while node.lam > 0:
        step = _step_down(node, reach) if may_jump else _step(_leaving(node), reach)
        if step is None:
            node = descent.jump(node)
            yield Record.single(node, JUMP, reach, node.curvature)
            continue
        start, node, reach = step
        kind = SEGMENT if node.hit or node.is_fold else INSIDE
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
        if stuck.reason in NUMERICAL and not has_collapsed(node.face, node.curvature):
            return None
        raise


def stretches_after(so_far: Record, objective: Objective, limits: Limits) -> Iterator[Stretch]:
    """The path after `so_far`, until lambda is 0."""
    return map(Stretch.of, nodes_after(so_far, objective, limits.jump))
