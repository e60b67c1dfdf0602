"""Matrix products and factors on the package's own threads. `matrices.py` says why."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt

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
            add_all_products(L + top, top, <Vectors>L + top, count, <Vectors>L + top, count, top, -1)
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
    cdef Py_ssize_t top, k = len(B), size = len(L)
    for top in range(0, k, 2 * PRODUCT_BATCH):
        with nogil:
            solve_lower(x.at + top, min(<Py_ssize_t>2 * PRODUCT_BATCH, k - top), <Vectors>lower.at, size)
        PyErr_CheckSignals()
