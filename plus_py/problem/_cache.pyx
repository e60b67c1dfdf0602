"""Gram columns by their addresses in memory, as `GramColumns` and the compiled engine hold them."""

import numpy as np


cdef extern from "engine/loops.h" nogil:
    void subtract_columns(double *, const double *, double, const size_t *, const double *,
                          Py_ssize_t, Py_ssize_t, Py_ssize_t)


def combine(const size_t[::1] address, coef, double[::1] out):
    """out[:] = column_stack(columns) @ coef, for the columns that start at `address`."""
    cdef const double[::1] negated = np.negative(coef)
    with nogil:
        subtract_columns(&out[0], NULL, 0, &address[0], &negated[0], address.shape[0], 0,
                         out.shape[0])


def addresses(const double[:, ::1] block):
    """Where each row of block starts."""
    result = np.empty(block.shape[0], dtype=np.uintp)
    cdef size_t[::1] address = result
    cdef Py_ssize_t c
    for c in range(block.shape[0]):
        address[c] = <size_t>&block[c, 0]
    return result


def adopt(size_t[::1] address, const Py_ssize_t[:] columns, double[:, ::1] block):
    """Complete new Gram columns, by symmetry from those at `address`, and add them there."""
    cdef Py_ssize_t c, j, k = columns.shape[0]
    for j in range(address.shape[0]):
        if address[j]:
            for c in range(k):
                block[c, j] = (<const double *>address[j])[columns[c]]
    for c in range(k):
        for j in range(c):
            block[c, columns[j]] = block[j, columns[c]]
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
