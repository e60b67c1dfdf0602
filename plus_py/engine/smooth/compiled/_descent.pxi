# `descent.py`. The point that descends is `end.x`, and its curvature is `spare`.

cdef enum Status:
    RAISED = -1
    GOING
    IRREGULAR  # the next step is for NumPy
    DIVERGED  # the coefficients of a descent grow without bound
    EXHAUSTED  # a descent has used up its iterations
    REFUTED  # a column outside the working set should have taken part


cdef class Descent(Continuation):
    cdef object objective
    cdef Py_ssize_t iterations
    cdef double *pull
    cdef double *direction
    cdef double *step
    cdef double *to_zero
    cdef double *trial
    cdef double *pushed

    def __init__(self, Face face, numbers, objective):
        Continuation.__init__(self, face, numbers)
        self.objective = objective
        self.iterations = descent.ITERATIONS + descent.ITERATIONS_PER_COLUMN * objective.p
        self.pull = self.floats(face.q + 1)
        self.direction = self.floats(face.q + 1)
        self.step = self.floats(face.q + 1)
        self.to_zero = self.floats(face.q)
        self.trial = self.floats(face.q + 1)
        self.pushed = self.floats(face.n)

    cdef int note_waypoint(self, double lam, double allowance) except -1 nogil:
        """No other column may violate (7.3) by more than this at the point last visited."""
        return True

    @cython.final
    cdef Status jump(self, const Py_ssize_t *eta) except RAISED nogil:
        """From the point of `start` in the state eta, land at `end`."""
        cdef double *x = self.end.x
        cdef double drop, previous = -1, lam = self.start.x[self.q]
        cdef Py_ssize_t i, bound
        cdef Status status
        self.face.downward(self.normal)
        for i in range(NUDGE_COUNT):
            drop = min(max(NUDGES[i] * lam, LEAST_DROP * self.face.size), lam / 2)
            if drop == previous:
                continue
            previous = drop
            self.face.set_state(eta)
            memcpy(x, self.start.x, self.x_bytes)
            x[self.q] = lam - drop
            status = self.descend()
            if status != GOING:
                return status
            x[self.q] = lam
            if not self.correct(x, self.spare, NO_BOUND, self.normal):
                continue
            x[self.q] = lam
            self.spare.take_point()
            self.spare.prepare()
            if self.spare.nonpositive:  # a saddle, on the way back up
                status = self.descend()
                if status != GOING:
                    return status
            if self.face.snap(x):
                self.face.visit(x)
                self.spare.take_point()
            memcpy(self.end.pull, self.face.pull, self.face.n * sizeof(double))
            if not self.complete(self.end, self.spare, self.normal) or self.spare.is_singular:
                return IRREGULAR
            for bound in range(2 * self.q):
                if self.end.slack[bound] < -OVERSHOOT * self.face.size:
                    break
            else:
                return GOING
        return IRREGULAR

    @cython.final
    cdef Status descend(self) except RAISED nogil:
        """Descend to a local minimiser. The face is left there, and `spare` is factorised."""
        cdef double *x = self.end.x
        cdef double error, previous = INFINITY
        cdef bint is_stationary
        cdef Py_ssize_t iteration, j, violator
        memset(self.step, 0, self.x_bytes)
        for iteration in range(self.iterations):
            if iteration % ITERATIONS_UNHEARD == ITERATIONS_UNHEARD - 1:
                with gil:
                    PyErr_CheckSignals()
            self.set_pieces(x)
            self.face.visit(x)
            self.spare.take_point()
            self.face.combine(self.step, NULL, self.change)
            self.face.loss.times(self.spare.W, self.change, self.pushed)
            if self.face.is_flat(self.step, self.change, self.pushed, FLAT_IN_DESCENT):
                return DIVERGED
            error = self.face.equations(x, self.pull) / self.face.size
            if isnan(error):
                return IRREGULAR
            is_stationary = has_converged(error, previous)
            previous = error

            if error < ROUGHLY_SOLVED:
                violator = self.admit_worst_violator(x, max(TIGHT, CLEARLY * error))
                if violator < 0:
                    return REFUTED
                if violator:
                    self.face.gradient[violator] = self.gradient[violator]
                    self.face.equations(x, self.pull)
                    is_stationary = False

            self.spare.prepare()
            if not self.spare.nonpositive:
                if is_stationary:
                    return GOING
                memcpy(self.direction, self.pull, self.x_bytes)
                self.spare.solve(self.direction)
            else:
                with gil:
                    if not self.find_saddle_free(is_stationary):
                        return GOING
            if not self.line_search(x, not self.spare.nonpositive):
                return IRREGULAR
            for j in range(1, self.q):
                x[j] += self.step[j]
                if self.face.eta[j] and x[j] == 0 and self.has_sign(j):
                    self.face.move(j, 0)
                    self.step[j] = 0
            x[0] += self.step[0]
        return EXHAUSTED

    @cython.final
    cdef inline bint has_sign(self, Py_ssize_t j) noexcept nogil:
        return self.face.table[j, self.face.pieces + 1, LOWER] == 0

    @cython.final
    cdef void set_pieces(self, const double *x) noexcept nogil:
        cdef Py_ssize_t i, j, piece, m = self.face.pieces
        for i in range(self.face.k):
            j = self.face.order[i]
            piece = 1
            while piece < m and fabs(x[j]) > x[self.q] * self.face.table[j, m + piece, UPPER]:
                piece += 1
            self.face.eta[j] = piece if self.face.eta[j] > 0 else -piece

    @cython.final
    cdef Py_ssize_t admit_worst_violator(self, const double *x, double least) except -2 nogil:
        """Activate the worst violator. Returns it, 0 if none, or -1 if an outside check fails."""
        cdef double excess, worst = least * self.face.size, lam = x[self.q]
        cdef Py_ssize_t i, j, chosen = 0
        cdef bint is_later
        self.face.correlate_inactive(self.face.pull, NULL, self.gradient, NULL)
        for i in range(self.face.k, self.q):
            j = self.face.order[i]
            excess = max(self.gradient[j] - lam * self.face.term(j, UPPER),
                         lam * self.face.term(j, LOWER) - self.gradient[j])
            is_later = chosen and self.numbers[j] > self.numbers[chosen]
            if excess > worst or (excess == worst and is_later):
                worst = excess
                chosen = j
        if not self.note_waypoint(lam, worst):
            return -1
        if chosen:
            self.face.move(chosen, 1 if self.gradient[chosen] > 0 else -1)
        return chosen

    @cython.final
    cdef int find_saddle_free(self, bint is_stationary) except -1:
        """Set `direction`. False if there is no way down."""
        cdef Py_ssize_t i, k = self.face.k
        cdef double[::1] pull = np.empty(k), rho_ddot = np.empty(k)
        cdef const Py_ssize_t *columns = self.face.order
        if not self.spare.is_eliminating:
            columns = self.spare.columns
        for i in range(k):
            pull[i] = self.pull[columns[i]]
            rho_ddot[i] = self.face.rho_ddot(columns[i])
        if self.spare.is_eliminating:
            found = large.saddle_free_in_few_rows(self.spare.all_roots(), rho_ddot.base, pull.base,
                                                  is_stationary, self.objective)
        else:
            Q = large.unpacked(self.spare.H.array, k) + np.diag(rho_ddot.base)
            found = descent.saddle_free(Q, pull.base, is_stationary, self.objective)
        if found is None:
            return False
        cdef double[:] direction = found
        memset(self.direction, 0, self.x_bytes)
        for i in range(k):
            self.direction[columns[i]] = direction[i]
        return True

    @cython.final
    cdef double value_after(self, const double *x, double length) noexcept nogil:
        """Set `step` to this length, and give the penalised loss at its end."""
        cdef double lam = x[self.q], penalty = 0, start, reached, slope
        cdef Py_ssize_t i, j, piece
        self.set_step(x, length)
        for i in range(self.face.k):
            j = self.face.order[i]
            self.trial[j] = x[j] + self.step[j]
            penalty += self.face.ridge[j] * self.trial[j] * self.trial[j] / 2
            for piece in range(self.face.pieces + 1, 2 * self.face.pieces + 1):
                start = lam * max(self.face.table[j, piece, LOWER], 0)
                reached = max(fabs(self.trial[j]), start)
                reached = min(reached, lam * self.face.table[j, piece, UPPER])
                slope = lam * self.face.table[j, piece, SIGNED_U]
                slope -= self.face.table[j, piece, V] * (reached + start) / 2
                penalty += (reached - start) * slope
        self.face.combine(self.trial, self.face.loss.offset, self.change)
        return self.face.loss.value(self.change) + penalty

    @cython.final
    cdef void set_step(self, const double *x, double length) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.q):
            self.step[j] = -x[j] if self.to_zero[j] <= length else length * self.direction[j]

    @cython.final
    cdef double distances_to_zero(self, const double *x) noexcept nogil:
        """Set `to_zero`, and give the least."""
        cdef double longest = INFINITY
        cdef Py_ssize_t j
        for j in range(self.q):
            self.to_zero[j] = INFINITY
            if self.face.eta[j] * self.direction[j] < 0 and self.has_sign(j):
                self.to_zero[j] = -x[j] / self.direction[j]
                longest = min(longest, self.to_zero[j])
        return longest

    @cython.final
    cdef bint line_search(self, const double *x, bint is_convex) noexcept nogil:
        """Set `step`. False if none lowers the objective."""
        cdef double longest = self.distances_to_zero(x), start, value, longer, further
        cdef Py_ssize_t j
        if longest == 0:  # for a new variable the pull always leads outward
            for j in range(self.q):
                self.direction[j] = self.pull[j] / self.face.curvature
            longest = self.distances_to_zero(x)
        cdef double length = min(1.0, longest), promised = dot(self.pull, self.direction, self.q)
        cdef double trusted = TRUSTED * self.face.size * self.face.size / self.face.curvature
        if is_convex and promised <= trusted:
            self.set_step(x, length)
            return True

        start = self.value_after(x, 0)
        for _ in range(LINE_HALVINGS):
            value = self.value_after(x, length)
            if value <= start - ARMIJO * length * promised + ROUNDING * fabs(start):
                break
            length /= 2
        else:
            return False
        while not is_convex and length < longest:
            longer = min(4 * length, longest)
            further = self.value_after(x, longer)
            if not (start - further) / longer > (start - value) / length:
                break
            length = longer
            value = further
        self.set_step(x, length)
        return True
