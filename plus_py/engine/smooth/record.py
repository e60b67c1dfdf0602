"""The nodes of a path as they are kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.engine.smooth.face import Boundary, Curvature, Face
from plus_py.engine.smooth.newton import unit_tangent
from plus_py.engine.smooth.nodes import Node, node_at, nonpositive_count
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.state import Turn
from plus_py.engine.turning_points import INSIDE, JUMP, SEGMENT, Trace


class Cursor(NamedTuple):
    """What the last node does not store, but the next step needs."""

    x: Floats
    tangent: Floats
    is_fold: bool
    step_length: float  # the longest that the next step may be, in arc length


@dataclass(frozen=True)
class Record:
    """The nodes, on the standardised scale. lambda is monotone from each to the next."""

    nodes: Trace
    intercepts: Floats
    cursor: Cursor

    @classmethod
    def single(cls, node: Node, kind: int, step_length: float, curvature: Curvature) -> "Record":
        """A record of one node. Q's eigenvalues are counted at `curvature`, typical of its step."""
        face = node.face
        beta = face.all_beta(node.x)
        tau = 1 / node.lam if node.lam else np.inf
        turn = Turn(face.eta, tau, beta * tau if node.lam else beta, *(node.hit or ()))
        nonpositive = nonpositive_count(face, curvature)
        point = Trace.single(turn, 2 * face.mean_loss(node.x), nonpositive=nonpositive, kind=kind)
        point.points["lam"] = node.lam  # 1 / tau may differ in the last place
        cursor = Cursor(node.x, node.tangent, node.is_fold, step_length)
        return cls(point, np.array([face.intercept(node.x)]), cursor)

    @classmethod
    def joined(cls, parts: Sequence["Record"]) -> "Record":
        nodes = Trace.joined([part.nodes for part in parts])
        return cls(nodes, np.concatenate([part.intercepts for part in parts]), parts[-1].cursor)

    @property
    def lam_max(self) -> float:
        return self.nodes.lam_max

    @property
    def lowest(self) -> float:
        return self.nodes.lowest

    @property
    def listed(self) -> Ints:
        """The nodes that a path shows as its turning points: the ends of segments, and the last."""
        return np.flatnonzero(np.append(self.nodes.points["kind"][:-1] != INSIDE, True))

    def head(self, count: int, objective: Objective) -> "Record":
        """The first `count` nodes, with a cursor that is worked out anew if need be."""
        if count == len(self.nodes):
            return self
        nodes = self.nodes.head(count)
        face = Face(objective, nodes.turn(-1, objective.p).eta)
        x = self.point(count - 1, face)
        last = nodes.points[-1]
        is_on_a_step = count > 1 and last["kind"] != JUMP
        onward = face.normal(x - self.point(count - 2, face)) if is_on_a_step else face.downward()
        tangent = unit_tangent(
            face, face.curvature(x), onward / np.linalg.norm(onward / face.metric())
        )
        is_fold = bool(is_on_a_step and last["kind"] == SEGMENT and not last["side"])
        if is_fold:
            tangent[-1] = 0.0
        return Record(nodes, self.intercepts[:count], Cursor(x, tangent, is_fold, np.inf))

    def point(self, k: int, face: Face) -> Floats:
        """Node k as a point x of a face that holds all its non-zero coefficients."""
        beta = np.zeros(face.objective.p)
        beta[self.nodes.column[self.nodes.entries(k)]] = self.nodes.beta[self.nodes.entries(k)]
        intercept = self.intercepts[k : k + face.first]
        return np.concatenate([intercept, beta[face.A], self.nodes.points["lam"][k : k + 1]])

    def last_face(self, objective: Objective) -> Face:
        return Face(objective, self.nodes.turn(-1, objective.p).eta)

    def last_node(self, objective: Objective) -> Node:
        face = self.last_face(objective)
        x, tangent, is_fold, _ = self.cursor
        j, side = self.nodes.points[["j", "side"]].item(-1)
        hit = Boundary(j, side) if side else None
        node = node_at(face, x, face.normal(tangent))
        return replace(node, tangent=tangent, hit=hit, is_fold=is_fold)


class Stretch(NamedTuple):
    """Nodes for `stopping.gather`, and a function that gives the record of the first k of them."""

    nodes: Trace
    up_to: Callable[[int], Record]

    @classmethod
    def of(cls, single: Record) -> "Stretch":
        return cls(single.nodes, lambda _: single)
