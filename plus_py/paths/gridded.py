"""Functions of lambda that are known at some levels alone. The methods are those of `Piecewise`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plus_py._util.types import Floats

AS_LOW = 1e-12  # values that differ by this share of the first are equal but for rounding


@dataclass(frozen=True, slots=True)
class Gridded:
    """The `values` at falling `levels`. A value may be infinite. Only these levels are chosen."""

    levels: Floats
    values: Floats

    @classmethod
    def mixture(cls, curves: Sequence["Gridded"], weights: Floats) -> "Gridded":
        """The weighted sum of curves on one grid, over the levels that they all cover."""
        count = min(len(curve.levels) for curve in curves)
        values = np.array([curve.values[:count] for curve in curves])
        return cls(curves[0].levels[:count], weights[weights > 0] @ values[weights > 0])

    def __call__(self, levels: Floats) -> Floats:
        """Straight lines join the known values."""
        return np.interp(levels, self.levels[::-1], self.values[::-1])

    @property
    def highest(self) -> float:
        return float(self.levels[0])

    @property
    def lowest(self) -> float:
        return float(self.levels[-1])

    def minimum(self) -> float:
        """The highest level at which the function attains its minimum."""
        size = abs(self.values[np.isfinite(self.values).argmax()])
        return self.first_at_most(self.values.min() + AS_LOW * size)

    def first_at_most(self, bound: float) -> float:
        """The highest level with a value of at most `bound`, or 0."""
        (found,) = np.nonzero(self.values <= bound)
        return float(self.levels[found[0]]) if len(found) else 0.0

    def at_least(self, other: "Gridded") -> "Gridded":
        """The larger of two curves on one grid, over the levels that both cover."""
        count = min(len(self.levels), len(other.levels))
        return Gridded(self.levels[:count], np.maximum(self.values[:count], other.values[:count]))

    def lessened(self, share: float) -> "Gridded":
        """The curve with each value lowered by ``share * abs(value)``."""
        return Gridded(self.levels, self.values * (1 - share * np.sign(self.values)))
