# Part of _stepper.pyx: the point (tau, b) on the path, its state eta, and the inverse of Q(eta).

cdef enum:
    LOWER, UPPER, SIGNED_U, V  # as in `pieces`

cdef enum:
    REFINEMENTS = 3


@cython.final
cdef class ActiveSet:
    """Arrays are by column (p entries), or by position among the d active columns."""

    # The problem
    cdef object cache  # its GramColumns
    cdef const size_t[::1] address
    cdef const double[::1] z, ridge
    cdef const double[:, :, ::1] table
    cdef Py_ssize_t p, m
    # By column: g = tau z - Sigma b, its slope a = z - Sigma s, and its bounds (none if active)
    cdef double[::1] g, a, g_lower, g_upper
    cdef Py_ssize_t[::1] position  # -1 if inactive
    # By position: the terms of (3.5), and where each Gram column is
    cdef double[::1] b, s, lower, upper, signed_u, v, stiffness
    cdef Py_ssize_t[::1] column, eta
    cdef size_t[::1] chi
    cdef double[::1] work, correction
    cdef UpdatedInverse inverse
    cdef double tau
    cdef int strain  # grows when the slope needs refining, which means that H has drifted
    # How many Gram columns to fetch at a time, and how far ahead to look for them
    cdef Py_ssize_t block
    cdef double ahead

    def __init__(self, problem, Py_ssize_t block, double ahead):
        self.cache = problem.chi
        self.address = problem.chi.address
        self.z = problem.z
        self.ridge = problem.ridge
        self.table = problem.pieces.table
        self.p = self.z.shape[0]
        self.m = self.table.shape[1] // 2
        self.block = block
        self.ahead = ahead
        self.inverse = UpdatedInverse()
        cdef double[:, ::1] floats = aligned_rows(13, self.p)
        self.g, self.a, self.g_lower, self.g_upper = floats[0], floats[1], floats[2], floats[3]
        self.b, self.s, self.lower, self.upper = floats[4], floats[5], floats[6], floats[7]
        self.signed_u, self.v, self.stiffness = floats[8], floats[9], floats[10]
        self.work, self.correction = floats[11], floats[12]
        cdef Py_ssize_t[:, ::1] indices = np.empty((3, self.p), dtype=np.intp)
        self.position, self.column, self.eta = indices[0], indices[1], indices[2]
        self.chi = np.empty(self.p, dtype=np.uintp)

    cdef bint load(self, turn, inverse) except -1:
        """Move to `turn`, updating the `inverse` of another state. None stands for the empty model.

        False if the updates meet a singular Q.
        """
        cdef const Py_ssize_t[:] columns, eta = turn.eta
        cdef const double[:] v, b = turn.b
        cdef Py_ssize_t j, k
        self.tau = turn.tau
        self.strain = 0
        self.inverse.clear()
        for j in range(self.p):
            self.deactivate(j)
        if inverse is not None:
            self.cache.fetch(np.flatnonzero(turn.eta))
            self.inverse.load(inverse.H, inverse.negative)
            columns, v = inverse.columns, inverse.v
            for k in range(self.inverse.d):
                self.activate(columns[k], k, eta[columns[k]])
            for k in reversed(range(self.inverse.d)):
                if not self.bring_up_to_date(k, v[k]):
                    self.inverse.clear()
                    return False
        for j in range(self.p):
            if eta[j] and self.position[j] < 0:
                if self.inverse.add(self.respond(j) - self.terms(j, eta[j])[V], False, &self.s[0],
                                    0) != UPDATED:
                    return False
                self.append(j, eta[j], 0)
        for k in range(self.inverse.d):
            self.b[k] = b[self.column[k]]
        self.solve_slope()
        self.gradient(&self.g[0], self.tau, &self.b[0])
        self.gradient(&self.a[0], 1, &self.s[0])
        return True

    cdef bint bring_up_to_date(self, Py_ssize_t k, double old_v) noexcept:
        """Update H for the state of position k. H was computed with the concavity `old_v` there."""
        if self.eta[k] == 0:
            return self.remove(k, False) == UPDATED
        if old_v == self.v[k]:
            return True
        return self.inverse.shift(k, old_v - self.v[k], False, &self.s[0]) == UPDATED

    cdef Update cross(self, Py_ssize_t j, int side, bint keep_convex) except FAILED nogil:
        """(3.10) for index j, with the matching updates of H and s. `a[j]` must be current."""
        cdef Py_ssize_t k = self.position[j]
        cdef Py_ssize_t eta = side + (self.eta[k] if k >= 0 else 0)
        cdef double v = self.terms(j, eta)[V]
        cdef Update outcome
        if k < 0:
            outcome = self.inverse.add(self.respond(j) - v, keep_convex, &self.s[0], self.a[j])
            if outcome == UPDATED:
                self.append(j, eta, 0)
        elif eta == 0:
            outcome = self.remove(k, keep_convex)
            if outcome == UPDATED:
                self.g[j] = self.g_lower[j] if side > 0 else self.g_upper[j]
        else:
            outcome = self.inverse.shift(k, self.v[k] - v, keep_convex, &self.s[0])
            if outcome == UPDATED:
                self.activate(j, k, eta)
        return outcome

    cdef double respond(self, Py_ssize_t j) except? -1 nogil:
        """Set `inverse.w` to -H chi_j, and return 1 - chi_j'H chi_j. Needs no Gram column of j."""
        cdef Py_ssize_t k
        cdef const double *own = <const double *>self.address[j]
        if own:
            for k in range(self.inverse.d):
                self.work[k] = own[self.column[k]]
        else:
            for k in range(self.inverse.d):
                self.work[k] = (<const double *>self.chi[k])[j]
        return 1 + self.inverse.respond(&self.work[0])

    cdef int append(self, Py_ssize_t j, Py_ssize_t eta, double b) except -1 nogil:
        """Give the last position to column j, whose row and column were just added to H."""
        cdef Py_ssize_t last = self.inverse.d - 1
        if not self.address[j]:
            self.fetch(j)
        self.activate(j, last, eta)
        self.b[last] = b
        return 0

    cdef Update remove(self, Py_ssize_t k, bint keep_convex) noexcept nogil:
        """Take position k out of H. The last position takes its place."""
        cdef Py_ssize_t j = self.column[k], last = self.inverse.d - 1
        cdef Update outcome = self.inverse.remove(k, keep_convex, &self.s[0])
        if outcome == UPDATED:
            self.activate(self.column[last], k, self.eta[last])
            self.b[k] = self.b[last]
            self.deactivate(j)
        return outcome

    cdef void solve_slope(self) noexcept nogil:
        """s = H z, (3.12)."""
        cdef Py_ssize_t k
        for k in range(self.inverse.d):
            self.work[k] = -self.z[self.column[k]]
        self.inverse.subtract_product(&self.s[0], &self.work[0])

    cdef bint refine_slope(self) noexcept nogil:
        """Compute a, refining s until (3.12) holds to rounding error. False if it never does."""
        cdef Py_ssize_t k, d = self.inverse.d
        cdef double worst, size
        cdef int attempt
        for attempt in range(REFINEMENTS):
            self.gradient(&self.a[0], 1, &self.s[0])
            worst = 0
            size = 1
            for k in range(d):
                self.work[k] = self.a[self.column[k]] + self.v[k] * self.s[k]
                worst = max(worst, fabs(self.work[k]))
                size += fabs(self.s[k])
            if size < INFINITY and worst <= ROUNDING * size:
                self.strain = max(0, self.strain + 3 * attempt - 1)
                return True
            self.inverse.subtract_product(&self.correction[0], &self.work[0])
            for k in range(d):
                self.s[k] -= self.correction[k]
        return False

    cdef double residual(self) noexcept nogil:
        """Put the errors of the active equations (3.5) in `work`, and return the largest."""
        cdef Py_ssize_t k
        cdef double worst = 0
        for k in range(self.inverse.d):
            self.work[k] = self.g[self.column[k]] - self.signed_u[k] + self.v[k] * self.b[k]
            worst = max(worst, fabs(self.work[k]))
        return worst

    cdef inline double clipped(self, Py_ssize_t k, double b) noexcept nogil:
        """b, kept within the piece of position k."""
        return min(max(b, self.lower[k]), self.upper[k])

    cdef inline double size(self) noexcept nogil:
        """sum(abs(b))"""
        return one_norm(&self.b[0], self.inverse.d)

    cdef inline double xi(self) noexcept nogil:
        """tolerances.orientation"""
        return -1 if self.inverse.negative % 2 else 1

    cdef bint is_collinear(self) noexcept nogil:
        """Whether `near` and `still` may be too coarse, so that `collinear` must judge ties."""
        cdef Py_ssize_t k
        for k in range(self.inverse.d):
            if self.v[k] == 0 and fabs(self.inverse.diagonal[k]) * COLLINEAR > 1:
                return True
        return False

    cdef inline void gradient(self, double *out, double tau, const double *b) noexcept nogil:
        """out = tau * z - Sigma[:, A] @ b"""
        subtract_shared(out, &self.z[0], tau, &self.chi[0], b, self.inverse.d, self.p)

    cdef inline const double *terms(self, Py_ssize_t j, Py_ssize_t eta) noexcept nogil:
        return &self.table[j if self.table.shape[0] > 1 else 0, eta + self.m, 0]

    cdef void activate(self, Py_ssize_t j, Py_ssize_t k, Py_ssize_t eta) noexcept nogil:
        cdef const double *terms = self.terms(j, eta)
        self.position[j] = k
        self.column[k] = j
        self.eta[k] = eta
        self.chi[k] = self.address[j]
        self.lower[k] = terms[LOWER]
        self.upper[k] = terms[UPPER]
        self.signed_u[k] = terms[SIGNED_U]
        self.v[k] = terms[V]
        self.stiffness[k] = max(1.0, fabs(terms[V]))
        self.g_lower[j] = -INFINITY
        self.g_upper[j] = INFINITY

    cdef void deactivate(self, Py_ssize_t j) noexcept nogil:
        cdef const double *terms = self.terms(j, 0)
        self.position[j] = -1
        self.g_lower[j] = terms[LOWER]
        self.g_upper[j] = terms[UPPER]

    cdef bint same_penalty(self, Py_ssize_t j, Py_ssize_t other) noexcept nogil:
        cdef size_t size = 4 * (2 * self.m + 1) * sizeof(double)
        return not memcmp(self.terms(j, -self.m), self.terms(other, -self.m), size)

    cdef double overshoot(self) noexcept nogil:
        """How far the gradient of an inactive column lies outside its bounds, at most."""
        cdef Py_ssize_t j
        cdef double worst = 0
        for j in range(self.p):
            worst = max(worst, self.g[j] - self.g_upper[j], self.g_lower[j] - self.g[j])
        return worst

    cdef bint is_stationary(self, double allowed, double no_pull) noexcept nogil:
        """Whether (2.6) holds at lambda = 0, where b and g stand for beta and its gradient."""
        cdef Py_ssize_t j, k
        cdef bint holds
        for j in range(self.p):
            k = self.position[j]
            if k >= 0:
                holds = fabs(self.g[j] + self.v[k] * self.b[k]) <= allowed
            elif self.g_lower[j] == -INFINITY and self.g_upper[j] < INFINITY:
                holds = self.g[j] <= no_pull  # it may not go negative
            else:
                holds = fabs(self.g[j]) <= no_pull
            if not holds:
                return False
        return True

    cdef int fetch(self, Py_ssize_t j) except -1 with gil:
        """Cache Gram column j, with the columns that are likely to enter after it."""
        self.cache.add(self.candidates(j))
        return 0

    cdef object candidates(self, Py_ssize_t entering):
        """`entering`, and the uncached columns nearest to a bound a little further on."""
        cdef Py_ssize_t j, k, found = 1, count = min(self.block, self.p)
        result = np.empty(count, dtype=np.intp)
        cdef Py_ssize_t[::1] chosen = result
        cdef double[::1] score = self.correction
        cdef double g, closeness, least = 0
        chosen[0] = entering
        score[0] = INFINITY
        for j in reversed(range(self.p)):
            g = self.g[j] + self.ahead * self.tau * self.a[j]
            if not (g > least * self.g_upper[j] or g < least * self.g_lower[j]):
                continue
            if self.address[j] or j == entering or self.has_twin_among(j, &chosen[0], found):
                continue
            closeness = min(g / (self.g_upper[j] if g > 0 else self.g_lower[j]), HUGE)
            found = min(found + 1, count)
            k = found - 1
            while k > 1 and score[k - 1] < closeness:
                score[k] = score[k - 1]
                chosen[k] = chosen[k - 1]
                k -= 1
            if k:
                score[k] = closeness
                chosen[k] = j
            if found == count:
                least = score[count - 1]
        return result[:found]

    cdef bint has_twin_among(self, Py_ssize_t j, const Py_ssize_t *others,
                             Py_ssize_t count) noexcept nogil:
        """Whether column j looks like a copy of a later column in `others`, which enters first."""
        cdef Py_ssize_t i, k
        for i in range(count):
            k = others[i]
            if (k > j and fabs(fabs(self.z[k]) - fabs(self.z[j])) <= ROUNDING
                    and fabs(fabs(self.a[k]) - fabs(self.a[j])) <= ROUNDING):
                return True
        return False
