# Newton's step on a `GramModel` whose blocks have several coefficients.
#
# The penalty of a norm is no quadratic, so Q holds only near the point where it was formed. Its
# factor is kept for as long as its steps go on working.

cdef enum:
    SHORTENINGS = 6  # of a step; after that the sweeps go on

# Added to Q's diagonal, times the block's curvature, in case of dependent columns on a flat piece.
cdef double JITTER = 1e-10
cdef double GOOD_STEP = 0.3  # Q is formed anew if a step leaves over 30% of the gradient's norm


@cython.final
cdef class BlockNewton(SecondOrder):
    cdef Members members
    cdef Table Q
    cdef bint is_stale

    def __init__(self, GramModel model, Penalty penalty, Py_ssize_t p):
        self.members = model.members
        self.Q = Table()
        SecondOrder.__init__(self, model, penalty, p, self.Q)

    cdef double prepare(self) noexcept nogil:
        cdef Py_ssize_t k, c, held = 0
        self.count = 0
        for k in range(self.members.count):
            if self.size_of(self.model.beta, k):
                for c in range(self.members.first[k], self.members.first[k + 1]):
                    self.moving[self.count] = c
                    self.count += 1
                    held += self.factor.holds[c]
        self.is_stale = self.is_stale or not (held == self.count == self.factor.size)
        if not self.is_stale:
            return self.solving_cost()
        return self.factor.append_cost(0, self.count) + 2 * self.solving_cost()

    cdef int step(self) except -1 nogil:
        cdef double work, length = 1, pull_before
        cdef Py_ssize_t i
        if self.is_stale:
            self.factorise(True)
            if self.factor.size < self.count and self.penalty.is_concave:
                self.factorise(False)
        work = self.model.work
        pull_before = self.find_pull()
        for i in range(self.factor.size):
            self.direction[i] = self.pull[self.factor.order[i]]
        self.factor.solve(self.direction)
        for _ in range(SHORTENINGS):
            length = self.try_length(length)
            if not length:
                break
        self.is_stale = self.find_pull() > GOOD_STEP * pull_before
        self.last_cost = self.model.work - work
        return 0

    cdef inline double size_of(self, const double *beta, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t *first = self.members.first
        return norm(beta + first[k], first[k + 1] - first[k])

    cdef int factorise(self, bint with_concavity) except -1 nogil:
        """Without its concavity the penalty is replaced by its tangent, which lies above it."""
        cdef const double *beta = self.model.beta
        cdef Py_ssize_t k, a, b, block
        cdef double size, across, along
        cdef double *row
        self.Q.reserve(self.members.size, self.members.size)
        for k in range(self.members.count):
            size = self.size_of(beta, k)
            if not size:
                continue
            # The penalty's second derivatives across the block's direction, and along it
            block = self.members.block[k]
            across = self.penalty.derivative(block, size) / size
            along = self.penalty.ridge[block]
            if with_concavity:
                along -= self.penalty.pieces(block)[self.penalty.piece_at(block, size)].v
            for a in range(self.members.first[k], self.members.first[k + 1]):
                row = self.Q.rows[a]
                copy(row, self.model.H.rows[a], self.members.size)
                for b in range(self.members.first[k], self.members.first[k + 1]):
                    row[b] += (along - across) * (beta[a] / size) * (beta[b] / size)
                row[a] += across + JITTER * self.model.block_curvature(k)
        self.factor.cut(0)
        return self.factor.append(self.moving, self.count)

    cdef double find_pull(self) noexcept nogil:
        """Set `pull` in the active blocks, and return its norm."""
        cdef double size, across, square = 0
        cdef Py_ssize_t k, c
        for k in range(self.members.count):
            size = self.size_of(self.model.beta, k)
            if size:
                across = self.penalty.derivative(self.members.block[k], size) / size
                for c in range(self.members.first[k], self.members.first[k + 1]):
                    self.pull[c] = self.model.state[c] - across * self.model.beta[c]
                    square += self.pull[c] ** 2
        return sqrt(square)

    cdef double try_length(self, double length) noexcept nogil:
        """Try a step, stopping blocks at 0. Returns 0 if it is taken, or else a shorter length."""
        cdef const double *beta = self.model.beta
        cdef double kept, square, shorter = length / 2
        cdef Py_ssize_t i, k, c, width
        cdef bint has_a_corner
        copy(self.target, beta, self.members.size)
        for i in range(self.factor.size):
            self.target[self.factor.order[i]] += length * self.direction[i]
        for k in range(self.members.count):
            c = self.members.first[k]
            width = self.members.first[k + 1] - c
            square = long_dot(beta + c, beta + c, width)
            kept = long_dot(beta + c, self.target + c, width)
            has_a_corner = self.penalty.threshold(self.members.block[k]) > 0
            if square and has_a_corner and kept <= JITTER * square:
                clear(self.target + c, width)
                shorter = min(shorter, length * square / (square - kept))
        return 0 if self.go() else shorter
