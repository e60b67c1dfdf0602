"""The symmetric, often indefinite matrix Q(eta) of (3.11)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from plus_py._util import matrices
from plus_py._util.types import Floats, Ints
from plus_py.engine.linear import tolerances
from plus_py.engine.linear.tolerances import LARGEST_CONVEX_INVERSE, LARGEST_INVERSE
from plus_py.engine.state import StopReason, StuckError
from plus_py.problem.pieces import V
from plus_py.problem.prepared import Problem

WORK_PER_COLUMN = 32  # LAPACK's scratch space


@dataclass(frozen=True, slots=True)
class Inverse:
    """The inverse H of Q, whose rows and columns stand for the active `columns`."""

    columns: Ints  # (d,)
    H: Floats  # (d, d)
    negative: int  # the number of negative eigenvalues
    v: Floats  # (d,) the concavities in Q


def q_matrix(problem: Problem, eta: Ints) -> Floats:
    """Q(eta) = Sigma(eta) - diag(v(eta)), (3.11)."""
    A = np.flatnonzero(eta)
    Q = problem.chi(A, A)
    Q[np.diag_indices_from(Q)] -= problem.pieces.at(eta[A], A)[V]
    return Q


def solve(Q: Floats, right: Floats) -> Floats | None:
    """The solution of ``Q x = right``, or None if Q is singular to working precision."""
    if not len(Q):
        return right
    lu, _, x, info = lapack.dgesv(Q, right)
    if info or lapack.dgecon(lu, 1.0)[0] * LARGEST_INVERSE < 1:
        return None
    return x


def invert(problem: Problem, eta: Ints, largest: float = LARGEST_INVERSE) -> Inverse | None:
    """The inverse of Q(eta), or None if Q is singular to working precision."""
    A = np.flatnonzero(eta)
    if not len(A):
        return Inverse(A, np.empty((0, 0)), 0, np.empty(0))
    Q = q_matrix(problem, eta)
    v = problem.pieces.at(eta[A], A)[V]
    cholesky = matrices.cholesky(Q)
    if cholesky is None:
        lu, pivots, singular = lapack.dgetrf(Q)
        if singular:
            return None
        H, _ = lapack.dgetri(lu, pivots, lwork=WORK_PER_COLUMN * len(A), overwrite_lu=True)
        inverse = Inverse(A, (H + H.T) / 2, _negative_eigenvalues(Q), v)
    else:
        inverse = Inverse(A, matrices.inverse_from(cholesky), 0, v)
    return inverse if max(inverse.H.max(), -inverse.H.min()) <= largest else None


def _negative_eigenvalues(Q: Floats) -> int:
    # Bunch-Kaufman: each 2 x 2 pivot has one eigenvalue of each sign.
    ldl, pivots, _ = lapack.dsytrf(Q, lower=True, lwork=WORK_PER_COLUMN * len(Q))
    single = np.count_nonzero(ldl.diagonal()[pivots > 0] < 0)
    return int(single + np.count_nonzero(pivots < 0) // 2)


class GramEquations:
    """The equations (3.5) of the `free` columns, whose Q must be positive definite.

    The methods are those of `jumps.Equations`.
    """

    def __init__(self, problem: Problem, eta: Ints, free: Ints) -> None:
        self.problem = problem
        self.free = free
        _, _, self.signed_u, self.v = problem.pieces.at(eta[free], free)
        self.cholesky, indefinite = lapack.dpotrf(problem.chi(free, free) - np.diag(self.v))
        if indefinite:
            raise StuckError(StopReason.ILL_CONDITIONED)

    def gradient(self, tau: float, b: Floats) -> Floats:
        return self.problem.gradient(tau, b)

    def solution(self, tau: float, b: Floats) -> Floats:
        residual = self.gradient(tau, b)[self.free] - self.signed_u + self.v * b[self.free]
        b = b.copy()
        b[self.free] += self._solve(residual)
        return b

    def response(self, j: int) -> tuple[Floats, float]:
        chi = self.problem.chi(self.free, np.array([j]))[0]
        w = self._solve(chi)
        return w, float(1 - chi @ w)

    def is_convex(self, curvature: float, w: Floats) -> bool:
        return bool(curvature * LARGEST_CONVEX_INVERSE > 1 + np.abs(w).max(initial=0.0) ** 2)

    def noise(self, tau: float, b: Floats) -> Floats:
        return np.full(self.problem.p, tolerances.near(tau, np.abs(b).sum()))

    def _solve(self, right: Floats) -> Floats:
        return lapack.dpotrs(self.cholesky, right)[0] if len(right) else right
