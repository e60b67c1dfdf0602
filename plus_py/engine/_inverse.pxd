cdef enum Update:
    UPDATED
    SINGULAR
    NOT_CONVEX


cdef class UpdatedInverse:
    cdef double[:, ::1] H
    cdef double[::1] w
    cdef double[::1] zeros
    cdef size_t[::1] rows
    cdef Py_ssize_t d
    cdef int negative
    cdef bint keep_convex
    cdef double largest

    cdef reserve(self, Py_ssize_t d)
    cdef load(self, const double[:, :] H, int negative)
    cdef bint is_full(self) noexcept nogil
    cdef void subtract_product(self, double *out, const double *x) noexcept nogil
    cdef Update add(self, const double *chi, double diagonal, double residual,
                    double *s) noexcept nogil
    cdef Update remove(self, Py_ssize_t k, double *s) noexcept nogil
    cdef Update shift(self, Py_ssize_t k, double delta, double *s) noexcept nogil
    cdef Update _rank_one(self, double alpha, Py_ssize_t d, int more_negative) noexcept nogil
