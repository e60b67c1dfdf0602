"""Losses of one row, as functions of its linear predictor."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from plus_py._util.types import Bools, Floats

# Below this a Poisson mean would underflow, and the loss is linear.
_LEAST_LOG_MEAN = -600.0


class Loss(ABC):
    """A smooth loss that is convex in the linear predictor. Subclass it for `glm_path`.

    Each method takes the response and the linear predictor, both of shape (n,), and returns one
    number for each row.
    """

    @abstractmethod
    def value(self, y: Floats, linear: Floats) -> Floats:
        """The negative log-likelihood, less its least possible value: half the deviance."""

    @abstractmethod
    def gradient(self, y: Floats, linear: Floats) -> Floats:
        """The derivative of `value`."""

    @abstractmethod
    def hessian(self, y: Floats, linear: Floats) -> Floats:
        """The second derivative of `value`: the Hessian weights, which are not negative."""

    def mean(self, linear: Floats) -> Floats:
        """The fitted response, elementwise. By default the linear predictor itself."""
        return linear

    def check(self, y: Floats) -> None:  # noqa: B027
        """Raise ValueError if the response does not suit this loss."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Gaussian(Loss):
    """Least squares."""

    def value(self, y: Floats, linear: Floats) -> Floats:
        return (y - linear) ** 2 / 2

    def gradient(self, y: Floats, linear: Floats) -> Floats:
        return linear - y

    def hessian(self, y: Floats, linear: Floats) -> Floats:
        return np.ones_like(linear)


class Binomial(Loss):
    """Logistic regression, for a response of 0s and 1s."""

    # Written in the signed margin, each keeps its relative accuracy near a perfect fit.
    def value(self, y: Floats, linear: Floats) -> Floats:
        return -special.log_expit((2 * y - 1) * linear)

    def gradient(self, y: Floats, linear: Floats) -> Floats:
        sign = 1 - 2 * y
        return sign * special.expit(sign * linear)

    def hessian(self, y: Floats, linear: Floats) -> Floats:
        tail = special.expit(-np.abs(linear))
        return tail * (1 - tail)

    def mean(self, linear: Floats) -> Floats:
        return special.expit(linear)

    def check(self, y: Floats) -> None:
        _refuse_first(y, (y != 0) & (y != 1), "the binomial family needs y to be 0 or 1")
        if y.min() == y.max():
            raise ValueError(
                f"the binomial family needs both classes, but y is {y[0]:g} throughout"
            )


class Poisson(Loss):
    """Log-linear regression, for counts or other non-negative responses."""

    def value(self, y: Floats, linear: Floats) -> Floats:
        clipped = np.maximum(linear, _LEAST_LOG_MEAN)
        return special.kl_div(y, np.exp(clipped)) + y * (clipped - linear)

    def gradient(self, y: Floats, linear: Floats) -> Floats:
        return np.exp(linear) - y

    def hessian(self, y: Floats, linear: Floats) -> Floats:
        return np.exp(linear)

    def mean(self, linear: Floats) -> Floats:
        return np.exp(linear)

    def check(self, y: Floats) -> None:
        _refuse_first(y, y < 0, "the Poisson family needs y not to be negative")
        if not y.any():
            raise ValueError("the Poisson family needs some y to be positive")


FAMILIES: dict[str, type[Loss]] = {"binomial": Binomial, "poisson": Poisson, "gaussian": Gaussian}


def as_loss(family: Loss | str) -> Loss:
    """The loss that a name stands for."""
    if isinstance(family, Loss):
        return family
    if not isinstance(family, str) or family not in FAMILIES:
        raise ValueError(
            "family must be 'binomial', 'poisson', 'gaussian' or an instance of a subclass of "
            f"plus_py.glm.Loss; got {family!r}"
        )
    return FAMILIES[family]()


def _refuse_first(y: Floats, bad: Bools, need: str) -> None:
    if bad.any():
        raise ValueError(f"{need}; got {y[bad.argmax()]:g} in row {bad.argmax()}")
