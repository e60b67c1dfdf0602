"""The multinomial loss, for M classes.

Adding a constant to all M log-odds changes no probability, and the penalty is least if they sum to
0. So the solver has K = M - 1 linear predictors: orthonormal contrasts of the log-odds, which have
the same norm. They are stacked, as the rows of a `StackedDesign` are.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from plus_py._util.types import Floats, Ints


@dataclass(frozen=True)
class Multinomial:
    """The family. Its y is (n, M), of indicators."""

    def mean(self, linear: Floats) -> Floats:
        """The probabilities, from log-odds along the last axis."""
        return special.softmax(linear, axis=-1)

    def check(self, y: Floats, classes: Any) -> None:
        if not (is_present := y.any(axis=0)).all():
            raise ValueError(
                "the multinomial family needs rows of every class, but the class "
                f"{classes.tolist()[is_present.argmin()]!r} has none"
            )


def contrasts_of(classes: int) -> Floats:
    """The orthonormal Helmert contrasts, (M, K)."""
    return linalg.helmert(classes).T


class Covariances(NamedTuple):
    """A `Hessian`: in each row, its weight times the covariance of the contrasts under P."""

    P: Floats  # (M, n)
    w: Floats  # (n,)
    contrasts: Floats

    @property
    def mean(self) -> Floats:
        """(K, K) The weighted mean over the rows."""
        weighted = self.P * self.w
        by_class = np.diag(weighted.sum(axis=1)) - np.einsum("ai,bi->ab", weighted, self.P)
        return self.contrasts.T @ by_class @ self.contrasts

    @property
    def size(self) -> float:
        return float(self.mean.diagonal().mean())

    def times(self, v: Floats) -> Floats:
        weighted = self.w * self.P * self._centred(v[None])[0]
        return np.einsum("mk,mi->ki", self.contrasts, weighted).ravel()

    def root(self, V: Floats) -> Floats:
        return (np.sqrt(self.w * self.P) * self._centred(V)).reshape(len(V), self.P.size)

    def _centred(self, V: Floats) -> Floats:
        """(len(V), M, n) The log-odds, less their means under P."""
        stacked = V.reshape(len(V), self.contrasts.shape[1], len(self.w))
        by_class = np.einsum("mk,aki->ami", self.contrasts, stacked)
        return by_class - (self.P * by_class).sum(axis=1, keepdims=True)


class Softmax(NamedTuple):
    """The `Likelihood` of `Multinomial`."""

    family: Multinomial
    y: Floats  # (K n,) the number of each row's class, K times over
    w: Floats  # (K n,) likewise
    contrasts: Floats

    @classmethod
    def of(cls, family: Multinomial, codes: Ints, classes: int, w: Floats) -> "Softmax":
        y = np.tile(codes.astype(np.float64), classes - 1)
        return cls(family, y, np.tile(w, classes - 1), contrasts_of(classes))

    def value(self, linear: Floats) -> float:
        logs = special.log_softmax(self._log_odds(linear), axis=0)
        return -float((self._row_weights * logs[self._own]).sum())

    def pull(self, linear: Floats) -> Floats:
        residuals = -special.softmax(self._log_odds(linear), axis=0)
        residuals[self._own] = 0.0
        residuals[self._own] = -residuals.sum(axis=0)  # which is accurate near a perfect fit
        return np.einsum("mk,mi->ki", self.contrasts, residuals).ravel() * self.w

    def hessian(self, linear: Floats) -> Covariances:
        P = special.softmax(self._log_odds(linear), axis=0)
        return Covariances(P, self._row_weights, self.contrasts)

    @property
    def _row_weights(self) -> Floats:
        return self.w[: len(self.w) // self.contrasts.shape[1]]

    @property
    def _own(self) -> tuple[Ints, Ints]:
        n = len(self._row_weights)
        return self.y[:n].astype(np.intp), np.arange(n)

    def _log_odds(self, linear: Floats) -> Floats:
        return np.einsum("mk,ki->mi", self.contrasts, linear.reshape(self.contrasts.shape[1], -1))
