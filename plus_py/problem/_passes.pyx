"""Passes over a dense X in either memory order, without a copy and without the GIL."""

from libc.stdlib cimport free, malloc
from scipy.linalg.cython_blas cimport dgemm

import numpy as np


cdef extern from "loops.h" nogil:
    void column_sums(double *, const double *, double, const double *, const double *, Py_ssize_t)
    void row_sums(double *, double *, double *, const double *, const double *, double, double,
                  Py_ssize_t)
    void subtract_columns(double *, const double *, double, const size_t *, const double *,
                          Py_ssize_t, Py_ssize_t, Py_ssize_t)

cdef extern from "thin.h" nogil:
    bint has_thin_kernels()
    void thin_by_column(double *, Py_ssize_t, const double *, Py_ssize_t, const double *,
                        const double *, Py_ssize_t, Py_ssize_t, Py_ssize_t, const Py_ssize_t *)
    void thin_by_row(double *, Py_ssize_t, const double *, Py_ssize_t, const double *,
                     const double *, Py_ssize_t, Py_ssize_t, Py_ssize_t)


THIN = 24 if has_thin_kernels() else 0  # the most vectors that a kernel takes at a time


def is_for_kernels(Py_ssize_t k, double entries):
    """Whether `cross` multiplies k vectors itself, on one thread, or calls BLAS.

    After a call BLAS's threads spin on the cores for a while, which only a large product repays.
    """
    return THIN > 0 and (k <= THIN or k * entries < 2e8)


def scan(const double[:, :] X, const double[::1] shift, const double[::1] w,
         const double[::1] wy, double[:, ::1] sums, Py_ssize_t first, Py_ssize_t last):
    """Add w @ E, w @ E**2 and wy @ E to the rows of sums, for E = (X - shift)[:, first:last].

    w is None for ones.
    """
    cdef Py_ssize_t i, j, n = X.shape[0]
    cdef const double *weights = NULL
    cdef double three[3]
    if w is not None:
        weights = &w[0]
    with nogil:
        if X.strides[0] == sizeof(double):
            for j in range(first, last):
                column_sums(three, &X[0, j], shift[j], weights, &wy[0], n)
                for i in range(3):
                    sums[i, j] += three[i]
        else:
            for i in range(n):
                row_sums(&sums[0, first], &sums[1, first], &sums[2, first], &X[i, first],
                         &shift[first], weights[i] if weights else 1.0, wy[i], last - first)


def weighted_columns(const double[:, :] X, const Py_ssize_t[:] columns, const double[::1] mean,
                     const double[::1] scale, const double[::1] w, double total):
    """((X - mean) * scale)[:, columns].T * w, where w is 1 / total if None."""
    cdef Py_ssize_t i, j, c, n = X.shape[0]
    result = np.empty((columns.shape[0], n))
    cdef double[:, ::1] V = result
    cdef double centre, factor
    cdef double *v
    cdef const double *x
    cdef bint weighted = w is not None
    with nogil:
        if X.strides[0] != sizeof(double):
            for i in range(n):
                for c in range(columns.shape[0]):
                    V[c, i] = X[i, columns[c]]
        for c in range(columns.shape[0]):
            j, v = columns[c], &V[c, 0]
            x = v
            if X.strides[0] == sizeof(double):
                x = &X[0, j]
            centre, factor = mean[j], scale[j] if weighted else scale[j] / total
            for i in range(n):
                v[i] = (x[i] - centre) * factor
            if weighted:
                for i in range(n):
                    v[i] *= w[i]
    return result


def cross(const double[:, :] X, const double[:, ::1] V, const double[::1] scale, double[:, :] out,
          const size_t[::1] known=None):
    """out[:] = V @ X * scale. X has unit stride along one axis, and out along its last.

    Where `known` is not 0, out may be set to 0 instead.
    """
    cdef int n = X.shape[0], p = X.shape[1], k = V.shape[0]
    cdef bint by_column = X.strides[0] == sizeof(double)
    cdef int ldx = max(X.strides[by_column] // <Py_ssize_t>sizeof(double), n if by_column else p)
    cdef int ldo = max(out.strides[0] // <Py_ssize_t>sizeof(double), p)
    cdef char *transpose = b"T" if by_column else b"N"
    cdef double one = 1, zero = 0
    cdef double *row
    cdef Py_ssize_t i, j
    cdef Py_ssize_t *which
    cdef Py_ssize_t count = 0, top = 0, thin = THIN
    if is_for_kernels(k, <double>n * p):
        which = <Py_ssize_t *>malloc(p * sizeof(Py_ssize_t))
        if which == NULL:
            raise MemoryError
        with nogil:
            for j in range(p):
                if known is None or not known[j]:
                    which[count] = j
                    count += 1
                else:
                    for i in range(k):
                        out[i, j] = 0
            while top < k:
                if by_column:
                    thin_by_column(&out[top, 0], ldo, &X[0, 0], ldx, &V[top, 0], &scale[0],
                                   min(thin, k - top), n, count, which)
                else:
                    thin_by_row(&out[top, 0], ldo, &X[0, 0], ldx, &V[top, 0], &scale[0],
                                min(thin, k - top), n, p)
                top += thin
        free(which)
        return
    with nogil:
        dgemm(transpose, b"N", &p, &k, &n, &one, <double *>&X[0, 0], &ldx, <double *>&V[0, 0], &n,
              &zero, &out[0, 0], &ldo)
        for i in range(k):
            row = &out[i, 0]
            for j in range(p):
                row[j] *= scale[j]


def product(A, B):
    """A @ B, for a C-ordered A and a B in either order."""
    out = np.empty((A.shape[0], B.shape[1]))
    cross(B, A, np.ones(B.shape[1]), out)
    return out


def combine(const size_t[::1] address, coef, double[::1] out):
    """out[:] = column_stack(columns) @ coef, for the columns that start at `address`."""
    cdef const double[::1] negated = np.negative(coef), zeros = np.zeros(out.shape[0])
    with nogil:
        subtract_columns(&out[0], &zeros[0], 0, &address[0], &negated[0], address.shape[0], 0,
                         out.shape[0])


def note_addresses(size_t[::1] address, const Py_ssize_t[:] columns, const double[:, ::1] block):
    """address[columns] = where each row of block starts"""
    cdef Py_ssize_t c
    for c in range(columns.shape[0]):
        address[columns[c]] = <size_t>&block[c, 0]


def adopt(size_t[::1] address, const Py_ssize_t[:] columns, double[:, ::1] block):
    """Complete new Gram columns, by symmetry from those at `address`, and add them there."""
    cdef Py_ssize_t c, j
    for j in range(address.shape[0]):
        if address[j]:
            for c in range(columns.shape[0]):
                block[c, j] = (<const double *>address[j])[columns[c]]
    for c in range(columns.shape[0]):
        block[c, columns[c]] = 1
        address[columns[c]] = <size_t>&block[c, 0]


def gather(const size_t[::1] address, const Py_ssize_t[:] rows):
    """row_stack(columns)[:, rows], for the columns that start at `address`."""
    result = np.empty((address.shape[0], rows.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t c, i
    with nogil:
        for c in range(address.shape[0]):
            for i in range(rows.shape[0]):
                out[c, i] = (<const double *>address[c])[rows[i]]
    return result
