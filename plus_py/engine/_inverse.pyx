"""The inverse H of the indefinite Q, and the slope s = H z, kept by O(d^2) updates."""

from libc.math cimport fabs, isfinite

import numpy as np

from plus_py.engine import tolerances


cdef extern from "loops.h" nogil:
    void subtract_columns(double *, const double *, double, const size_t *, const double *,
                          Py_ssize_t, Py_ssize_t, Py_ssize_t)
    void add_outer(double *, Py_ssize_t, double, const double *, Py_ssize_t)


cdef class UpdatedInverse:
    """Each update is H += alpha w w'. One that is refused leaves H and s as they were.

    With `keep_convex`, an update that would make Q indefinite is refused.
    """

    def __init__(self, bint keep_convex):
        self.keep_convex = keep_convex
        self.largest = tolerances.LARGEST_INVERSE
        self.d = 0
        self.reserve(0)

    cdef reserve(self, Py_ssize_t d):
        """Make room for d variables and some more."""
        # An odd number of cache lines to a row keeps the rows out of each other's cache sets.
        cdef Py_ssize_t k, capacity = (max(64, d + d // 2) + 15) // 16 * 16 + 8
        cdef double[:, ::1] H = np.empty((capacity, capacity))
        if self.d:
            H[:self.d, :self.d] = self.H[:self.d, :self.d]
        self.H = H
        self.w = np.empty(capacity)
        self.zeros = np.zeros(capacity)
        self.rows = np.empty(capacity, dtype=np.uintp)
        for k in range(capacity):
            self.rows[k] = <size_t>&H[k, 0]

    cdef load(self, const double[:, :] H, int negative):
        cdef Py_ssize_t i, k
        self.d = 0
        if H.shape[0] >= self.H.shape[0]:
            self.reserve(H.shape[0])
        self.d, self.negative = H.shape[0], negative
        for k in range(self.d):
            for i in range(self.d):
                self.H[k, i] = H[k, i]

    cdef bint is_full(self) noexcept nogil:
        return self.d == self.H.shape[0]

    cdef void subtract_product(self, double *out, const double *x) noexcept nogil:
        """out = -H @ x"""
        subtract_columns(out, &self.zeros[0], 0, &self.rows[0], x, self.d, 0, self.d)

    cdef Update add(self, const double *chi, double diagonal, double residual,
                    double *s) noexcept nogil:
        """Border Q with (chi, diagonal). `residual` is the new row's z - chi's."""
        cdef Py_ssize_t i, d = self.d
        cdef double pivot = diagonal
        self.subtract_product(&self.w[0], chi)
        for i in range(d):
            pivot += chi[i] * self.w[i]
        self.w[d] = 1
        for i in range(d + 1):
            self.H[i, d] = self.H[d, i] = 0
        cdef Update outcome = self._rank_one(1 / pivot, d + 1, pivot < 0)
        if outcome == UPDATED:
            s[d] = 0
            for i in range(d + 1):
                s[i] += self.w[i] * (residual / pivot)
            self.d += 1
        return outcome

    cdef Update remove(self, Py_ssize_t k, double *s) noexcept nogil:
        """Drop row and column k of Q. The last take their place."""
        cdef Py_ssize_t i, last = self.d - 1
        cdef double h = self.H[k, k], change = s[k] / h
        for i in range(self.d):
            self.w[i] = self.H[k, i]
        cdef Update outcome = self._rank_one(-1 / h, self.d, -(h < 0))
        if outcome == UPDATED:
            for i in range(self.d):
                s[i] -= self.w[i] * change
                self.H[k, i] = self.H[last, i]
            for i in range(self.d):
                self.H[i, k] = self.H[i, last]
            s[k] = s[last]
            self.d = last
        return outcome

    cdef Update shift(self, Py_ssize_t k, double delta, double *s) noexcept nogil:
        """Q[k, k] += delta"""
        cdef Py_ssize_t i
        cdef double ratio = 1 + delta * self.H[k, k]  # of the determinants
        cdef double change = s[k] * delta / ratio
        for i in range(self.d):
            self.w[i] = self.H[k, i]
        cdef Update outcome = self._rank_one(
            -delta / ratio, self.d, 0 if ratio > 0 else 1 if delta < 0 else -1)
        if outcome == UPDATED:
            for i in range(self.d):
                s[i] -= self.w[i] * change
        return outcome

    cdef Update _rank_one(self, double alpha, Py_ssize_t d, int more_negative) noexcept nogil:
        cdef Py_ssize_t i
        cdef double size = 0
        for i in range(d):
            size = max(size, fabs(self.w[i]))
        if not (isfinite(alpha) and fabs(alpha) * size * size <= self.largest):
            return SINGULAR
        if self.keep_convex and self.negative + more_negative > 0:
            return NOT_CONVEX
        add_outer(&self.H[0, 0], self.H.shape[1], alpha, &self.w[0], d)
        self.negative += more_negative
        return UPDATED
