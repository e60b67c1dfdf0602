cimport cython

cdef enum Update:
    FAILED = -1  # with an exception
    UPDATED
    SINGULAR
    NOT_CONVEX

cdef enum:
    MOST_WAITING = 8


cdef double[:, ::1] aligned_rows(Py_ssize_t count, Py_ssize_t length)
cdef void subtract_shared(double *out, const double *base, double scale, const size_t *columns,
                          const double *coef, Py_ssize_t d, Py_ssize_t n) noexcept nogil


@cython.final
cdef class UpdatedInverse:
    cdef Py_ssize_t d
    cdef int negative
    cdef double[::1] w, diagonal
    cdef double[:, ::1] settled, waiting
    cdef Py_ssize_t waiting_count
    cdef double alpha[MOST_WAITING]
    cdef size_t[::1] rows
    cdef size_t waiting_rows[MOST_WAITING]

    cdef int reserve(self, Py_ssize_t d) except -1
    cdef void clear(self) noexcept
    cdef load(self, const double[:, :] H, int negative)
    cdef object matrix(self)
    cdef void subtract_product(self, double *out, const double *x) noexcept nogil
    cdef void read_row(self, Py_ssize_t k) noexcept nogil
    cdef double respond(self, const double *chi) except? -1 nogil
    cdef Update add(self, double pivot, bint keep_convex, double *s, double residual) noexcept nogil
    cdef Update remove(self, Py_ssize_t k, bint keep_convex, double *s) noexcept nogil
    cdef Update shift(self, Py_ssize_t k, double delta, bint keep_convex, double *s) noexcept nogil
    cdef void settle(self) noexcept nogil
    cdef void _settle_rows(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil
    cdef void _add_waiting(self, double *out, Py_ssize_t k) noexcept nogil
    cdef Update _judge(self, double alpha, Py_ssize_t d, int more_negative,
                       bint keep_convex) noexcept nogil
    cdef void _update(self, double alpha, double *s, double change) noexcept nogil
