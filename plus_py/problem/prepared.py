"""The problem as the engines see it, and the way back to the user's scale."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plus_py._types import Floats, Ints
from plus_py.penalties import Spline, as_penalty
from plus_py.problem import inputs
from plus_py.problem.containers import Names, as_names, column_label
from plus_py.problem.design import (
    EPS,
    Design,
    RowDesign,
    Summary,
    reciprocal,
)
from plus_py.problem.gram import GramColumns
from plus_py.problem.inputs import Table
from plus_py.problem.pieces import Pieces
from plus_py.problem.scanning import summarise_dense, weighted_response
from plus_py.problem.sparse import summarise_sparse

# A response whose correlations are all below this is orthogonal to X up to rounding.
_ORTHOGONAL = 32 * EPS
_ONE = np.ones(1)
_COEFFICIENT_RANGE = (1e-300, 1e300)


@dataclass(frozen=True)
class Model:
    """The checked options that define the objective."""

    penalty: Spline
    fit_intercept: bool
    standardize: bool
    sample_weight: Floats | None
    penalty_factor: Floats | None
    adaptive_weights: Floats | None
    ridge: float
    positive: bool

    @classmethod
    def checked(
        cls,
        p: int,
        names: Names,
        penalty: Spline | str,
        *,
        fit_intercept: bool = True,
        standardize: bool = True,
        sample_weight: Floats | None = None,
        penalty_factor: Any = None,
        adaptive_weights: Any = None,
        ridge: float = 0.0,
        positive: bool = False,
    ) -> "Model":
        penalty = as_penalty(penalty)
        if penalty.t.ndim == 2 and len(penalty.t) != p:
            raise ValueError(f"gamma has {len(penalty.t)} entries, but there are {p} columns")
        if penalty._labels:
            inputs.require_same_names(as_names(penalty._labels), names, "gamma")
        return cls(
            penalty,
            inputs.as_flag(fit_intercept, "fit_intercept"),
            inputs.as_flag(standardize, "standardize"),
            sample_weight,
            inputs.as_column_values(penalty_factor, "penalty_factor", p, names, zero_allowed=True),
            inputs.as_column_values(
                adaptive_weights, "adaptive_weights", p, names, zero_allowed=False
            ),
            inputs.as_number(ridge, "ridge"),
            inputs.as_flag(positive, "positive"),
        )


@dataclass(frozen=True)
class Problem:
    """Minimise ``yy / 2 - z @ beta + beta @ Sigma @ beta / 2`` plus the penalties.

    Sigma has a unit diagonal and the largest ``abs(z)`` is near 1, whatever the options, so
    that one set of tolerances serves every scale.
    """

    chi: GramColumns  # the columns of Sigma
    z: Floats  # (p,)
    yy: float
    ridge: Floats  # (p,) the share of Sigma's diagonal that is a ridge term
    pieces: Pieces
    tau_scale: float  # about 1 / lambda_max

    @property
    def p(self) -> int:
        return len(self.z)

    @cached_property
    def thresholds(self) -> tuple[Floats, Floats]:
        """The lower and upper bounds (p,) on the gradient of an inactive column."""
        return self.pieces.thresholds(self.p)

    @cached_property
    def root(self) -> Floats | None:
        """A matrix (k, p) with ``root.T @ root + diag(ridge) = Sigma``, if there is room for it."""
        root, shrink = self.chi.design.root(), self.chi.shrink
        return root if root is None or shrink is None else root * shrink

    def take(self, columns: Ints) -> "Problem":
        """The problem in these columns alone."""
        return Problem(
            self.chi.take(columns),
            self.z[columns],
            self.yy,
            self.ridge[columns],
            self.pieces.take(columns),
            self.tau_scale,
        )


@dataclass(frozen=True)
class Scale:
    """How a solution of a `Problem` maps to the user's data."""

    summary: Summary
    y_unit: float  # a power of two; the user's lambda is the engine's times this
    to_user: Floats  # (p,) the user's coefficient over the engine's
    to_penalised: Floats  # (p,) the coefficient that the penalty acts on, over the user's
    distinct_y: int | None = None  # how many values y takes, if its rows were seen


def summarise(table: Table, y: Floats, model: Model) -> tuple[RowDesign, Summary]:
    """Check that X is finite and summarise the data."""
    weights, centre = model.sample_weight, model.fit_intercept
    n = float(len(y) if weights is None else weights.sum())
    w = None if weights is None else weights / n
    wy, y_mean, y_rms = weighted_response(y, w, centre)
    dense = isinstance(table.values, np.ndarray)
    design, mean, rms, correlation = (summarise_dense if dense else summarise_sparse)(
        table, wy, w, centre
    )
    return design, Summary(n, mean, rms, y_mean, y_rms, correlation)


def prepare(
    design: Design, summary: Summary, model: Model, names: Names, distinct_y: int | None = None
) -> tuple[Problem, Scale]:
    """Rescale the objective to the engines' form."""
    rms, z = summary.x_rms, summary.correlation
    p = len(rms)
    to_penalised = rms if model.standardize else np.ones(p)
    r = _ONE if model.adaptive_weights is None else model.adaptive_weights
    norm, shrink, ridge = rms, None, np.zeros(p)
    if model.ridge or not model.standardize:
        # Dividing a column by its norm, ridge included, turns both options into weights (7.2).
        root = np.sqrt(model.ridge) * to_penalised
        norm = np.hypot(rms, root) * (rms > 0)
        r = r * np.divide(to_penalised, norm, out=np.ones(p), where=norm > 0)
        if model.ridge:
            shrink, ridge = rms * reciprocal(norm), (root * reciprocal(norm)) ** 2
    if r is not _ONE and not 1e-150 < r.min() <= r.max() < 1e150:
        column = column_label(int(np.abs(np.log(r)).argmax()), names)
        raise ValueError(
            f"the scale of {column}, or its adaptive weight, is beyond 1e-150 to 1e150; "
            "rescale it or use standardize=True"
        )
    largest = float(np.abs(z).max())
    if largest <= _ORTHOGONAL:
        z = np.zeros(p)
        largest = 0.0
    elif shrink is not None:
        z = z * shrink
        largest = float(np.abs(z).max())
    # The largest power of two below, by which division is exact
    y_unit = math.ldexp(0.5, math.frexp(largest * summary.y_rms or summary.y_rms or 1.0)[1])
    y_rms = summary.y_rms / y_unit
    z = z * y_rms
    if r is _ONE and model.penalty_factor is None and model.penalty.t.ndim == 1:
        pieces = Pieces.plain(model.penalty, model.positive)
        lam_scale = largest * y_rms
    else:
        factor = _ONE if model.penalty_factor is None else model.penalty_factor
        pieces = Pieces.of(model.penalty, factor, r, model.positive)
        lam_scale = float((np.abs(z) * reciprocal(factor * r)).max())
    tau_scale = 1 / lam_scale if lam_scale else 1.0
    problem = Problem(GramColumns(design, p, shrink), z, y_rms**2, ridge, pieces, tau_scale)
    to_user = _coefficient_units(y_unit, norm, names)
    return problem, Scale(summary, y_unit, to_user, to_penalised, distinct_y)


def _coefficient_units(y_unit: float, norm: Floats, names: Names) -> Floats:
    """y_unit / norm, or 0 for a constant column."""
    smallest, largest = _COEFFICIENT_RANGE
    if float(norm.min()) * largest > y_unit > float(norm.max()) * smallest:
        return y_unit / norm
    with np.errstate(over="ignore"):
        to_user = y_unit * reciprocal(norm)
    representable = (norm == 0) | ((to_user > smallest) & (to_user < largest))
    if not representable.all():
        raise ValueError(
            f"the coefficient of {column_label(int(representable.argmin()), names)} is "
            "beyond the range of float64; rescale the column or y"
        )
    return to_user
