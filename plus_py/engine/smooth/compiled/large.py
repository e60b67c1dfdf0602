"""What the compiled code leaves to Python. Matrices are packed as in kernels.h."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from plus_py._util import matrices
from plus_py._util.types import Floats
from plus_py.engine.smooth import descent
from plus_py.engine.smooth.objective import Objective


def unpacked(packed: Floats, k: int) -> Floats:
    upper, _ = lapack.dtpttr(k, packed[: k * (k + 1) // 2])
    return upper + np.triu(upper, 1).T


def packed_gram(V: Floats) -> Floats:
    """``V @ V.T``"""
    return lapack.dtrttp(matrices.gram(V).T)[0]


def factorise(packed: Floats, k: int) -> int:
    """`factorise` of kernels.h for k rows. Returns k, or 0 if they are not positive definite."""
    size = k * (k + 1) // 2
    L = matrices.cholesky(lapack.dtpttr(k, packed[:size])[0].T)
    if L is None:
        return 0
    R = L.T
    diagonal = R.diagonal().copy()
    R /= diagonal[:, None]
    np.fill_diagonal(R, diagonal**2)
    packed[:size] = lapack.dtrttp(R)[0]
    return k


def saddle_free_in_few_rows(
    V: Floats, rho_ddot: Floats, pull: Floats, is_stationary: bool, objective: Objective
) -> Floats | None:
    """`descent.saddle_free` for ``Q = V @ V.T + diag(rho_ddot)``, with V taller than it is wide.

    Among the variables whose rho_ddot is the ridge, Q is just that ridge outside the span of V.
    """
    ridge = rho_ddot.max()
    is_plain = rho_ddot == ridge
    basis, reduced = linalg.qr(V[is_plain], mode="economic", check_finite=False)
    rank = len(reduced)
    reduced = np.vstack([reduced, V[~is_plain]])
    Q = matrices.gram(reduced) + np.diag(np.append(np.full(rank, ridge), rho_ddot[~is_plain]))
    inside = pull[is_plain] @ basis
    way = descent.saddle_free(Q, np.append(inside, pull[~is_plain]), is_stationary, objective)
    if way is None:
        return None
    direction = np.empty(len(pull))
    direction[is_plain] = basis @ way[:rank]
    direction[~is_plain] = way[rank:]
    if not is_stationary:
        direction[is_plain] += (pull[is_plain] - basis @ inside) / ridge
    return direction
