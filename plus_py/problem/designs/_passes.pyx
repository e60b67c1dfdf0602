"""Passes over a dense X of any readable type and order, without a copy and without the GIL."""

cimport cython
from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, frexp, ldexp, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

import numpy as np

from plus_py._util._team cimport share


cdef extern from "matrix.h" nogil:
    enum: FLOAT64 "PP_FLOAT64", FLOAT32 "PP_FLOAT32", INT8 "PP_INT8", UINT8 "PP_UINT8"
    ctypedef struct Matrix "PP_Matrix":
        const char *data
        Py_ssize_t row_step, column_step
        int type
        const Py_ssize_t *among
        const double *shift
    bint has_avx2()
    bint runs_by_column(const Matrix *)
    const char *cell_of(const Matrix *, Py_ssize_t, Py_ssize_t)
    double value_at(const char *, int)
    void convert(double *, const char *, Py_ssize_t, int, double, const double *, Py_ssize_t)
    const double *column_of(const Matrix *, Py_ssize_t, Py_ssize_t, Py_ssize_t, double *)
    const double *row_of(const Matrix *, Py_ssize_t, Py_ssize_t, Py_ssize_t, double *)
    void standardise(double *, double, double, const double *, Py_ssize_t)
    void column_sums(double *, const double *, double, const double *, const double *, Py_ssize_t)
    void row_sums(double *, double *, double *, const double **, const double *, const double *,
                  const double *, Py_ssize_t)

cdef extern from "thin.h" nogil:
    void thin_by_column(double *, Py_ssize_t, const Matrix *, const double *, const double *,
                        Py_ssize_t, Py_ssize_t, Py_ssize_t, const Py_ssize_t *, bint)
    void thin_by_row(double *, Py_ssize_t, const Matrix *, const double *, const double *,
                     Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t, bint)

cdef enum:
    CHUNK = 1024  # entries that are converted at a time
    VECTORS = 24  # that a kernel takes at a time
    READING = 4  # the multiplications that take as long as reading an entry of X does
    TILE = 12  # columns: cuts between the kernels' tiles leave every sum as it is
    BLOCK_ROWS = 2048
    GATHERED_ROWS = 32  # whose cache lines are still there for the next column

HAS_KERNELS = has_avx2()
cdef dict TYPES = {"d": FLOAT64, "f": FLOAT32, "b": INT8, "B": UINT8, "?": UINT8}


cdef inline void copy_cell(void *to, const void *cell, Py_ssize_t size) noexcept nogil:
    # With a constant size, each is one instruction.
    if size == 8:
        memcpy(to, cell, 8)
    elif size == 4:
        memcpy(to, cell, 4)
    else:
        memcpy(to, cell, 1)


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

    def gather(self, const Py_ssize_t[::1] columns, out):
        """out[:] = X[:, columns].T, for a C-ordered `out` of the type of X."""
        cdef unsigned char[:, ::1] raw = out.view(np.uint8)
        cdef Py_ssize_t count = columns.shape[0]
        if not count:
            return
        cdef Gather job = Gather(&self.X, &columns[0], count, &raw[0, 0], self.n,
                                 self.view.itemsize)
        with nogil:
            share(gather_rows, &job, self.n, GATHERED_ROWS, 8.0 * READING * self.n * count)

    def standardise(self, const Py_ssize_t[::1] columns, const Py_ssize_t[::1] rows,
                    const double[::1] shift, const double[::1] mean, const double[::1] scale,
                    double[:, :] out):
        """out[:] = ((X - shift - mean) * scale)[rows][:, columns].T. Its rows are contiguous."""
        cdef Py_ssize_t count = columns.shape[0], n = rows.shape[0]
        if not count:
            return
        cdef Standardise job = Standardise(&self.X, &columns[0], count, &rows[0], n, &shift[0],
                                           &mean[0], &scale[0], &out[0, 0],
                                           out.strides[0] // sizeof(double))
        with nogil:
            share(standardise_columns, &job, count, 8, 2.0 * READING * n * count)

    def scan(self, const double[::1] shift, const double[::1] w, const double[::1] wy,
             double[:, ::1] sums, Py_ssize_t start, Py_ssize_t stop):
        """Add w @ E, w @ E**2 and wy @ E to the rows of sums, for E = (X - shift)[:, start:stop].

        w is None for ones.
        """
        cdef Scan job = Scan(&self.X, self.n, self.p, start, &shift[0], NULL, &wy[0], &sums[0, 0])
        if w is not None:
            job.w = &w[0]
        cdef double cost = 2.0 * READING * self.n * (stop - start)
        with nogil:
            if runs_by_column(&self.X):
                share(scan_columns, &job, stop - start, TILE, cost)
            else:
                share(scan_rows, &job, stop - start, 4 * TILE, cost)


cdef struct Gather:
    const Matrix *X
    const Py_ssize_t *columns
    Py_ssize_t count
    unsigned char *out
    Py_ssize_t n, size


cdef void gather_rows(void *pointer, Py_ssize_t top, Py_ssize_t stop) noexcept nogil:
    cdef Gather job = (<Gather *>pointer)[0]
    cdef Py_ssize_t c, i, bottom, step = job.X.row_step
    cdef const char *cell
    while top < stop:
        bottom = min(top + GATHERED_ROWS, stop)
        for c in range(job.count):
            cell = cell_of(job.X, 0, job.columns[c])
            for i in range(top, bottom):
                copy_cell(job.out + (c * job.n + i) * job.size, cell + i * step, job.size)
        top = bottom


cdef struct Standardise:
    const Matrix *X
    const Py_ssize_t *columns
    Py_ssize_t count
    const Py_ssize_t *rows
    Py_ssize_t n
    const double *shift
    const double *mean
    const double *scale
    double *out
    Py_ssize_t out_step


cdef void standardise_columns(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Standardise job = (<Standardise *>pointer)[0]
    cdef Py_ssize_t height = job.n if runs_by_column(job.X) else GATHERED_ROWS
    cdef Py_ssize_t c, i, j, top = 0, step = job.X.row_step
    cdef int kind = job.X.type
    cdef double shift, mean, scale
    cdef const char *cell
    cdef double *out
    while top < job.n:
        for c in range(start, stop):
            j = job.columns[c]
            cell = cell_of(job.X, 0, j)
            out = job.out + c * job.out_step
            shift = job.shift[j]
            mean = job.mean[j]
            scale = job.scale[j]
            for i in range(top, min(top + height, job.n)):
                out[i] = (value_at(cell + job.rows[i] * step, kind) - shift - mean) * scale
        top += height


cdef struct Scan:
    const Matrix *X
    Py_ssize_t n, p, start
    const double *shift
    const double *w
    const double *wy
    double *sums


cdef void scan_columns(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Scan job = (<Scan *>pointer)[0]
    cdef double buffer[CHUNK]
    cdef double three[3]
    cdef Py_ssize_t i, j, chunk, first, count
    for j in range(job.start + start, job.start + stop):
        three[0] = three[1] = three[2] = 0
        for chunk in range((job.n + CHUNK - 1) // CHUNK):
            first = chunk * CHUNK
            count = min(<Py_ssize_t>CHUNK, job.n - first)
            column_sums(three, column_of(job.X, j, first, count, buffer), job.shift[j],
                        job.w + first if job.w else job.w, job.wy + first, count)
        for i in range(3):
            job.sums[i * job.p + j] += three[i]


cdef void scan_rows(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Scan job = (<Scan *>pointer)[0]
    cdef double buffers[4][CHUNK]
    cdef const double *rows[4]
    cdef double w[4]
    cdef double wy[4]
    cdef Py_ssize_t i, k, top, chunk, first, count
    for top in range(0, job.n, 4):
        for k in range(4):  # past the end, the last row has no weight
            i = min(top + k, job.n - 1)
            w[k] = (job.w[i] if job.w else 1) * (top + k < job.n)
            wy[k] = job.wy[i] * (top + k < job.n)
        for chunk in range((stop - start + CHUNK - 1) // CHUNK):
            first = job.start + start + chunk * CHUNK
            count = min(<Py_ssize_t>CHUNK, job.start + stop - first)
            for k in range(4):
                rows[k] = row_of(job.X, min(top + k, job.n - 1), first, count, buffers[k])
            row_sums(job.sums + first, job.sums + job.p + first, job.sums + 2 * job.p + first, rows,
                     job.shift + first, w, wy, count)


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

    def weighted(self, const Py_ssize_t[::1] columns):
        """These columns times the weights, as the rows of a new array."""
        result = np.empty((columns.shape[0], self.reader.n))
        cdef double[:, ::1] V = result
        if V.shape[0]:
            with nogil:
                self.weigh(&V[0, 0], &columns[0], V.shape[0], 0, self.reader.n)
        return result

    def cross(self, const double[:, ::1] V):
        """V @ X * scale, which leaves out `mean`. Needs HAS_KERNELS."""
        result = np.empty((V.shape[0], self.reader.p))
        cdef double[:, ::1] out = result
        if V.shape[0]:
            self.multiply(&out[0, 0], &V[0, 0], V.shape[0], 0, self.reader.n, NULL)
        return result

    def gram(self, const Py_ssize_t[::1] columns, const size_t[::1] unwanted):
        """cross(weighted(columns)). Where `unwanted` is given and not 0, it may be left unset."""
        cdef Py_ssize_t k = columns.shape[0], n = self.reader.n, first = 0, count
        result = np.empty((k, self.reader.p))
        if not k:
            return result
        cdef double[:, ::1] out = result
        # Each block of rows is weighed and used while it is in the processor's cache.
        cdef Py_ssize_t rows = n if n <= 2 * BLOCK_ROWS else BLOCK_ROWS
        cdef const size_t *skip = NULL
        if unwanted is not None:
            skip = &unwanted[0]
        cdef double *V = <double *>malloc(k * rows * sizeof(double))
        if V == NULL:
            raise MemoryError
        try:
            while first < n:
                count = min(rows, n - first)
                with nogil:
                    self.weigh(V, &columns[0], k, first, count)
                self.multiply(&out[0, 0], V, k, first, count, skip)
                first += count
        finally:
            free(V)
        return result

    cdef void weigh(self, double *V, const Py_ssize_t *columns, Py_ssize_t k, Py_ssize_t first,
                    Py_ssize_t count) noexcept nogil:
        cdef Weigh job = Weigh(&self.X, &self.shift[0], &self.mean[0], &self.scale[0], NULL,
                               self.reader.n, V, columns, first, count)
        if self.w is not None:
            job.w = &self.w[first]
        share(weigh_columns, &job, k, 1, 3.0 * READING * k * count)

    cdef int multiply(self, double *out, const double *V, Py_ssize_t k, Py_ssize_t first,
                      Py_ssize_t count, const size_t *unwanted) except -1:
        """out = V @ X[first:first + count] * scale; or, after the first row, out += that."""
        cdef Py_ssize_t j, top = 0, p = self.reader.p, wanted = 0
        cdef Py_ssize_t *which = <Py_ssize_t *>malloc((p + 1) * sizeof(Py_ssize_t))
        if which == NULL:
            raise MemoryError
        cdef Product job = Product(self.X, &self.scale[0], which, out, p, V, 0, count, first > 0)
        job.X.data += first * job.X.row_step
        for j in range(p):
            which[wanted] = j
            if unwanted == NULL or not unwanted[j] or not runs_by_column(&job.X):
                wanted += 1
        try:
            while top < k:
                job.k = min(<Py_ssize_t>VECTORS, k - top)
                with nogil:
                    share(multiply_columns, &job, wanted, TILE,
                          <double>count * wanted * (READING + job.k))
                PyErr_CheckSignals()
                top += job.k
                job.out += job.k * p
                job.V += job.k * count
        finally:
            free(which)
        return 0


cdef struct Weigh:
    const Matrix *X
    const double *shift
    const double *mean
    const double *scale
    const double *w
    Py_ssize_t n
    double *V
    const Py_ssize_t *columns
    Py_ssize_t first, count


cdef void weigh_columns(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Weigh job = (<Weigh *>pointer)[0]
    cdef Py_ssize_t c, j
    cdef double *v
    cdef double factor
    for c in range(start, stop):
        j = job.columns[c]
        v = job.V + c * job.count
        convert(v, cell_of(job.X, job.first, j), job.X.row_step, job.X.type, job.shift[j], NULL,
                job.count)
        factor = job.scale[j] if job.w else job.scale[j] / job.n
        standardise(v, job.mean[j], factor, job.w, job.count)


cdef struct Product:
    Matrix X
    const double *scale
    const Py_ssize_t *which
    double *out
    Py_ssize_t p
    const double *V
    Py_ssize_t k, n
    bint add


cdef void multiply_columns(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Product *job = <Product *>pointer
    if runs_by_column(&job.X):
        thin_by_column(job.out, job.p, &job.X, job.V, job.scale, job.k, job.n, stop - start,
                       job.which + start, job.add)
    else:
        thin_by_row(job.out, job.p, &job.X, job.V, job.scale, job.k, job.n, start, stop, job.add)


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
