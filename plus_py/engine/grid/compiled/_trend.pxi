# The line through the last two solutions, which predicts the next.
#
# The gradient is carried along the line too, which saves a pass over the columns. These numbers
# affect only speed, and were set on the benchmarks.

cdef double FURTHEST = 2  # how far the line is followed, over the distance between the two
cdef double SOON = 1.3  # a block predicted to enter within 1.3 levels is admitted now
# If any block is, a Gram matrix also takes those that will enter above 0.85 of the level...
cdef double IN_ADVANCE = 0.85
cdef double MOST_IN_ADVANCE = 6  # ...and within this many levels.
cdef Py_ssize_t IDLE_MEMBERS = 16  # zero members go once they outnumber active ones by over 16


cdef inline double ahead(double before, double now, double share) noexcept nogil:
    return now + share * (now - before)


@cython.final
cdef class Trend(Owner):
    cdef Position at
    cdef Admission admission
    cdef Members members
    cdef Penalty penalty
    cdef double share  # how far to follow the line
    # The last solution but one. Its coefficients and gradient are by column.
    cdef double level, intercept, total_pull
    cdef double *beta
    cdef double *gradient
    cdef double *pull
    # What the last prediction of the gradient missed by, since the loss is no quadratic
    cdef double *miss
    cdef double total_pull_miss
    cdef double *predicted  # scratch

    def __init__(self, Position at, Admission admission):
        self.at = at
        self.admission = admission
        self.members = at.members
        self.penalty = at.penalty
        self.beta = self.floats(at.p)
        self.gradient = self.floats(at.p)
        self.pull = self.floats(self.members.columns.n)
        self.miss = self.floats(at.p)
        self.predicted = self.floats(at.p)

    cdef void remember(self) noexcept nogil:
        """Store the present solution, before the solver leaves it."""
        copy(self.beta, self.at.beta, self.at.p)
        copy(self.gradient, self.at.gradient, self.at.p)
        copy(self.pull, self.at.fit.pull, self.members.columns.n)
        self.intercept = self.at.intercept
        self.total_pull = self.at.fit.total_pull

    cdef bint leads_to(self, double level) noexcept nogil:
        """Set the penalty to this new level. Returns whether the line is of use for it."""
        cdef double last = self.penalty.level, before = self.level
        self.level = last
        self.penalty.level = level
        if not before > last > level:
            return False
        self.share = min((last - level) / (before - last), FURTHEST)
        return not self.penalty.is_concave or self.leads_down()

    cdef bint leads_down(self) noexcept nogil:
        """Whether the objective is lower at the prediction. After a jump it is not."""
        cdef double change = 0, step, square
        cdef Py_ssize_t k, j, block
        for k in range(self.members.count):
            block = self.members.block[k]
            square = 0
            for j in range(self.members.starts[block], self.members.starts[block + 1]):
                step = self.share * (self.at.beta[j] - self.beta[j])
                change -= step * ahead(self.gradient[j], self.at.gradient[j], self.share / 2)
                square += (self.at.beta[j] + step) ** 2
            change += self.penalty.rise(block, self.at.size_of(block), sqrt(square))
        return change < 0

    cdef bint let_go_of_idle_members(self) noexcept nogil:
        """Drop the members at 0 if there are many. Returns whether any were dropped."""
        cdef Py_ssize_t k, block
        if self.members.count <= 2 * self.members.count_active(self.at.beta) + IDLE_MEMBERS:
            return False
        for k in range(self.members.count):  # keep all if one at 0 was active at the level before
            block = self.members.block[k]
            if norm(self.beta + self.members.starts[block], self.members.width(block)):
                if not self.at.size_of(block):
                    return False
        self.members.keep_active(self.at.beta)
        return True

    cdef void admit_in_advance(self, bint uses_gram) noexcept nogil:
        """Let in the blocks that are about to enter.

        New rows of a Gram matrix cost a pass over the members, however few they are. So if any are
        needed, those for the next few levels are taken too.
        """
        cdef double fall = self.penalty.level / self.level, steps = SOON
        self.predict_gradient(SOON * self.share)
        if not self.admission.finds_any(self.predicted, self.level * fall ** SOON):
            return
        if uses_gram and fall > 0:
            steps = min(max(log(IN_ADVANCE) / log(fall), SOON), MOST_IN_ADVANCE)
            self.predict_gradient(self.share * (1 - fall ** steps) / (1 - fall))
        self.admission.admit(self.predicted, self.level * fall ** steps, 0)

    cdef void predict_gradient(self, double share) noexcept nogil:
        cdef Py_ssize_t k, j, block
        for k in range(self.admission.count):
            block = self.admission.watched[k]
            for j in range(self.members.starts[block], self.members.starts[block + 1]):
                self.predicted[j] = ahead(self.gradient[j], self.at.gradient[j], share)

    cdef void anchor(self, Model model) noexcept nogil:
        """Anchor the model at the prediction, and `remember`."""
        cdef Py_ssize_t c, j
        for c in range(model.size):
            j = self.members.column[c]
            model.anchor[c] = ahead(self.beta[j], self.at.beta[j], self.share)
            model.anchor_gradient[c] = ahead(self.gradient[j], self.at.gradient[j], self.share)
            model.anchor_gradient[c] += self.miss[j]
        model.anchor_intercept = ahead(self.intercept, self.at.intercept, self.share)
        model.anchor_pull = ahead(self.total_pull, self.at.fit.total_pull, self.share)
        model.anchor_pull += self.total_pull_miss
        self.remember()

    cdef void learn_from(self, Model model) noexcept nogil:
        """Compare the gradient of a `GramModel` with the true one, at its minimiser."""
        cdef Py_ssize_t c, j
        for c in range(model.size):
            j = self.members.column[c]
            self.miss[j] += self.at.gradient[j] - model.state[c]
        self.total_pull_miss += self.at.fit.total_pull

    cdef void unlearn(self) noexcept nogil:
        clear(self.miss, self.at.p)
        self.total_pull_miss = 0
