"""The equations (7.3) in one state eta, and the inequalities that bound that state.

A point x holds the intercept, the active coefficients and, last, lambda. Unlike the least squares
engines this works with beta and lambda, not b and tau, since a general loss has no scale to remove.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from plus_py._util.types import Floats, Ints
from plus_py.engine.smooth.objective import Objective, stand_ins
from plus_py.engine.smooth.tolerances import TIGHT
from plus_py.losses.likelihood import Hessian
from plus_py.problem.pieces import LOWER, UPPER

# A step dx moves the fit if the linear predictor's mean square change is over this times dx @ dx.
MOVES_THE_FIT = 1e-10


class Boundary(NamedTuple):
    """The lower (side -1) or upper (side +1) bound of column j in (3.5); j = -1 is lambda = 0."""

    j: int
    side: int

    @classmethod
    def of_least(cls, values: Floats) -> "Boundary":
        """The bound with the least of these values, which are laid out as `Face.slacks`."""
        row, j = divmod(int(values.argmin()), values.shape[1])
        return cls(j, 2 * row - 1)


class Curvature(NamedTuple):
    """The loss's second derivatives at a point."""

    W: Hessian  # in the linear predictor
    H: Floats  # (k, k) in the intercept and the active coefficients


class Face:
    """The part of the solution graph that has the state eta.

    Attributes
    ----------
    A : ndarray of shape (d,)
        The active columns.
    first : int
        Where their coefficients start in x: 1 if there is an intercept, else 0.
    k : int
        The number of equations, ``first + d``.
    Z : ndarray of shape (k, n)
        The design column of each equation; the intercept's is all ones.
    lower, upper : ndarray of shape (d,)
        The bounds (3.5) on the coefficients, over lambda.
    signed_u, ridge, rho_ddot : ndarray of shape (k,)
        The derivative of the penalty and the ridge is ``lambda * signed_u + rho_ddot * beta``.
        So `rho_ddot` is their second derivative: the ridge minus the v of (3.1).
    """

    def __init__(self, objective: Objective, eta: Ints) -> None:
        self.objective = objective
        self.A = np.flatnonzero(eta)
        self.first = int(objective.intercept)
        self.k = self.first + len(self.A)
        self.Z = np.ones((self.k, len(objective.w)))
        self.Z[self.first :] = objective.design.columns(self.A)
        if not objective.w.all():
            self.Z = self.Z.take(stand_ins(objective.w), axis=1)
        self.set_pieces(eta)

    def set_pieces(self, eta: Ints) -> None:
        """Move to a state with the same active columns."""
        self.eta = eta
        self.lower, self.upper, signed_u, v = self.objective.pieces.at(eta[self.A], self.A)
        self.signed_u, self.ridge, self.rho_ddot = np.zeros((3, self.k))
        self.signed_u[self.first :] = signed_u
        self.ridge[self.first :] = self.objective.ridge[self.A]
        self.rho_ddot[self.first :] = self.ridge[self.first :] - v

    def beta(self, x: Floats) -> Floats:
        """The active coefficients (d,), as a view of x."""
        return x[self.first : -1]

    def all_beta(self, x: Floats) -> Floats:
        """All the coefficients (p,)."""
        beta = np.zeros(self.objective.p)
        beta[self.A] = self.beta(x)
        return beta

    def intercept(self, x: Floats) -> float:
        return float(x[0]) if self.first else 0.0

    def embed(self, x: Floats, other: "Face") -> Floats:
        """The point x of another face, in this one's coordinates."""
        return np.concatenate([x[: self.first], other.all_beta(x)[self.A], x[-1:]])

    def snapped(self, x: Floats) -> Floats:
        """x, with the coefficients that are 0 but for rounding set to 0."""
        x = x.copy()
        beta = self.beta(x)
        beta[np.abs(beta) * self.objective.curvature <= TIGHT * self.objective.size] = 0.0
        return x

    def change(self, dx: Floats) -> Floats:
        """The change (n,) in the linear predictor for a change in x."""
        if not self.k:
            return np.zeros(self.Z.shape[1])
        return blas.dgemv(1.0, self.Z.T, dx[: self.k])  # dx @ Z

    def linear(self, x: Floats) -> Floats:
        return self.change(x) + self.objective.offset

    def residual(self, x: Floats) -> Floats:
        """Minus the derivative of the mean loss in each row: the residuals times the weights."""
        return self.objective.likelihood.pull(self.linear(x))

    def mean_loss(self, x: Floats) -> float:
        return self.objective.likelihood.value(self.linear(x))

    def correlate(self, values: Floats) -> Floats:
        """The product of these row values with each of the face's columns."""
        if not self.k:
            return np.empty(0)
        return blas.dgemv(1.0, self.Z.T, values, trans=1)  # Z @ values

    def equations(self, x: Floats, residual: Floats) -> Floats:
        """Minus the left side of (7.3) for the active variables."""
        return self.correlate(residual) - self.rho_ddot * x[:-1] - x[-1] * self.signed_u

    def curvature(self, x: Floats) -> Curvature:
        W = self.objective.likelihood.hessian(self.linear(x))
        if not self.k:
            return Curvature(W, np.empty((0, 0)))
        weighted = W.root(self.Z)
        upper = blas.dsyrk(1.0, weighted.T, trans=1)  # half of weighted @ weighted.T
        return Curvature(W, upper + np.triu(upper, 1).T)

    def q_matrix(self, curvature: Curvature) -> Floats:
        """The matrix on the left of (7.4)."""
        return curvature.H + np.diag(self.rho_ddot)

    def metric(self) -> Floats:
        """Weights that put the entries of x in the units of a gradient."""
        return np.append(np.full(self.k, self.objective.curvature), 1.0)

    def length(self, dx: Floats) -> float:
        """The length of a change in x, in the `metric`."""
        return float(np.linalg.norm(dx * self.metric()))

    def normal(self, dx: Floats) -> Floats:
        """The vector whose dot product with any change in x is its `metric` product with dx."""
        return dx * self.metric() ** 2

    def downward(self) -> Floats:
        """The row that picks the tangent along which lambda falls."""
        return np.append(np.zeros(self.k), -1.0)

    def slacks(self, x: Floats, gradient: Floats) -> Floats:
        """Shape (2, p): how far each index is inside its lower and its upper bound.

        Slacks are linear in both arguments, so a tangent and the gradient's rate give their rates.
        Where there is no bound the result is not finite.
        """
        position = gradient.copy()
        position[self.A] = self.beta(x)
        lower, upper = self.objective.pieces.thresholds(self.objective.p)
        lower[self.A] = self.lower
        upper[self.A] = self.upper
        slacks = np.array([position - x[-1] * lower, x[-1] * upper - position])
        slacks[:, self.A] *= self.objective.curvature
        return slacks

    def slack_function(self, bound: Boundary, curvature: Curvature) -> tuple[Floats, Floats | None]:
        """The derivative in x of one slack, and for an inactive column, its row values.

        The slack is then ``derivative[-1] * lambda + row values @ residual``; for an active
        column it is ``derivative @ x``.
        """
        j, side = bound
        derivative = np.zeros(self.k + 1)
        if j < 0:
            derivative[-1] = 1.0
            return derivative, None
        terms = self.objective.pieces.at(self.eta[[j]], np.array([j]))
        derivative[-1] = side * terms[UPPER if side > 0 else LOWER, 0]
        if self.eta[j]:
            derivative[self.first + np.searchsorted(self.A, j)] = -side
            return derivative * self.objective.curvature, None
        column = self.objective.design.columns(np.array([j]))[0]
        derivative[:-1] = side * self.correlate(curvature.W.times(column))
        return derivative, -side * column

    def is_flat(self, curvature: Curvature, dx: Floats, share: float) -> bool:
        """Whether the curvature along dx is below `share` of the null model's, as in separation."""
        step = dx[: self.k]
        spread = (self.objective.w * self.change(dx) ** 2).sum()
        moves_the_fit = spread > MOVES_THE_FIT * (step @ step)
        left = step @ curvature.H @ step + self.ridge @ step**2
        return bool(moves_the_fit and left < share * self.objective.curvature * spread)
