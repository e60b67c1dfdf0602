"""The problem as the engines see it, and the way back to the user's scale."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.problem.containers import Names, column_label
from plus_py.problem.designs.gram_columns import GramColumns
from plus_py.problem.designs.protocol import Design, Moments
from plus_py.problem.model import Model
from plus_py.problem.pieces import Pieces
from plus_py.problem.scaling import EPS, reciprocal

# A response whose correlations are all below this is orthogonal to X up to rounding.
_ORTHOGONAL = 32 * EPS
_ONE = np.ones(1)
# The square of a weight (7.2), and each coefficient, must be within the range of float64.
_LARGEST_WEIGHT = 1e150
_COEFFICIENT_RANGE = (1e-300, 1e300)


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
        root = self.chi.design.root()
        shrink = self.chi.shrink
        return root if root is None or shrink is None else root * shrink

    def gradient(self, tau: float, b: Floats) -> Floats:
        """g = tau z - Sigma b."""
        A = np.flatnonzero(b)
        return tau * self.z - self.chi.times(A, b[A])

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

    moments: Moments
    y_unit: float  # a power of two; the user's lambda is the engine's times this
    to_user: Floats  # (p,) the user's coefficient over the engine's
    to_penalised: Floats  # (p,) the coefficient that the penalty acts on, over the user's
    distinct_y: int | None = None  # how many values y takes, if its rows were seen


def prepare(
    design: Design, moments: Moments, model: Model, names: Names, distinct_y: int | None = None
) -> tuple[Problem, Scale]:
    """Rescale the objective to the engines' form."""
    p = len(moments.x_rms)
    to_penalised = moments.x_rms if model.standardize else np.ones(p)
    norm, shrink, ridge, r = _column_scales(moments.x_rms, to_penalised, model)
    _require_moderate(r, names)

    z = moments.correlation
    largest = float(np.abs(z).max())
    if largest <= _ORTHOGONAL:
        z = np.zeros(p)
        largest = 0.0
    elif shrink is not None:
        z = z * shrink
        largest = float(np.abs(z).max())
    # y_unit is the largest power of two not above y_size, so that dividing by it is exact.
    y_size = largest * moments.y_rms or moments.y_rms or 1.0
    y_unit = math.ldexp(0.5, math.frexp(y_size)[1])
    y_rms = moments.y_rms / y_unit
    z = z * y_rms

    if r is _ONE and model.penalty_factor is None and model.penalty.t.ndim == 1:
        pieces = Pieces.plain(model.penalty, model.positive)
        lam_scale = largest * y_rms
    else:
        factor = model.factors(1)
        pieces = Pieces.of(model.penalty, factor, r, model.positive)
        lam_scale = float((np.abs(z) * reciprocal(factor * r)).max())
    tau_scale = 1 / lam_scale if lam_scale else 1.0
    problem = Problem(GramColumns(design, p, shrink), z, y_rms**2, ridge, pieces, tau_scale)
    to_user = _coefficient_units(y_unit, norm, names)
    return problem, Scale(moments, y_unit, to_user, to_penalised, distinct_y)


def _column_scales(
    rms: Floats, to_penalised: Floats, model: Model
) -> tuple[Floats, Floats | None, Floats, Floats]:
    """Each column's norm, rms / norm if that is not 1, its `Problem.ridge`, and its r of (7.2).

    Dividing a column by its norm, ridge included, turns both a ridge and ``standardize=False``
    into weights (7.2).
    """
    p = len(rms)
    r = _ONE if model.adaptive_weights is None else model.adaptive_weights
    if model.standardize and not model.ridge:
        return rms, None, np.zeros(p), r
    root = np.sqrt(model.ridge) * to_penalised
    norm = np.hypot(rms, root) * (rms > 0)
    r = r * np.divide(to_penalised, norm, out=np.ones(p), where=norm > 0)
    if not model.ridge:
        return norm, None, np.zeros(p), r
    return norm, rms * reciprocal(norm), (root * reciprocal(norm)) ** 2, r


def _require_moderate(r: Floats, names: Names) -> None:
    if r is not _ONE and not 1 / _LARGEST_WEIGHT < r.min() <= r.max() < _LARGEST_WEIGHT:
        column = column_label(int(np.abs(np.log(r)).argmax()), names)
        raise ValueError(
            f"the scale of {column}, or its adaptive weight, is beyond 1e-150 to 1e150; "
            "rescale it or use standardize=True"
        )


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
