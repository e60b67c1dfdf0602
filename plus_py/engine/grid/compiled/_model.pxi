# The loss's quadratic model in the members' coefficients.
#
# The Hessian comes from an earlier point, and is kept until the extra iterations cost more than a
# new one. The gradient is exact, so the solutions are too. The intercept is profiled out,
# which centres each column in the Hessian's weights.

cdef inline double *diagonal_of(Likelihood loss, double *W) noexcept nogil:
    """A diagonal matrix that is at least the Hessian W, and is W for a loss of single rows."""
    return ratios(loss, W).within if loss.kind == COX else W


cdef class Model(Owner):
    cdef Members members
    cdef Likelihood loss
    cdef bint has_intercept
    cdef double least_curvature
    cdef double *W  # the Hessian in the linear predictor, as `Likelihood` keeps it
    cdef double *h  # its `diagonal_of`
    cdef double total  # sum(h), or 0 if no constant is taken off the columns
    cdef Py_ssize_t blocks
    cdef Py_ssize_t size  # how many of the members' coordinates it has taken in
    cdef double anchor_intercept, anchor_pull  # the intercept and its gradient, at the anchor
    # By coordinate
    cdef double *anchor  # the point about which the loss is expanded
    cdef double *anchor_gradient
    cdef double *beta
    cdef double *centre  # the column's mean in the weights h
    cdef double *curvature
    cdef double *largest  # by member: its `block_curvature`, or 0 until that is needed
    # What a move must keep up to date. It is a linear function of beta, plus a constant.
    cdef double *state
    cdef Py_ssize_t state_size
    cdef double work  # done so far

    def __init__(self, Members members, Likelihood loss, problem):
        objective = problem.objective
        p = members.starts[objective.p]
        self.blocks = objective.p
        self.members = members
        self.loss = loss
        self.has_intercept = objective.intercept
        self.least_curvature = tolerances.LEAST_CURVATURE * objective.curvature
        self.W = self.floats(loss.hessian_size)
        self.h = diagonal_of(loss, self.W)
        self.anchor = self.floats(p)
        self.anchor_gradient = self.floats(p)
        self.beta = self.floats(p)
        self.centre = self.floats(p)
        self.curvature = self.floats(p)
        self.largest = self.floats(objective.p)
        self.state = self.floats(max(p, loss.n + 2))

    cdef void renew(self, const double *W, double stiffening) noexcept nogil:
        """Take the Hessian W, times 1 + `stiffening`. `take_in` must follow."""
        cdef Py_ssize_t i
        copy(self.W, W, self.loss.hessian_size)
        if stiffening:
            for i in range(self.loss.n):
                self.h[i] *= 1 + stiffening
            for i in range(self.loss.groups):  # which only Cox's loss has
                ratios(self.loss, self.W).between[i] *= 1 + stiffening
        clear(self.largest, self.blocks)
        self.size = 0
        self.total = 0
        if self.has_intercept or self.loss.kind == COX:
            for i in range(self.loss.n):
                self.total += self.h[i]
            self.total = max(self.total, self.least_curvature)

    cdef int take_in(self) except -1 nogil:
        """Extend the model to the members that are new to it."""
        return 0

    cdef inline double block_curvature(self, Py_ssize_t k) noexcept nogil:
        """The largest curvature along member k's coordinates, or more."""
        if not self.largest[k]:
            self.largest[k] = max(self.find_block_curvature(k), self.least_curvature)
        return self.largest[k]

    cdef double find_block_curvature(self, Py_ssize_t k) noexcept nogil:
        return 0

    cdef void start(self) noexcept nogil:
        """Set beta, and the state, to the anchor's."""

    cdef double gradient(self, Py_ssize_t c) noexcept nogil:
        return 0

    cdef void move(self, Py_ssize_t c, double value) noexcept nogil:
        """Set one coefficient. `finish_moves` must follow before the state is read."""

    cdef void finish_moves(self) noexcept nogil:
        pass

    cdef double change(self) noexcept nogil:
        """The change in the model's value, from the anchor to beta."""
        return 0

    cdef double renewal_cost(self) noexcept nogil:
        return 0

    cdef double objective(self, Penalty penalty) noexcept nogil:
        """The model and the penalty, less their values at the anchor."""
        return self.change() + self.members.rise(penalty, self.anchor, self.beta)

    cdef double intercept(self) noexcept nogil:
        """The intercept that minimises the model at beta."""
        if not self.has_intercept:
            return 0
        cdef double step = self.anchor_pull / self.total
        cdef Py_ssize_t c
        for c in range(self.size):
            step -= self.centre[c] * (self.beta[c] - self.anchor[c])
        return self.anchor_intercept + step
