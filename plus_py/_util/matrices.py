"""Matrix products and factors for a fit's inner loops, on the package's own threads.

NumPy and SciPy each bring a BLAS with a pool of threads. These threads busy-wait for 0.1 s after
each multithreaded call, and a call waits for its slowest thread. So the two pools and our helper
threads slow one another, and on a busy machine each call can wait for a whole time slice. A pool's
size can be set only for the whole process, so we leave it alone and avoid calls that wake the pool.
"""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from plus_py._util.threads import Team
from plus_py._util.types import Floats

try:
    from plus_py._util import _matrices
except ImportError:
    _matrices = None  # type: ignore[assignment]

# OpenBLAS uses one thread for a product that has fewer multiplications than this.
_UNSHARED = 2**18
# Our Householder code is not blocked, so above this many multiplications we call LAPACK instead.
_LARGE_ROTATION = 1e8
_WORK_PER_COLUMN = 64  # LAPACK's block size


def row_products(A: Floats, B: Floats) -> Floats:
    """``A @ B.T``"""
    work = A.size * len(B)
    is_thin = min(len(A), len(B)) == 1  # BLAS uses threads for much smaller products with a vector
    if _matrices is None or not work or (work < _UNSHARED and not is_thin):
        return A @ B.T
    with Team(work // 8):
        return _matrices.row_products(_by_row(A), _by_row(B), False)


def gram(V: Floats) -> Floats:
    """``V @ V.T``"""
    if _matrices is None or not V.size:
        return V @ V.T
    V = _by_row(V)
    with Team(V.size):
        lower = np.tril(_matrices.row_products(V, V, True))
    return lower + np.tril(lower, -1).T


def cholesky(Q: Floats) -> Floats | None:
    """The lower triangular L with ``L @ L.T = Q``, or None if Q is not positive definite."""
    if _matrices is None or not Q.size:
        L, failed = lapack.dpotrf(Q, lower=True)
        return None if failed else L
    L = np.array(Q, order="C")
    with Team(Q.size):
        return np.tril(L) if _matrices.factorise(L) else None


def divided(B: Floats, L: Floats) -> Floats:
    """The x with ``L @ x = b`` for each row b of B, for a lower triangular L."""
    if _matrices is None or not B.size:
        return linalg.solve_triangular(L, B.T, lower=True).T if B.size else B
    rows = np.array(B, order="C")
    with Team(B.size):
        _matrices.divide(rows, _by_row(L))
    return rows


def inverse_from(L: Floats) -> Floats:
    """The inverse of ``L @ L.T``, for a lower triangular L."""
    return gram(divided(np.eye(len(L)), L))


def triangularised(A: Floats, count: int) -> Floats:
    """``Q.T @ A``, with Q from the QR factorisation of the first `count` <= len(A) columns."""
    if _matrices is not None and A.size * count <= _LARGE_ROTATION:
        columns = np.array(A.T, order="C")
        _matrices.triangularise(columns, count)
        return columns.T
    factored, reflectors, _, _ = lapack.dgeqrf(A[:, :count], lwork=_WORK_PER_COLUMN * count)
    others = A[:, count:]
    if others.size:
        work = _WORK_PER_COLUMN * (others.shape[1] + _WORK_PER_COLUMN + 1)
        others, _, _ = lapack.dormqr("L", "T", factored, reflectors, others, work)
    return np.hstack([np.triu(factored), others])


def spectral_product(Q: Floats, function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """x times the matrix that has the eigenvectors of Q, and this function of its eigenvalues."""
    if _matrices is not None and len(Q) > 1 and len(Q) ** 3 <= _LARGE_ROTATION:
        with contextlib.suppress(linalg.LinAlgError):  # its tridiagonal step can fail, very rarely
            return _through_tridiagonal(Q, function, x)
    values, vectors, _ = lapack.dsyevd(Q)
    return vectors @ (x @ vectors * function(values))


def _through_tridiagonal(Q: Floats, function: Callable[[Floats], Floats], x: Floats) -> Floats:
    reflectors = np.array(Q, order="C")
    values, vectors = linalg.eigh_tridiagonal(
        *_matrices.tridiagonalise(reflectors), check_finite=False, lapack_driver="stemr"
    )
    x = x.copy()
    _matrices.rotate(x, reflectors, False)
    x = np.einsum("ij,j->i", vectors, np.einsum("i,ij->j", x, vectors) * function(values))
    _matrices.rotate(x, reflectors, True)
    return x


def _by_row(A: Floats) -> Floats:
    return np.ascontiguousarray(A, dtype=np.float64)
