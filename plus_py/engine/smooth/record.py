"""The nodes of a path as they are kept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.engine.smooth.face import Boundary, Curvature, Face
from plus_py.engine.smooth.nodes import Node, inertia_and_df, node_at
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.state import Turn
from plus_py.engine.turning_points import INSIDE, Trace


class Cursor(NamedTuple):
    """What the last node does not store, but the next step needs."""

    x: Floats
    tangent: Floats
    is_fold: bool
    reach: float  # the step length that was in use


@dataclass(frozen=True)
class Record:
    """The nodes, on the standardised scale. lambda is monotone from each to the next."""

    nodes: Trace
    intercepts: Floats
    cursor: Cursor

    @classmethod
    def single(cls, node: Node, kind: int, reach: float, curvature: Curvature) -> "Record":
        """One node. `curvature` is that of a point which is typical of the step to it."""
        face = node.face
        beta = face.all_beta(node.x)
        tau = 1 / node.lam if node.lam else np.inf
        turn = Turn(face.eta, tau, beta * tau if node.lam else beta, *(node.hit or ()))
        nonpositive, df = inertia_and_df(face, curvature)
        point = Trace.single(turn, 2 * face.mean_loss(node.x), 0, df, nonpositive, kind)
        point.points["lam"] = node.lam  # 1 / tau may differ in the last place
        cursor = Cursor(node.x, node.tangent, node.is_fold, reach)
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

    def last_face(self, objective: Objective) -> Face:
        return Face(objective, self.nodes.turn(-1, objective.p).eta)

    def last_node(self, objective: Objective) -> Node:
        face = self.last_face(objective)
        x, tangent, is_fold, _ = self.cursor
        j, side = self.nodes.points[["j", "side"]].item(-1)
        hit = Boundary(j, side) if side else None
        node = node_at(face, x, face.normal(tangent))
        return replace(node, tangent=tangent, hit=hit, is_fold=is_fold)
