# The solver's current point, and its moves, each of which lowers the objective.

# A row's pull over the root of its weight is the gradient of a standardised column that has that
# row alone. The column may be a mixture of many, so this many tolerances count as unseen.
cdef double UNSEEN = 10

cdef extern from *:
    """
    #define PLUS_PY_EXCHANGE_FITS(a, b) do { void *first = (a); (a) = (b), (b) = first; } while (0)
    """
    void exchange "PLUS_PY_EXCHANGE_FITS"(Fit, Fit) nogil


@cython.final
cdef class Position(Owner):
    cdef Members members
    cdef Penalty penalty
    cdef Fit fit, trial
    cdef Py_ssize_t p
    cdef double intercept
    cdef double *beta  # by column
    cdef double *gradient  # by column; that of the members is always up to date
    cdef double *start  # this and the next are by coordinate
    cdef double *end
    cdef bint has_intercept
    cdef Py_ssize_t block_of_intercepts  # or -1
    cdef double intercept_tolerance, loosest_tolerance
    cdef double residual_size, curvature, long_step, rounding  # as in `GridProblem`
    # Of the last move
    cdef bint has_fallen  # by more than rounding
    cdef bint is_running_off  # whether it was long, with nothing but the loss to hold it back
    # The curvature along the latest such move, over that of the null model
    cdef double flatness

    def __init__(self, Members members, Likelihood loss, Penalty penalty, problem):
        self.members = members
        self.penalty = penalty
        self.fit = Fit(loss)
        self.trial = Fit(loss)
        self.p = members.starts[problem.objective.p]
        self.beta = self.floats(self.p)
        self.gradient = self.floats(self.p)
        self.start = self.floats(self.p)
        self.end = self.floats(self.p)
        self.has_intercept = problem.objective.intercept
        self.block_of_intercepts = problem.objective.p - 1 if problem.ends_in_intercepts else -1
        self.intercept_tolerance = problem.intercept_tolerance
        self.loosest_tolerance = problem.tolerance.max()
        self.residual_size = problem.objective.size
        self.curvature = problem.objective.curvature
        self.long_step = problem.long_step
        self.rounding = problem.rounding

    cdef inline double size_of(self, Py_ssize_t block) noexcept nogil:
        return norm(self.beta + self.members.starts[block], self.members.width(block))

    cdef tuple active(self):
        """The columns whose coefficients are not 0, and those coefficients."""
        cdef Py_ssize_t c, j, count = 0
        for c in range(self.members.size):
            count += self.beta[self.members.column[c]] != 0
        columns = np.empty(count, dtype=np.int32)
        values = np.empty(count)
        cdef int32_t[::1] column = columns
        cdef double[::1] value = values
        count = 0
        for c in range(self.members.size):
            j = self.members.column[c]
            if self.beta[j]:
                column[count] = <int32_t>j
                value[count] = self.beta[j]
                count += 1
        return columns, values

    cdef void note_start(self) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.members.size):
            self.start[c] = self.beta[self.members.column[c]]

    cdef int evaluate(self) except -1 nogil:
        self.note_start()
        self.fit.place(self.members, self.start, self.intercept)
        return self.differentiate()

    cdef int differentiate(self) except -1 nogil:
        self.fit.differentiate()
        self.members.columns.correlate(self.members.column, self.members.size, self.fit.pull,
                                       self.gradient)
        return 0

    cdef double violation(self) noexcept nogil:
        """The largest violation of (7.3) by a member or the intercept, in tolerances."""
        cdef double worst = 0
        cdef Py_ssize_t k, j, block
        if not fabs(self.fit.total_pull) < INFINITY:
            return INFINITY
        if self.has_intercept:
            worst = fabs(self.fit.total_pull) / self.intercept_tolerance
        for k in range(self.members.count):
            block = self.members.block[k]
            j = self.members.starts[block]
            worst = max(worst, self.penalty.violation(block, self.beta + j, self.gradient + j,
                                                      self.members.width(block)))
        return worst

    cdef int try_move(self, const double *beta, double intercept) except -1 nogil:
        """Go to these coefficients, by coordinate. False, with no move, if the objective rises."""
        self.note_start()
        copy(self.end, beta, self.members.size)
        return self.try_end(intercept, True)

    cdef int move_part_way(self, const double *beta, double intercept) except -1 nogil:
        """After `try_move` has failed, halve the step until it is accepted."""
        cdef double share = 1, part_way
        cdef Py_ssize_t c, halvings
        for halvings in range(HALVINGS):
            share /= 2
            for c in range(self.members.size):
                self.end[c] = self.start[c] + share * (beta[c] - self.start[c])
            part_way = self.intercept + share * (intercept - self.intercept)
            if self.try_end(part_way, halvings < TRUSTED_HALVINGS):
                return 0
        return self.follow_the_gradient()

    cdef int follow_the_gradient(self) except -1 nogil:
        """A short enough step of this kind goes down, even where a concave model misleads."""
        cdef double curvature = self.curvature, intercept = self.intercept
        cdef Py_ssize_t k, j, block
        self.has_fallen = False
        for _ in range(HALVINGS):
            for k in range(self.members.count):
                block = self.members.block[k]
                j = self.members.starts[block]
                self.penalty.step_from(block, self.beta + j, self.gradient + j,
                                       self.members.width(block), curvature,
                                       self.end + self.members.first[k])
            if self.has_intercept:
                intercept = self.intercept + self.fit.total_pull / curvature
            if self.try_end(intercept, True):
                break
            curvature *= 2
        return 0

    cdef int try_end(self, double intercept, bint may_be_level) except -1 nogil:
        """Move to `end` if the objective is lower there, or `may_be_level` to within rounding."""
        cdef double spread = fabs(self.intercept)
        cdef Py_ssize_t c, size = self.members.size
        for c in range(size):
            spread += fabs(self.start[c])
        cdef double rounding = self.rounding * (fabs(self.fit.value) + self.residual_size * spread)
        self.trial.place(self.members, self.end, intercept)
        cdef double change = self.trial.value - self.fit.value
        change += self.members.rise(self.penalty, self.start, self.end)
        if not change <= (rounding if may_be_level else -rounding):
            return False
        exchange(self.fit, self.trial)
        self.intercept = intercept
        for c in range(size):
            self.beta[self.members.column[c]] = self.end[c]
        self.differentiate()
        self.has_fallen = change < -rounding
        self.is_running_off = self.count_free_blocks() and self.measure_move()
        return True

    cdef Py_ssize_t count_free_blocks(self) noexcept nogil:
        """The number of active blocks whose penalty is flat, so that only the loss bounds them."""
        cdef Py_ssize_t k, block, count = 0
        cdef double size
        if self.long_step == INFINITY:
            return 0
        for k in range(self.members.count):
            block = self.members.block[k]
            size = self.size_of(block)
            if block != self.block_of_intercepts:
                count += size > 0 and self.penalty.is_level_beyond(block, size)
        return count

    cdef bint could_hide_divergence(self) noexcept nogil:
        """Whether some row is fitted so well that the tolerance would not see it run off."""
        cdef const double *w = self.fit.loss.w
        cdef double unseen = (UNSEEN * self.loosest_tolerance) ** 2
        cdef Py_ssize_t i
        for i in range(self.fit.loss.n):
            if 0 < self.fit.pull[i] * self.fit.pull[i] < unseen * w[i]:
                return True
        return False

    cdef bint measure_move(self) noexcept nogil:
        """Whether the move from `trial` to `fit` was long. If so it sets `flatness`."""
        cdef const double *w = self.fit.loss.w
        cdef const double *h = diagonal_of(self.fit.loss, self.fit.W)
        cdef double longest = 0, spread = 0, secant_curvature = 0, end_curvature = 0, step
        cdef Py_ssize_t i
        for i in range(self.fit.loss.n):
            step = self.fit.linear[i] - self.trial.linear[i]
            longest = max(longest, fabs(step))
            spread += w[i] * step * step
            secant_curvature += step * (self.trial.pull[i] - self.fit.pull[i])
            end_curvature += h[i] * step * step
        if longest > self.long_step:
            self.flatness = min(secant_curvature, end_curvature) / (self.curvature * spread)
        return longest > self.long_step
