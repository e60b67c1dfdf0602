"""The linear algebra of a step: the tangent (7.4), and Newton's method back to the curve.

A face has k equations in k + 1 unknowns, so each computation adds one equation: the last row.
"""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from plus_py._util.types import Floats
from plus_py.engine.smooth.face import Boundary, Curvature, Face
from plus_py.engine.smooth.tolerances import ACCEPTABLE, CONVERGED, SINGULAR
from plus_py.engine.state import StopReason, StuckError

ITERATIONS = 30
# The Hessian is recomputed, at most 5 times, when an iteration cuts the error less than tenfold.
SLOW = 10
RENEWALS = 5
ASTRAY = 100  # Newton's method gives up at an error of 100 typical gradients
_ZERO_PIVOT = 1e-13


def unit_tangent(face: Face, curvature: Curvature, onward: Floats) -> Floats:
    """The direction (7.4) of length 1 whose product with the row `onward` is positive."""
    tangent = _Bordered(face, curvature, onward).solve(np.append(np.zeros(face.k), 1.0))
    length = face.length(tangent)
    if not 0 < length < np.inf:
        raise StuckError(StopReason.ILL_CONDITIONED)
    return tangent / length


def corrected(
    face: Face, guess: Floats, curvature: Curvature, closing: Boundary | Floats
) -> Floats | None:
    """The solution of (7.3) near `guess`, or None if Newton's method does not find it.

    `closing` is the extra equation: a bound to lie on, or the normal of a plane through `guess`.
    `curvature` may come from a nearby point.
    """

    def linearised(curvature: Curvature) -> tuple["_Bordered", Floats, Floats | None]:
        row = closing
        row_values = None
        if isinstance(row, Boundary):
            row, row_values = face.slack_function(row, curvature)
        return _Bordered(face, curvature, row), row, row_values

    x = guess.copy()
    level = 0.0 if isinstance(closing, Boundary) else float(closing @ x)
    system, row, row_values = linearised(curvature)
    previous = np.inf
    renewals = 0
    for _ in range(ITERATIONS):
        residual = face.residual(x)
        if row_values is None:
            gap = row @ x - level
        else:
            gap = row[-1] * x[-1] + blas.ddot(row_values, residual)
        right = np.append(face.equations(x, residual), -gap)
        error = np.abs(right).max() / face.objective.size
        if has_converged(error, previous):
            return x
        if not error < ASTRAY or (error > previous and renewals):
            return None
        if error > previous / SLOW and renewals < RENEWALS:
            system, row, row_values = linearised(face.curvature(x))
            renewals += 1
        x += system.solve(right)
        previous = error
    return None


def has_converged(error: float, previous: float) -> bool:
    """Whether this error in (7.3), over a typical gradient, is as small as it will get."""
    has_stalled = error > previous / 2
    return error <= CONVERGED or (error <= ACCEPTABLE and has_stalled)


class _Bordered:
    """The matrix [[Q, sgn u], [last row]], factorised in the face's metric."""

    def __init__(self, face: Face, curvature: Curvature, last_row: Floats) -> None:
        self.metric = face.metric()
        top = np.column_stack([face.q_matrix(curvature), face.signed_u])
        self.matrix = np.vstack([top, last_row]) / self.metric
        self.lu, self.pivots, _ = lapack.dgetrf(self.matrix)
        self.singular = not np.abs(self.lu.diagonal()).min() > _ZERO_PIVOT

    def solve(self, right: Floats) -> Floats:
        if self.singular:  # as on the last segment of a saturated path
            return linalg.lstsq(np.nan_to_num(self.matrix), right, cond=SINGULAR)[0] / self.metric
        return lapack.dgetrs(self.lu, self.pivots, right)[0] / self.metric
