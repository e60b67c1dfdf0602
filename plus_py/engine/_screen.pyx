"""Checking columns against a stretch of the path, in batches of turning points.

The gradient is linear on a segment, so a column that is strictly inside its bounds at the
turning points is so throughout. Most columns are cleared for a whole batch at once, by the
range that their gradient has over a box around the batch's coefficients.
"""

from libc.math cimport INFINITY, fabs

import numpy as np


cdef extern from "loops.h" nogil:
    enum: BATCH
    void bound_columns(double *, double *, const double *, const size_t *, const double *,
                       const double *, Py_ssize_t, Py_ssize_t, Py_ssize_t)
    void row_times_batch(double *, double, const size_t *, Py_ssize_t, const double *, Py_ssize_t)


cdef enum:
    TILE = 256  # columns whose Gram entries stay in cache between the two tests


cdef class Batches:
    """The points of a trace in batches, each with the columns that are active anywhere in it."""

    cdef Py_ssize_t count, points
    cdef Py_ssize_t[::1] starts, member  # batch i has the members starts[i]:starts[i + 1]
    cdef double[:, ::1] betas  # (members, BATCH)
    cdef double[::1] mid, radius
    cdef double[:, ::1] lam, margin  # (count, BATCH); the last point fills up its batch
    cdef readonly object columns  # all that are ever active; members index into these

    def __init__(self, trace, Py_ssize_t p, double relative):
        cdef const Py_ssize_t[::1] starts = trace.starts
        cdef const int[::1] column = trace.column
        cdef const double[::1] beta = trace.beta
        cdef const double[:] lam = trace.points["lam"]
        cdef Py_ssize_t i, e, j, k, m, point, used = 0, members = 0
        self.points = len(trace)
        self.count = (self.points + BATCH - 1) // BATCH
        self.starts = np.zeros(self.count + 1, dtype=np.intp)
        # For each column, 1 + its place in `columns`, and 1 + its latest place among the members
        cdef Py_ssize_t[::1] place = np.zeros(p, dtype=np.intp), latest = np.zeros(p, dtype=np.intp)
        cdef Py_ssize_t[::1] columns = np.empty(min(p, len(column)) + 1, dtype=np.intp)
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
        cdef double low, high, size
        for i in range(self.count):
            for k in range(BATCH):
                point, size = min(i * BATCH + k, self.points - 1), 1
                for e in range(starts[point], starts[point + 1]):
                    j = column[e]
                    if not place[j]:
                        columns[used] = j
                        used += 1
                        place[j] = used
                    if latest[j] <= self.starts[i]:
                        self.member[members] = place[j] - 1
                        members += 1
                        latest[j] = members
                    self.betas[latest[j] - 1, k] = beta[e]
                    size += fabs(beta[e])
                # A column that only ties counts too, but at lambda = 0 every column ties.
                self.lam[i, k] = lam[point]
                self.margin[i, k] = relative * size if lam[point] else -relative * min(size, 100)
        for m in range(members):
            low = high = self.betas[m, 0]
            for k in range(BATCH):
                low, high = min(low, self.betas[m, k]), max(high, self.betas[m, k])
            self.mid[m], self.radius[m] = (high + low) / 2, (high - low) / 2
        self.columns = np.array(columns[:used])

    def check(self, const size_t[::1] address, const double[::1] z, const double[::1] lower,
              const double[::1] upper, double[::1] arrival):
        """Fill `arrival` with when each of a range of columns reaches a bound.

        That is the first such point. For a column that reaches none it is the number of points
        plus 1 - abs(gradient) / bound near the end. `address` locates, for each of `columns`,
        the Gram entries for that range.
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
                row_times_batch(g, z[j], chi, j, &self.betas[m, 0], d)
                last = g[BATCH - 1]
                for k in range(BATCH):
                    if (g[k] + margins[k] >= lams[k] * upper[j]
                            or g[k] - margins[k] <= lams[k] * lower[j]):
                        arrival[j] = min(i * BATCH + k, self.points - 1)
                        break
            if i == self.count - 1 and arrival[j] >= self.points and lam > 0:
                last /= lams[BATCH - 1] * (upper[j] if last > 0 else lower[j])
                arrival[j] = self.points + 1 - (last if last < 1 else 1)
