"""Gram columns by their addresses in memory, as `GramColumns` and the compiled engine hold them."""

import numpy as np

from plus_py._util._team cimport share


cdef extern from "_util/loops.h" nogil:
    void subtract_columns(double *, const double *, double, const size_t *, const double *,
                          Py_ssize_t, Py_ssize_t, Py_ssize_t)


cdef extern from "combine.h" nogil:
    enum: COMBINED_WIDTH "PP_COMBINED_WIDTH"
    void combine_tiles(double *, Py_ssize_t, const double *, Py_ssize_t, const size_t *, Py_ssize_t,
                       Py_ssize_t, Py_ssize_t)


cdef struct Combine:
    const size_t *address
    const double *mix
    Py_ssize_t d, q, p
    double *out


def combine(const size_t[::1] address, const double[:, ::1] mix, Py_ssize_t p):
    """mix @ row_stack(columns), for the columns of length p that start at `address`."""
    result = np.empty((mix.shape[0], p))
    cdef double[:, ::1] out = result
    cdef Combine job = Combine(&address[0], &mix[0, 0], mix.shape[1], mix.shape[0], p, &out[0, 0])
    with nogil:
        share(combine_range, &job, p, 2 * COMBINED_WIDTH, <double>job.d * (job.q + 3) * p)
    return result


cdef void combine_range(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Combine job = (<Combine *>pointer)[0]
    cdef Py_ssize_t j
    if job.q > 1:
        combine_tiles(job.out, job.p, job.mix, job.q, job.address, job.d, start, stop)
        return
    subtract_columns(job.out, NULL, 0, job.address, job.mix, job.d, start, stop)
    for j in range(start, stop):
        job.out[j] = -job.out[j]


def copy_known(double[:, ::1] block, const size_t[::1] address, const Py_ssize_t[::1] places):
    """block[:, j] = row_stack(columns)[:, places[j]], wherever places[j] is not negative."""
    cdef Py_ssize_t c, j
    cdef const double *column
    cdef double *row
    with nogil:
        for c in range(address.shape[0]):
            column = <const double *>address[c]
            row = &block[c, 0]
            for j in range(places.shape[0]):
                row[j] = column[max(places[j], 0)]


def copy_transposed(double[:, ::1] block, const Py_ssize_t[::1] columns,
                    const double[:, ::1] source, const Py_ssize_t[::1] rows):
    """block[:, columns] = source[:, rows].T"""
    cdef Py_ssize_t c, j
    with nogil:
        for c in range(rows.shape[0]):
            for j in range(columns.shape[0]):
                block[c, columns[j]] = source[j, rows[c]]


def note(size_t[::1] address, const Py_ssize_t[:] columns, const double[:, ::1] block):
    """address[columns] = where each row of block starts"""
    cdef Py_ssize_t c
    for c in range(columns.shape[0]):
        address[columns[c]] = <size_t>&block[c, 0]


def complete(const size_t[::1] address, const Py_ssize_t[:] columns, double[:, ::1] block):
    """Complete new Gram columns by symmetry, from each other and from those at `address`."""
    cdef Py_ssize_t c, j, k = columns.shape[0]
    for j in range(address.shape[0]):
        if address[j]:
            for c in range(k):
                block[c, j] = (<const double *>address[j])[columns[c]]
    for c in range(k):
        for j in range(c):
            block[c, columns[j]] = block[j, columns[c]]
        block[c, columns[c]] = 1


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
