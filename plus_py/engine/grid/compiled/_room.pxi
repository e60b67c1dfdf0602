# Arrays that grow with the model, and the count of work by which the solver chooses its methods.

# Work is counted in readings of one dense entry, about a third of a nanosecond. These are rough
# measurements, and affect only speed.
cdef double SPARSE_ENTRY = 2.5
cdef double TILED_PRODUCT = 0.15  # a multiplication inside `add_products`
cdef double COORDINATE = 40  # a visit to one coefficient
cdef double ROW_OF_A_LOSS = 25

cdef enum:
    LINE = 8  # doubles in a cache line
    PANEL = 64  # rows of a large matrix that are read together, which threads can share


cdef inline Py_ssize_t whole_lines(Py_ssize_t count) noexcept nogil:
    return (count + LINE - 1) // LINE * LINE


def aligned_rows(Py_ssize_t count, Py_ssize_t length):
    """An unset array (count, length) whose rows start on cache lines."""
    cdef Py_ssize_t step = whole_lines(length)
    if step % (16 * LINE) == 0:  # such rows would compete for the same places in the cache
        step += LINE
    flat = np.empty(count * step + LINE)
    cdef double[::1] view = flat
    cdef Py_ssize_t skipped = (LINE - <size_t>&view[0] // sizeof(double) % LINE) % LINE
    return flat[skipped : skipped + count * step].reshape(count, step)[:, :length]


@cython.final
cdef class Table:
    """Rows of numbers that can grow in count and in length. Rows may be exchanged by address."""

    cdef object array, addresses
    cdef Vector *rows
    cdef Py_ssize_t count, length

    cdef int reserve(self, Py_ssize_t count, Py_ssize_t length, Py_ssize_t kept_rows=0,
                     Py_ssize_t kept_length=0) except -1 nogil:
        """Make room, keeping the first `kept_length` entries of the first `kept_rows` rows."""
        if count <= self.count and length <= self.length:
            return 0
        with gil:
            self.grow(grown(self.count, count), grown(self.length, length), kept_rows, kept_length)
        return 0

    cdef int grow(self, Py_ssize_t count, Py_ssize_t length, Py_ssize_t kept_rows,
                  Py_ssize_t kept_length) except -1:
        array = aligned_rows(count, length)
        addresses = np.empty(count, dtype=np.uintp)
        cdef double[:, :] view = array
        cdef size_t[::1] rows = addresses
        cdef Py_ssize_t i
        for i in range(count):
            rows[i] = <size_t>&view[i, 0]
        for i in range(kept_rows):
            memcpy(&view[i, 0], self.rows[i], kept_length * sizeof(double))
        self.array = array
        self.addresses = addresses
        self.rows = <Vector *>&rows[0]
        self.count = count
        self.length = length
        return 0


cdef inline Py_ssize_t grown(Py_ssize_t present, Py_ssize_t needed) noexcept nogil:
    """Growing by at least half keeps all the copying in proportion to the final size."""
    return max(present, 1) if needed <= present else max(needed, present + present // 2)


cdef inline void copy(double *out, const double *values, Py_ssize_t count) noexcept nogil:
    memcpy(out, values, count * sizeof(double))


cdef inline void clear(double *out, Py_ssize_t count) noexcept nogil:
    memset(out, 0, count * sizeof(double))


cdef inline double norm(const double *values, Py_ssize_t count) noexcept nogil:
    return fabs(values[0]) if count == 1 else sqrt(long_dot(values, values, count))
