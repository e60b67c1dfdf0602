# What the two kinds of Newton step on a `GramModel` share.

cdef class SecondOrder(Owner):
    cdef GramModel model
    cdef Penalty penalty
    cdef Cholesky factor
    cdef Py_ssize_t count  # of the coordinates that may move
    cdef double last_cost
    cdef Py_ssize_t *moving
    cdef Vector *rows  # scratch
    # By coordinate
    cdef double *target  # where the step takes it
    cdef double *pull  # minus the derivative of the model and the penalty, at the target
    cdef double *gradient  # the model's, at the target
    cdef double *direction  # in the factor's order

    def __init__(self, GramModel model, Penalty penalty, Py_ssize_t p, Table factored):
        self.model = model
        self.penalty = penalty
        self.factor = Cholesky(model, factored, p)
        self.moving = self.integers(p)
        self.rows = <Vector *>self.integers(p)
        self.target = self.floats(p)
        self.pull = self.floats(p)
        self.gradient = self.floats(p)
        self.direction = self.floats(p)

    cdef double prepare(self) noexcept nogil:
        """Returns about what `step` would now cost."""
        return 0

    cdef int step(self) except -1 nogil:
        """Take Newton's step. `prepare` must come first."""
        return 0

    cdef double solving_cost(self) noexcept nogil:
        """About what a step costs once the factor is up to date: as much as the last one did."""
        return max(self.last_cost, 2.0 * self.count * (self.model.size + COORDINATE))

    cdef bint go(self) noexcept nogil:
        """Move the model to the target, unless that would raise the objective."""
        cdef Py_ssize_t c, moved = 0, size = self.model.size
        cdef double *steps = self.pull  # which is no longer needed
        cdef double *beta = self.model.beta
        cdef double change = self.model.members.rise(self.penalty, beta, self.target)
        for c in range(size):
            if self.target[c] != beta[c]:
                self.rows[moved] = self.model.H.rows[c]
                steps[moved] = self.target[c] - beta[c]
                moved += 1
        copy(self.gradient, self.model.state, size)
        subtract_mixture(self.gradient, steps, <Vectors>self.rows, moved, size)
        self.model.work += <double>moved * size
        for c in range(size):
            change -= (self.target[c] - beta[c]) * (self.model.state[c] + self.gradient[c]) / 2
        if not change <= 0:
            return False
        copy(beta, self.target, size)
        copy(self.model.state, self.gradient, size)
        return True
