"""The symmetric, often indefinite matrix Q(eta) of (3.11)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from plus_py._types import Floats, Ints
from plus_py.engine.tolerances import LARGEST_INVERSE
from plus_py.problem import Problem
from plus_py.problem.pieces import V


@dataclass(frozen=True, slots=True)
class Inverse:
    """The inverse H of Q, whose rows and columns stand for the active `columns`."""

    columns: Ints  # (d,)
    H: Floats  # (d, d)
    negative: int  # the number of negative eigenvalues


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
        return Inverse(A, np.empty((0, 0)), 0)
    Q = q_matrix(problem, eta)
    lu, pivots, info = lapack.dgetrf(Q)
    if info:
        return None
    H, _ = lapack.dgetri(lu, pivots, lwork=32 * len(A), overwrite_lu=True)
    if not np.abs(H).max() <= largest:
        return None
    # Bunch-Kaufman: each 2 x 2 pivot has one eigenvalue of each sign.
    ldl, pivots, _ = lapack.dsytrf(Q, lower=True, lwork=32 * len(A))
    negative = np.count_nonzero(ldl.diagonal()[pivots > 0] < 0) + np.count_nonzero(pivots < 0) // 2
    return Inverse(A, (H + H.T) / 2, int(negative))
