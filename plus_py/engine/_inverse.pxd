cimport cython

cdef enum Update:
    FAILED = -1  # with an exception
    UPDATED
    SINGULAR
    NOT_CONVEX


cdef double[:, ::1] aligned_rows(Py_ssize_t count, Py_ssize_t length)


@cython.final
cdef class UpdatedInverse:
    cdef double[:, ::1] H
    cdef double[::1] w
    cdef size_t[::1] rows
    cdef Py_ssize_t d
    cdef int negative

    cdef int reserve(self, Py_ssize_t d) except -1
    cdef void clear(self) noexcept
    cdef load(self, const double[:, :] H, int negative)
    cdef void subtract_product(self, double *out, const double *x) noexcept nogil
    cdef double respond(self, const double *chi) except? -1 nogil
    cdef Update add(self, double pivot, bint keep_convex, double *s, double residual) noexcept nogil
    cdef Update remove(self, Py_ssize_t k, bint keep_convex, double *s) noexcept nogil
    cdef Update shift(self, Py_ssize_t k, double delta, bint keep_convex, double *s) noexcept nogil
    cdef Update _rank_one(self, double alpha, Py_ssize_t d, int more_negative,
                          bint keep_convex) noexcept nogil
