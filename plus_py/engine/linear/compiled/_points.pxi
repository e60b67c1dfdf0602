# Part of _stepper.pyx: the points that have been reached and not yet collected.

cdef struct Point:  # turning_points.POINT
    double lam, deviance, bend, df
    int size, nonpositive, j
    signed char side, tied, kind

assert POINT.itemsize == sizeof(Point)


cdef int grow(void **memory, size_t size) except -1 nogil:
    cdef void *moved = realloc(memory[0], size)
    if moved == NULL:
        with gil:
            raise MemoryError
    memory[0] = moved
    return 0


cdef object array_of(const void *memory, Py_ssize_t count, dtype):
    return np.frombuffer(PyByteArray_FromStringAndSize(<const char *>memory, count), dtype)


@cython.final
cdef class Points:
    cdef Point *points
    cdef int *column
    cdef signed char *eta
    cdef double *beta
    cdef Py_ssize_t count, entries, room, entry_room
    cdef double yy

    def __init__(self, double yy):
        self.yy = yy

    def __dealloc__(self):
        free(self.points)
        free(self.column)
        free(self.eta)
        free(self.beta)

    cdef Point *add(self, ActiveSet active) except NULL nogil:
        """Store where `active` stands, as a point that hit no boundary. g must be current."""
        cdef Py_ssize_t j, k, d = active.inverse.d
        cdef double beta, lam = 1 / active.tau, deviance = self.yy, df = d
        # On the last segment tau is infinite, and b and g hold their limits over tau.
        cdef double unit = lam if lam else 1
        self.reserve(d)
        for k in range(d):
            j = active.column[k]
            beta = active.b[k] * unit
            deviance -= beta * (active.z[j] + active.g[j] * unit + active.ridge[j] * beta)
            if active.v[k] != active.ridge[j]:
                df += (active.v[k] - active.ridge[j]) * active.inverse.diagonal[k]  # (5.10)
            self.column[self.entries + k] = <int>j
            self.eta[self.entries + k] = <signed char>active.eta[k]
            self.beta[self.entries + k] = beta
        cdef Point *point = self.points + self.count
        memset(point, 0, sizeof(Point))
        point.lam = lam
        point.deviance = deviance
        point.df = df
        point.size = <int>d
        point.nonpositive = active.inverse.negative
        point.j = -1
        self.count += 1
        self.entries += d
        return point

    cdef void keep(self, Py_ssize_t count) noexcept nogil:
        """Forget all but the first `count` points."""
        while self.count > count:
            self.count -= 1
            self.entries -= self.points[self.count].size

    cdef int reserve(self, Py_ssize_t d) except -1 nogil:
        if self.count == self.room:
            grow(<void **>&self.points, (2 * self.room + 128) * sizeof(Point))
            self.room = 2 * self.room + 128
        cdef Py_ssize_t room = 2 * (self.entries + d) + 2048
        if self.entries + d >= self.entry_room:
            grow(<void **>&self.column, room * sizeof(int))
            grow(<void **>&self.eta, room)
            grow(<void **>&self.beta, room * sizeof(double))
            self.entry_room = room
        return 0

    cdef object collect(self):
        """The points stored since the last call, or None."""
        if not self.count:
            return None
        starts = np.empty(self.count + 1, dtype=INTP)
        cdef Py_ssize_t[::1] start = starts
        cdef Py_ssize_t k
        start[0] = 0
        for k in range(self.count):
            start[k + 1] = start[k] + self.points[k].size
        trace = Trace(
            array_of(self.points, self.count * sizeof(Point), POINT),
            array_of(self.column, self.entries * sizeof(int), INT32),
            array_of(self.eta, self.entries, INT8),
            array_of(self.beta, self.entries * sizeof(double), FLOAT64),
            starts,
        )
        self.count = 0
        self.entries = 0
        return trace
