# The penalty of each block of coefficients, which acts on the block's norm: `grid/penalty.py`.

# A block at 0 stays there if it violates (7.3) by less than this share of its tolerance.
cdef double NEGLIGIBLE = 0.01


cdef struct Piece:
    # From the norm level * start on, the penalty's derivative is level * u - v * norm, (3.1).
    double start, u, v


@cython.final
cdef class Penalty(Owner):
    """The penalty with the ridge. A gradient is minus the loss's, as in the other engines."""

    cdef double level
    cdef Py_ssize_t m  # pieces
    cdef Py_ssize_t step  # from one block's pieces to the next's; 0 if they share them
    cdef Piece *table
    cdef double *ridge  # by block
    cdef double *strictness  # by block: 1 over its tolerance
    cdef bint positive, is_concave

    def __init__(self, problem):
        objective = problem.objective
        table = np.stack(problem.penalty.terms, axis=-1)
        self.m = table.shape[1]
        self.step = self.m if len(table) > 1 else 0
        self.table = <Piece *>self.floats(table.size, table.ravel())
        self.ridge = self.floats(len(objective.ridge), objective.ridge)
        self.strictness = self.floats(len(problem.tolerance), 1 / problem.tolerance)
        self.positive = objective.pieces.positive
        self.is_concave = objective.pieces.is_concave

    cdef inline Piece *pieces(self, Py_ssize_t block) noexcept nogil:
        return self.table + block * self.step

    cdef inline double threshold(self, Py_ssize_t block) noexcept nogil:
        return self.level * self.pieces(block).u

    cdef inline Py_ssize_t piece_at(self, Py_ssize_t block, double size) noexcept nogil:
        cdef Piece *pieces = self.pieces(block)
        cdef Py_ssize_t i = self.m - 1
        while i and size < self.level * pieces[i].start:
            i -= 1
        return i

    cdef inline double end_of(self, Py_ssize_t block, Py_ssize_t i) noexcept nogil:
        return self.level * self.pieces(block)[i + 1].start if i + 1 < self.m else INFINITY

    cdef inline double derivative(self, Py_ssize_t block, double size) noexcept nogil:
        cdef Piece *piece = self.pieces(block) + self.piece_at(block, size)
        return self.level * piece.u + (self.ridge[block] - piece.v) * size

    cdef inline bint is_level_beyond(self, Py_ssize_t block, double size) noexcept nogil:
        """Whether the block could grow without bound at no cost that the tolerance can tell."""
        if self.ridge[block] or self.piece_at(block, size) < self.m - 1:
            return False
        return self.derivative(block, size) * self.strictness[block] <= 1

    cdef inline double rise(self, Py_ssize_t block, double size, double new_size) noexcept nogil:
        """The change in the penalty, as an integral so that a small change is accurate."""
        cdef Piece *pieces = self.pieces(block)
        cdef double total = self.ridge[block] * (new_size - size) * (new_size + size) / 2
        cdef double start, end, here, there
        cdef Py_ssize_t i
        if self.m == 1:
            return total + (new_size - size) * self.level * pieces.u
        for i in range(self.m):
            start = self.level * pieces[i].start
            end = self.end_of(block, i)
            here = min(max(size, start), end)
            there = min(max(new_size, start), end)
            total += (there - here) * (self.level * pieces[i].u - pieces[i].v * (here + there) / 2)
        return total

    cdef inline double pull_on_zero(self, const double *gradient, Py_ssize_t width) noexcept nogil:
        return max(gradient[0], 0.0) if self.positive else norm(gradient, width)

    cdef inline double violation(self, Py_ssize_t block, const double *beta, const double *gradient,
                                 Py_ssize_t width) noexcept nogil:
        """The violation of (7.3), in tolerances; negative for a block at 0 below its threshold."""
        cdef double size = norm(beta, width), slope, square = 0
        cdef Py_ssize_t i
        if not size:
            slope = self.threshold(block)
            return (self.pull_on_zero(gradient, width) - slope) * self.strictness[block]
        slope = self.derivative(block, size)
        if width == 1:
            return fabs(gradient[0] - slope * copysign(1, beta[0])) * self.strictness[block]
        for i in range(width):
            square += (gradient[i] - slope * beta[i] / size) ** 2
        return sqrt(square) * self.strictness[block]

    cdef inline double downhill(self, Py_ssize_t block, double size, double pull,
                                double curvature) noexcept nogil:
        """From `size`, the next minimum of curvature x^2 / 2 - pull x + the penalty, for x >= 0."""
        cdef Piece *pieces = self.pieces(block)
        cdef Py_ssize_t i = self.piece_at(block, size)
        cdef double net_curvature, left
        curvature += self.ridge[block]
        # On piece i the slope is net_curvature * x - left.
        if (curvature - pieces[i].v) * size > pull - self.level * pieces[i].u:
            while i >= 0:
                net_curvature = curvature - pieces[i].v
                left = pull - self.level * pieces[i].u
                if net_curvature > 0 and left >= net_curvature * self.level * pieces[i].start:
                    return left / net_curvature
                i -= 1
            return 0
        while True:
            net_curvature = curvature - pieces[i].v
            left = pull - self.level * pieces[i].u
            if i == self.m - 1 or (net_curvature > 0
                                   and left <= net_curvature * self.end_of(block, i)):
                return left / net_curvature
            i += 1

    cdef inline void step_from(self, Py_ssize_t block, const double *beta, const double *gradient,
                               Py_ssize_t width, double curvature, double *out) noexcept nogil:
        """The block's new coefficients, for a loss that has at most this curvature in it."""
        cdef double size = norm(beta, width), pull, sign
        cdef Py_ssize_t i
        for i in range(width):
            out[i] = gradient[i] + curvature * beta[i]
        if width == 1 and size:  # it must pass through 0 to change its sign
            sign = copysign(1, beta[0])
            size = self.downhill(block, size, sign * out[0], curvature)
            if size:
                out[0] = sign * size
                return
        pull = self.pull_on_zero(out, width)
        if size or (pull - self.threshold(block)) * self.strictness[block] > NEGLIGIBLE:
            size = self.downhill(block, size, pull, curvature)
        for i in range(width):
            out[i] = size * (out[i] / pull) if size and pull else 0
