"""Losses of one row, as functions of its linear predictor."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from plus_py._util.types import Bools, Floats

# Below this a Poisson mean would underflow, and the loss is linear.
_LEAST_LOG_MEAN = -600.0
# An offset looks unlogged if taking its log cuts the null deviance below this share of its value.
_FAR_BETTER = 0.2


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
    """Logistic regression, for 0s and 1s, or for proportions with the trials as weights."""

    # Successes and failures are kept apart, so each keeps its relative accuracy near a perfect fit.
    def value(self, y: Floats, linear: Floats) -> Floats:
        log_likelihood = y * special.log_expit(linear) + (1 - y) * special.log_expit(-linear)
        return -log_likelihood - special.entr(y) - special.entr(1 - y)

    def gradient(self, y: Floats, linear: Floats) -> Floats:
        return (1 - y) * special.expit(linear) - y * special.expit(-linear)

    def hessian(self, y: Floats, linear: Floats) -> Floats:
        tail = special.expit(-np.abs(linear))
        return tail * (1 - tail)

    def mean(self, linear: Floats) -> Floats:
        return special.expit(linear)

    def check(self, y: Floats) -> None:
        outside = (y < 0) | (y > 1)
        _refuse_first(y, outside, "but for proportions, the binomial family needs y to be 0 or 1")
        if y.max() == 0 or y.min() == 1:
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


def looks_unlogged(offset: Floats, y: Floats, w: Floats) -> bool:
    """Whether the offset of counts y seems to be an exposure, and not its log."""
    if offset.min() <= 0 or not w @ y or np.ptp(offset) > -_LEAST_LOG_MEAN:  # the last overflows
        return False

    def null_deviance(exposure: Floats) -> float:
        return float(w @ special.kl_div(y, exposure * (w @ y) / (w @ exposure)))

    return null_deviance(offset) < _FAR_BETTER * null_deviance(np.exp(offset - offset.max()))


def _refuse_first(y: Floats, bad: Bools, need: str) -> None:
    if bad.any():
        raise ValueError(f"{need}; got {y[bad.argmax()]:g} in row {bad.argmax()}")
