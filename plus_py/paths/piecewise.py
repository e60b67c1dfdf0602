"""Piecewise quadratic functions of lambda, such as the RSS along (2.8), handled exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.paths.lookup import SAME_LEVEL

# A piece excludes its upper end, so an optimum there is moved down by this fraction of lambda.
_INSIDE = 2 * SAME_LEVEL
# Relative differences treated as rounding: 1e-14 within a piece, 1e-13 between pieces.
_ROUNDING = 1e-14
_AS_LOW = 1e-13
_BISECTIONS = 60  # more than float64 has digits


class Visits(NamedTuple):
    """The segments that reach new lows of lambda, each from the fraction `start` of its length."""

    step: Ints
    start: Floats
    high: Floats
    low: Floats


def visits(lambdas: Floats) -> Visits:
    """The parts of a path that make up (2.8), in falling order. The first is segment 0."""
    lowest = np.minimum.accumulate(lambdas)
    step = np.flatnonzero(lambdas[1:] * (1 + SAME_LEVEL) < lowest[:-1]) + 1
    start = (lambdas[step - 1] - lowest[step - 1]) / (lambdas[step - 1] - lambdas[step])
    step = np.append(0, step)
    return Visits(step, np.append(1.0, start), lowest[np.maximum(step - 1, 0)], lambdas[step])


@dataclass(frozen=True, slots=True)
class Piecewise:
    """Piece i covers ``low[i] <= lam < high[i]``; piece 0 is constant, from its low end up.

    A share s of the way down a piece the value is ``(1 - s) top + s bottom - s (1 - s) bend``.
    """

    high: Floats
    low: Floats
    top: Floats
    bottom: Floats
    bend: Floats

    @classmethod
    def along(cls, parts: Visits, start: Floats, end: Floats, bend: Floats) -> "Piecewise":
        """From the values at the two ends of each visiting segment, and its bend."""
        s = parts.start
        top = (1 - s) * start + s * end - s * (1 - s) * bend
        return cls(parts.high, parts.low, top, end, bend * (1 - s) ** 2)

    @classmethod
    def mixture(cls, curves: Sequence["Piecewise"], weights: Floats) -> "Piecewise":
        """The weighted sum, over the levels that all the curves cover."""
        low = _common_ends(curves)
        total = np.zeros((3, len(low)))
        for curve, weight in zip(curves, weights, strict=True):
            part = curve.cut_at(low)
            total += weight * np.array([part.top, part.bottom, part.bend])
        return cls(part.high, low, *total)

    def cut_at(self, low: Floats) -> "Piecewise":
        """The same function in pieces with these lower ends. They must include its own."""
        high = np.append(low[0], low[:-1])
        piece = self.piece_at(low)
        upper = self.share_at(piece, high)
        lower = self.share_at(piece, low)
        bend = self.bend[piece] * (lower - upper) ** 2
        return Piecewise(high, low, self.value(piece, upper), self.value(piece, lower), bend)

    @property
    def highest(self) -> float:
        """The level from which the function is constant."""
        return float(self.low[0])

    @property
    def lowest(self) -> float:
        return float(self.low[-1])

    def __call__(self, levels: Floats) -> Floats:
        piece = self.piece_at(levels)
        return self.value(piece, self.share_at(piece, levels))

    def affine(self, factor: Any = 1.0, shift: Any = 0.0, square: Any = 0.0) -> "Piecewise":
        """``factor * self + shift + square * lam**2``, with numbers that may vary by piece."""
        return replace(
            self,
            top=factor * self.top + shift + square * self.high**2,
            bottom=factor * self.bottom + shift + square * self.low**2,
            bend=factor * self.bend + square * (self.high - self.low) ** 2,
        )

    def minimum(self, allowed: Bools | None = None) -> float:
        """The highest level at which the function is least, among the allowed pieces."""
        shares = self._lowest_shares()
        values = self.value(slice(None), shares)
        if allowed is not None:
            values = np.where(allowed, values, np.inf)
        margin = _AS_LOW * np.abs(self.top[0])
        piece = int(np.argmax(values <= values.min() + margin))
        return self._level(piece, float(shares[piece]))

    def first_negative(self, allowed: Bools | None = None) -> tuple[int, float] | None:
        """The piece and level where, going down, the function first falls below 0."""
        shares = self._lowest_shares()
        negative = self.value(slice(None), shares) < 0
        if allowed is not None:
            negative &= allowed
        if not negative.any():
            return None
        piece = int(negative.argmax())
        return piece, self._level(piece, self._root(piece, 0.0, float(shares[piece])))

    def first_at_most(self, bound: float) -> float:
        """The highest level at which the function falls below `bound`, or 0."""
        found = self.affine(shift=-bound).first_negative()
        return found[1] if found else 0.0

    def at_least(self, other: "Piecewise") -> "Piecewise":
        """The larger of two curves, over the levels that both cover."""
        excess = Piecewise.mixture([self, other], np.array([1.0, -1.0]))
        low = np.union1d(excess.low, excess.zeros())[::-1]
        own = self.cut_at(low)
        theirs = other.cut_at(low)
        is_larger = own.value(slice(None), 0.5) >= theirs.value(slice(None), 0.5)
        top, bottom, bend = np.where(
            is_larger, [own.top, own.bottom, own.bend], [theirs.top, theirs.bottom, theirs.bend]
        )
        return Piecewise(own.high, low, top, bottom, bend)

    def lessened(self, share: float) -> "Piecewise":
        """The function times ``1 - share``. The function must not be negative."""
        return self.affine(1 - share)

    def zeros(self) -> Floats:
        """The levels inside pieces at which the function is 0."""
        # bend s^2 + slope s + top = 0, in the form that is accurate for a small bend
        slope = self.bottom - self.top - self.bend
        with np.errstate(all="ignore"):
            q = -(slope + np.copysign(np.sqrt(slope**2 - 4 * self.bend * self.top), slope)) / 2
            shares = np.array([q / self.bend, self.top / q])
            levels = (1 - shares) * self.high + shares * self.low
        return levels[(shares > 0) & (shares < 1)]

    def last_non_positive(self, allowed: Bools | None = None) -> float | None:
        """The lowest level at which the function is at most 0, among the allowed pieces."""
        shares = self._lowest_shares()
        found = self.value(slice(None), shares) <= 0
        if allowed is not None:
            found &= allowed[: len(found)]
        (pieces,) = np.nonzero(found)
        if not len(pieces):
            return None
        piece = int(pieces[-1])
        return self._level(piece, self._root(piece, 1.0, float(shares[piece])))

    def above(self, level: float) -> "Piecewise":
        """The part from `level` up."""
        if level <= self.low[-1]:
            return self
        return self.cut_at(np.append(self.low[self.low > level], level))

    def starting_at(self, level: float) -> "Piecewise":
        """The same function, whose first piece ends no lower than `level`."""
        return self.cut_at(np.append(level, self.low)) if level > self.low[0] else self

    def piece_at(self, levels: Floats) -> Ints:
        piece = np.searchsorted(-self.low, -levels * (1 + SAME_LEVEL))
        return np.minimum(piece, len(self.low) - 1)

    def share_at(self, piece: Ints, levels: Floats) -> Floats:
        width = self.high[piece] - self.low[piece]
        share = np.ones(np.shape(width))
        np.divide(self.high[piece] - levels, width, out=share, where=width > 0)
        return share.clip(0, 1)

    def value(self, piece: Any, s: Any) -> Any:
        return (1 - s) * self.top[piece] + s * self.bottom[piece] - s * (1 - s) * self.bend[piece]

    def _lowest_shares(self) -> Floats:
        """For each piece, the share at which it is least."""
        convex = self.bend > _ROUNDING * np.abs(self.top)
        vertex = 0.5 + (self.top - self.bottom) / np.where(convex, 2 * self.bend, 1.0)
        falls = self.bottom < self.top - _ROUNDING * np.abs(self.top)
        return np.where(convex, vertex.clip(0, 1), falls)

    def _root(self, piece: int, outside: float, inside: float) -> float:
        """Bisect for the share nearest `outside` with value <= 0, given one such at `inside`."""
        if self.value(piece, outside) <= 0:
            return outside
        for _ in range(_BISECTIONS):
            middle = (outside + inside) / 2
            if self.value(piece, middle) <= 0:
                inside = middle
            else:
                outside = middle
        return inside

    def _level(self, piece: int, s: float) -> float:
        level = (1 - s) * self.high[piece] + s * self.low[piece]
        level = min(level, self.high[piece] * (1 - _INSIDE))
        return float(max(level, self.low[piece]))


def _common_ends(curves: Sequence[Piecewise]) -> Floats:
    """The lower ends of all the curves' pieces, over the levels that they all cover."""
    ends = np.unique(np.concatenate([curve.low for curve in curves]))[::-1]
    return ends[ends >= max(curve.lowest for curve in curves)]
