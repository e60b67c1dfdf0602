"""The solutions of a grid path as they are kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.grid.penalty import BlockPenalty
from plus_py.engine.grid.problem import Solution
from plus_py.engine.turning_points import INSIDE, POINT, SEGMENT, Trace


@dataclass(frozen=True)
class GridRecord:
    """The solutions at falling levels, on the standardised scale.

    A solution at a level that was not asked for, but only a step on the way, has the kind INSIDE.
    """

    nodes: Trace
    intercepts: Floats

    @classmethod
    def of(
        cls, solutions: Sequence[Solution], is_listed: Bools, penalty: BlockPenalty
    ) -> "GridRecord":
        """The record of one or more solutions. `is_listed` marks those that were asked for."""
        points = np.zeros(len(solutions), POINT)
        points["lam"] = [each.lam for each in solutions]
        points["deviance"] = [2 * each.mean_loss for each in solutions]
        points["size"] = [len(each.columns) for each in solutions]
        points["j"] = -1
        points["kind"] = np.where(is_listed, SEGMENT, INSIDE)
        column = np.concatenate([each.columns for each in solutions], dtype=np.int32)
        beta = np.concatenate([each.values for each in solutions])
        eta = np.sign(beta).astype(np.int8)
        if penalty.pieces.m > 1 and penalty.starts[-1] == len(penalty.ridge):  # blocks of one
            lam = np.repeat(points["lam"], points["size"])
            piece = penalty.piece_at(column, np.abs(beta), lam)
            eta *= np.where(penalty.thresholds[column] > 0, piece + 1, 1).astype(np.int8)
        intercepts = np.array([each.intercept for each in solutions])
        return cls(Trace(points, column, eta, beta), intercepts)

    @classmethod
    def joined(cls, parts: Sequence["GridRecord"]) -> "GridRecord":
        nodes = Trace.joined([part.nodes for part in parts])
        return cls(nodes, np.concatenate([part.intercepts for part in parts]))

    @property
    def levels(self) -> Floats:
        return self.nodes.points["lam"]

    @property
    def listed(self) -> Ints:
        """The nodes that a path shows: those asked for, and the last if there are none."""
        listed = np.flatnonzero(self.nodes.points["kind"] != INSIDE)
        return listed if len(listed) else np.array([len(self.nodes) - 1])

    @property
    def trace(self) -> Trace:
        """The `listed` nodes."""
        listed = self.listed
        return self.nodes if len(listed) == len(self.nodes) else self.nodes.take(listed)

    def listing_above(self, levels: Floats) -> "GridRecord":
        """For a record of just the null model: repeat that model, listed at `levels` only."""
        every = np.union1d(levels, self.levels)[::-1]
        nodes = self.nodes.take(np.zeros(len(every), dtype=np.intp))
        nodes.points["lam"] = every
        nodes.points["kind"] = np.where(np.isin(every, levels), SEGMENT, INSIDE)
        return GridRecord(nodes, self.intercepts.repeat(len(every)))

    def head(self, count: int) -> "GridRecord":
        return GridRecord(self.nodes.head(count), self.intercepts[:count])

    def solution(self, k: int) -> Solution:
        lam, deviance, *_ = self.nodes.points.item(k)
        entries = self.nodes.entries(k)
        columns = self.nodes.column[entries]
        return Solution(
            lam, float(self.intercepts[k]), columns, self.nodes.beta[entries], deviance / 2
        )
