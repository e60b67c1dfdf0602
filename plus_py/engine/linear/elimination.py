"""The equations (3.5) solved from X itself, for columns too collinear for their Gram matrix.

This is ours, not the paper's. Rounding Sigma puts an error of eps * sum(abs(b)) in every gradient,
and on spectra that is as large as the threshold. The large coefficients are those on flat pieces
of the penalty (v = 0), where the gradient is known: it is sgn(eta) u. So those columns, F, are
eliminated. A QR factorisation splits each other column into a part that F explains and a part
that is left:

    x_j = X_F W_j + left_j,    g_j = W_j'g_F + tau (z_j - W_j'z_F) - left_j'(left @ b).

No large coefficient appears, and the errors shrink with `left`.
"""

import numpy as np
from scipy.linalg import lapack

from plus_py._util import matrices
from plus_py._util.types import Floats, Ints
from plus_py.engine.linear.tolerances import RELATIVE, ROUNDING, SHARE_OF_WIDTH
from plus_py.engine.state import StopReason, StuckError
from plus_py.problem.prepared import Problem

# Scaled to a unit diagonal, a matrix with an eigenvalue below this is singular up to rounding.
_SINGULAR = 10 * ROUNDING


class SingularError(StuckError):
    """Q is singular because a concavity cancels the loss's curvature, not by collinearity."""

    def __init__(self) -> None:
        super().__init__(StopReason.ILL_CONDITIONED)


class Elimination:
    """The equations of the `free` columns in the state `eta`. Other coefficients are given.

    Attributes
    ----------
    negative : int
        The number of negative eigenvalues of Q, restricted to the free columns.
    """

    def __init__(self, problem: Problem, eta: Ints, free: Ints) -> None:
        _, _, signed_u, v = problem.pieces.at(eta[free], free)
        flat = v == 0
        self.problem = problem
        self.free = free
        self.F = free[flat]
        self.C = free[~flat]  # on curved pieces
        self.u_F = signed_u[flat]
        self.u_C = signed_u[~flat]
        self.v_C = v[~flat]

        self.R, self.W, self.left = _split(problem, self.F)
        self.amplification = 1 + np.linalg.norm(self.W, axis=0)
        self.left_norm = np.linalg.norm(self.left, axis=0)
        spanned = self.left_norm <= RELATIVE * self.amplification
        self.left[:, spanned] = 0.0
        self.left_norm[spanned] = 0.0
        self.z_left = np.where(spanned, 0.0, problem.z - problem.z[self.F] @ self.W)
        # A ridge gives each column a direction of its own, which F cannot explain.
        self.ridge = problem.ridge.copy()
        self.ridge[self.F] = 0.0

        left_C = self.left[:, self.C]
        own = self.ridge[self.C] - self.v_C
        self.H_C, self.negative = _invert(left_C.T @ left_C, own)

    def gradient(self, tau: float, b: Floats) -> Floats:
        """g (p,) at a point where the equations of F hold. Their entries of b are not read."""
        return self.u_F @ self.W + tau * self.z_left - self._left_gram_times(b)

    def slope(self) -> tuple[Floats, Floats]:
        """The slope s (p,) of (3.12), and the gradient's slope z - Sigma s."""
        s = np.zeros(self.problem.p)
        s[self.C] = self.H_C @ self.z_left[self.C]
        rate = self.z_left - self._left_gram_times(s)
        s[self.F] = self._solve_flat(self.problem.z[self.F]) - self.W @ s
        return s, rate

    def solution(self, tau: float, b: Floats) -> Floats:
        """`b` with its free entries solved for."""
        b = b.copy()
        b[self.free] = 0.0
        b[self.C] = self.H_C @ (self.gradient(tau, b)[self.C] - self.u_C)
        b[self.F] = self._solve_flat(tau * self.problem.z[self.F] - self.u_F) - self.W @ b
        return b

    def response(self, j: int) -> tuple[Floats, float]:
        """w = Q^-1 chi_j over the free columns, and the Schur complement 1 - chi_j'w."""
        chi_C = self.left[:, j] @ self.left[:, self.C]
        w = np.zeros(self.problem.p)
        w[self.C] = self.H_C @ chi_C
        left_over = self.left_norm[j] ** 2 + self.ridge[j] - chi_C @ w[self.C]
        w[self.F] = self.W[:, j] - self.W @ w
        return w[self.free], float(left_over)

    def is_convex(self, curvature: float, w: Floats) -> bool:
        """Whether Q stays positive definite on adding a column with this `response` w and pivot."""
        curved = w[np.isin(self.free, self.C)] * self.left_norm[self.C]
        return bool(curvature > _SINGULAR * (curved @ curved))

    def inverse(self) -> Floats:
        """The inverse of Q, with rows and columns in the order of `free`."""
        flat = np.flatnonzero(np.isin(self.free, self.F))
        lift = np.zeros((self.problem.p, len(self.C)))
        lift[self.C] = np.eye(len(self.C))
        lift[self.F] = -self.W[:, self.C]
        H = lift[self.free] @ self.H_C @ lift[self.free].T
        H[np.ix_(flat, flat)] += self._solve_flat(np.eye(len(flat)))
        return H

    def noise(self, tau: float, b: Floats) -> Floats:
        """The error (p,) that rounding may leave in each gradient at (tau, b), or in its rate."""
        in_the_fit = RELATIVE * tau + ROUNDING * np.abs(b).sum()
        error = ROUNDING * tau * self.amplification + self.left_norm * in_the_fit
        return np.minimum(error, SHARE_OF_WIDTH * self.problem.thresholds[1])

    def _left_gram_times(self, b: Floats) -> Floats:
        return (self.left @ b) @ self.left + self.ridge * b

    def _solve_flat(self, right: Floats) -> Floats:
        """``Sigma[F, F]^-1 @ right``."""
        return lapack.dpotrs(self.R, right)[0] if len(self.F) else right


def _split(problem: Problem, F: Ints) -> tuple[Floats, Floats, Floats]:
    """R (f, f) with R'R = Sigma[F, F]; and, regressing X on X_F, W (f, p) and residuals (k, p)."""
    root = problem.root
    f = len(F)
    if root is None:
        raise StuckError(StopReason.ILL_CONDITIONED)
    if not f:
        return np.empty((0, 0)), np.empty((0, problem.p)), root.copy()
    if problem.ridge[F].any():
        ridge_rows = np.zeros((f, problem.p))
        ridge_rows[np.arange(f), F] = np.sqrt(problem.ridge[F])
        root = np.vstack([root, ridge_rows])
    if f > len(root):
        raise SingularError
    others = np.delete(np.arange(problem.p), F)
    rotated = matrices.triangularised(root[:, np.append(F, others)], f)
    R = np.asfortranarray(rotated[:f, :f])
    if np.abs(R.diagonal()).min() <= RELATIVE:
        raise SingularError
    W = np.zeros((f, problem.p))
    W[np.arange(f), F] = 1.0
    # With its rows and columns reversed, R is lower triangular.
    W[::-1, others] = matrices.divided(rotated[:f, f:][::-1].T, R[::-1, ::-1]).T
    left = np.zeros((len(root) - f, problem.p))
    left[:, others] = rotated[f:, f:]
    return R, W, left


def _invert(gram: Floats, own: Floats) -> tuple[Floats, int]:
    """The inverse of ``gram + diag(own)``, and its number of negative eigenvalues."""
    if not len(own):
        return gram, 0
    size = np.sqrt(gram.diagonal() + np.abs(own))
    if not size.all():
        raise SingularError
    values, vectors = np.linalg.eigh((gram + np.diag(own)) / np.outer(size, size))
    if np.abs(values).min() <= _SINGULAR:
        raise SingularError
    vectors /= size[:, None]
    return (vectors / values) @ vectors.T, int(np.count_nonzero(values < 0))
