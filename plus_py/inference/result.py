"""The result of `intervals`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from plus_py._util.extras import require
from plus_py._util.pickling import Versioned
from plus_py._util.types import Bools, Floats, Ints
from plus_py.paths.summary import html_table, text_table
from plus_py.plotting.forest import plot_forest
from plus_py.problem import inputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 20
_FIELDS = ("estimate", "standard_error", "lower", "upper", "p_value", "p_holm", "p_bh")


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(Versioned):
    """Debiased estimates for k columns, on the scale of X. Every array has shape (k,).

    Attributes
    ----------
    names : tuple of str
    columns : ndarray
        Their positions in X.
    estimate, standard_error : ndarray
    level, sigma : float
        The confidence level, and the noise level.
    start : ndarray
        The penalised estimate that was debiased.
    projection_lam : ndarray
        The level of each column's lasso on the others, all standardised.
    bias_factor : ndarray
        The bias, in standard errors, is at most this times the l1 error of `start` over sigma.
    is_collinear : ndarray of bool
        Where the others span the column so nearly that its interval means little.
    """

    names: tuple[str, ...]
    columns: Ints
    estimate: Floats
    standard_error: Floats
    level: float
    sigma: float
    start: Floats
    projection_lam: Floats
    bias_factor: Floats
    is_collinear: Bools

    @property
    def lower(self) -> Floats:
        """The lower ends of the intervals."""
        return self.estimate - self._half_width

    @property
    def upper(self) -> Floats:
        """The upper ends."""
        return self.estimate + self._half_width

    @property
    def p_value(self) -> Floats:
        """Two-sided, of the hypothesis that the coefficient is 0."""
        return 2 * special.ndtr(-np.abs(self.estimate / self.standard_error))

    @property
    def p_holm(self) -> Floats:
        """`p_value` with Holm's adjustment, which bounds the chance of any false finding."""
        return self._adjusted(lambda p: np.maximum.accumulate(p * np.arange(len(p), 0, -1)))

    @property
    def p_bh(self) -> Floats:
        """`p_value` with Benjamini and Hochberg's, which bounds the share of false findings."""
        return self._adjusted(
            lambda p: np.minimum.accumulate((p * len(p) / np.arange(1, len(p) + 1))[::-1])[::-1]
        )

    def to_frame(self) -> Any:
        """A pandas frame with a row for each column of X, by name."""
        pandas = require("pandas", "pandas")
        values = {name: getattr(self, name) for name in (*_FIELDS, "is_collinear")}
        return pandas.DataFrame(values, index=pandas.Index(self.names, name="variable"))

    def plot(self, ax: "Axes | None" = None, *, max_rows: int = _SHOWN) -> "Axes":
        """Draw a forest plot of the `max_rows` columns with the smallest p-values.

        A filled dot marks one whose `p_holm` is under 1 - `level`.
        """
        shown = self._most_significant(inputs.as_count(max_rows, "max_rows"))
        is_marked = self.p_holm[shown] < 1 - self.level
        ends = self.lower[shown], self.estimate[shown], self.upper[shown]
        return plot_forest(ax, self._labels(shown), *ends, is_marked, self.level)

    def __repr__(self) -> str:
        return text_table(self._title(), self._rows())

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return html_table(self._title(), rows, header)

    @property
    def _half_width(self) -> Floats:
        return special.ndtri((1 + self.level) / 2) * self.standard_error

    def _adjusted(self, adjust: Callable[[Floats], Floats]) -> Floats:
        """`adjust` takes the p-values in rising order."""
        p = self.p_value
        order = p.argsort()[: np.count_nonzero(~np.isnan(p))]
        p[order] = np.minimum(adjust(p[order]), 1.0)
        return p

    def _most_significant(self, count: int) -> Ints:
        return np.argsort(-np.abs(self.estimate / self.standard_error), kind="stable")[:count]

    def _labels(self, shown: Ints) -> list[str]:
        return [self.names[i] + " (collinear)" * bool(self.is_collinear[i]) for i in shown]

    def _title(self) -> str:
        count = len(self.names)
        which = f"the {_SHOWN} smallest p-values of {count}" if count > _SHOWN else "by p-value"
        return f"{100 * self.level:g}% intervals at sigma = {self.sigma:.4g}, {which}"

    def _rows(self) -> list[list[str]]:
        shown = self._most_significant(_SHOWN)
        values = np.array([getattr(self, name)[shown] for name in _FIELDS]).T
        cells = [[f"{x:.3g}" for x in row] for row in values]
        body = [[label, *row] for label, row in zip(self._labels(shown), cells, strict=True)]
        return [["variable", *_FIELDS], *body]
