"""The inverse H of the indefinite Q, and the slope s = H z, kept by O(d^2) updates."""

cimport cython
from libc.math cimport fabs, isfinite

import numpy as np

from plus_py.engine import tolerances


cdef extern from "loops.h" nogil:
    void subtract_columns(double *, const double *, double, const size_t *, const double *,
                          Py_ssize_t, Py_ssize_t, Py_ssize_t)
    void add_outer(double *, Py_ssize_t, double, const double *, Py_ssize_t)
    double largest_size(const double *, Py_ssize_t)

cdef enum:
    LINE = 8  # doubles in a cache line
    LEAST_CAPACITY = 32

cdef double LARGEST_INVERSE = tolerances.LARGEST_INVERSE


cdef double[:, ::1] aligned_rows(Py_ssize_t count, Py_ssize_t length):
    """Rows of at least this length that each start a cache line, which vector loads prefer."""
    # An odd number of lines to a row keeps the rows out of each other's cache sets.
    cdef Py_ssize_t width = (length + 2 * LINE - 1) // (2 * LINE) * 2 * LINE + LINE
    cdef double[:, ::1] rows = np.zeros((count, width + 2 * LINE))
    cdef Py_ssize_t skip = -(<size_t>&rows[0, 0] // sizeof(double)) % LINE
    return rows[:, skip:skip + width]


@cython.final
cdef class UpdatedInverse:
    """Each update is H += alpha w w'. One that is refused leaves H and s as they were.

    With `keep_convex`, an update that would make Q indefinite is refused.
    """

    def __init__(self):
        self.reserve(0)

    cdef int reserve(self, Py_ssize_t d) except -1:
        """Make room for d variables and some more."""
        cdef Py_ssize_t i, k, capacity = max(<Py_ssize_t>LEAST_CAPACITY, 2 * d)
        cdef double[:, ::1] H = aligned_rows(capacity + 1, capacity)
        for k in range(self.d):
            for i in range(self.d):
                H[k, i] = self.H[k, i]
        self.H = H[:capacity]
        self.w = H[capacity]
        self.rows = np.empty(capacity, dtype=np.uintp)
        for k in range(capacity):
            self.rows[k] = <size_t>&H[k, 0]
        return 0

    cdef void clear(self) noexcept:
        self.d = 0
        self.negative = 0

    cdef load(self, const double[:, :] H, int negative):
        cdef Py_ssize_t i, k
        self.clear()
        if H.shape[0] > self.H.shape[0]:
            self.reserve(H.shape[0])
        self.d = H.shape[0]
        self.negative = negative
        if H.strides[1] != sizeof(double):
            H = H.T  # it is symmetric
        for k in range(self.d):
            for i in range(self.d):
                self.H[k, i] = H[k, i]

    cdef void subtract_product(self, double *out, const double *x) noexcept nogil:
        """out = -H @ x"""
        subtract_columns(out, NULL, 0, &self.rows[0], x, self.d, 0, self.d)

    cdef double respond(self, const double *chi) except? -1 nogil:
        """Set w = -H chi, ready for `add`, and return chi'w."""
        cdef Py_ssize_t i
        cdef double total = 0
        if self.d == self.H.shape[0]:
            with gil:
                self.reserve(self.d)
        self.subtract_product(&self.w[0], chi)
        for i in range(self.d):
            total += chi[i] * self.w[i]
        return total

    cdef Update add(self, double pivot, bint keep_convex, double *s,
                    double residual) noexcept nogil:
        """Border Q with the column last responded to. `residual` is its z - chi's."""
        cdef Py_ssize_t i, d = self.d
        self.w[d] = 1
        for i in range(d + 1):
            self.H[i, d] = 0
            self.H[d, i] = 0
        cdef Update outcome = self._rank_one(1 / pivot, d + 1, pivot < 0, keep_convex)
        if outcome == UPDATED:
            s[d] = 0
            for i in range(d + 1):
                s[i] += self.w[i] * (residual / pivot)
            self.d += 1
        return outcome

    cdef Update remove(self, Py_ssize_t k, bint keep_convex, double *s) noexcept nogil:
        """Drop row and column k of Q. The last take their place."""
        cdef Py_ssize_t i, last = self.d - 1
        cdef double h = self.H[k, k], change = s[k] / h
        for i in range(self.d):
            self.w[i] = self.H[k, i]
        cdef Update outcome = self._rank_one(-1 / h, self.d, -(h < 0), keep_convex)
        if outcome == UPDATED:
            for i in range(self.d):
                s[i] -= self.w[i] * change
                self.H[k, i] = self.H[last, i]
            for i in range(self.d):
                self.H[i, k] = self.H[i, last]
            s[k] = s[last]
            self.d = last
        return outcome

    cdef Update shift(self, Py_ssize_t k, double delta, bint keep_convex,
                      double *s) noexcept nogil:
        """Q[k, k] += delta"""
        cdef Py_ssize_t i
        cdef double ratio = 1 + delta * self.H[k, k]  # of the determinants
        cdef double change = s[k] * delta / ratio
        cdef int more_negative = 0
        if not ratio > 0:
            more_negative = 1 if delta < 0 else -1
        for i in range(self.d):
            self.w[i] = self.H[k, i]
        cdef Update outcome = self._rank_one(-delta / ratio, self.d, more_negative, keep_convex)
        if outcome == UPDATED:
            for i in range(self.d):
                s[i] -= self.w[i] * change
        return outcome

    cdef Update _rank_one(self, double alpha, Py_ssize_t d, int more_negative,
                          bint keep_convex) noexcept nogil:
        cdef double size = largest_size(&self.w[0], d)
        if not (isfinite(alpha) and fabs(alpha) * size * size <= LARGEST_INVERSE):
            return SINGULAR
        if keep_convex and self.negative + more_negative > 0:
            return NOT_CONVEX
        add_outer(&self.H[0, 0], self.H.strides[0] // sizeof(double), alpha, &self.w[0], d)
        self.negative += more_negative
        return UPDATED
