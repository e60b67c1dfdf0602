"""The held-out errors of one model's splits, and the levels that they choose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plus_py._util.pickling import fields_of
from plus_py._util.types import Floats
from plus_py.engine.grid.levels import standard_levels
from plus_py.paths.gridded import Gridded
from plus_py.paths.piecewise import Piecewise
from plus_py.tuning.splits import Splits

Curve = Piecewise | Gridded


@dataclass(frozen=True)
class HeldOut:
    """Held-out error curves. They store y and lambda divided by `unit`; the methods undo that."""

    curves: tuple[Curve, ...]  # of each split
    weights: Floats  # of the splits; they sum to 1
    independent: float  # the effective number of splits, for the standard error
    unit: float
    mean: Curve
    # The curve that chooses lambda: `mean`, raised to the error of the fit on all rows where that
    # fit does worse on the held-out rows than chance explains.
    adjusted_mean: Curve
    null_from: float = np.inf  # the lambda_max of the fit on all rows; see `_for_its_model`
    allowed: Gridded | None = None  # if given, `adjusted_mean` at just the eligible levels

    @classmethod
    def of(
        cls, curves: Sequence[Any], splits: Splits, unit: float, lam_min: float | None
    ) -> "HeldOut":
        """From the curves of these splits, down to any `lam_min`."""
        mean = type(curves[0]).mixture(curves, splits.shares)
        if isinstance(mean, Piecewise):
            mean = mean.above((lam_min or 0.0) / unit)
        elif np.isinf(mean.values).all():
            raise ValueError("at every level the error of some fold overflows, or is not a number")
        return cls(tuple(curves), splits.shares, splits.independent, unit, mean, mean)

    @cached_property
    def lam(self) -> float:
        return self._for_its_model((self.allowed or self.adjusted_mean).minimum())

    @cached_property
    def least(self) -> float:
        """The error that can be expected of the fit on all rows at `lam`."""
        return float(self.at(self.allowed or self.adjusted_mean, np.array([self.lam]))[0])

    @cached_property
    def noise(self) -> float:
        """The standard error at `lam`."""
        return float(self.standard_error(np.array([self.lam]))[0])

    @property
    def lam_1se(self) -> float:
        bound = (self.least + self.noise) / self.unit**2
        highest = (self.allowed or self.adjusted_mean).first_at_most(bound)
        return max(self.lam, self._for_its_model(highest))

    @property
    def lowest(self) -> float:
        return self.mean.lowest * self.unit

    def at(self, curve: Curve, levels: Floats) -> Floats:
        return curve(levels / self.unit) * self.unit**2

    def error(self, levels: Floats) -> Floats:
        return self.at(self.mean, levels)

    def by_split(self, levels: Floats) -> Floats:
        """(splits, L)"""
        return np.array([self.at(curve, levels) for curve in self.curves])

    def standard_error(self, levels: Floats) -> Floats:
        errors = np.array([curve(levels / self.unit) for curve in self.curves])
        with np.errstate(invalid="ignore"):  # an error may have overflowed
            spread = self.weights @ (errors - self.weights @ errors) ** 2
        return np.sqrt(spread / max(self.independent - 1, 1)) * self.unit**2

    def drawn_levels(self) -> Floats:
        """The levels to plot: the grid's, or for an exact curve a standard grid plus `lam`."""
        if isinstance(self.mean, Gridded):
            return self.mean.levels
        low = self.mean.low * self.unit
        levels = standard_levels(low[0])
        levels = levels[levels > low[low > 0].min(initial=np.inf)]
        return np.union1d(levels, [self.lam, self.lowest])[::-1]

    def _for_its_model(self, level: float) -> float:
        """`level` on the user's scale; if the full fit is null there, raised until all fits are."""
        is_null = level * self.unit >= self.null_from
        return (max(level, self.mean.highest) if is_null else level) * self.unit

    def to_plain(self) -> dict[str, Any]:
        own = (self.mean, self.adjusted_mean, self.allowed, *self.curves)
        mean, adjusted, allowed, *curves = (curve and fields_of(curve) for curve in own)
        plain = {"mean": mean, "credible": adjusted, "allowed": allowed, "curves": curves}
        fields = {name: value for name, value in fields_of(self).items() if name != "adjusted_mean"}
        return fields | plain  # stored pickles call `adjusted_mean` "credible"

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "HeldOut":
        def curve(stored: Any) -> Any:
            return stored and (Piecewise if "bend" in stored else Gridded)(**stored)

        values = {name: value for name, value in plain.items() if name != "kind"}  # of version 1
        values |= {name: curve(plain.get(name)) for name in ("mean", "credible", "allowed")}
        values["adjusted_mean"] = values.pop("credible")
        values["curves"] = tuple(map(curve, plain["curves"]))
        return cls(**values)

    @classmethod
    def from_0_1(cls, state: dict[str, Any]) -> "HeldOut":
        """From the attributes of a `CrossValidation` that release 0.1 pickled."""
        mean = Piecewise(*state["_mean"].slots)
        curves = tuple(Piecewise(*curve.slots) for curve in state["_curves"])
        weights = state["_weights"]
        return cls(curves, weights, int(np.count_nonzero(weights)), state["_unit"], mean, mean)


def comparable_errors(candidates: Sequence[HeldOut]) -> Floats:
    """Each candidate's least error; infinite if it skipped more splits, perhaps the hardest."""
    most = max(len(each.curves) for each in candidates)
    return np.array([each.least if len(each.curves) == most else np.inf for each in candidates])
