# The loss's quadratic model in the members' coefficients.
#
# Its Hessian is that of an earlier point, and is kept until it has cost more iterations than a new
# one would. Its gradient is exact, so the solutions are too. The intercept is kept at its best,
# which centres each column in the Hessian's weights.

cdef class Model(Owner):
    cdef Members members
    cdef Likelihood loss
    cdef bint has_intercept
    cdef double least_curvature
    cdef double *W  # the Hessian in the linear predictor, as `Likelihood` keeps it
    cdef double *h  # a diagonal that is at least W, and but for Cox's loss is W
    cdef double total  # sum(h), or 0 if no constant is taken off the columns
    cdef Py_ssize_t size  # how many of the members' coordinates it has taken in
    # By coordinate
    cdef double *anchor  # where the model touches the loss
    cdef double *anchor_gradient
    cdef double *beta
    cdef double *centre  # the column's mean in the weights h
    cdef double *curvature
    # What a move must keep up to date. It is a linear function of beta, plus a constant.
    cdef double *state
    cdef Py_ssize_t state_size
    cdef double work  # done so far

    def __init__(self, Members members, Likelihood loss, objective):
        p = members.starts[objective.p]
        self.members = members
        self.loss = loss
        self.has_intercept = objective.intercept
        self.least_curvature = tolerances.LEAST_CURVATURE * objective.curvature
        self.W = self.floats(loss.hessian_size)
        self.h = ratios(loss, self.W).within if loss.kind == COX else self.W
        self.anchor = self.floats(p)
        self.anchor_gradient = self.floats(p)
        self.beta = self.floats(p)
        self.centre = self.floats(p)
        self.curvature = self.floats(p)
        self.state = self.floats(max(p, loss.n + 2))

    cdef void renew(self, const double *W) noexcept nogil:
        """Take this Hessian. `take_in` must follow."""
        cdef Py_ssize_t i
        copy(self.W, W, self.loss.hessian_size)
        self.size = 0
        self.total = 0
        if self.has_intercept or self.loss.kind == COX:
            for i in range(self.loss.n):
                self.total += self.h[i]
            self.total = max(self.total, self.least_curvature)

    cdef int take_in(self) except -1 nogil:
        """Extend the model to the members that are new to it."""
        return 0

    cdef void start(self) noexcept nogil:
        """Stand at the anchor."""

    cdef double gradient(self, Py_ssize_t c) noexcept nogil:
        return 0

    cdef void move(self, Py_ssize_t c, double value) noexcept nogil:
        """Set one coefficient."""

    cdef double change(self) noexcept nogil:
        """In the model's value, from the anchor to beta."""
        return 0

    cdef double renewal_cost(self) noexcept nogil:
        return 0

    cdef double objective(self, Penalty penalty) noexcept nogil:
        """The model and the penalty, less their values at the anchor."""
        return self.change() + self.members.rise(penalty, self.anchor, self.beta)

    cdef double intercept_step(self, double gradient) noexcept nogil:
        """The change in the intercept that goes with beta, given its gradient at the anchor."""
        cdef double step = gradient / self.total
        cdef Py_ssize_t c
        for c in range(self.size):
            step -= self.centre[c] * (self.beta[c] - self.anchor[c])
        return step


@cython.final
cdef class GramModel(Model):
    """It holds the Hessian H in the coefficients, so a move does not touch X.

    The state is the gradient.
    """

    cdef Table H
    cdef Table weighted  # W times the columns that are being taken in

    def __init__(self, Members members, Likelihood loss, objective):
        Model.__init__(self, members, loss, objective)
        self.H = Table()
        self.weighted = Table()

    cdef void renew(self, const double *W) noexcept nogil:
        Model.renew(self, W)
        if self.loss.kind == COX:  # its own Hessian takes no notice of a constant
            self.loss.finish(self.W)
            self.total = 0

    cdef int take_in(self) except -1 nogil:
        cdef Py_ssize_t size = self.members.size, n = self.loss.n, count
        cdef Py_ssize_t batch = min(<Py_ssize_t>PRODUCT_BATCH, size - self.size)
        self.H.reserve(size, size, self.size, self.size)
        self.weighted.reserve(batch, n)
        while self.size < size:
            count = min(batch, size - self.size)
            self.add_rows(count)
            self.work += count * self.members.columns.cross_cost(self.members.pass_cost)
            hear_interrupts(&self.work)
        self.state_size = size
        return 0

    cdef int add_rows(self, Py_ssize_t count) except -1 nogil:
        cdef Vector *H = self.H.rows
        cdef Py_ssize_t first = self.size, stop = first + count, n = self.loss.n, c, other
        if self.loss.kind == COX:  # which has only one scratch array
            weigh_columns(<void *>self, 0, count)
        else:
            share(weigh_columns, <void *>self, count, 1, 4.0 * STREAMING * count * n)
        self.members.columns.cross(H + first, <Vectors>self.weighted.rows, count,
                                   self.members.column, stop)
        for other in range(stop):
            for c in range(max(first, other + 1), stop):
                H[other][c] = H[c][other]
        for c in range(first, stop):
            H[c][c] = self.curvature[c] = max(H[c][c], self.least_curvature)
        self.size = stop
        return 0

    cdef void weigh(self, Py_ssize_t c, double *out) noexcept nogil:
        cdef Py_ssize_t i, n = self.loss.n
        cdef double centre = 0
        self.members.columns.expand(self.members.column[c], out)
        if self.total:
            centre = long_dot(out, self.h, n) / self.total
            for i in range(n):
                out[i] -= centre
        self.centre[c] = centre
        self.loss.times(self.W, out, out)

    cdef void start(self) noexcept nogil:
        copy(self.beta, self.anchor, self.size)
        copy(self.state, self.anchor_gradient, self.size)

    cdef double gradient(self, Py_ssize_t c) noexcept nogil:
        return self.state[c]

    cdef void move(self, Py_ssize_t c, double value) noexcept nogil:
        add_multiple(self.state, self.beta[c] - value, self.H.rows[c], self.size)
        self.beta[c] = value
        self.work += self.size

    cdef double change(self) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t c
        for c in range(self.size):
            total -= (self.beta[c] - self.anchor[c]) * (self.anchor_gradient[c] + self.state[c])
        return total / 2

    cdef double renewal_cost(self) noexcept nogil:
        return gram_cost(self.members)


cdef double gram_cost(Members members) noexcept nogil:
    """Of the members' Hessian and its Cholesky factor."""
    cdef double size = members.size
    cdef double products = size * members.columns.cross_cost(members.pass_cost / 2)
    return products + 3 * members.pass_cost + TILED_PRODUCT * size * size * size / 6


cdef void weigh_columns(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(start, stop):
        (<GramModel>pointer).weigh((<GramModel>pointer).size + a,
                                   (<GramModel>pointer).weighted.rows[a])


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
        cdef double product = weighted_dot(self.address[self.members.column[c]], self.h, self.state, n)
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
    cdef Table entries  # the values, the values times h, and the rows
    cdef double *values
    cdef double *weighted
    cdef int32_t *rows
    cdef Py_ssize_t *first  # by coordinate
    cdef double *stored_centre  # by coordinate: `centre`, for the column as it is stored

    def __init__(self, Members members, Likelihood loss, objective):
        Model.__init__(self, members, loss, objective)
        self.X = (<SparseColumns?>members.columns).X
        self.entries = Table()
        self.first = self.integers(members.starts[objective.p] + 1)
        self.stored_centre = self.floats(members.starts[objective.p])

    cdef int take_in(self) except -1 nogil:
        cdef Py_ssize_t c, j, size = self.members.size
        for c in range(self.size, size):
            j = self.members.column[c]
            self.first[c + 1] = self.first[c] + (self.X.starts[j + 1] - self.X.starts[j] + 3) // 4 * 4
        self.entries.reserve(3, self.first[size], 3 if self.size else 0, self.first[self.size])
        self.values = self.entries.rows[0]
        self.weighted = self.entries.rows[1]
        self.rows = <int32_t *>self.entries.rows[2]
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
        return self.anchor_gradient[c] - product + self.stored_centre[c] * self.state[self.loss.n + 1]

    cdef void move(self, Py_ssize_t c, double value) noexcept nogil:
        cdef Py_ssize_t at = self.first[c], count = self.first[c + 1] - at
        cdef double step = value - self.beta[c]
        sparse_add(self.state, step, self.values + at, self.rows + at, count)
        self.state[self.loss.n + 1] += step * self.stored_centre[c] * self.total
        self.beta[c] = value
        self.work += SPARSE_ENTRY * count
