# `newton.py` and `nodes.py`.

@cython.final
cdef class Node(Owner):
    cdef double *x
    cdef double *tangent
    cdef double *slack
    cdef double *rate
    cdef double *pull
    cdef double *pull_rate
    cdef Py_ssize_t hit
    cdef bint is_fold, is_flat

    def __init__(self, Face face):
        self.x = self.floats(face.q + 1)
        self.tangent = self.floats(face.q + 1)
        self.slack = self.floats(2 * face.q)
        self.rate = self.floats(2 * face.q)
        self.pull = self.floats(face.n)
        self.pull_rate = self.floats(face.n)


cdef inline bint has_converged(double error, double previous) noexcept nogil:
    return error <= CONVERGED or (error <= ACCEPTABLE and error > previous / 2)


cdef class Corrector(Owner):
    cdef Face face
    cdef Py_ssize_t q, x_bytes
    cdef Curvature kept, spare  # at the node being left, and at trial points
    cdef double *row
    cdef double *right
    cdef double *gradient
    cdef double *gradient_rate
    cdef double *change

    def __init__(self, Face face):
        self.face = face
        self.q = face.q
        self.x_bytes = (face.q + 1) * sizeof(double)
        roots = Room()
        self.kept = Curvature(face, roots)
        self.spare = Curvature(face, roots)
        self.row = self.floats(face.q + 1)
        self.right = self.floats(face.q + 1)
        self.gradient = self.floats(face.q)
        self.gradient_rate = self.floats(face.q)
        self.change = self.floats(face.n)

    @cython.final
    cdef void slack_function(self, Py_ssize_t bound, Curvature curvature,
                             double *out) noexcept nogil:
        """The derivative in x of one slack."""
        cdef Py_ssize_t i, j = bound // 2
        cdef double side = 2 * (bound % 2) - 1
        memset(out, 0, self.x_bytes)
        if bound == END:
            out[self.q] = 1
            return
        out[self.q] = side * self.face.term(j, UPPER if side > 0 else LOWER)
        if self.face.eta[j]:
            out[j] = -side * self.face.curvature
            out[self.q] *= self.face.curvature
            return
        curvature.push(j, out)
        for i in range(self.q):
            out[i] *= side

    @cython.final
    cdef int correct(self, double *x, Curvature curvature, Py_ssize_t bound,
                     const double *normal, bint has_visited=False) except -1 nogil:
        """Move x to the curve, on `bound` or else in the plane with this normal. False if it fails.

        The face has then visited x. A Hessian that has to be renewed goes to `spare`.
        """
        cdef const double *row = normal
        cdef double level = 0, gap, error, previous = INFINITY
        cdef Py_ssize_t j, renewals = 0, column = bound // 2
        cdef bint is_entry = bound >= 0 and not self.face.eta[column]
        if bound == NO_BOUND:
            level = dot(normal, x, self.q + 1)
        else:
            row = self.row
            self.slack_function(bound, curvature, self.row)
        for _ in range(NEWTON_ITERATIONS):
            if not has_visited:
                self.face.visit(x)
            has_visited = False
            error = self.face.equations(x, self.right)
            if is_entry:
                gap = dot(&self.face.Z[column, 0], self.face.pull, self.face.n)
                gap = row[self.q] * x[self.q] - (2 * (bound % 2) - 1) * gap
            else:
                gap = dot(row, x, self.q + 1) - level
            if isnan(error + gap):
                return False
            error = max(error, fabs(gap)) / self.face.size
            if has_converged(error, previous):
                return True
            if not error < ASTRAY or (error > previous and renewals):
                return False
            if error > previous / SLOW and renewals < RENEWALS:
                self.spare.take_point()
                self.spare.prepare()
                renewals += 1
                if is_entry:
                    self.slack_function(bound, self.spare, self.row)
            self.right[self.q] = -gap
            if renewals:
                self.spare.solve_bordered(row, self.right)
            else:
                curvature.solve_bordered(row, self.right)
            for j in range(self.q + 1):
                x[j] += self.right[j]
            previous = error
        return False

    @cython.final
    cdef bint find_tangent(self, Curvature curvature, const double *onward,
                           double *tangent) noexcept nogil:
        """The unit tangent (7.4) whose product with `onward` is positive, if there is one."""
        cdef Py_ssize_t j
        for j in range(self.q):
            tangent[j] = -curvature.along[j]
        tangent[self.q] = 1
        cdef double length = sqrt(self.face.inner(tangent, tangent))
        cdef double way = dot(onward, tangent, self.q + 1)
        if curvature.is_unsafe or not (length < INFINITY and fabs(way) > 0):
            return False
        for j in range(self.q + 1):
            tangent[j] /= copysign(length, way)
        return True

    @cython.final
    cdef int complete(self, Node node, Curvature curvature, const double *onward) except -1 nogil:
        """`node_at`, for a node whose x and pull are set, with the Hessian of that point."""
        curvature.prepare()
        if not self.find_tangent(curvature, onward, node.tangent):
            return False
        self.measure(node, curvature)
        return True

    @cython.final
    cdef void measure(self, Node node, Curvature curvature) noexcept nogil:
        """Set the slacks and their rates."""
        cdef Py_ssize_t i
        self.face.combine(node.tangent, NULL, self.change)
        self.face.loss.times(curvature.W, self.change, node.pull_rate)
        node.is_flat = self.face.is_flat(node.tangent, self.change, node.pull_rate, FLAT_ON_A_PATH)
        for i in range(self.face.n):
            node.pull_rate[i] = -node.pull_rate[i]
        self.face.correlate_inactive(node.pull, node.pull_rate, self.gradient, self.gradient_rate)
        self.face.slacks(node.x, self.gradient, INFINITY, node.slack)
        self.face.slacks(node.tangent, self.gradient_rate, 0, node.rate)
        node.hit = NO_BOUND
        node.is_fold = False

    @cython.final
    cdef void arrive(self, Node node, Curvature curvature) noexcept nogil:
        """Give the node the pull, and `curvature` the Hessian, of the point last visited."""
        memcpy(node.pull, self.face.pull, self.face.n * sizeof(double))
        curvature.take_point()
