"""Two checks for `verify` that the points form a path, beyond each point solving (2.6).

Where (1.1) is strictly convex, each level has one solution, so lambda cannot rise. And a path runs
along each of its segments once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.problem.model import Model

# Levels, or coefficients, that differ by less than this share are equal but for rounding.
_SAME = 1e-9
# A curvature below this share of the largest may be 0.
_FLAT = 1e-12


@dataclass(frozen=True)
class Course:
    """The turning points of a path, in the columns that it uses."""

    lambdas: Floats  # (K + 1,)
    b: Any  # (K + 1, d) sparse: the coefficients that the penalty acts on
    states: Any  # (K + 1, p) sparse: each segment's recorded eta; None if there is no tie
    jumps: Ints
    model: Model
    used: Ints  # (d,)

    def rises_although_convex(self, Z: Floats) -> bool:
        """Z (n, d) holds the columns that b multiplies, scaled so that Z'Z is their Sigma."""
        if not (self.lambdas[1:] > self.lambdas[:-1] * (1 + _SAME)).any():
            return False
        r = self._by_column(self.model.adaptive_weights)
        concavity = self._penalty_rows(self.model.penalty.v).max(axis=1) * r**2
        concavity = concavity * (self._by_column(self.model.penalty_factor) > 0) - self.model.ridge
        if concavity.max(initial=0.0) <= 0:  # convex, and the fit at least is unique
            return True
        if np.count_nonzero(concavity > 0) > len(Z):
            return False
        size = np.sqrt((Z**2).sum(axis=0) + np.abs(concavity))
        hessian = (Z.T @ Z - np.diag(concavity)) / np.outer(size, size)
        return bool(np.linalg.eigvalsh(hessian)[0] > _FLAT)

    def retraces(self) -> bool:
        """Whether two segments share a stretch of positive length."""
        steps = np.setdiff1d(np.arange(1, len(self.lambdas)), self.jumps)
        if not (self.lambdas[steps] > self.lambdas[steps - 1]).any():
            return False
        # Each state has one segment, so only segments that seem to be in one state can overlap.
        keys = self._state_keys(steps)
        order = np.argsort(keys, kind="stable")
        same = np.flatnonzero(keys[order][1:] == keys[order][:-1])
        return any(self._overlap(steps[order[i]], steps[order[i + 1]]) for i in same)

    def _state_keys(self, steps: Ints) -> Ints:
        """A hash of the sign and the piece of each coefficient, in the middle of each segment."""
        middle = ((self.b[steps - 1] + self.b[steps]) / 2).tocoo()
        lam = (self.lambdas[steps - 1] + self.lambdas[steps]) / 2
        level = lam[middle.row] * self._by_column(self.model.penalty_factor)[middle.col]
        size = np.abs(middle.data) * self._by_column(self.model.adaptive_weights)[middle.col]
        knots = self._penalty_rows(self.model.penalty.t)
        eta = np.zeros(len(size), dtype=np.intp)
        for knot in knots.T:
            eta += size > level * knot[middle.col]
        eta *= np.sign(middle.data).astype(np.intp)
        codes = np.random.default_rng(0).integers(2**40, size=len(self.used))
        keys = np.zeros(len(steps), dtype=np.int64)
        np.add.at(keys, middle.row, codes[middle.col] * eta)
        return keys

    def _overlap(self, first: int, second: int) -> bool:
        ends = np.sort([self.lambdas[k - 1 : k + 1] for k in (first, second)])
        low = ends[:, 0].max()
        high = ends[:, 1].min()
        if high <= low * (1 + _SAME):
            return False
        for level in (low, high):
            one, other = (self._on_segment(k, level) for k in (first, second))
            size = np.abs(one).max(initial=0.0)
            if np.abs(one - other).max(initial=0.0) > np.sqrt(_SAME) * size:
                return False
        return self.states is None or not self._differ_at_knots_only(first, second, (low, high))

    def _differ_at_knots_only(self, first: int, second: int, levels: tuple[float, float]) -> bool:
        """Whether these are two segments that lie on top of each other.

        At a tie the path is a limit of untied paths. Two of their segments can meet in the limit,
        if their states differ only in variables that come to rest on a knot.
        """
        differs = (self.states[[first]] != self.states[[second]]).toarray()[0]
        columns = np.flatnonzero(differs[self.used])
        knots = self._penalty_rows(self.model.penalty.t)[columns]
        factor = self._by_column(self.model.penalty_factor)[columns, None]
        r = self._by_column(self.model.adaptive_weights)[columns, None]
        rests = np.ones(knots.shape, dtype=bool)
        for level in levels:
            size = np.abs(self._on_segment(first, level))
            gap = np.abs(size[columns, None] - level * knots * factor / r)
            rests &= gap <= _SAME * size.max(initial=0.0)
        return bool(differs.any() and rests.any(axis=1).all())

    def _on_segment(self, k: int, level: float) -> Floats:
        start, end = self.b[k - 1 : k + 1].toarray()
        share = (self.lambdas[k - 1] - level) / (self.lambdas[k - 1] - self.lambdas[k])
        return (1 - share) * start + share * end

    def _by_column(self, values: Floats | None) -> Floats:
        return np.ones(len(self.used)) if values is None else values[self.used]

    def _penalty_rows(self, terms: Floats) -> Floats:
        return terms[self.used] if terms.ndim == 2 else np.tile(terms, (len(self.used), 1))
