"""Piecewise quadratic functions of lambda, such as the RSS along (2.8), handled exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from plus_py._types import Bools, Floats, Ints
from plus_py.lookup import SAME_LEVEL

# A piece does not own its upper end. An optimum there is taken this share of the level below it.
_INSIDE = 2 * SAME_LEVEL


class Visits(NamedTuple):
    """The segments that reach new levels, with the share of each at which it starts to."""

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
        ends = np.unique(np.concatenate([curve.low for curve in curves]))[::-1]
        low = ends[ends >= max(curve.low[-1] for curve in curves)]
        high = np.append(low[0], low[:-1])
        top, bottom, bend = np.zeros((3, len(low)))
        for curve, weight in zip(curves, weights, strict=True):
            piece = curve._piece(low)
            upper, lower = curve._share(piece, high), curve._share(piece, low)
            top += weight * curve._value(piece, upper)
            bottom += weight * curve._value(piece, lower)
            bend += weight * curve.bend[piece] * (lower - upper) ** 2
        return cls(high, low, top, bottom, bend)

    def __call__(self, levels: Floats) -> Floats:
        piece = self._piece(levels)
        return self._value(piece, self._share(piece, levels))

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
        values = self._value(slice(None), shares)
        values = values if allowed is None else np.where(allowed, values, np.inf)
        margin = 1e-13 * np.abs(self.top[0])
        piece = int(np.argmax(values <= values.min() + margin))
        return self._level(piece, float(shares[piece]))

    def first_negative(self, allowed: Bools | None = None) -> tuple[int, float] | None:
        """The piece and level where, going down, the function first falls below 0."""
        shares = self._lowest_shares()
        negative = self._value(slice(None), shares) < 0
        negative &= True if allowed is None else allowed
        if not negative.any():
            return None
        piece = int(negative.argmax())
        return piece, self._level(piece, self._root(piece, 0.0, float(shares[piece])))

    def last_non_positive(self, allowed: Bools | None = None) -> float | None:
        """The lowest level at which the function is at most 0, among the allowed pieces."""
        shares = self._lowest_shares()
        found = self._value(slice(None), shares) <= 0
        (pieces,) = np.nonzero(found if allowed is None else found & allowed[: len(found)])
        if not len(pieces):
            return None
        piece = int(pieces[-1])
        return self._level(piece, self._root(piece, 1.0, float(shares[piece])))

    def above(self, level: float) -> "Piecewise":
        """The part from `level` up."""
        if level <= self.low[-1]:
            return self
        cut = Piecewise(*np.array([[level], [level], [0.0], [0.0], [0.0]]))
        return Piecewise.mixture([self, cut], np.array([1.0, 0.0]))

    def _piece(self, levels: Floats) -> Ints:
        piece = np.searchsorted(-self.low, -levels * (1 + SAME_LEVEL))
        return np.minimum(piece, len(self.low) - 1)

    def _share(self, piece: Ints, levels: Floats) -> Floats:
        width = self.high[piece] - self.low[piece]
        share = np.ones(np.shape(width))
        np.divide(self.high[piece] - levels, width, out=share, where=width > 0)
        return share.clip(0, 1)

    def _value(self, piece: Any, s: Any) -> Any:
        return (1 - s) * self.top[piece] + s * self.bottom[piece] - s * (1 - s) * self.bend[piece]

    def _lowest_shares(self) -> Floats:
        convex = self.bend > 1e-14 * np.abs(self.top)
        vertex = 0.5 + (self.top - self.bottom) / np.where(convex, 2 * self.bend, 1.0)
        falls = self.bottom < self.top - 1e-14 * np.abs(self.top)
        return np.where(convex, vertex.clip(0, 1), falls)

    def _root(self, piece: int, outside: float, inside: float) -> float:
        """The share nearest to `outside` with a value of at most 0, as that at `inside` is."""
        if self._value(piece, outside) <= 0:
            return outside
        for _ in range(60):
            middle = (outside + inside) / 2
            outside, inside = (
                (outside, middle) if self._value(piece, middle) <= 0 else (middle, inside)
            )
        return inside

    def _level(self, piece: int, s: float) -> float:
        level = min(
            (1 - s) * self.high[piece] + s * self.low[piece], self.high[piece] * (1 - _INSIDE)
        )
        return float(max(level, self.low[piece]))
