# Q = V V' + diag(rho_ddot) at one point, factorised as L D L'. Row j of V is B times column j,
# where B is the root of W.
#
# When the face changes, only the rows from the first change on are factorised again. If more
# columns have rho_ddot > 0 than B has rows, those columns are eliminated instead: with u = V' x,
# their x = (b - V u) / rho_ddot, and u and the rest solve a system that does not grow with them.

cdef double LEAST_ELIMINATED = 1e-6  # the least safe divisor rho_ddot, over the curvature
# Without pivoting an indefinite matrix loses as many digits as an inner pivot is small.
cdef double LEAST_INNER_PIVOT = 1e-7
# From these sizes on, BLAS and LAPACK are worth the overhead of a call through Python.
cdef double LARGE_GRAM = 4e7  # rows squared, times their length
cdef Py_ssize_t LARGE_FACTOR = 200


cdef inline Py_ssize_t ROW(Py_ssize_t i) noexcept nogil:
    return i * (i + 1) // 2


@cython.final
cdef class Room:
    """An array that grows, and keeps what it holds."""

    cdef object array
    cdef double *data
    cdef Py_ssize_t size

    cdef int reserve(self, Py_ssize_t size) except -1 nogil:
        cdef double[::1] view
        if size > self.size or self.data == NULL:
            with gil:
                grown = np.empty(size + size // 2 + PADDING)
                if self.size:
                    grown[: self.size] = self.array[: self.size]
                self.array = view = grown
                self.data = &view[0]
                self.size = len(grown) - PADDING
        return 0


@cython.final
cdef class Curvature(Owner):
    cdef Face face
    cdef double *W
    cdef Room H, factor, roots
    cdef Py_ssize_t count  # the columns in H, or those that are not eliminated
    cdef Py_ssize_t *columns
    cdef Py_ssize_t *places
    cdef double *rho_ddots  # by place, as they were factorised
    cdef bint is_eliminating, is_current  # is_current: whether H was computed from this W
    cdef Py_ssize_t nonpositive  # eigenvalues of Q
    cdef bint is_singular, is_unsafe
    cdef double *along  # solve(Q, signed u)
    cdef double *by_column
    cdef double *by_row
    cdef double *right

    def __init__(self, Face face, Room roots):
        self.face = face
        self.roots = roots
        self.H = Room()
        self.factor = Room()
        self.W = self.floats(face.loss.hessian_size)
        self.columns = self.integers(face.q)
        self.places = self.integers(face.q)
        self.rho_ddots = self.floats(face.q)
        self.along = self.floats(face.q + 1)
        self.by_column = self.floats(face.q + 1)
        self.by_row = self.floats(face.n)
        self.right = self.floats(face.q + face.loss.m)

    cdef void take_point(self) noexcept nogil:
        """Take the Hessian of the point that the face last visited. `prepare` must follow."""
        memcpy(self.W, self.face.W, self.face.loss.hessian_size * sizeof(double))
        self.face.loss.finish(self.W)
        self.is_current = False

    cdef int prepare(self) except -1 nogil:
        """Factorise Q for the face's present state."""
        cdef Py_ssize_t i, j, eliminable = 0
        for i in range(self.face.k):
            eliminable += self.can_eliminate(self.face.order[i])
        if eliminable > self.face.loss.m:
            self.factorise_eliminating(eliminable)
        else:
            self.factorise_all()
        for j in range(self.face.q):
            self.along[j] = self.face.term(j, SIGNED_U)
        self.solve(self.along)
        return 0

    cdef inline bint can_eliminate(self, Py_ssize_t j) noexcept nogil:
        return self.face.rho_ddot(j) > LEAST_ELIMINATED * self.face.curvature

    cdef int factorise_all(self) except -1 nogil:
        cdef Py_ssize_t i, k = self.face.k, unchanged = 0
        self.H.reserve(ROW(k))
        self.factor.reserve(ROW(k))
        if self.is_current and not self.is_eliminating:
            unchanged = self.drop_inactive()
            self.append_active()
        else:
            self.count = k
            memcpy(self.columns, self.face.order, k * sizeof(Py_ssize_t))
            self.compute_H()
        self.is_current = True
        self.is_eliminating = False

        for i in range(k):
            if i < unchanged and self.rho_ddots[i] != self.face.rho_ddot(self.columns[i]):
                unchanged = i
            self.rho_ddots[i] = self.face.rho_ddot(self.columns[i])
        memcpy(self.factor.data + ROW(unchanged), self.H.data + ROW(unchanged),
               (ROW(k) - ROW(unchanged)) * sizeof(double))
        for i in range(unchanged, k):
            self.factor.data[ROW(i) + i] = self.H.data[ROW(i) + i] + self.rho_ddots[i]
        self.factorise_rows(unchanged, k, k)
        self.read_pivots(0, 1)
        return 0

    cdef int compute_H(self) except -1 nogil:
        cdef Py_ssize_t i, rows, first = 0, k = self.count, m = self.face.loss.m
        if self.face.loss.kind == COX or 1.0 * k * k * m > LARGE_GRAM:
            self.roots.reserve(k * m)
            for i in range(k):
                self.face.loss.root(self.W, &self.face.Z[self.columns[i], 0],
                                    self.roots.data + i * m)
            return self.gram(self.H, k, m)
        # A diagonal root can be applied block by block.
        self.roots.reserve(k * ROWS_IN_CACHE)
        memset(self.H.data, 0, ROW(k) * sizeof(double))
        while first < m:
            rows = min(<Py_ssize_t>ROWS_IN_CACHE, m - first)
            for i in range(k):
                multiply(self.roots.data + i * rows, self.W + m + PADDING + first,
                         &self.face.Z[self.columns[i], first], rows)
            add_gram(self.H.data, self.roots.data, k, rows, rows)
            first += rows
        return 0

    cdef int gram(self, Room out, Py_ssize_t k, Py_ssize_t m) except -1 nogil:
        """The packed products of the k rows, of m entries, that `roots` holds."""
        cdef Py_ssize_t first = 0
        if 1.0 * k * k * m > LARGE_GRAM:
            with gil:
                out.array[: ROW(k)] = large.packed_gram(self.roots.array[: k * m].reshape(k, m))
            return 0
        memset(out.data, 0, ROW(k) * sizeof(double))
        while first < m:
            add_gram(out.data, self.roots.data + first, k,
                     min(<Py_ssize_t>ROWS_IN_CACHE, m - first), m)
            first += ROWS_IN_CACHE
        return 0

    cdef Py_ssize_t drop_inactive(self) noexcept nogil:
        """Remove inactive columns from H. Returns how many leading rows are unchanged."""
        cdef Py_ssize_t i, j, kept = 0, unchanged = self.count
        for i in range(self.count):
            if not self.face.eta[self.columns[i]]:
                unchanged = min(unchanged, i)
                continue
            self.places[kept] = i
            self.columns[kept] = self.columns[i]
            if kept < i:
                for j in range(kept + 1):
                    self.H.data[ROW(kept) + j] = self.H.data[ROW(i) + self.places[j]]
            kept += 1
        self.count = kept
        return unchanged

    cdef void append_active(self) noexcept nogil:
        """Give H a row for each active column that has none."""
        cdef Py_ssize_t i, j, column
        if self.count == self.face.k:
            return
        memset(self.places, 0, self.face.q * sizeof(Py_ssize_t))
        for i in range(self.count):
            self.places[self.columns[i]] = True
        for i in range(self.face.k):
            column = self.face.order[i]
            if self.places[column]:
                continue
            self.columns[self.count] = column
            self.push(column, self.by_column)
            for j in range(self.count + 1):
                self.H.data[ROW(self.count) + j] = self.by_column[self.columns[j]]
            self.count += 1

    cdef void push(self, Py_ssize_t column, double *out) noexcept nogil:
        """The loss's second derivatives in this column and each active one."""
        self.face.loss.times(self.W, &self.face.Z[column, 0], self.by_row)
        self.face.correlate(self.by_row, out)

    cdef int factorise_eliminating(self, Py_ssize_t eliminated) except -1 nogil:
        """Factorise [[I + V' D^-1 V, -V'], [-V, -D]], for D = diag(rho_ddot).

        The top left block has the eliminated columns' V and D; the other blocks have the rest's.
        """
        cdef Py_ssize_t i, j, r, done = 0, m = self.face.loss.m
        cdef Py_ssize_t size = m + self.face.k - eliminated
        cdef double scale
        cdef double *row
        self.is_eliminating = True
        self.count = 0
        self.roots.reserve(eliminated * m)
        self.factor.reserve(ROW(size))
        for i in range(self.face.k):
            j = self.face.order[i]
            self.face.loss.root(self.W, &self.face.Z[j, 0], self.right)
            if self.can_eliminate(j):
                scale = 1 / sqrt(self.face.rho_ddot(j))
                for r in range(m):
                    self.roots.data[r * eliminated + done] = scale * self.right[r]
                done += 1
                continue
            row = self.factor.data + ROW(m + self.count)
            for r in range(m):
                row[r] = -self.right[r]
            memset(row + m, 0, self.count * sizeof(double))
            row[m + self.count] = -self.face.rho_ddot(j)
            self.columns[self.count] = j
            self.count += 1
        self.gram(self.factor, m, eliminated)
        for r in range(m):
            row = self.factor.data + ROW(r)
            row[r] += 1
        self.factorise_rows(0, m, size)
        self.read_pivots(m, -1)
        return 0

    cdef int factorise_rows(self, Py_ssize_t start, Py_ssize_t likely_definite,
                            Py_ssize_t stop) except -1 nogil:
        if start == 0 and likely_definite >= LARGE_FACTOR:
            with gil:
                start = large.factorise(self.factor.array, likely_definite)
        factorise(self.factor.data, start, stop, SINGULAR * self.face.curvature)
        return 0

    cdef void read_pivots(self, Py_ssize_t first, int sign) noexcept nogil:
        """Count Q's non-positive eigenvalues from the pivots (Sylvester's law of inertia)."""
        cdef double pivot
        cdef bint has_small_inner_pivot = False
        cdef Py_ssize_t i
        self.nonpositive = 0
        self.is_singular = False
        for i in range(first, first + self.count):
            pivot = sign * self.factor.data[ROW(i) + i] / self.face.curvature
            self.nonpositive += not pivot > 2 * SINGULAR
            self.is_singular |= not fabs(pivot) > 2 * SINGULAR
            has_small_inner_pivot |= i + 1 < first + self.count and fabs(pivot) < LEAST_INNER_PIVOT
        self.is_unsafe = has_small_inner_pivot and self.nonpositive > 0

    cdef void solve(self, double *b) noexcept nogil:
        """b = solve(Q, b), in the active columns."""
        cdef Py_ssize_t i, j, m = self.face.loss.m if self.is_eliminating else 0
        if self.is_eliminating:
            for i in range(self.face.k):
                j = self.face.order[i]
                self.by_column[j] = b[j] / self.face.rho_ddot(j) if self.can_eliminate(j) else 0
            self.face.combine(self.by_column, NULL, self.by_row)
            self.face.loss.root(self.W, self.by_row, self.right)
        for i in range(self.count):
            self.right[m + i] = -b[self.columns[i]] if m else b[self.columns[i]]
        solve_factorised(self.factor.data, self.right, m + self.count)
        if self.is_eliminating:
            self.face.loss.root_transposed(self.W, self.right, self.by_row)
            self.face.correlate(self.by_row, self.by_column)
            for i in range(self.face.k):
                j = self.face.order[i]
                if self.can_eliminate(j):
                    b[j] = (b[j] - self.by_column[j]) / self.face.rho_ddot(j)
        for i in range(self.count):
            b[self.columns[i]] = self.right[m + i]

    cdef void solve_bordered(self, const double *last_row, double *b) noexcept nogil:
        """b = solve([[Q, signed u], [last_row]], b)"""
        cdef Py_ssize_t j, q = self.face.q
        self.solve(b)
        b[q] = (b[q] - dot(last_row, b, q)) / (last_row[q] - dot(last_row, self.along, q))
        for j in range(q):
            b[j] -= b[q] * self.along[j]

    cdef object all_roots(self):
        """V, in the order of the face's active columns."""
        cdef double[:, ::1] rows = np.empty((self.face.k, self.face.loss.m))
        cdef Py_ssize_t i
        for i in range(self.face.k):
            self.face.loss.root(self.W, &self.face.Z[self.face.order[i], 0], &rows[i, 0])
        return rows.base
