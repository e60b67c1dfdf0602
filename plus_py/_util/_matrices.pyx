"""Matrix products and factors on the package's own threads. `matrices.py` says why."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport copysign, sqrt

import numpy as np

include "_products.pxi"


cdef class Rows:
    """The addresses of the rows of a matrix, each of which is contiguous."""

    cdef size_t[::1] addresses
    cdef Vector *at

    def __init__(self, const double[:, :] A):
        cdef Py_ssize_t i
        self.addresses = np.empty(len(A), dtype=np.uintp)
        for i in range(len(A)):
            self.addresses[i] = <size_t>&A[i, 0]
        self.at = <Vector *>&self.addresses[0]


def row_products(const double[:, :] A, const double[:, :] B, bint is_lower):
    """A @ B.T, which is not empty. With `is_lower`, only its lower triangle is sure to be set."""
    result = np.zeros((len(A), len(B)))
    cdef Rows out = Rows(result), left = Rows(A), right = Rows(B)
    cdef Py_ssize_t top, count, k = len(A), d = len(B), length = A.shape[1]
    for top in range(0, k, PRODUCT_BATCH):
        count = min(<Py_ssize_t>PRODUCT_BATCH, k - top)
        with nogil:
            add_all_products(out.at + top, 0, <Vectors>left.at + top, count, <Vectors>right.at,
                             top + count if is_lower else d, length, 1)
        PyErr_CheckSignals()
    return result


def factorise(double[:, ::1] Q):
    """Turn the lower triangle into the Cholesky factor. Returns whether Q is positive definite."""
    cdef Rows rows = Rows(Q)
    cdef Vector *L = rows.at
    cdef Py_ssize_t top, count, i, k = len(Q)
    cdef double pivot = 1
    for top in range(0, k, PRODUCT_BATCH):
        count = min(<Py_ssize_t>PRODUCT_BATCH, k - top)
        with nogil:
            solve_lower(L + top, count, <Vectors>L, top)
            add_all_products(L + top, top, <Vectors>L + top, count, <Vectors>L + top, count, top,
                             -1)
            for i in range(top, top + count):
                substitute(L + i, 1, <Vectors>L, top, i)
                pivot = L[i][i] - long_dot(L[i] + top, L[i] + top, i - top)
                if not pivot > 0:
                    break
                L[i][i] = sqrt(pivot)
        if not pivot > 0:
            return False
        PyErr_CheckSignals()
    return True


def divide(double[:, ::1] B, const double[:, ::1] L):
    """Replace each row b of B by solve(L, b), for the lower triangle of L."""
    cdef Rows x = Rows(B), lower = Rows(L)
    cdef Py_ssize_t top, count, k = len(B), size = len(L)
    for top in range(0, k, 2 * PRODUCT_BATCH):
        count = min(<Py_ssize_t>2 * PRODUCT_BATCH, k - top)
        with nogil:
            solve_lower(x.at + top, count, <Vectors>lower.at, size)
        PyErr_CheckSignals()


cdef double make_reflector(double *x, Py_ssize_t count) noexcept nogil:
    """Overwrite x with the Householder v for which (I - v v') x = (c, 0, ..., 0). Returns c."""
    cdef double length = sqrt(long_dot(x, x, count))
    if not length:
        return 0
    cdef double entry = -copysign(length, x[0])
    cdef double scale = 1 / sqrt(length) / sqrt(length + abs(x[0]))
    cdef Py_ssize_t i
    x[0] -= entry
    for i in range(count):
        x[i] *= scale
    return entry


cdef inline void reflect(double *x, const double *v, Py_ssize_t count) noexcept nogil:
    add_multiple(x, -long_dot(x, v, count), v, count)


def triangularise(double[:, ::1] A, Py_ssize_t count):
    """Rotate all the rows alike, so that the first `count` make a lower triangle."""
    cdef Py_ssize_t i, j, length = A.shape[1]
    cdef double[:, ::1] V = np.empty((count, length))
    with nogil:
        for i in range(len(A)):
            for j in range(min(i, count)):
                reflect(&A[i, j], &V[j, j], length - j)
            if i < count:
                V[i, i:] = A[i, i:]
                A[i, i:] = 0
                A[i, i] = make_reflector(&V[i, i], length - i)


def tridiagonalise(double[:, ::1] Q):
    """The diagonal and the off-diagonal of P'QP. P's reflectors are left above the diagonal."""
    cdef Py_ssize_t i, j, left, k = len(Q)
    cdef double[::1] diagonal = np.empty(k), beside = np.empty(k), change = np.empty(k)
    cdef double *v
    with nogil:
        for i in range(k - 1):
            diagonal[i] = Q[i, i]
            left = k - i - 1
            v = &Q[i, i + 1]
            beside[i] = make_reflector(v, left)
            for j in range(left):
                change[j] = long_dot(&Q[i + 1 + j, i + 1], v, left)
            add_multiple(&change[0], -long_dot(&change[0], v, left) / 2, v, left)
            for j in range(left):
                add_multiple(&Q[i + 1 + j, i + 1], -v[j], &change[0], left)
                add_multiple(&Q[i + 1 + j, i + 1], -change[j], v, left)
        diagonal[k - 1] = Q[k - 1, k - 1]
    return diagonal.base, beside.base[: k - 1]


def rotate(double[::1] x, const double[:, ::1] reflectors, bint is_back):
    """x = P'x, or Px if it `is_back`, for the P that `tridiagonalise` left."""
    cdef Py_ssize_t turn, i, k = len(x)
    for turn in range(k - 1):
        i = k - 2 - turn if is_back else turn
        reflect(&x[i + 1], &reflectors[i, i + 1], k - i - 1)
