"""The equations (7.3) in one state eta, and the inequalities that bound that state.

A point x holds the intercept, the active coefficients and, last, lambda. Unlike the least squares
engines this works with beta and lambda, not b and tau, since a general loss has no scale to remove.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, lstsq

from plus_py._types import Floats, Ints
from plus_py.glm.losses import Loss
from plus_py.problem.design import RowDesign
from plus_py.problem.pieces import Pieces

# Shares of `Objective.size`: a residual that is converged, and one that will do if rounding
# allows no better.
CONVERGED, ACCEPTABLE = 1e-13, 1e-10
# Also shares of it: a slack that is none, and how far one may be negative.
TIGHT, OVERSHOOT = 1e-11, 1e-9
_NEWTON_ITERATIONS = 30


@dataclass(frozen=True)
class Objective:
    """The weighted mean loss over standardised columns, with the ridge and the penalties."""

    design: RowDesign
    y: Floats
    w: Floats  # sums to 1
    offset: Floats
    loss: Loss
    pieces: Pieces
    ridge: Floats  # (p,)
    intercept: bool
    size: float = 1.0  # of a typical gradient
    curvature: float = 1.0  # the mean Hessian weight of the null model

    @property
    def p(self) -> int:
        return len(self.ridge)

    def take(self, columns: Ints) -> "Objective":
        """The objective in these columns alone."""
        design, pieces = self.design.take(columns), self.pieces.take(columns)
        return replace(self, design=design, pieces=pieces, ridge=self.ridge[columns])

    def mean_loss(self, linear: Floats) -> float:
        return float(blas.ddot(self.w, self.loss.value(self.y, linear)))

    def residual(self, linear: Floats) -> Floats:
        """Minus the derivative of the loss in each row."""
        return -self.loss.gradient(self.y, linear)


def stand_ins(w: Floats) -> Ints:
    """Each row, or for one of weight 0 a row that counts, lest its loss overflow and give NaN."""
    return np.where(w > 0, np.arange(len(w)), w.argmax())


class Boundary(NamedTuple):
    """The lower (side -1) or upper (side +1) bound of column j in (3.5); j = -1 is lambda = 0."""

    j: int
    side: int


class Curvature(NamedTuple):
    """The loss's second derivatives at a point."""

    h: Floats  # (n,) for each row
    H: Floats  # (k, k) in the intercept and the active coefficients


class Face:
    """The part of the solution graph that has the state eta."""

    def __init__(self, objective: Objective, eta: Ints) -> None:
        self.objective, self.eta, self.A = objective, eta, np.flatnonzero(eta)
        self.first = int(objective.intercept)  # where the coefficients start in x
        self.k = self.first + len(self.A)
        self.Z = np.ones((self.k, len(objective.y)))
        self.Z[self.first :] = objective.design.columns(self.A)
        if not objective.w.all():
            self.Z = self.Z.take(stand_ins(objective.w), axis=1)
        self.set_pieces(eta)

    def set_pieces(self, eta: Ints) -> None:
        """Move to a state with the same active columns."""
        self.eta = eta
        self.lower, self.upper, signed_u, v = self.objective.pieces.at(eta[self.A], self.A)
        self.signed_u, self.ridge, self.bend = np.zeros((3, self.k))
        self.signed_u[self.first :], self.ridge[self.first :] = (
            signed_u,
            self.objective.ridge[self.A],
        )
        self.bend[self.first :] = self.ridge[self.first :] - v

    def embed(self, x: Floats, other: "Face") -> Floats:
        """The point x of another face, in this one's coordinates."""
        beta = np.zeros(self.objective.p)
        beta[other.A] = x[other.first : -1]
        return np.concatenate([x[: self.first], beta[self.A], x[-1:]])

    def snapped(self, x: Floats) -> Floats:
        """x, with the coefficients that are 0 but for rounding set to 0."""
        x, objective = x.copy(), self.objective
        beta = x[self.first : -1]
        beta[np.abs(beta) * objective.curvature <= TIGHT * objective.size] = 0.0
        return x

    def change(self, dx: Floats) -> Floats:
        """The change in the linear predictor for a change in x."""
        return blas.dgemv(1.0, self.Z.T, dx[: self.k]) if self.k else np.zeros(self.Z.shape[1])

    def linear(self, x: Floats) -> Floats:
        return self.change(x) + self.objective.offset

    def correlate(self, values: Floats) -> Floats:
        """The weighted mean product of these row values with each of the face's columns."""
        return (
            blas.dgemv(1.0, self.Z.T, self.objective.w * values, trans=1) if self.k else np.empty(0)
        )

    def equations(self, x: Floats, residual: Floats) -> Floats:
        """Minus the left side of (7.3) for the active variables."""
        return self.correlate(residual) - self.bend * x[:-1] - x[-1] * self.signed_u

    def curvature(self, x: Floats) -> Curvature:
        h = self.objective.loss.hessian(self.objective.y, self.linear(x))
        if not self.k:
            return Curvature(h, np.empty((0, 0)))
        upper = blas.dsyrk(1.0, (self.Z * np.sqrt(self.objective.w * h)).T, trans=1)
        return Curvature(h, upper + np.triu(upper, 1).T)

    def q_matrix(self, curvature: Curvature) -> Floats:
        """The matrix on the left of (7.4)."""
        return curvature.H + np.diag(self.bend)

    def metric(self) -> Floats:
        """Weights that put the entries of x in the units of a gradient."""
        return np.append(np.full(self.k, self.objective.curvature), 1.0)

    def slacks(self, x: Floats, gradient: Floats) -> Floats:
        """Shape (2, p): how far each index is inside its lower and its upper bound.

        It is linear, so a tangent and the gradient's rate along it give the rates of the slacks.
        Where there is no bound the result is not finite.
        """
        lower, upper = self.objective.pieces.thresholds(self.objective.p)
        position, unit = gradient.copy(), self.objective.curvature
        position[self.A], lower[self.A], upper[self.A] = x[self.first : -1], self.lower, self.upper
        slacks = np.array([position - x[-1] * lower, x[-1] * upper - position])
        slacks[:, self.A] *= unit
        return slacks

    def slack_function(self, bound: Boundary, curvature: Curvature) -> tuple[Floats, Floats | None]:
        """The derivative in x of one slack, and for an inactive column, its row values.

        The slack is then ``derivative[-1] * lambda + row values @ residual``; for an active
        column it is ``derivative @ x``.
        """
        derivative, (j, side) = np.zeros(self.k + 1), bound
        if j < 0:
            derivative[-1] = 1.0
            return derivative, None
        terms = self.objective.pieces.at(self.eta[[j]], np.array([j]))
        derivative[-1] = side * terms[int(side > 0), 0]
        if self.eta[j]:
            derivative[self.first + np.searchsorted(self.A, j)] = -side
            return derivative * self.objective.curvature, None
        column = self.objective.design.columns(np.array([j]))[0]
        derivative[:-1] = side * self.correlate(curvature.h * column)
        return derivative, -side * self.objective.w * column

    def solve_bordered(self, curvature: Curvature, last_row: Floats, right: Floats) -> Floats:
        """Solve the derivative of the equations, (7.4), closed by one more row."""
        return _Bordered(self, curvature, last_row).solve(right)

    def correct(self, x: Floats, curvature: Curvature, closing: Boundary | Floats) -> Floats | None:
        """Newton's method from x, to a boundary or within the plane through x with this normal.

        `curvature` is that of a nearby point. It is renewed only if convergence is slow.
        """
        size, level, x = self.objective.size, 0.0, x.copy()
        system, previous, renewals = None, np.inf, 0
        if not isinstance(closing, Boundary):
            row, values, level = closing, None, float(closing @ x)
        for _ in range(_NEWTON_ITERATIONS):
            if system is None:
                if isinstance(closing, Boundary):
                    row, values = self.slack_function(closing, curvature)
                system = _Bordered(self, curvature, row)
            residual = self.objective.residual(self.linear(x))
            gap = (
                row @ x - level if values is None else row[-1] * x[-1] + blas.ddot(values, residual)
            )
            right = np.append(self.equations(x, residual), -gap)
            error = np.abs(right).max() / size
            if error <= CONVERGED or (error <= ACCEPTABLE and error > previous / 2):
                return x
            if not error < 100 or (error > previous and renewals):
                return None
            if error > previous / 10 and renewals < 5:
                curvature, renewals = self.curvature(x), renewals + 1
                if isinstance(closing, Boundary):
                    row, values = self.slack_function(closing, curvature)
                system = _Bordered(self, curvature, row)
            x += system.solve(right)
            previous = error
        return None

    def is_flat(self, curvature: Curvature, dx: Floats, share: float) -> bool:
        """Whether the loss has all but lost its curvature along dx, as under separation."""
        step, objective = dx[: self.k], self.objective
        spread = blas.ddot(objective.w, self.change(dx) ** 2)
        left = step @ curvature.H @ step + self.ridge @ step**2
        return bool(spread > 1e-10 * (step @ step) and left < share * objective.curvature * spread)


class _Bordered:
    """The matrix [[Q, sgn u], [last row]], factorised in the face's metric."""

    def __init__(self, face: Face, curvature: Curvature, last_row: Floats) -> None:
        self.metric = face.metric()
        top = np.column_stack([face.q_matrix(curvature), face.signed_u])
        self.matrix = np.vstack([top, last_row]) / self.metric
        self.lu, self.pivots, _ = lapack.dgetrf(self.matrix)
        self.singular = not np.abs(self.lu.diagonal()).min() > 1e-13

    def solve(self, right: Floats) -> Floats:
        if self.singular:  # as on the last segment of a saturated path
            return lstsq(np.nan_to_num(self.matrix), right, cond=1e-12)[0] / self.metric
        return lapack.dgetrs(self.lu, self.pivots, right)[0] / self.metric
