# The quadratic model without a Gram matrix: for sparse columns, or far more members than rows.

cdef class RowModel(Model):
    """It reads a column for each move, and needs no memory for pairs of them.

    The state is the change e (n,) in the linear predictor, then a spare entry, and then h @ e.
    """

    cdef bint is_normalised  # this and the next are as in `GridProblem`
    cdef Py_ssize_t *is_uncoupled
    cdef double *uncentred  # by coordinate: the curvature if the intercept stays where it is
    cdef double steepest  # the largest curvature of one row's loss

    def __init__(self, Members members, Likelihood loss, problem):
        Model.__init__(self, members, loss, problem)
        self.is_normalised = problem.is_normalised
        is_uncoupled = np.broadcast_to(problem.is_uncoupled, self.blocks).astype(np.intp)
        self.is_uncoupled = self.integers(self.blocks, is_uncoupled)
        self.uncentred = self.floats(problem.p)

    cdef void renew(self, const double *W, double stiffening) noexcept nogil:
        Model.renew(self, W, stiffening)
        self.steepest = 0

    cdef double find_block_curvature(self, Py_ssize_t k) noexcept nogil:
        cdef double trace = 0, largest = 0
        cdef Py_ssize_t c, i
        for c in range(self.members.first[k], self.members.first[k + 1]):
            trace += self.curvature[c]
            largest = max(largest, self.uncentred[c])
        if self.is_uncoupled[self.members.block[k]]:
            return min(trace, largest)
        if not self.is_normalised:
            return trace
        if not self.steepest:
            for i in range(self.loss.n):
                self.steepest = max(self.steepest, self.h[i] / self.loss.w[i])
        return min(trace, self.steepest)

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
        self.uncentred[c] = square
        self.curvature[c] = max(square - mean * weighted, self.least_curvature)
        return mean


@cython.final
cdef class DenseRowModel(RowModel):
    cdef Vector *address  # this and the next are by column, as in `DenseColumns`
    cdef Py_ssize_t *first_row
    cdef Py_ssize_t length

    def __init__(self, Members members, Likelihood loss, problem):
        RowModel.__init__(self, members, loss, problem)
        self.address = (<DenseColumns?>members.columns).address
        self.first_row = (<DenseColumns>members.columns).first_row
        self.length = members.columns.length

    cdef int take_in(self) except -1 nogil:
        cdef Py_ssize_t c, j, n = self.length
        cdef const double *z
        cdef const double *h
        for c in range(self.size, self.members.size):
            j = self.members.column[c]
            z = self.address[j]
            h = self.h + self.first_row[j]
            self.centre[c] = self.take_moments(c, long_dot(z, h, n), weighted_dot(z, h, z, n))
        self.size = self.members.size
        return 0

    cdef double gradient(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t j = self.members.column[c], at = self.first_row[j], n = self.length
        cdef double product = weighted_dot(self.address[j], self.h + at, self.state + at, n)
        self.work += n
        return self.anchor_gradient[c] - product + self.centre[c] * self.state[self.loss.n + 1]

    cdef void move(self, Py_ssize_t c, double value) noexcept nogil:
        cdef double step = value - self.beta[c]
        cdef Py_ssize_t j = self.members.column[c]
        add_multiple(self.state + self.first_row[j], step, self.address[j], self.length)
        self.state[self.loss.n + 1] += step * self.centre[c] * self.total
        self.beta[c] = value
        self.work += self.length / 2


@cython.final
cdef class SparseRowModel(RowModel):
    """It keeps the members' entries in the order of a sweep, with their weights.

    Each column is filled up to a multiple of four entries, with zeros in the spare row.
    """

    cdef Compressed X
    cdef Table entries  # the values, and the values times h
    cdef Table places  # their row indices: two int32 in each double
    cdef double *values
    cdef double *weighted
    cdef int32_t *rows
    cdef Py_ssize_t *first  # by coordinate
    cdef double *stored_centre  # by coordinate: `centre`, for the column as it is stored

    def __init__(self, Members members, Likelihood loss, problem):
        RowModel.__init__(self, members, loss, problem)
        self.X = (<SparseColumns?>members.columns).X
        self.entries = Table()
        self.places = Table()
        self.first = self.integers(problem.p + 1)
        self.stored_centre = self.floats(problem.p)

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
