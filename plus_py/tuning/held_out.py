"""The held-out errors of one model's splits, and the levels that they choose."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plus_py._util.pickling import fields_of
from plus_py._util.types import Floats
from plus_py.paths.gridded import Gridded
from plus_py.paths.piecewise import Piecewise

Curve = Piecewise | Gridded
_CURVES: dict[str, Any] = {"Piecewise": Piecewise, "Gridded": Gridded}


@dataclass(frozen=True)
class HeldOut:
    """The curves have y and lambda in units of `unit`; the methods are on the user's scale."""

    curves: tuple[Curve, ...]  # of each split
    weights: Floats  # of the splits; they sum to 1
    independent: float  # how many splits the standard error counts on
    unit: float
    mean: Curve
    # What the levels are chosen by: `mean`, but raised where the fit on all rows is worse than that
    credible: Curve

    @cached_property
    def lam(self) -> float:
        return self.credible.minimum() * self.unit

    @cached_property
    def least(self) -> float:
        """The error that can be expected of the fit on all rows at `lam`."""
        return float(self.at(self.credible, np.array([self.lam]))[0])

    @cached_property
    def noise(self) -> float:
        """The standard error at `lam`."""
        return float(self.standard_error(np.array([self.lam]))[0])

    @property
    def lam_1se(self) -> float:
        bound = (self.least + self.noise) / self.unit**2
        return max(self.lam, self.credible.first_at_most(bound) * self.unit)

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

    def to_plain(self) -> dict[str, Any]:
        return fields_of(self) | {
            "kind": type(self.mean).__name__,
            "curves": [fields_of(curve) for curve in self.curves],
            "mean": fields_of(self.mean),
            "credible": fields_of(self.credible),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "HeldOut":
        kind = _CURVES[plain["kind"]]
        return cls(
            tuple(kind(**curve) for curve in plain["curves"]),
            plain["weights"],
            plain["independent"],
            plain["unit"],
            kind(**plain["mean"]),
            kind(**plain["credible"]),
        )

    @classmethod
    def from_0_1(cls, state: dict[str, Any]) -> "HeldOut":
        """From the attributes of a `CrossValidation` that release 0.1 pickled."""
        mean = Piecewise(*state["_mean"].slots)
        curves = tuple(Piecewise(*curve.slots) for curve in state["_curves"])
        weights = state["_weights"]
        return cls(curves, weights, int(np.count_nonzero(weights)), state["_unit"], mean, mean)
