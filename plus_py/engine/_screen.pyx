"""Checking columns against a stretch of the path, in batches of turning points.

The gradient is linear on a segment, so a column that is strictly inside its bounds at the
turning points is so throughout. Most columns are cleared for a whole batch at once, by the
range that their gradient has over a box around the batch's coefficients.
"""

from libc.math cimport INFINITY

import numpy as np


cdef extern from "loops.h" nogil:
    enum: BATCH
    void bound_columns(double *, double *, const double *, const size_t *, const double *,
                       const double *, Py_ssize_t, Py_ssize_t, Py_ssize_t)
    int row_times_batch(double *, double, const size_t *, Py_ssize_t, const double *, Py_ssize_t,
                        const double *, const double *, double, double)


cdef enum:
    TILE = 256  # columns whose Gram entries stay in cache between the two tests


cdef class Batches:
    """Points in batches, each with the columns that have a coefficient anywhere in it.

    Point k has the coefficients beta[starts[k]:starts[k + 1]] for those entries of `column`,
    which are below p. Its gradients are known to within error[k].
    """

    cdef readonly Py_ssize_t entries
    cdef Py_ssize_t count, points
    cdef Py_ssize_t[::1] starts, member  # batch i has the members starts[i]:starts[i + 1]
    cdef double[:, ::1] betas  # (members, BATCH)
    cdef double[::1] mid, radius
    cdef double[:, ::1] lam, margin  # (count, BATCH); the last point fills up its batch

    def __init__(self, const double[:] lam, const Py_ssize_t[::1] starts, const int[::1] column,
                 const double[::1] beta, const double[::1] error, Py_ssize_t p):
        cdef Py_ssize_t i, e, j, k, m, point, members = 0
        self.points, self.entries = lam.shape[0], beta.shape[0]
        self.count = (self.points + BATCH - 1) // BATCH
        self.starts = np.zeros(self.count + 1, dtype=np.intp)
        # For each column, 1 + its latest place among the members
        cdef Py_ssize_t[::1] latest = np.zeros(p, dtype=np.intp)
        for i in range(self.count):
            for e in range(starts[i * BATCH], starts[min((i + 1) * BATCH, self.points)]):
                if latest[column[e]] <= self.starts[i]:
                    members += 1
                    latest[column[e]] = members
            self.starts[i + 1] = members
        self.member = np.empty(members + 1, dtype=np.intp)
        self.betas = np.zeros((members + 1, BATCH))
        self.mid, self.radius = np.empty((2, members + 1))
        self.lam, self.margin = np.empty((2, self.count, BATCH))
        latest[:] = 0
        members = 0
        cdef double low, high
        for i in range(self.count):
            for k in range(BATCH):
                point = min(i * BATCH + k, self.points - 1)
                for e in range(starts[point], starts[point + 1]):
                    j = column[e]
                    if latest[j] <= self.starts[i]:
                        self.member[members] = j
                        members += 1
                        latest[j] = members
                    self.betas[latest[j] - 1, k] = beta[e]
                self.lam[i, k], self.margin[i, k] = lam[point], error[point]
        for m in range(members):
            low = high = self.betas[m, 0]
            for k in range(BATCH):
                low, high = min(low, self.betas[m, k]), max(high, self.betas[m, k])
            self.mid[m], self.radius[m] = (high + low) / 2, (high - low) / 2

    def check(self, const size_t[::1] address, const double[::1] z, const double[::1] lower,
              const double[::1] upper, double[::1] arrival):
        """Fill `arrival` with when each column of the Gram matrix may reach a bound.

        That is the first such point. For a column that reaches none it is the number of points
        plus 1 - abs(gradient) / bound at the end. `address` locates what each coefficient
        multiplies.
        """
        cdef size_t[::1] chi = np.empty(self.member.shape[0], dtype=np.uintp)
        cdef Py_ssize_t i, m, tile, n = z.shape[0]
        with nogil:
            for m in range(self.starts[self.count]):
                chi[m] = address[self.member[m]]
            arrival[:] = self.points + 1
            for tile in range((n + TILE - 1) // TILE):
                for i in range(self.count):
                    self.check_tile(i, &chi[self.starts[i]], tile * TILE,
                                    min(<Py_ssize_t>TILE, n - tile * TILE), z, lower, upper, arrival)

    cdef void check_tile(self, Py_ssize_t i, const size_t *chi, Py_ssize_t first, Py_ssize_t n,
                         const double[::1] z, const double[::1] lower, const double[::1] upper,
                         double[::1] arrival) noexcept nogil:
        cdef double centre[TILE]
        cdef double spread[TILE]
        cdef double g[BATCH]
        cdef Py_ssize_t j, k, t, m = self.starts[i], d = self.starts[i + 1] - m
        cdef double lam = INFINITY, margin = 0, last
        cdef const double *lams = &self.lam[i, 0]
        cdef const double *margins = &self.margin[i, 0]
        for k in range(BATCH):
            lam, margin = min(lam, lams[k]), max(margin, margins[k])
        bound_columns(centre, spread, &z[first], chi, &self.mid[m], &self.radius[m], d, first, n)
        for t in range(n):
            j = first + t
            if arrival[j] < self.points:
                continue
            last = centre[t]
            # An infinite bound at lambda = 0 gives NaN, which neither clears nor fails.
            if not (lam * lower[j] < last - spread[t] - margin
                    and last + spread[t] + margin < lam * upper[j]):
                k = row_times_batch(g, z[j], chi, j, &self.betas[m, 0], d, lams, margins, lower[j],
                                    upper[j])
                last = g[BATCH - 1]
                if k < BATCH:
                    arrival[j] = min(i * BATCH + k, self.points - 1)
            if i == self.count - 1 and arrival[j] >= self.points and lam > 0:
                last /= lams[BATCH - 1] * (upper[j] if last > 0 else lower[j])
                arrival[j] = self.points + 1 - (last if last < 1 else 1)
