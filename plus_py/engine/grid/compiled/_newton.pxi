# Newton's step on a `GramModel`, for nearly collinear columns (such as spectra) that slow sweeps.
#
# While each coefficient keeps its sign and its piece of the penalty, the model is a quadratic with
# the Hessian Q. The step goes to its minimum, and leaves a coefficient that reaches the end of its
# piece there. Each block has one coefficient.

@cython.final
cdef class Newton(SecondOrder):
    cdef Py_ssize_t *listed  # scratch
    # By coordinate
    cdef Py_ssize_t *block
    cdef Py_ssize_t *may_move
    cdef double *lower  # the ends of its piece
    cdef double *upper
    cdef double *signed_u  # the penalty's derivative is this plus rho_ddot * beta
    cdef double *rho_ddot  # the second derivative of the penalty and the ridge

    def __init__(self, GramModel model, Penalty penalty, Py_ssize_t p):
        SecondOrder.__init__(self, model, penalty, p, model.H)
        self.listed = self.integers(p)
        self.block = self.integers(p)
        self.may_move = self.integers(p)
        self.lower = self.floats(p)
        self.upper = self.floats(p)
        self.signed_u = self.floats(p)
        self.rho_ddot = self.floats(p)

    cdef double prepare(self) noexcept nogil:
        """Find each coefficient's piece. Returns about what `step` would cost."""
        cdef Py_ssize_t k, c
        self.count = 0
        memset(self.may_move, 0, self.model.size * sizeof(Py_ssize_t))
        for k in range(self.model.members.count):
            c = self.model.members.first[k]
            if self.model.beta[c]:
                self.find_piece(c, self.model.members.block[k])
        return self.cheapest_update(NULL) + self.solving_cost()

    cdef void find_piece(self, Py_ssize_t c, Py_ssize_t block) noexcept nogil:
        cdef double beta = self.model.beta[c]
        cdef Py_ssize_t i = self.penalty.piece_at(block, fabs(beta))
        cdef Piece *piece = self.penalty.pieces(block) + i
        cdef double near = self.penalty.level * piece.start, far = self.penalty.end_of(block, i)
        if not self.penalty.threshold(block) and not self.penalty.positive:
            near = -INFINITY  # nothing happens at 0
        self.lower[c] = near if beta > 0 else -far
        self.upper[c] = far if beta > 0 else -near
        self.signed_u[c] = copysign(1, beta) * self.penalty.level * piece.u
        self.rho_ddot[c] = self.penalty.ridge[block] - piece.v
        self.block[c] = block
        self.may_move[c] = True
        self.moving[self.count] = c
        self.count += 1

    cdef inline bint is_outdated(self, Py_ssize_t c) noexcept nogil:
        return not self.may_move[c] or self.factor.rho_ddot[c] != self.rho_ddot[c]

    cdef double cheapest_update(self, Py_ssize_t *cut) noexcept nogil:
        """The lesser cost: to remove outdated rows singly, or to cut the factor at the first."""
        cdef Py_ssize_t i, first = self.factor.size, kept = self.factor.size
        cdef double removals = 0
        for i in reversed(range(self.factor.size)):
            if self.is_outdated(self.factor.order[i]):
                removals += self.factor.removal_cost(i)
                kept -= 1
                first = i
        cdef double by_removal = removals + self.factor.append_cost(kept, self.count - kept)
        cdef double by_cut = self.factor.append_cost(first, self.count - first)
        if cut:
            cut[0] = first if by_cut < by_removal else self.factor.size
        return min(by_removal, by_cut)

    cdef int update_factor(self) except -1 nogil:
        cdef Py_ssize_t i, c, cut, new = 0
        self.cheapest_update(&cut)
        self.factor.cut(cut)
        for i in reversed(range(self.factor.size)):
            if self.is_outdated(self.factor.order[i]):
                self.factor.remove(i)
        for i in range(self.count):
            c = self.moving[i]
            if self.may_move[c] and not self.factor.holds[c]:
                self.factor.rho_ddot[c] = self.rho_ddot[c]
                self.listed[new] = c
                new += 1
        return self.factor.append(self.listed, new)

    cdef int step(self) except -1 nogil:
        cdef Py_ssize_t i
        self.update_factor()
        cdef double work = self.model.work
        for i in range(self.count):
            if not self.factor.holds[self.moving[i]]:
                self.settle(self.moving[i])
        # Stopping all that cross at once saves many solves, but may not lower the objective.
        if self.aim(True) and not self.go():
            self.update_factor()
            self.aim(False)
            self.go()
        self.last_cost = self.model.work - work
        return 0

    cdef inline double pull_at_beta(self, Py_ssize_t c) noexcept nogil:
        return self.model.state[c] - self.signed_u[c] - self.rho_ddot[c] * self.model.beta[c]

    cdef inline double room(self, Py_ssize_t c, double rate) noexcept nogil:
        """How long a coordinate can move from its target at this rate, within its piece."""
        if not rate:
            return INFINITY
        return max(((self.upper[c] if rate > 0 else self.lower[c]) - self.target[c]) / rate, 0.0)

    cdef inline void stop(self, Py_ssize_t c, double rate) noexcept nogil:
        self.target[c] = self.upper[c] if rate > 0 else self.lower[c]

    cdef Py_ssize_t first_to_stop(self, double *length) noexcept nogil:
        """Shorten `length` to where `direction` first leaves a piece. Returns the place, or -1."""
        cdef Py_ssize_t i, first = -1
        cdef double room
        for i in range(self.factor.size):
            room = self.room(self.factor.order[i], self.direction[i])
            if room < length[0]:
                length[0] = room
                first = i
        return first

    cdef void advance(self, double length) noexcept nogil:
        cdef Py_ssize_t i, c
        for i in range(self.factor.size):
            c = self.factor.order[i]
            self.target[c] += length * self.direction[i]
            self.target[c] = min(max(self.target[c], self.lower[c]), self.upper[c])

    cdef int aim(self, bint stops_all_at_once) except -1 nogil:
        """Set the target. Returns whether there is anything to move."""
        cdef Py_ssize_t *order = self.factor.order
        cdef Py_ssize_t i, first, size = self.factor.size
        cdef double length
        copy(self.target, self.model.beta, self.model.size)
        for i in range(size):
            self.pull[order[i]] = self.pull_at_beta(order[i])
        while True:
            for i in range(self.factor.size):
                self.direction[i] = self.pull[order[i]]
            self.factor.solve(self.direction)
            length = 1
            first = self.first_to_stop(&length)
            if first < 0:
                self.advance(1)
                return size > 0
            if stops_all_at_once:
                self.stop_all_that_cross()
            else:
                self.advance(length)
                self.stop(order[first], self.direction[first])
                self.factor.remove(first)
                for i in range(self.factor.size):
                    self.pull[order[i]] *= 1 - length
            hear_interrupts(&self.model.work)

    cdef void stop_all_that_cross(self) noexcept nogil:
        cdef Py_ssize_t i, c
        for i in reversed(range(self.factor.size)):
            c = self.factor.order[i]
            if self.room(c, self.direction[i]) < 1:
                self.stop(c, self.direction[i])
                add_multiple(self.pull, self.model.beta[c] - self.target[c], self.model.H.rows[c],
                             self.model.size)
                self.factor.remove(i)

    cdef int settle(self, Py_ssize_t c) except -1 nogil:
        """Move a coordinate c that cannot join the factor, as Q would not be positive definite.

        With the others minimised out, the objective is not strictly convex in c. So c goes
        downhill until it, or enough of the others, reach the end of a piece.
        """
        cdef Py_ssize_t i, first
        cdef double slope, sign, length, own_room, least = DEPENDENT * self.model.curvature[c]
        while True:
            self.factor.append(&c, 1)
            if self.factor.holds[c]:
                return 0
            for i in range(self.factor.size):
                self.direction[i] = -self.model.H.rows[c][self.factor.order[i]]
            self.factor.solve(self.direction)
            slope = self.pull_at_beta(c)
            for i in range(self.factor.size):
                slope += self.direction[i] * self.pull_at_beta(self.factor.order[i])
            if fabs(slope) * self.penalty.strictness[self.block[c]] < NEGLIGIBLE:
                return 0
            sign = copysign(1, slope)
            for i in range(self.factor.size):
                self.direction[i] *= sign

            copy(self.target, self.model.beta, self.model.size)
            own_room = self.room(c, sign)
            length = own_room
            if self.factor.last_pivot > -least:  # rounding may hide that much curvature
                length = min(length, fabs(slope) / least)
            first = self.first_to_stop(&length)
            if length == INFINITY:
                return 0
            self.advance(length)
            self.target[c] += sign * length
            if first >= 0:
                self.stop(self.factor.order[first], self.direction[first])
            elif length == own_room:
                self.stop(c, sign)
            if not self.go() or first < 0:
                self.may_move[c] = False
                return 0
            self.may_move[self.factor.order[first]] = False
            self.factor.remove(first)
