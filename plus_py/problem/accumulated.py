"""The moments of X and y together, which can be merged without the rows.

The moments are centred and scaled, and merged by the pairwise formula of Chan, Golub and LeVeque,
so that large means and extreme scales cost no accuracy.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plus_py._util.types import Floats
from plus_py.exceptions import warn
from plus_py.problem import inputs
from plus_py.problem.containers import Names, column_label
from plus_py.problem.designs.gram_matrix import GramDesign
from plus_py.problem.designs.protocol import Moments
from plus_py.problem.inputs import Table
from plus_py.problem.model import Model
from plus_py.problem.scaling import CONSTANT, reciprocal, standardised

# Centring raw products leaves errors of about 1e-13 of the mean square.
# A smaller variance is treated as 0.
_CANCELLED = 1e-13
_IMPRECISE = 1e-8  # a variance below this fraction of the mean square has lost half its digits
# Products that miss symmetry, or positive definiteness, by more than this are not from any data.
_INCONSISTENT = 1e-10


@dataclass(frozen=True)
class Accumulated:
    """What a `SufficientStats` holds. Each vector has the p columns and then y."""

    n: float
    mean: Floats
    mean_error: Floats  # what rounding left out of the mean
    rms: Floats  # about the mean
    correlation: Floats  # (p + 1, p + 1)
    names: Names = None
    has_means: bool = True
    constant: Floats | float = CONSTANT  # as in a Table

    @classmethod
    def of_rows(cls, table: Table, y: Floats, weights: Floats | None) -> "Accumulated":
        """The moments of these rows, which must be finite. The weights may all be 0."""
        X = table.values.toarray() if sparse.issparse(table.values) else table.values
        data = np.column_stack([X, y])
        n = float(len(y) if weights is None else weights.sum())
        w = np.full(len(y), 1 / len(y))
        if weights is not None and n:
            w = weights / n
        # Subtracting one of the rows first keeps a small spread from being lost in a large mean.
        base = data[w.argmax()].copy()
        data -= base
        Z, offset, rms = standardised(data, w, centre=True)
        Z *= np.sqrt(w)[:, None]
        mean = base + offset
        mean_error = offset - (mean - base)
        return cls(n, mean, mean_error, rms, Z.T @ Z, table.names, constant=constants_with_y(table))

    @classmethod
    def of_products(
        cls, n: float, products: Floats, sums: Floats | None, names: Names
    ) -> "Accumulated":
        """From the raw sums of products (p + 1, p + 1), and the sums (p + 1,) if they are known."""
        mean = np.zeros(len(products)) if sums is None else sums / n
        size = reciprocal(np.sqrt(np.abs(products.diagonal() / n)))
        covariance = products / n - np.outer(mean, mean)
        relative = covariance * size * size[:, None]
        is_symmetric = np.abs(relative - relative.T).max() <= _INCONSISTENT
        if not (is_symmetric and np.linalg.eigvalsh(relative)[0] >= -_INCONSISTENT * len(mean)):
            raise ValueError(
                "xtx, xty, yty and the sums are not those of any data: their covariance matrix "
                "is not symmetric and positive semi-definite"
            )
        _warn_of_cancellation(relative.diagonal(), mean, names)
        rms = np.sqrt(covariance.diagonal() * (relative.diagonal() > _CANCELLED))
        correlation = (covariance + covariance.T) / 2 * reciprocal(rms) * reciprocal(rms)[:, None]
        return cls(n, mean, np.zeros_like(mean), rms, correlation, names, sums is not None)

    @property
    def p(self) -> int:
        return len(self.mean) - 1

    @property
    def entries(self) -> int:
        """The size of the matrix that a fit works on."""
        return self.p**2

    def __add__(self, other: "Accumulated") -> "Accumulated":
        if self.p != other.p:
            raise ValueError(f"cannot combine rows of {self.p} and {other.p} columns")
        inputs.require_same_names(other.names, self.names, "X")
        if not self.n:
            return other
        if not other.n:
            return self
        n = self.n + other.n
        own_share = self.n / n
        other_share = other.n / n
        gap = (other.mean - self.mean) + (other.mean_error - self.mean_error)
        shift = self.mean_error + other_share * gap
        mean = self.mean + shift

        # The spread has three parts: within each set of rows, and between their means.
        own = own_share**0.5 * self.rms
        others = other_share**0.5 * other.rms
        between = (own_share * other_share) ** 0.5 * gap
        rms = np.hypot(np.hypot(own, others), between)

        def shares(part: Floats) -> Floats:
            return np.outer(part * reciprocal(rms), part * reciprocal(rms))

        return Accumulated(
            n,
            mean,
            shift - (mean - self.mean),
            rms,
            shares(own) * self.correlation + shares(others) * other.correlation + shares(between),
            self.names or other.names,
            self.has_means and other.has_means,
            np.maximum(self.constant, other.constant),
        )

    def summarised(self, model: Model) -> tuple[GramDesign, Moments]:
        """As `Rows.summarised`."""
        if not model.fit_intercept:
            mean = np.zeros_like(self.mean)
            rms = np.hypot(self.rms, self.mean)
            spread = self.rms * reciprocal(rms)
            offset = self.mean * reciprocal(rms)
            correlation = self.correlation * np.outer(spread, spread) + np.outer(offset, offset)
        elif self.has_means:
            mean = self.mean
            varies = self.rms > self.constant * np.abs(mean)
            rms = self.rms * varies
            correlation = self.correlation * np.outer(varies, varies)
        else:
            raise ValueError(
                "an intercept needs the column sums: give x_sum and y_sum to from_products, or use "
                "fit_intercept=False"
            )
        with_y = correlation[-1, :-1].copy()
        moments = Moments(self.n, mean[:-1], rms[:-1], float(mean[-1]), float(rms[-1]), with_y)
        return GramDesign(correlation[:-1, :-1]), moments

    def distinct_responses(self, model: Model) -> int | None:
        """Not known, without the rows."""
        return None


def constants_with_y(table: Table) -> Floats:
    """`Accumulated.constant` for the columns of `table`."""
    return np.append(np.broadcast_to(table.constant, table.values.shape[1]), CONSTANT)


def _warn_of_cancellation(kept: Floats, mean: Floats, names: Names) -> None:
    """`kept` is the share of each mean square, the columns' and y's, that centring leaves."""
    (lost,) = np.nonzero((kept < _IMPRECISE) & (mean != 0))
    if not len(lost):
        return
    j = int(lost[kept[lost].argmin()])
    label = "y" if j == len(kept) - 1 else column_label(j, names)
    others = f" (and {len(lost) - 1} more)" if len(lost) > 1 else ""
    fate = "is taken for constant" if kept[j] <= _CANCELLED else "keeps under eight digits"
    warn(
        f"{label}{others} has so little spread beside its mean that in raw products it "
        f"{fate}; subtract a typical value before multiplying, or use from_data"
    )
