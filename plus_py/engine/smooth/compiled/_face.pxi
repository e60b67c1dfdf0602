# `face.Face`, for q columns that are held dense. Column 0 is the intercept's.
#
# A point x has an entry for every column, 0 if it is inactive, and then lambda. So a point stays as
# it is when the face changes. Bound 2 j is the lower one of column j, and 2 j + 1 the upper.

cdef enum:
    LOWER, UPPER, SIGNED_U, V

cdef enum:
    NO_BOUND = -1
    END = -2  # lambda = 0


@cython.final
cdef class Face(Owner):
    cdef Likelihood loss
    cdef Py_ssize_t n, q, k
    cdef Py_ssize_t pieces  # the m of (3.1)
    cdef double size, curvature  # as in an Objective
    cdef bint is_convex  # whether the ridge makes up for the penalty's concavity
    cdef const double[:, ::1] Z  # (q, n)
    cdef const double[:, :, ::1] table  # as Pieces.table, with a row for each column
    cdef double *ridge
    cdef Py_ssize_t *eta
    cdef Py_ssize_t *order  # the k active columns, and then the others
    cdef Py_ssize_t *addresses
    cdef double *packed_x
    # The point that was last visited
    cdef double *linear
    cdef double *pull
    cdef double *W
    cdef double *gradient

    def __init__(self, Likelihood loss, Z, table, ridge, double size, double curvature):
        self.loss = loss
        self.Z = Z
        self.table = table
        self.q = len(table)
        self.n = loss.n
        if Z.shape[1] != self.n or len(Z) < self.q:
            raise ValueError("the columns do not fit the likelihood")
        self.pieces = table.shape[1] // 2
        self.is_convex = (table[:, :, V].max(axis=1) <= ridge).all()
        self.size = size
        self.curvature = curvature
        self.ridge = self.floats(self.q, ridge)
        self.eta = self.integers(self.q)
        self.order = self.integers(self.q, np.arange(self.q))
        self.addresses = self.integers(self.q)
        self.packed_x = self.floats(self.q)
        self.linear = self.floats(self.n)
        self.pull = self.floats(self.n)
        self.W = self.floats(loss.hessian_size)
        self.gradient = self.floats(self.q)

    cdef inline double term(self, Py_ssize_t j, int which) noexcept nogil:
        return self.table[j, self.eta[j] + self.pieces, which]

    cdef inline double rho_ddot(self, Py_ssize_t j) noexcept nogil:
        """The second derivative of the penalty and the ridge in coefficient j."""
        return self.ridge[j] - self.term(j, V)

    cdef void set_state(self, const Py_ssize_t *eta) noexcept nogil:
        memmove(self.eta, eta, self.q * sizeof(Py_ssize_t))
        self.list_active()

    cdef void move(self, Py_ssize_t j, Py_ssize_t eta) noexcept nogil:
        cdef bint is_entry_or_exit = (eta == 0) != (self.eta[j] == 0)
        self.eta[j] = eta
        if is_entry_or_exit:
            self.list_active()

    cdef void list_active(self) noexcept nogil:
        cdef Py_ssize_t j, last = self.q
        self.k = 0
        for j in range(self.q):
            if self.eta[j]:
                self.order[self.k] = j
                self.addresses[self.k] = <Py_ssize_t>&self.Z[j, 0]
                self.k += 1
            else:
                last -= 1
                self.order[last] = j

    cdef void combine(self, const double *x, const double *base, double *out) noexcept nogil:
        """out = base + x @ Z. base may be NULL."""
        self.pack(x)
        subtract_columns(out, base, 1.0, <const size_t *>self.addresses, self.packed_x, self.k, 0,
                         self.n)

    cdef inline void pack(self, const double *x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.k):
            self.packed_x[i] = -x[self.order[i]]

    cdef void visit(self, const double *x) noexcept nogil:
        """Set `linear`, `pull`, `W`, and `gradient` in the active columns."""
        cdef Py_ssize_t first = 0, stop
        if self.loss.kind == COX:
            self.combine(x, self.loss.offset, self.linear)
            self.loss.evaluate(self.linear, self.pull, self.W)
            self.correlate(self.pull, self.gradient)
            return
        # Block by block, so that Z is read from memory once
        self.pack(x)
        memset(self.gradient, 0, self.q * sizeof(double))
        while first < self.n:
            stop = min(first + 2 * ROWS_IN_CACHE, self.n)
            subtract_columns(self.linear, self.loss.offset, 1.0, <const size_t *>self.addresses,
                             self.packed_x, self.k, first, stop)
            self.loss.evaluate_rows(self.linear, self.pull, self.W, first, stop)
            correlate_rows(self.gradient, NULL, &self.Z[0, first], self.order, self.k,
                           self.pull + first, NULL, stop - first, self.n)
            first = stop

    cdef void correlate(self, const double *values, double *out) noexcept nogil:
        """out = Z @ values in the active columns, and 0 in the others."""
        memset(out, 0, self.q * sizeof(double))
        correlate_rows(out, NULL, &self.Z[0, 0], self.order, self.k, values, NULL, self.n, self.n)

    cdef void correlate_inactive(self, const double *u, const double *v, double *with_u,
                                 double *with_v) noexcept nogil:
        memset(with_u, 0, self.q * sizeof(double))
        if v:
            memset(with_v, 0, self.q * sizeof(double))
        correlate_rows(with_u, with_v, &self.Z[0, 0], self.order + self.k, self.q - self.k, u, v,
                       self.n, self.n)

    cdef double equations(self, const double *x, double *out) noexcept nogil:
        """Minus the left side of (7.3) at the point x that was visited, and its largest size."""
        cdef double largest = 0
        cdef Py_ssize_t i, j
        memset(out, 0, (self.q + 1) * sizeof(double))
        for i in range(self.k):
            j = self.order[i]
            out[j] = self.gradient[j] - self.rho_ddot(j) * x[j] - x[self.q] * self.term(j, SIGNED_U)
            if isnan(out[j]):
                return NAN
            largest = max(largest, fabs(out[j]))
        return largest

    cdef double inner(self, const double *first, const double *second) noexcept nogil:
        """The inner product of two changes in x, in the metric."""
        cdef double in_beta = dot(first, second, self.q)
        return in_beta * self.curvature * self.curvature + first[self.q] * second[self.q]

    cdef void normal(self, const double *dx, double *out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.q):
            out[j] = dx[j] * self.curvature * self.curvature
        out[self.q] = dx[self.q]

    cdef void downward(self, double *out) noexcept nogil:
        memset(out, 0, self.q * sizeof(double))
        out[self.q] = -1

    cdef bint snap(self, double *x) noexcept nogil:
        """Set the coefficients that are 0 but for rounding to 0. True if that changed any."""
        cdef bint has_changed = False
        cdef Py_ssize_t j
        for j in range(1, self.q):
            if x[j] and fabs(x[j]) * self.curvature <= TIGHT * self.size:
                x[j] = 0
                has_changed = True
        return has_changed

    cdef void slacks(self, const double *x, const double *gradient, double unbounded,
                     double *out) noexcept nogil:
        """Set `out` to each bound's slack. `gradient` is read in the inactive columns only."""
        cdef double position, weight, lower, upper, lam = x[self.q]
        cdef Py_ssize_t j
        for j in range(self.q):
            position = x[j] if self.eta[j] else gradient[j]
            weight = self.curvature if self.eta[j] else 1
            lower = self.term(j, LOWER)
            upper = self.term(j, UPPER)
            out[2 * j] = weight * (position - lam * lower) if lower > -INFINITY else unbounded
            out[2 * j + 1] = weight * (lam * upper - position) if upper < INFINITY else unbounded

    cdef bint is_flat(self, const double *dx, const double *change, const double *pushed,
                      double share) noexcept nogil:
        """`change` is dx @ Z, and `pushed` is W times that, of either sign."""
        cdef double spread = 0, left = fabs(dot(change, pushed, self.n))
        cdef Py_ssize_t i
        multiply(self.loss.scratch, self.loss.w, change, self.n)
        spread = dot(self.loss.scratch, change, self.n)
        for i in range(self.q):
            left += self.ridge[i] * dx[i] * dx[i]
        cdef bint moves_the_fit = spread > MOVES_THE_FIT * dot(dx, dx, self.q)
        return moves_the_fit and left < share * self.curvature * spread
