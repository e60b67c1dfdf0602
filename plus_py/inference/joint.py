"""Tables of p-values, and the joint tests of categorical columns and groups."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from plus_py._util.pickling import Versioned
from plus_py._util.types import Floats, Ints
from plus_py.inference.tables import ByVariable


class WithPValues(ByVariable):
    """A table whose p-values can be adjusted for multiple tests. NaN p-values do not count."""

    @property
    def p_holm(self) -> Floats:
        """`p_value` with Holm's adjustment, which controls the family-wise error rate."""
        return self._adjusted(lambda p: np.maximum.accumulate(p * np.arange(len(p), 0, -1)))

    @property
    def p_bh(self) -> Floats:
        """`p_value` with the Benjamini-Hochberg adjustment, for the false discovery rate."""
        return self._adjusted(
            lambda p: np.minimum.accumulate((p * len(p) / np.arange(1, len(p) + 1))[::-1])[::-1]
        )

    def _adjusted(self, adjust: Callable[[Floats], Floats]) -> Floats:
        """`adjust` takes the p-values in rising order."""
        p = self._p_values().copy()
        order = p.argsort()[: np.count_nonzero(~np.isnan(p))]
        p[order] = np.minimum(adjust(p[order]), 1.0)
        return p

    @abstractmethod
    def _p_values(self) -> Floats: ...


@dataclass(frozen=True, eq=False, repr=False)
class JointTests(WithPValues, Versioned):
    """For each of G variables, one test that all its coefficients are 0. Every array is (G,).

    Attributes
    ----------
    names : tuple of str
    df : ndarray
        The number of coefficients tested.
    statistic : ndarray
        The fall in the deviance, over sigma^2 for least squares, as in R's `drop1`. With robust
        errors, or for a single coefficient, it is the Wald statistic.
    p_value : ndarray
        From the F distribution if sigma was estimated, and else from chi-squared.
    """

    names: tuple[str, ...]
    df: Ints
    statistic: Floats
    p_value: Floats

    def _p_values(self) -> Floats:
        return self.p_value

    def _fields(self) -> dict[str, Any]:
        names = ("df", "statistic", "p_value", "p_holm", "p_bh")
        return {name: getattr(self, name) for name in names}

    def _order(self) -> Ints:
        return np.lexsort((-self.statistic, self.p_value))

    def _title(self) -> str:
        return f"One test for each variable, {self._which('p-value')}"
