"""The inverse H of the indefinite Q, and the slope s = H z, kept by O(d^2) updates."""

cimport cython
from libc.math cimport fabs, isfinite
from libc.string cimport memcpy

import numpy as np

from plus_py.engine.linear import tolerances

from plus_py._util._team cimport share


cdef extern from "_util/loops.h" nogil:
    void subtract_columns(double *, const double *, double, const size_t *, const double *,
                          Py_ssize_t, Py_ssize_t, Py_ssize_t)
    void subtract_in_place(double *, const size_t *, const double *, Py_ssize_t, Py_ssize_t,
                           Py_ssize_t)
    double dot(const double *, const double *, Py_ssize_t)
    double largest_size(const double *, Py_ssize_t)

cdef enum:
    LINE = 8  # doubles in a cache line
    READING = 3  # the multiplications that take as long as reading an entry does
    LEAST_CAPACITY = 64

cdef double LARGEST_INVERSE = tolerances.LARGEST_INVERSE


cdef double[:, ::1] aligned_rows(Py_ssize_t count, Py_ssize_t length):
    """Rows of at least this length that each start a cache line, which vector loads prefer."""
    # An odd number of lines to a row keeps the rows out of each other's cache sets.
    cdef Py_ssize_t width = (length + 2 * LINE - 1) // (2 * LINE) * 2 * LINE + LINE
    cdef double[:, ::1] rows = np.zeros((count, width + 2 * LINE))
    cdef Py_ssize_t skip = -(<size_t>&rows[0, 0] // sizeof(double)) % LINE
    return rows[:, skip:skip + width]


cdef struct Subtraction:
    double *out
    const double *base
    double scale
    const size_t *columns
    const double *coef
    Py_ssize_t d


cdef void subtract_shared(double *out, const double *base, double scale, const size_t *columns,
                          const double *coef, Py_ssize_t d, Py_ssize_t n) noexcept nogil:
    """out = scale * base - column_stack(columns) @ coef, with any helper threads."""
    cdef Subtraction job = Subtraction(out, base, scale, columns, coef, d)
    share(subtract_range, &job, n, LINE, <double>READING * d * n)


cdef void subtract_range(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Subtraction *job = <Subtraction *>pointer
    subtract_columns(job.out, job.base, job.scale, job.columns, job.coef, job.d, start, stop)


cdef void settle_rows(void *inverse, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    (<UpdatedInverse>inverse)._settle_rows(start, stop)


@cython.final
cdef class UpdatedInverse:
    """Each update is H += alpha w w'. One that is refused leaves H and s as they were.

    Rewriting a large matrix takes longer than multiplying by it, so up to 8 updates are deferred:
    H is `settled` plus the `waiting` updates. With `keep_convex`, an update that would make Q
    indefinite is refused.
    """

    def __init__(self):
        self.reserve(0)

    cdef int reserve(self, Py_ssize_t d) except -1:
        """Make room for d variables and some more."""
        cdef Py_ssize_t i, k, capacity = max(<Py_ssize_t>LEAST_CAPACITY, d + d // 2)
        cdef double[:, ::1] memory = aligned_rows(capacity + MOST_WAITING + 2, capacity)
        self.settle()
        for k in range(self.d):
            memory[capacity, k] = self.diagonal[k]
            for i in range(self.d):
                memory[k, i] = self.settled[k, i]
        self.settled = memory[:capacity]
        self.diagonal = memory[capacity]
        self.w = memory[capacity + 1]
        self.waiting = memory[capacity + 2:]
        self.rows = np.empty(capacity, dtype=np.uintp)
        for k in range(capacity):
            self.rows[k] = <size_t>&self.settled[k, 0]
        for k in range(MOST_WAITING):
            self.waiting_rows[k] = <size_t>&self.waiting[k, 0]
        return 0

    cdef void clear(self) noexcept:
        self.d = 0
        self.negative = 0
        self.waiting_count = 0

    cdef load(self, const double[:, :] H, int negative):
        cdef Py_ssize_t i, k
        self.clear()
        if H.shape[0] > self.settled.shape[0]:
            self.reserve(H.shape[0])
        self.d = H.shape[0]
        self.negative = negative
        if H.strides[1] != sizeof(double):
            H = H.T  # it is symmetric
        for k in range(self.d):
            self.diagonal[k] = H[k, k]
            for i in range(self.d):
                self.settled[k, i] = H[k, i]

    cdef object matrix(self):
        """A view of H."""
        self.settle()
        return np.asarray(self.settled)[:self.d, :self.d]

    cdef void subtract_product(self, double *out, const double *x) noexcept nogil:
        """out = -H @ x"""
        cdef double along[MOST_WAITING]
        cdef Py_ssize_t u
        subtract_shared(out, NULL, 0, &self.rows[0], x, self.d, self.d)
        for u in range(self.waiting_count):
            along[u] = self.alpha[u] * dot(&self.waiting[u, 0], x, self.d)
        subtract_in_place(out, self.waiting_rows, along, self.waiting_count, 0, self.d)

    cdef void read_row(self, Py_ssize_t k) noexcept nogil:
        """w = H[k]"""
        memcpy(&self.w[0], &self.settled[k, 0], self.d * sizeof(double))
        self._add_waiting(&self.w[0], k)
        self.diagonal[k] = self.w[k]

    cdef double respond(self, const double *chi) except? -1 nogil:
        """Set w = -H chi, ready for `add`, and return chi'w."""
        if self.d == self.settled.shape[0]:
            with gil:
                self.reserve(self.d)
        self.subtract_product(&self.w[0], chi)
        return dot(chi, &self.w[0], self.d)

    cdef Update add(self, double pivot, bint keep_convex, double *s,
                    double residual) noexcept nogil:
        """Add to Q the column last passed to `respond`. `residual` is its z_j - chi_j's."""
        cdef Py_ssize_t i, d = self.d
        self.w[d] = 1
        cdef Update outcome = self._judge(1 / pivot, d + 1, pivot < 0, keep_convex)
        if outcome != UPDATED:
            return outcome
        for i in range(d + 1):
            self.settled[i, d] = 0
            self.settled[d, i] = 0
        for i in range(self.waiting_count):
            self.waiting[i, d] = 0
        self.diagonal[d] = 0
        s[d] = 0
        self.d += 1
        self._update(1 / pivot, s, residual / pivot)
        return UPDATED

    cdef Update remove(self, Py_ssize_t k, bint keep_convex, double *s) noexcept nogil:
        """Drop row and column k of Q. The last take their place."""
        cdef Py_ssize_t i, last = self.d - 1
        self.read_row(k)
        cdef double h = self.w[k]
        cdef Update outcome = self._judge(-1 / h, self.d, -(h < 0), keep_convex)
        if outcome != UPDATED:
            return outcome
        self._update(-1 / h, s, -s[k] / h)
        for i in range(self.d):
            self.settled[k, i] = self.settled[last, i]
        for i in range(self.d):
            self.settled[i, k] = self.settled[i, last]
        for i in range(self.waiting_count):
            self.waiting[i, k] = self.waiting[i, last]
        self.diagonal[k] = self.diagonal[last]
        s[k] = s[last]
        self.d = last
        return UPDATED

    cdef Update shift(self, Py_ssize_t k, double delta, bint keep_convex,
                      double *s) noexcept nogil:
        """Q[k, k] += delta"""
        self.read_row(k)
        cdef double ratio = 1 + delta * self.w[k]  # of the determinants
        cdef int more_negative = 0
        if not ratio > 0:
            more_negative = 1 if delta < 0 else -1
        cdef Update outcome = self._judge(-delta / ratio, self.d, more_negative, keep_convex)
        if outcome == UPDATED:
            self._update(-delta / ratio, s, -s[k] * delta / ratio)
        return outcome

    cdef void settle(self) noexcept nogil:
        """Apply the waiting updates."""
        if self.waiting_count:
            share(settle_rows, <void *>self, self.d, LINE, 2.0 * MOST_WAITING * self.d * self.d)
        self.waiting_count = 0

    cdef void _settle_rows(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(start, stop):
            self._add_waiting(&self.settled[k, 0], k)
            self.diagonal[k] = self.settled[k, k]

    cdef void _add_waiting(self, double *out, Py_ssize_t k) noexcept nogil:
        """out += row k of the waiting updates"""
        cdef double along[MOST_WAITING]
        cdef Py_ssize_t u
        for u in range(self.waiting_count):
            along[u] = -self.alpha[u] * self.waiting[u, k]
        subtract_in_place(out, self.waiting_rows, along, self.waiting_count, 0, self.d)

    cdef Update _judge(self, double alpha, Py_ssize_t d, int more_negative,
                       bint keep_convex) noexcept nogil:
        """Whether the update may be made. If so, update the count of Q's negative eigenvalues."""
        cdef double size = largest_size(&self.w[0], d)
        if not (isfinite(alpha) and fabs(alpha) * size * size <= LARGEST_INVERSE):
            return SINGULAR
        if keep_convex and self.negative + more_negative > 0:
            return NOT_CONVEX
        self.negative += more_negative
        return UPDATED

    cdef void _update(self, double alpha, double *s, double change) noexcept nogil:
        """H += alpha w w', and s += change w"""
        cdef Py_ssize_t i
        cdef const double *w = &self.w[0]
        cdef double *diagonal = &self.diagonal[0]
        if self.waiting_count == MOST_WAITING:
            self.settle()
        memcpy(&self.waiting[self.waiting_count, 0], w, self.d * sizeof(double))
        self.alpha[self.waiting_count] = alpha
        self.waiting_count += 1
        for i in range(self.d):
            diagonal[i] += alpha * w[i] * w[i]
            s[i] += change * w[i]
