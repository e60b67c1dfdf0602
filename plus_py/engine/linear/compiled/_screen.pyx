"""The loops of `arrivals.py`: compressing a stretch's fits, and checking columns against them."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

import numpy as np

from plus_py.engine.linear import tolerances

from plus_py._util._team cimport share


cdef extern from "screen.h" nogil:
    enum: BATCH "PP_BATCH", GROUP "PP_GROUP"
    ctypedef struct Stretch "PP_Stretch":
        Py_ssize_t points, q
        const double *coordinates
        const double *lam
        const double *margin
        const double *boxes
    void check_group(const Stretch *, const double *, const double *, const double *, double *)
    double deflate(double *, double *, const double *, const double *, double *, Py_ssize_t)

cdef extern from "_util/loops.h" nogil:
    double one_norm(const double *, Py_ssize_t)

cdef double ROUNDING = tolerances.ROUNDING
# A Gram-Schmidt residual below this share of the fit's mean square is only rounding error.
cdef double LEFT_BY_ROUNDING = 1e-12


def dense_rows(const Py_ssize_t[::1] starts, const int[::1] column, const double[::1] beta,
               const Py_ssize_t[::1] used, Py_ssize_t p):
    """The coefficients (K, len(used)) of a trace that uses only these of its p columns."""
    result = np.zeros((starts.shape[0] - 1, used.shape[0]))
    cdef double[:, ::1] betas = result
    cdef Py_ssize_t[::1] place = np.empty(p, dtype=np.intp)
    cdef Py_ssize_t e, k
    for k in range(used.shape[0]):
        place[used[k]] = k
    for k in range(betas.shape[0]):
        for e in range(starts[k], starts[k + 1]):
            betas[k, place[column[e]]] = beta[e]
    return result


def compress(const double[:, ::1] betas, double[:, ::1] Sigma_left, const double[::1] slack,
             Py_ssize_t most):
    """At most `most` orthonormal fits that span the fits X beta to within their slack.

    Gram-Schmidt starts from the last point, then adds the worst fitted each time. `Sigma_left`
    comes in as betas @ Sigma, and is overwritten. Returns the basis as coefficients (q, |E|), the
    points' coordinates (K, q), and a bound (K,) on the root mean square of each point's residual.
    """
    cdef Py_ssize_t e, k, q = 0, points = betas.shape[0], width = betas.shape[1]
    cdef Py_ssize_t worst = points - 1
    most = max(1, min(most, points, width))
    cdef double[:, ::1] left = np.array(betas)
    basis_array = np.zeros((most + 1, width))
    coordinate_array = np.zeros((points, most))
    error_array = np.empty(points)
    cdef double[:, ::1] basis = basis_array, coordinates = coordinate_array
    cdef double[::1] square = error_array, allowed = np.empty(points), Sigma_basis = basis[most]
    cdef double unit
    with nogil:
        for k in range(points):
            square[k] = deflate(&left[k, 0], &Sigma_left[k, 0], &basis[0, 0], &basis[0, 0],
                                &coordinates[k, 0], width)
            allowed[k] = max(slack[k] * slack[k], LEFT_BY_ROUNDING * square[k])
        if not square[worst] > 0:
            worst = worst_fitted(square, allowed)
        while worst >= 0 and q < most:
            unit = 1 / sqrt(square[worst])
            for e in range(width):
                basis[q, e] = left[worst, e] * unit
                Sigma_basis[e] = Sigma_left[worst, e] * unit
            for k in range(points):
                square[k] = deflate(&left[k, 0], &Sigma_left[k, 0], &basis[q, 0], &Sigma_basis[0],
                                    &coordinates[k, q], width)
            q += 1
            worst = worst_fitted(square, allowed)
        # The bound is computed from the residual, so it holds even for a poor basis.
        for k in range(points):
            unit = one_norm(&left[k, 0], width)
            square[k] = fabs(square[k]) + ROUNDING * (q + 1) * unit * one_norm(&betas[k, 0], width)
            square[k] = min(sqrt(square[k]), unit)
    q = max(q, 1)
    return basis_array[:q], coordinate_array[:, :q], error_array


cdef Py_ssize_t worst_fitted(double[::1] square, double[::1] allowed) noexcept nogil:
    """The point with the largest ratio of `square` to `allowed`; -1 if no ratio is above 1."""
    cdef Py_ssize_t k, worst = -1
    cdef double excess = 1
    for k in range(square.shape[0]):
        if square[k] > excess * allowed[k]:
            excess = square[k] / allowed[k]
            worst = k
    return worst


@cython.final
cdef class Points:
    """K points at which the gradients are z - coordinates @ products, to within `margin`."""

    cdef Stretch stretch
    cdef double[:, ::1] coordinates, boxes, levels

    def __init__(self, const double[:, :] coordinates, const double[::1] lam,
                 const double[::1] margin):
        cdef Py_ssize_t i, k, c, points = coordinates.shape[0], q = coordinates.shape[1]
        cdef Py_ssize_t batches = (points + BATCH - 1) // BATCH
        # Pad the last batch with copies of the last point.
        self.coordinates = np.empty((batches * BATCH, q))
        self.levels = np.empty((2, batches * BATCH))
        for k in range(batches * BATCH):
            i = min(k, points - 1)
            self.levels[0, k] = lam[i]
            self.levels[1, k] = margin[i]
            for c in range(q):
                self.coordinates[k, c] = coordinates[i, c]
        self.boxes = np.empty((batches, 2 * q + 2))
        for i in range(batches):
            self.fill_box(i, q)
        self.stretch = Stretch(points, q, &self.coordinates[0, 0], &self.levels[0, 0],
                               &self.levels[1, 0], &self.boxes[0, 0])

    cdef void fill_box(self, Py_ssize_t i, Py_ssize_t q) noexcept:
        cdef Py_ssize_t c, k
        cdef double low, high
        for c in range(q):
            low = high = self.coordinates[i * BATCH, c]
            for k in range(i * BATCH, (i + 1) * BATCH):
                low = min(low, self.coordinates[k, c])
                high = max(high, self.coordinates[k, c])
            self.boxes[i, 2 * c] = (high + low) / 2
            self.boxes[i, 2 * c + 1] = (high - low) / 2
        low = INFINITY
        high = 0
        for k in range(i * BATCH, (i + 1) * BATCH):
            low = min(low, self.levels[0, k])
            high = max(high, self.levels[1, k])
        self.boxes[i, 2 * q] = low
        self.boxes[i, 2 * q + 1] = high

    def arrivals(self, const double[:, ::1] products, const double[::1] z, const double[::1] lower,
                 const double[::1] upper):
        """For each column of `products`, as `arrivals.rough_arrivals` describes it."""
        cdef Py_ssize_t p = z.shape[0]
        result = np.empty(p)
        cdef double[::1] arrival = result
        cdef Check job = Check(&self.stretch, &products[0, 0], p, &z[0], &lower[0], &upper[0],
                               &arrival[0], False)
        with nogil:
            share(check_columns, &job, p, GROUP,
                  <double>p * self.stretch.points * (self.stretch.q + 4))
        if job.is_out_of_memory:
            raise MemoryError
        return result


cdef struct Check:
    const Stretch *stretch
    const double *products
    Py_ssize_t p
    const double *z
    const double *lower
    const double *upper
    double *arrival
    bint is_out_of_memory


cdef void check_columns(void *pointer, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
    cdef Check *job = <Check *>pointer
    cdef Py_ssize_t c, count, q = job.stretch.q
    cdef double lower[GROUP]
    cdef double upper[GROUP]
    cdef double arrival[GROUP]
    cdef double *group = <double *>malloc((q + 1) * GROUP * sizeof(double))
    if group == NULL:
        job.is_out_of_memory = True
        return
    while first < stop:
        count = min(<Py_ssize_t>GROUP, stop - first)
        for c in range(q):
            fill_group(group + c * GROUP, job.products + c * job.p + first, count)
        fill_group(group + q * GROUP, job.z + first, count)
        fill_group(lower, job.lower + first, count)
        fill_group(upper, job.upper + first, count)
        check_group(job.stretch, group, lower, upper, arrival)
        memcpy(job.arrival + first, arrival, count * sizeof(double))
        first += GROUP
    free(group)


cdef inline void fill_group(double *group, const double *values, Py_ssize_t count) noexcept nogil:
    """Copy `count` values, and pad to GROUP entries with the last one."""
    cdef Py_ssize_t i
    if count == GROUP:
        memcpy(group, values, GROUP * sizeof(double))
    else:
        for i in range(GROUP):
            group[i] = values[min(i, count - 1)]
