"""Matrix products and factors for a fit's inner loops, on the package's own threads.

NumPy and SciPy each bring a BLAS with a pool of threads. Those spin for a tenth of a second after
every call that they share, and a call waits for its slowest thread. So the two pools and our
helpers slow one another, and beside a busy process each call can wait for a whole time slice. Their
number can be set only for the whole process, so we leave it alone and do not wake them.
"""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from plus_py._util.threads import Team
from plus_py._util.types import Floats

try:
    from plus_py._util import _matrices
except ImportError:
    _matrices = None  # type: ignore[assignment]

# OpenBLAS shares no product that has fewer multiplications than this among threads.
_UNSHARED = 2**18


def row_products(A: Floats, B: Floats) -> Floats:
    """``A @ B.T``"""
    work = A.size * len(B)
    is_thin = min(len(A), len(B)) == 1  # BLAS shares a product with a vector much sooner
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


def inverse_from(L: Floats) -> Floats:
    """The inverse of ``L @ L.T``, for a lower triangular L."""
    if _matrices is None or not L.size:
        return linalg.cho_solve((L, True), np.eye(len(L)))
    rows = np.eye(len(L))
    with Team(L.size):
        _matrices.divide(rows, np.ascontiguousarray(L))
        return gram(rows)


def _by_row(A: Floats) -> Floats:
    return np.ascontiguousarray(A, dtype=np.float64)
