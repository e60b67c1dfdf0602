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
    step_length: float


def nodes_after(so_far: Record, objective: Objective, may_jump: bool) -> Iterator[Record]:
    """One at a time, until lambda is 0."""
    node = so_far.last_node(objective)
    step_length = so_far.cursor.step_length
    while node.lam > 0:
        step = _step_down(node, step_length) if may_jump else _step(_leaving(node), step_length)
        if step is None:
            node = descent.jump(node)
            yield Record.single(node, JUMP, step_length, node.curvature)
            continue
        start, node, step_length = step
        kind = SEGMENT if node.hit or node.is_fold else INSIDE
        typical = start if node.is_fold else node  # Q is singular at a fold itself
        yield Record.single(node, kind, step_length, typical.curvature)


def _leaving(node: Node) -> Node:
    return cross(node) if node.hit or node.blocked.any() else node


def _step(start: Node, step_length: float) -> _Step:
    return _Step(start, *continuation.advance(start, step_length))


def _step_down(node: Node, step_length: float) -> _Step | None:
    """A step along local minimisers, or None if it takes a jump to go on from `node`."""
    try:
        start = _leaving(node)
        if start.dlam > -STILL or not is_minimiser(start.face, start.curvature):
            return None
        return _step(start, step_length)
    except StuckError as stuck:
        # Descent needs no tangent, so it also passes a tie that the first order cannot resolve.
        if stuck.reason in NUMERICAL and not has_collapsed(node.face, node.curvature):
            return None
        raise


def stretches_after(so_far: Record, objective: Objective, limits: Limits) -> Iterator[Stretch]:
    """The path after `so_far`, until lambda is 0."""
    return map(Stretch.of, nodes_after(so_far, objective, limits.jump))
