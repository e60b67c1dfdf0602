"""What the engines ask of a loss: its weighted mean over given rows, with two derivatives.

Its Hessian W in the linear predictor need not be diagonal. It is known by its products, and by a
root B with ``W = B.T @ B``.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from plus_py._util.types import Floats
from plus_py.losses.rowwise import Loss


class Hessian(Protocol):
    @property
    def size(self) -> float:
        """About the trace of W: the curvature along a column of mean square 1."""

    def times(self, v: Floats) -> Floats:
        """``W @ v``"""

    def root(self, V: Floats) -> Floats:
        """``V @ B.T``, for V of shape (k, n)."""


class Likelihood(Protocol):
    """A loss with its response. Each method takes the linear predictor (n,)."""

    @property
    def family(self) -> Any:
        """The `Loss`, or `Cox`."""

    @property
    def y(self) -> Floats:
        """(n,) For survival, whether the row ends in an event."""

    @property
    def w(self) -> Floats:
        """(n,) The row weights, which sum to 1."""

    def value(self, linear: Floats) -> float:
        """Half the mean deviance."""

    def pull(self, linear: Floats) -> Floats:
        """Minus the gradient (n,) of `value`: the residuals times the weights."""

    def hessian(self, linear: Floats) -> Hessian: ...


class Diagonal(NamedTuple):
    """A `Hessian` whose diagonal is h."""

    h: Floats

    @property
    def size(self) -> float:
        return float(self.h.sum())

    def times(self, v: Floats) -> Floats:
        return self.h * v

    def root(self, V: Floats) -> Floats:
        return V * np.sqrt(self.h)


class RowWise(NamedTuple):
    """The `Likelihood` of a `Loss`."""

    family: Loss
    y: Floats
    w: Floats

    def value(self, linear: Floats) -> float:
        return float((self.w * self.family.value(self.y, linear)).sum())

    def pull(self, linear: Floats) -> Floats:
        return -self.w * self.family.gradient(self.y, linear)

    def hessian(self, linear: Floats) -> Diagonal:
        return Diagonal(self.w * self.family.hessian(self.y, linear))

    def require_sound(self, linear: Floats) -> None:
        """Refuse a user's loss that does not keep to its interface."""
        gradient = self.family.gradient(self.y, linear)
        if np.shape(gradient) != linear.shape or not np.isfinite(gradient).all():
            raise ValueError(
                "the gradient of the loss at the offset must be one finite number for each row"
            )
        h = self.family.hessian(self.y, linear)
        if np.shape(h) != linear.shape or not (h.min() >= 0 and (self.w * h).sum() < np.inf):
            raise ValueError(FAULTY_HESSIAN)


FAULTY_HESSIAN = (
    "the Hessian weights of the loss must be one finite, non-negative number for each row, and not "
    "all 0"
)
