# The quadratic model as its rows: for sparse columns, and far more members than rows.

cdef class RowModel(Model):
    """It reads a column for each move, and needs no memory for pairs of them.

    The state is the change e (n,) in the linear predictor, then a spare entry, and then h @ e.
    """

    cdef void start(self) noexcept nogil:
        self.state_size = self.loss.n + 2
        copy(self.beta, self.anchor, self.size)
        clear(self.state, self.state_size)

    cdef double change(self) noexcept nogil:
        cdef double total = weighted_dot(self.state, self.h, self.state, self.loss.n) / 2
        cdef Py_ssize_t c
        if self.total:
            total -= self.state[self.loss.n + 1] ** 2 / self.total / 2
        for c in range(self.size):
            total -= (self.beta[c] - self.anchor[c]) * self.anchor_gradient[c]
        return total

    cdef double renewal_cost(self) noexcept nogil:
        return self.members.pass_cost

    cdef double take_moments(self, Py_ssize_t c, double weighted, double square) noexcept nogil:
        """Set the curvature from h @ z and h @ z**2. Returns the mean of z in the weights h."""
        cdef double mean = weighted / self.total if self.total else 0
        self.curvature[c] = max(square - mean * weighted, self.least_curvature)
        return mean


@cython.final
cdef class DenseRowModel(RowModel):
    cdef Vector *address  # by column of X

    def __init__(self, Members members, Likelihood loss, objective):
        Model.__init__(self, members, loss, objective)
        self.address = (<DenseColumns?>members.columns).address

    cdef int take_in(self) except -1 nogil:
        cdef Py_ssize_t c, n = self.loss.n
        cdef double *z
        for c in range(self.size, self.members.size):
            z = self.address[self.members.column[c]]
            self.centre[c] = self.take_moments(c, long_dot(z, self.h, n),
                                               weighted_dot(z, self.h, z, n))
        self.size = self.members.size
        return 0

    cdef double gradient(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t n = self.loss.n
        cdef const double *z = self.address[self.members.column[c]]
        cdef double product = weighted_dot(z, self.h, self.state, n)
        self.work += n
        return self.anchor_gradient[c] - product + self.centre[c] * self.state[n + 1]

    cdef void move(self, Py_ssize_t c, double value) noexcept nogil:
        cdef double step = value - self.beta[c]
        cdef Py_ssize_t n = self.loss.n
        add_multiple(self.state, step, self.address[self.members.column[c]], n)
        self.state[n + 1] += step * self.centre[c] * self.total
        self.beta[c] = value
        self.work += n / 2


@cython.final
cdef class SparseRowModel(RowModel):
    """It keeps the members' entries in the order of a sweep, with their weights.

    Each column is filled up to a multiple of four entries, with zeros in the spare row.
    """

    cdef Compressed X
    cdef Table entries  # the values, and the values times h
    cdef Table places  # their rows, two to a number
    cdef double *values
    cdef double *weighted
    cdef int32_t *rows
    cdef Py_ssize_t *first  # by coordinate
    cdef double *stored_centre  # by coordinate: `centre`, for the column as it is stored

    def __init__(self, Members members, Likelihood loss, objective):
        Model.__init__(self, members, loss, objective)
        self.X = (<SparseColumns?>members.columns).X
        self.entries = Table()
        self.places = Table()
        self.first = self.integers(members.starts[objective.p] + 1)
        self.stored_centre = self.floats(members.starts[objective.p])

    cdef int take_in(self) except -1 nogil:
        cdef Py_ssize_t c, j, stored, size = self.members.size
        for c in range(self.size, size):
            j = self.members.column[c]
            stored = self.X.starts[j + 1] - self.X.starts[j]
            self.first[c + 1] = self.first[c] + (stored + 3) // 4 * 4
        self.entries.reserve(2, self.first[size], 2 if self.size else 0, self.first[self.size])
        self.places.reserve(1, self.first[size] // 2, self.size > 0, self.first[self.size] // 2)
        self.values = self.entries.rows[0]
        self.weighted = self.entries.rows[1]
        self.rows = <int32_t *>self.places.rows[0]
        for c in range(self.size, size):
            self.take_column(c)
        self.size = size
        return 0

    cdef void take_column(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t j = self.members.column[c], at = self.first[c], i
        cdef double total = 0, square = 0, value, weighted
        for i in range(self.X.starts[j], self.X.starts[j + 1]):
            value = self.X.values[i]
            weighted = value * self.h[self.X.rows[i]]
            self.values[at] = value
            self.weighted[at] = weighted
            self.rows[at] = self.X.rows[i]
            total += weighted
            square += weighted * value
            at += 1
        for i in range(at, self.first[c + 1]):
            self.values[i] = self.weighted[i] = 0
            self.rows[i] = <int32_t>self.loss.n
        self.stored_centre[c] = self.take_moments(c, total, square)
        self.centre[c] = self.stored_centre[c] - self.X.mean[j]

    cdef double gradient(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t at = self.first[c], count = self.first[c + 1] - at
        cdef double product = sparse_dot(self.weighted + at, self.rows + at, self.state, count)
        self.work += SPARSE_ENTRY * count
        product -= self.stored_centre[c] * self.state[self.loss.n + 1]
        return self.anchor_gradient[c] - product

    cdef void move(self, Py_ssize_t c, double value) noexcept nogil:
        cdef Py_ssize_t at = self.first[c], count = self.first[c + 1] - at
        cdef double step = value - self.beta[c]
        sparse_add(self.state, step, self.values + at, self.rows + at, count)
        self.state[self.loss.n + 1] += step * self.stored_centre[c] * self.total
        self.beta[c] = value
        self.work += SPARSE_ENTRY * count
