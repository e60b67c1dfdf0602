"""Passes over a dense X of any readable type and order, without a copy and without the GIL."""

cimport cython
from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport fabs, frexp, ldexp, sqrt
from libc.stdlib cimport free, malloc

import numpy as np


cdef extern from "matrix.h" nogil:
    enum: FLOAT64, FLOAT32, INT8, UINT8
    ctypedef struct Matrix:
        const char *data
        Py_ssize_t row_step, column_step
        int type
        const Py_ssize_t *among
        const double *shift
    bint has_avx2()
    bint runs_by_column(const Matrix *)
    const char *cell_of(const Matrix *, Py_ssize_t, Py_ssize_t)
    void convert(double *, const char *, Py_ssize_t, int, double, const double *, Py_ssize_t)
    const double *column_of(const Matrix *, Py_ssize_t, Py_ssize_t, Py_ssize_t, double *)
    const double *row_of(const Matrix *, Py_ssize_t, Py_ssize_t, Py_ssize_t, double *)
    void column_sums(double *, const double *, double, const double *, const double *, Py_ssize_t)
    void row_sums(double *, double *, double *, const double **, const double *, const double *,
                  const double *, Py_ssize_t)

cdef extern from "thin.h" nogil:
    void thin_by_column(double *, Py_ssize_t, const Matrix *, const double *, const double *,
                        Py_ssize_t, Py_ssize_t, Py_ssize_t, const Py_ssize_t *)
    void thin_by_row(double *, Py_ssize_t, const Matrix *, const double *, const double *,
                     Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t)

cdef enum:
    CHUNK = 1024  # entries that are converted at a time
    VECTORS = 24  # that a kernel takes at a time
    GATHERED_ROWS = 256  # whose cache lines are still there for the next column

HAS_KERNELS = has_avx2()
cdef dict TYPES = {"d": FLOAT64, "f": FLOAT32, "b": INT8, "B": UINT8, "?": UINT8}


@cython.final
cdef class Reader:
    """The columns `among` of an aligned array X, or all of them. It must not be resized."""

    cdef Py_buffer view
    cdef Matrix X
    cdef const Py_ssize_t[::1] among
    cdef readonly Py_ssize_t n, p

    def __cinit__(self, X, const Py_ssize_t[::1] among=None):
        self.X.type = TYPES[X.dtype.char]
        PyObject_GetBuffer(X, &self.view, PyBUF_RECORDS_RO)
        self.X.data = <const char *>self.view.buf
        self.X.row_step = self.view.strides[0]
        self.X.column_step = self.view.strides[1]
        self.n = self.view.shape[0]
        self.p = self.view.shape[1]
        if among is not None:
            self.among = among
            self.X.among = &among[0]
            self.p = among.shape[0]

    def __dealloc__(self):
        if self.view.buf:
            PyBuffer_Release(&self.view)

    def scan(self, const double[::1] shift, const double[::1] w, const double[::1] wy,
             double[:, ::1] sums, Py_ssize_t start, Py_ssize_t stop):
        """Add w @ E, w @ E**2 and wy @ E to the rows of sums, for E = (X - shift)[:, start:stop].

        w is None for ones.
        """
        cdef const double *weights = NULL
        if w is not None:
            weights = &w[0]
        with nogil:
            if runs_by_column(&self.X):
                self.scan_columns(&shift[0], weights, &wy[0], &sums[0, 0], start, stop)
            else:
                self.scan_rows(&shift[0], weights, &wy[0], &sums[0, 0], start, stop)

    cdef void scan_columns(self, const double *shift, const double *w, const double *wy,
                           double *sums, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        cdef double buffer[CHUNK]
        cdef double three[3]
        cdef Py_ssize_t i, j, chunk, first, count
        for j in range(start, stop):
            three[0] = three[1] = three[2] = 0
            for chunk in range((self.n + CHUNK - 1) // CHUNK):
                first = chunk * CHUNK
                count = min(<Py_ssize_t>CHUNK, self.n - first)
                column_sums(three, column_of(&self.X, j, first, count, buffer), shift[j],
                            w + first if w else w, wy + first, count)
            for i in range(3):
                sums[i * self.p + j] += three[i]

    cdef void scan_rows(self, const double *shift, const double *w, const double *wy,
                        double *sums, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        cdef double buffers[4][CHUNK]
        cdef const double *rows[4]
        cdef double row_w[4]
        cdef double row_wy[4]
        cdef Py_ssize_t i, k, top, chunk, first, count
        for top in range(0, self.n, 4):
            for k in range(4):  # past the end, the last row has no weight
                i = min(top + k, self.n - 1)
                row_w[k] = (w[i] if w else 1) * (top + k < self.n)
                row_wy[k] = wy[i] * (top + k < self.n)
            for chunk in range((stop - start + CHUNK - 1) // CHUNK):
                first = start + chunk * CHUNK
                count = min(<Py_ssize_t>CHUNK, stop - first)
                for k in range(4):
                    rows[k] = row_of(&self.X, min(top + k, self.n - 1), first, count, buffers[k])
                row_sums(sums + first, sums + self.p + first, sums + 2 * self.p + first, rows,
                         shift + first, row_w, row_wy, count)


@cython.final
cdef class Columns:
    """The columns (X - shift - mean) * scale of a Reader, with row weights w, or else 1 / n.

    Products subtract `shift` from X only if they must `centre_first`.
    """

    cdef Reader reader
    cdef Matrix X
    cdef const double[::1] shift, mean, scale, w

    def __init__(self, Reader reader, const double[::1] shift, const double[::1] mean,
                 const double[::1] scale, const double[::1] w, bint centre_first):
        self.reader = reader
        self.X = reader.X
        self.shift = shift
        self.mean = mean
        self.scale = scale
        self.w = w
        if centre_first:
            self.X.shift = &shift[0]

    def weighted(self, const Py_ssize_t[:] columns, Py_ssize_t first, Py_ssize_t last):
        """These columns times the weights, for the rows first:last, as the rows of a new array."""
        result = np.empty((columns.shape[0], last - first))
        cdef double[:, ::1] V = result
        cdef Py_ssize_t c, top = first, count
        cdef Py_ssize_t rows = last - first if runs_by_column(&self.X) else GATHERED_ROWS
        with nogil:
            while top < last:
                count = min(rows, last - top)
                for c in range(columns.shape[0]):
                    self.weigh(&V[c, top - first], columns[c], top, count)
                top += count
        return result

    cdef void weigh(self, double *v, Py_ssize_t j, Py_ssize_t first, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i
        cdef double mean = self.mean[j], factor = self.scale[j]
        cdef const double *w
        convert(v, cell_of(&self.X, first, j), self.X.row_step, self.X.type, self.shift[j], NULL, n)
        if self.w is None:
            factor /= self.reader.n
            for i in range(n):
                v[i] = (v[i] - mean) * factor
        else:
            w = &self.w[first]
            for i in range(n):
                v[i] = (v[i] - mean) * factor * w[i]

    def cross(self, const double[:, ::1] V, double[:, ::1] out, Py_ssize_t first,
              Py_ssize_t start, Py_ssize_t stop, const size_t[::1] known=None):
        """out[:, start:stop] = V @ X * scale, with the rows of X from `first`, and no `mean`.

        Where `known` is not 0, out may be left as it is. Needs HAS_KERNELS.
        """
        cdef Py_ssize_t j, part, top, count = 0, k = V.shape[0], n = V.shape[1], ld = out.shape[1]
        cdef Matrix X = self.X
        X.data += first * X.row_step
        cdef Py_ssize_t *which = <Py_ssize_t *>malloc((stop - start + 1) * sizeof(Py_ssize_t))
        if which == NULL:
            raise MemoryError
        with nogil:
            for j in range(start, stop):
                which[count] = j
                count += known is None or not known[j]
            for part in range((k + VECTORS - 1) // VECTORS):
                top = part * VECTORS
                if runs_by_column(&X):
                    thin_by_column(&out[top, 0], ld, &X, &V[top, 0], &self.scale[0],
                                   min(<Py_ssize_t>VECTORS, k - top), n, count, which)
                else:
                    thin_by_row(&out[top, 0], ld, &X, &V[top, 0], &self.scale[0],
                                min(<Py_ssize_t>VECTORS, k - top), n, start, stop)
        free(which)


cdef double total(const double *x, const double *w, const double *y, Py_ssize_t n) noexcept nogil:
    """sum(x * w * y), pairwise. w and y may be NULL for ones."""
    cdef Py_ssize_t i, half = n // 2
    cdef double result = 0
    if n > 32:
        return total(x, w, y, half) + total(x + half, w + half if w else w, y + half if y else y,
                                            n - half)
    for i in range(n):
        result += x[i] * (w[i] if w else 1) * (y[i] if y else 1)
    return result


def weighted_response(const double[:] y, const double[::1] w, bint centre, double constant):
    """design.standardised for the one column y, with the result times the weights."""
    cdef Py_ssize_t i, n = y.shape[0]
    result = np.empty(n)
    cdef double[::1] Y = result
    cdef const double *weights = NULL
    cdef double size = 0, mean = 0, shift, share = 1.0 / n
    cdef int exponent
    if w is not None:
        weights = &w[0]
        share = 1
    for i in range(n):
        Y[i] = 0 if weights and weights[i] == 0 else y[i]
        size = max(size, fabs(Y[i]))
    frexp(size, &exponent)
    cdef double unit = ldexp(1, exponent - 1)
    for i in range(n):
        Y[i] /= unit
    for _ in range(2 if centre else 0):
        shift = total(&Y[0], weights, NULL, n) / (1 if weights else n)
        mean += shift
        for i in range(n):
            Y[i] -= shift
    cdef double rms = sqrt(total(&Y[0], weights, &Y[0], n) / (1 if weights else n))
    if rms <= constant * fabs(mean):
        rms = 0
    cdef double factor = share / rms if rms else 0
    for i in range(n):
        Y[i] *= factor * (weights[i] if weights else 1)
    return result, mean * unit, rms * unit


def moments(double[:, ::1] sums, const double[::1] shift, double count, bint centre,
            const double[:] constant, double large_mean, double smallest, double largest):
    """Turn the three rows that `scan` filled into the five of `dense.Moments`.

    Returns whether X is within the range smallest..largest, whether some shift was far from its
    column's mean, whether some mean is large, and whether some tiny spread may have underflowed.
    """
    cdef Py_ssize_t j
    cdef bint in_range = True, far = False, large = False, tiny = False
    cdef double offset, mean, variance, rms
    for j in range(shift.shape[0]):
        in_range &= sums[1, j] < largest * largest and fabs(shift[j]) < largest
        offset = sums[0, j] / count if centre else 0
        mean = shift[j] + offset
        variance = sums[1, j] / count - offset * offset
        far |= offset * offset > large_mean * large_mean * variance
        rms = sqrt(max(variance, 0.0))
        tiny |= rms < smallest and fabs(mean) * constant[0] < smallest
        if rms <= constant[j if constant.shape[0] > 1 else 0] * fabs(mean):
            rms = 0
        large |= fabs(mean) > large_mean * rms > 0
        sums[0, j] = offset
        sums[1, j] = rms
        sums[4, j] = 1 / rms if rms else 0
        sums[2, j] *= sums[4, j]
        sums[3, j] = mean
    return in_range, far, large, tiny
