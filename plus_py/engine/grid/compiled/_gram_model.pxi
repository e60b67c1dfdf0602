# The quadratic model as a Gram matrix: for dense columns, and wherever sweeps converge slowly.

cdef enum:
    LARGE_MODEL = 600  # coordinates, whose Gram matrix no longer fits the processor's own cache
    POWER_STEPS = 8  # power iterations; even half the true curvature gives a step downhill


@cython.final
cdef class GramModel(Model):
    """It holds the Hessian H in the coefficients, so a move does not touch X.

    The state is the gradient.
    """

    cdef Table H
    cdef Table weighted  # W times the columns that are being taken in
    cdef double *iterates  # scratch
    # In a large model moves are queued, so that one pass over the gradient serves up to 64.
    cdef Py_ssize_t waiting
    cdef Py_ssize_t[PANEL] moved
    cdef double[PANEL] steps

    def __init__(self, Members members, Likelihood loss, problem):
        Model.__init__(self, members, loss, problem)
        self.iterates = self.floats(2 * np.diff(problem.starts).max())
        self.H = Table()
        self.weighted = Table()

    cdef void renew(self, const double *W, double stiffening) noexcept nogil:
        Model.renew(self, W, stiffening)
        if self.loss.kind == COX:  # Cox's Hessian ignores a constant, so needs no centring
            self.loss.finish(self.W)
            self.total = 0

    cdef int take_in(self) except -1 nogil:
        cdef Py_ssize_t size = self.members.size, n = self.loss.n, count
        cdef Py_ssize_t batch = min(self.members.columns.batch, size - self.size)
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
        if self.loss.kind in (COX, MULTINOMIAL):  # which have only one scratch array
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

    cdef double find_block_curvature(self, Py_ssize_t k) noexcept nogil:
        """The largest eigenvalue of member k's block of H, by the power method."""
        cdef Py_ssize_t c = self.members.first[k], width = self.members.first[k + 1] - c, i
        cdef double *v = self.iterates
        cdef double *product = v + width
        cdef double size = 0, diagonal = 0
        for i in range(width):
            product[i] = 1 + (i * i * 7 % 11) * (-1 if i % 3 else 1)  # of no special direction
            diagonal = max(diagonal, self.curvature[c + i])
        size = norm(product, width)
        for _ in range(POWER_STEPS):
            for i in range(width):
                v[i] = product[i] / size
            for i in range(width):
                product[i] = long_dot(self.H.rows[c + i] + c, v, width)
            size = norm(product, width)
            if not size:
                break
        return max(size, diagonal)

    cdef void start(self) noexcept nogil:
        copy(self.beta, self.anchor, self.size)
        copy(self.state, self.anchor_gradient, self.size)

    cdef double gradient(self, Py_ssize_t c) noexcept nogil:
        cdef double gradient = self.state[c]
        cdef Py_ssize_t a
        for a in range(self.waiting):
            gradient -= self.steps[a] * self.H.rows[c][self.moved[a]]
        return gradient

    cdef void move(self, Py_ssize_t c, double value) noexcept nogil:
        if self.size < LARGE_MODEL:
            add_multiple(self.state, self.beta[c] - value, self.H.rows[c], self.size)
        else:
            self.moved[self.waiting] = c
            self.steps[self.waiting] = value - self.beta[c]
            self.waiting += 1
            if self.waiting == PANEL:
                self.finish_moves()
        self.beta[c] = value
        self.work += self.size

    cdef void finish_moves(self) noexcept nogil:
        cdef Vector[PANEL] rows
        cdef Py_ssize_t a
        for a in range(self.waiting):
            rows[a] = self.H.rows[self.moved[a]]
        subtract_mixture(self.state, self.steps, <Vectors>&rows[0], self.waiting, self.size)
        self.waiting = 0

    cdef double change(self) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t c
        for c in range(self.size):
            total -= (self.beta[c] - self.anchor[c]) * (self.anchor_gradient[c] + self.state[c])
        return total / 2

    cdef double renewal_cost(self) noexcept nogil:
        return gram_cost(self.members)


cdef double gram_cost(Members members) noexcept nogil:
    """The work of forming the members' Hessian and its Cholesky factor."""
    cdef double size = members.size
    cdef double products = size * members.columns.cross_cost(members.pass_cost / 2)
    return products + 3 * members.pass_cost + TILED_PRODUCT * size * size * size / 6


cdef void weigh_columns(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(start, stop):
        (<GramModel>pointer).weigh((<GramModel>pointer).size + a,
                                   (<GramModel>pointer).weighted.rows[a])
