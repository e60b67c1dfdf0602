"""The result of `intervals`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from plus_py._util.pickling import Versioned
from plus_py._util.types import Bools, Floats, Ints
from plus_py.inference.joint import JointTests, WithPValues
from plus_py.inference.tables import SHOWN
from plus_py.plotting.forest import plot_forest
from plus_py.problem import inputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each flag, and what a warning says of it
FLAGS = {
    "constant": "these columns are constant, so their results are NaN",
    "collinear": "these columns are too collinear with the others for their intervals to mean much",
    "separated": "these columns have no finite estimate, since they, or the level that they are "
    "compared with, separate the data",
    "few rows": "these columns rest on too few rows or groups for a robust standard error",
    "not sparse": "more columns affect y than the rows can bear, so these intervals may be biased",
    "overdispersed": "y varies more than its family allows, so without robust=True these intervals "
    "are too short",
}
_RATIOS = {"binomial": "odds_ratio", "poisson": "rate_ratio", "cox": "hazard_ratio"}


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(WithPValues, Versioned):
    """Estimates of k coefficients, on the scale of X. Every array has shape (k,).

    For the binomial, Poisson and Cox families the estimates are log odds, rate or hazard ratios.
    The table and the plot show the ratios themselves.

    Attributes
    ----------
    names : tuple of str
    columns : ndarray
        Their positions in X. The levels of a categorical column share one.
    estimate, standard_error : ndarray
        NaN and infinity where a refit does not determine the coefficient.
    level, sigma : float
        The confidence level; and the noise level of least squares, or else 1.
    start : ndarray
        The initial estimate: the penalised fit for "debiased", else the first unpenalised fit of y.
    projection_lam : ndarray
        The lambda of each column's lasso on the others, all standardised; 0 for the full model.
    bias_factor : ndarray
        The bias, in standard errors, is at most this times the l1 norm of the standardised effects
        that were missed, over sigma.
    flag : ndarray of str
        Why an interval cannot be trusted: "constant", "collinear", "separated", "few rows",
        "not sparse" or "overdispersed"; else "".
    is_collinear : ndarray of bool
        Where the flag is "collinear".
    family, method : str
        The method is "refit" or "debiased".
    freedom : ndarray or float
        The degrees of freedom of Student's t; infinite for the normal distribution.
    widening : ndarray or float
        The factor by which "auto" has multiplied the refit's standard error.
    refitted : tuple or None
        For each coefficient, the names of all the columns in its refit.
    joint : JointTests or None
        If there are categorical columns or groups, one test for each variable.
    event : str or None
        For two classes, the label whose odds are meant.
    references : tuple of str
        The reference level of each categorical column.
    """

    _pickle_version = 2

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
    flag: Any = None
    family: str = "gaussian"
    method: str = "debiased"
    freedom: Floats | float = np.inf
    widening: Floats | float = 1.0
    refitted: tuple[tuple[str, ...], ...] | None = None
    joint: JointTests | None = None
    event: str | None = None
    references: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.flag is None:
            vars(self)["flag"] = np.where(self.is_collinear, "collinear", "")

    @property
    def lower(self) -> Floats:
        """The lower ends of the intervals."""
        return self._end(-1)

    @property
    def upper(self) -> Floats:
        """The upper ends."""
        return self._end(1)

    @property
    def p_value(self) -> Floats:
        """The two-sided p-values for the hypothesis that the coefficient is 0."""
        return two_sided(self.estimate / self.standard_error, self.freedom)

    @property
    def is_flagged(self) -> Bools:
        """Where there is a `flag`."""
        return self.flag != ""

    def plot(self, ax: "Axes | None" = None, *, max_rows: int = SHOWN) -> "Axes":
        """Draw a forest plot of the `max_rows` columns with the smallest p-values.

        A filled dot marks one whose `p_holm` is under 1 - `level`.
        """
        shown = self._order()[: inputs.as_count(max_rows, "max_rows")]
        is_marked = self.p_holm[shown] < 1 - self.level
        ends = np.array([self.lower, self.estimate, self.upper])[:, shown]
        ratio = _RATIOS.get(self.family, "").replace("_", " ")
        return plot_forest(ax, [*map(self._label, shown)], ends, is_marked, self.level, ratio)

    def __repr__(self) -> str:
        return super().__repr__() + (f"\n\n{self.joint!r}" if self.joint else "")

    def _repr_html_(self) -> str:
        return super()._repr_html_() + (self.joint._repr_html_() if self.joint else "")

    @classmethod
    def _from_plain(cls, plain: dict[str, Any], version: int) -> dict[str, Any]:
        return vars(cls(**plain))

    def _end(self, side: int) -> Floats:
        share = (1 + self.level) / 2
        is_normal = np.isinf(self.freedom)
        quantile = np.where(is_normal, special.ndtri(share), special.stdtrit(self.freedom, share))
        end = self.estimate + side * quantile * self.standard_error
        return np.where(np.isinf(self.standard_error), side * np.inf, end)

    def _p_values(self) -> Floats:
        return self.p_value

    def _fields(self) -> dict[str, Any]:
        names = ["estimate", "standard_error", "lower", "upper", "p_value", "p_holm", "p_bh"]
        fields = {name: getattr(self, name) for name in [*names, "is_collinear", "is_flagged"]}
        return fields | self._ratios()

    def _printed_fields(self) -> dict[str, Any]:
        names = ["estimate", "standard_error", "lower", "upper"]
        first = self._ratios() or {name: getattr(self, name) for name in names}
        return first | {name: getattr(self, name) for name in ("p_value", "p_holm", "p_bh")}

    def _ratios(self) -> dict[str, Floats]:
        if self.family not in _RATIOS:
            return {}
        with np.errstate(over="ignore"):
            ratios = np.exp([self.estimate, self.lower, self.upper])
        return dict(zip([_RATIOS[self.family], "ratio_lower", "ratio_upper"], ratios, strict=True))

    def _order(self) -> Ints:
        sizes = np.abs(self.estimate / self.standard_error)
        return np.lexsort((-sizes, self.p_value))

    def _label(self, i: int) -> str:
        return self.names[i] + (f" ({self.flag[i]})" if self.flag[i] else "")

    def _title(self) -> str:
        noise = "" if self.family in _RATIOS else f" at sigma = {self.sigma:.4g}"
        odds = f" for the odds of {self.event}" if self.event else ""
        title = f"{100 * self.level:g}% intervals{noise}{odds}, {self._which('p-value')}"
        shown = {self.names[i].partition("[")[0] for i in self._order()[:SHOWN]}
        references = [name for name in self.references if name.partition("[")[0] in shown]
        return title + (f"; levels are compared with {', '.join(references)}" if references else "")


def two_sided(ratio: Any, freedom: Any) -> Any:
    """The p-value of an estimate over its standard error."""
    size = np.abs(ratio)
    return 2 * np.where(np.isinf(freedom), special.ndtr(-size), special.stdtr(freedom, -size))
