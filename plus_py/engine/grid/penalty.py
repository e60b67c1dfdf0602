"""The penalty of blocks of coefficients, which acts on each block's norm.

A block is a run of adjacent columns. With one column in each, this is the penalty of (7.3). A
gradient is minus that of the loss, as in the other engines.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.problem.pieces import Pieces


@dataclass(frozen=True)
class BlockPenalty:
    """For B blocks of p columns in all."""

    pieces: Pieces  # a row for each block, or one for all
    ridge: Floats  # (B,)
    starts: Ints  # (B + 1,) each block's first column, and then p

    @cached_property
    def terms(self) -> list[Floats]:
        """t, u and v of (3.1), with the factors and the weights (7.2). Each is (B or 1, m)."""
        pieces = self.pieces
        factor = pieces.factor[:, None]
        r = pieces.r[:, None]
        return list(
            np.broadcast_arrays(pieces.t * factor / r, pieces.u * factor * r, pieces.v * r**2)
        )

    @cached_property
    def thresholds(self) -> Floats:
        """(B,) The gradient at which each block enters, over lambda."""
        return self.by_block(1)[:, 0]

    def by_block(self, term: int) -> Floats:
        """(B, m): t, u or v."""
        return np.broadcast_to(self.terms[term], (len(self.ridge), self.pieces.m))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each block as one for each column."""
        return np.repeat(values, np.diff(self.starts))

    def norms(self, values: Floats) -> Floats:
        """The Euclidean norm of each block, along the last axis."""
        if values.shape[-1] == len(self.ridge):
            return np.abs(values)
        return np.sqrt(np.add.reduceat(values**2, self.starts[:-1], axis=-1))

    def pulls_on_zero(self, gradient: Floats) -> Floats:
        """Each block's gradient norm, which must exceed its threshold for the block to leave 0."""
        return self.norms(np.maximum(gradient, 0.0) if self.pieces.positive else gradient)

    def piece_at(self, blocks: Ints, sizes: Floats, lam: Floats | float) -> Ints:
        """The piece that each of these norms is on."""
        knots = self.by_block(0)[blocks] * np.reshape(lam, (-1, 1))
        return np.count_nonzero(sizes[:, None] >= knots, axis=1) - 1

    def derivative(self, sizes: Floats, lam: float) -> Floats:
        """(B,) The derivative of the penalty and the ridge in each block's norm."""
        blocks = np.arange(len(sizes))
        piece = blocks, self.piece_at(blocks, sizes, lam)
        return lam * self.by_block(1)[piece] + (self.ridge - self.by_block(2)[piece]) * sizes

    def value(self, beta: Floats, lam: float) -> float:
        t, u, v = self.terms
        sizes = self.norms(beta)
        ends = np.append(lam * t[:, 1:], np.full((len(t), 1), np.inf), axis=1)
        reached = np.clip(sizes[:, None], lam * t, ends)
        mean_slopes = lam * u - v * (reached + lam * t) / 2
        return float(((reached - lam * t) * mean_slopes).sum() + (self.ridge * sizes**2).sum() / 2)

    def violations(self, beta: Floats, gradient: Floats, lam: float) -> Floats:
        """(B,) Each block's violation of (7.3); negative for a block at 0 below its threshold."""
        sizes = self.norms(beta)
        direction = beta / self.spread(np.where(sizes > 0, sizes, 1.0))
        active = self.norms(gradient - direction * self.spread(self.derivative(sizes, lam)))
        return np.where(sizes > 0, active, self.pulls_on_zero(gradient) - lam * self.thresholds)

    def downhill(self, block: int, size: float, pull: float, curvature: float, lam: float) -> float:
        """From `size`, the next minimum of ``curvature x^2 / 2 - pull x`` plus the penalty, x >= 0.

        A concave penalty can give two minima. Like the path with jumps, take the one downhill.
        """
        t, u, v = (term[block % len(term)] for term in self.terms)
        # On piece i the slope is net_curvature[i] x - left[i].
        net_curvature = curvature + self.ridge[block] - v
        left = pull - lam * u
        here = np.count_nonzero(size >= lam * t) - 1
        if net_curvature[here] * size > left[here]:
            for i in range(here, -1, -1):
                if net_curvature[i] > 0 and left[i] >= net_curvature[i] * lam * t[i]:
                    return float(left[i] / net_curvature[i])
            return 0.0
        for i in range(here, len(t) - 1):
            if net_curvature[i] > 0 and left[i] <= net_curvature[i] * lam * t[i + 1]:
                return float(left[i] / net_curvature[i])
        return float(left[-1] / net_curvature[-1])

    def stepped(
        self, block: int, beta: Floats, gradient: Floats, curvature: float, lam: float
    ) -> Floats:
        """One block's new coefficients, for a loss that has at most this curvature in it."""
        target = gradient + curvature * beta
        size = float(np.linalg.norm(beta))
        if len(beta) == 1 and size:  # it must pass through 0 to change its sign
            sign = np.sign(beta)
            size = self.downhill(block, size, float(sign @ target), curvature, lam)
            if size:
                return sign * size
        pull = float(np.linalg.norm(np.maximum(target, 0.0) if self.pieces.positive else target))
        if not pull or (not size and pull <= lam * self.thresholds[block]):
            return np.zeros(len(beta))
        return target / pull * self.downhill(block, size, pull, curvature, lam)
