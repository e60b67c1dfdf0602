# The Cholesky factor of Q, (3.11), kept up to date as coordinates come and go.

# A coordinate depends on the others if they leave less than this share of its curvature.
cdef double DEPENDENT = 1e-13


@cython.final
cdef class Cholesky(Owner):
    """``L @ L.T = (H + diag(rho_ddot))[order][:, order]``, in the coordinates of a `GramModel`."""

    cdef GramModel model
    cdef Table H, L
    cdef Table corner  # the new rows' block of Q, less what the old rows explain
    cdef Py_ssize_t size
    cdef Py_ssize_t *order
    cdef Py_ssize_t *holds  # by coordinate
    cdef double *rho_ddot  # by coordinate; must not change while the coordinate is in the factor
    cdef double *cosine
    cdef double *sine
    cdef double last_pivot  # of the last coordinate that was refused

    def __init__(self, GramModel model, Table H, Py_ssize_t p):
        self.model = model
        self.H = H
        self.L = Table()
        self.corner = Table()
        self.order = self.integers(p)
        self.holds = self.integers(p)
        self.rho_ddot = self.floats(p)
        self.cosine = self.floats(p)
        self.sine = self.floats(p)

    cdef void cut(self, Py_ssize_t size) noexcept nogil:
        """Keep the first rows alone."""
        while self.size > size:
            self.size -= 1
            self.holds[self.order[self.size]] = False

    cdef int append(self, const Py_ssize_t *coordinates, Py_ssize_t count) except -1 nogil:
        """Take in each coordinate with which Q stays positive definite."""
        cdef Py_ssize_t batch
        self.L.reserve(self.size + count, self.size + count, self.size, self.size)
        self.corner.reserve(min(count, <Py_ssize_t>PRODUCT_BATCH), PRODUCT_BATCH)
        while count:
            batch = min(count, <Py_ssize_t>PRODUCT_BATCH)
            self.append_batch(coordinates, batch)
            self.model.work += (1 + TILED_PRODUCT * batch) * self.size * self.size / 2
            hear_interrupts(&self.model.work)
            coordinates += batch
            count -= batch
        return 0

    cdef void append_batch(self, const Py_ssize_t *coordinates, Py_ssize_t count) noexcept nogil:
        cdef Vector *H = self.H.rows
        cdef Vector *L = self.L.rows
        cdef Vector *corner = self.corner.rows
        cdef Py_ssize_t[PRODUCT_BATCH] taken
        cdef Py_ssize_t old = self.size, added = 0, a, b, c, i
        cdef double *row
        cdef double pivot
        for a in range(count):
            c = coordinates[a]
            for i in range(old):
                L[old + a][i] = H[c][self.order[i]]
            for b in range(count):
                corner[a][b] = H[c][coordinates[b]]
        solve_lower(L + old, count, <Vectors>L, old)
        add_all_products(corner, 0, <Vectors>L + old, count, <Vectors>L + old, count, old, -1)

        for a in range(count):
            c = coordinates[a]
            row = L[old + a]
            for b in range(added):
                row[old + b] = corner[a][taken[b]]
            substitute(&row, 1, <Vectors>L, old, old + added)
            pivot = corner[a][a] + self.rho_ddot[c] - long_dot(row + old, row + old, added)
            if not pivot > DEPENDENT * H[c][c]:
                self.last_pivot = pivot
                continue
            row[self.size] = sqrt(pivot)
            L[old + a] = L[self.size]
            L[self.size] = row
            self.order[self.size] = c
            self.holds[c] = True
            self.size += 1
            taken[added] = a
            added += 1

    cdef void remove(self, Py_ssize_t place) noexcept nogil:
        """Delete a row. Givens rotations then make the later rows triangular again."""
        cdef Vector *L = self.L.rows
        cdef double *spare = L[place]
        cdef Py_ssize_t i, top = place, done
        self.holds[self.order[place]] = False
        self.size -= 1
        for i in range(place, self.size):
            L[i] = L[i + 1]
            self.order[i] = self.order[i + 1]
        L[self.size] = spare
        while top < self.size:
            done = place
            if top + 4 <= self.size:
                rotate_four_rows(L + top, self.cosine, self.sine, place, top)
                done = top
            for i in range(top, min(top + 4, self.size)):
                self.finish_row(i, done)
            top += 4
        self.model.work += self.removal_cost(place)

    cdef void finish_row(self, Py_ssize_t i, Py_ssize_t first) noexcept nogil:
        """Apply the rotations from `first` on to row i, and find the one that ends it."""
        cdef double *row = self.L.rows[i]
        cdef double left, length
        cdef Py_ssize_t j
        for j in range(first, i):
            left = row[j]
            row[j] = self.cosine[j] * left + self.sine[j] * row[j + 1]
            row[j + 1] = self.cosine[j] * row[j + 1] - self.sine[j] * left
        length = sqrt(row[i] * row[i] + row[i + 1] * row[i + 1])
        self.cosine[i] = row[i] / length
        self.sine[i] = row[i + 1] / length
        row[i] = length

    cdef inline double removal_cost(self, Py_ssize_t place) noexcept nogil:
        cdef double later = self.size - place
        return later * (later + COORDINATE)

    cdef inline double append_cost(self, double size, double count) noexcept nogil:
        """The work of adding `count` rows to a factor of this size."""
        cdef double products = ((size + count) ** 3 - size ** 3) / 6
        return TILED_PRODUCT * products + COORDINATE / 4 * count * (size + count / 2)

    cdef void solve(self, double *x) noexcept nogil:
        """x = solve(Q, x), in the factor's order."""
        cdef Vector *L = self.L.rows
        cdef double[PANEL] known
        cdef Py_ssize_t i, top, count, panel, panels = (self.size + PANEL - 1) // PANEL
        for panel in range(panels):
            top = panel * PANEL
            count = min(<Py_ssize_t>PANEL, self.size - top)
            if top:
                all_dots(known, <Vectors>L + top, count, x, top)
                add_multiple(x + top, -1, known, count)
            substitute(&x, 1, <Vectors>L, top, top + count)
        for panel in reversed(range(panels)):
            top = panel * PANEL
            count = min(<Py_ssize_t>PANEL, self.size - top)
            for i in reversed(range(top, top + count)):
                x[i] /= L[i][i]
                add_multiple(x + top, -x[i], L[i] + top, i - top)
            subtract_mixture(x, x + top, <Vectors>L + top, count, top)
        self.model.work += self.size * (self.size + COORDINATE)
