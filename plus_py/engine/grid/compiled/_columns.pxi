# The standardised columns, in the rows of positive weight. They are indexed as in X.

cdef class Columns(Owner):
    cdef Py_ssize_t n
    cdef Py_ssize_t length  # of a dense column: n, or with several outputs the rows of one
    cdef Py_ssize_t batch  # the most vectors that `cross` gains by taking together

    cdef double cost(self, Py_ssize_t j) noexcept nogil:
        """The work of one pass over column j."""
        return 0

    cdef double product(self, Py_ssize_t j, const double *v) noexcept nogil:
        """v @ Z[:, j], for a v of sum 0."""
        return 0

    cdef void expand(self, Py_ssize_t j, double *out) noexcept nogil:
        """out = Z[:, j]"""

    cdef void combine(self, const Py_ssize_t *which, const double *coef, Py_ssize_t count,
                      const double *base, double *out) noexcept nogil:
        """out = base + Z[:, which] @ coef"""

    cdef void correlate(self, const Py_ssize_t *which, Py_ssize_t count, const double *v,
                        double *out) noexcept nogil:
        """out[which] = v @ Z[:, which]"""

    cdef int cross(self, const Vector *out, Vectors V, Py_ssize_t k, const Py_ssize_t *which,
                   Py_ssize_t count) except -1 nogil:
        """out[:k, :count] = V @ Z[:, which]"""
        return 0

    cdef double cross_cost(self, double pass_cost) noexcept nogil:
        """The work of `cross` for each vector, given that of one pass over the columns."""
        return 0


@cython.final
cdef class DenseColumns(Columns):
    """Copies of the columns that have been needed so far.

    With K outputs, as in `StackedDesign`, K columns share a copy. Each is 0 but in its own rows.
    """

    cdef Py_ssize_t outputs
    cdef Vector *address  # this and the next are by column
    cdef Py_ssize_t *first_row
    cdef Vector *listed  # this and the rest are scratch
    cdef Py_ssize_t *places
    cdef double *values
    cdef Table products

    def __init__(self, Py_ssize_t n, Py_ssize_t p, Py_ssize_t outputs):
        self.n = n
        self.outputs = outputs
        self.length = n // outputs
        self.batch = PRODUCT_BATCH
        self.address = <Vector *>self.integers(p)
        self.first_row = self.integers(p, np.arange(p) % outputs * self.length)
        self.listed = <Vector *>self.integers(p)
        self.places = self.integers(p)
        self.values = self.floats(p)
        self.products = Table()

    def add(self, const Py_ssize_t[::1] columns, double[:, :] values):
        """Keep these columns of X, which are the rows of `values`."""
        cdef Py_ssize_t i, k
        self.arrays.append(values)
        for i in range(len(columns)):
            for k in range(self.outputs):
                self.address[columns[i] * self.outputs + k] = &values[i, 0]

    cdef Py_ssize_t list_those_at(self, Py_ssize_t row, const Py_ssize_t *which,
                                  Py_ssize_t count) noexcept nogil:
        """Set `listed` and `places` to the columns that start at this row. Returns how many."""
        cdef Py_ssize_t i, found = 0
        for i in range(count):
            if self.first_row[which[i]] == row:
                self.listed[found] = self.address[which[i]]
                self.places[found] = i
                found += 1
        return found

    cdef double cost(self, Py_ssize_t j) noexcept nogil:
        return self.length

    cdef double product(self, Py_ssize_t j, const double *v) noexcept nogil:
        return long_dot(self.address[j], v + self.first_row[j], self.length)

    cdef void expand(self, Py_ssize_t j, double *out) noexcept nogil:
        if self.outputs > 1:
            clear(out, self.n)
        copy(out + self.first_row[j], self.address[j], self.length)

    cdef void combine(self, const Py_ssize_t *which, const double *coef, Py_ssize_t count,
                      const double *base, double *out) noexcept nogil:
        cdef Py_ssize_t i, k, row, used
        copy(out, base, self.n)
        for k in range(self.outputs):
            row = k * self.length
            used = 0
            for i in range(count):
                if coef[i] and self.first_row[which[i]] == row:
                    self.listed[used] = self.address[which[i]]
                    self.values[used] = -coef[i]
                    used += 1
            subtract_mixture(out + row, self.values, <Vectors>self.listed, used, self.length)

    cdef void correlate(self, const Py_ssize_t *which, Py_ssize_t count, const double *v,
                        double *out) noexcept nogil:
        cdef Py_ssize_t i, k, found
        for k in range(self.outputs):
            found = self.list_those_at(k * self.length, which, count)
            all_dots(self.values, <Vectors>self.listed, found, v + k * self.length, self.length)
            for i in range(found):
                out[which[self.places[i]]] = self.values[i]

    cdef int cross(self, const Vector *out, Vectors V, Py_ssize_t k, const Py_ssize_t *which,
                   Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t a
        for a in range(k):
            clear(out[a], count)
        if self.outputs == 1:
            self.list_those_at(0, which, count)
            add_all_products(out, 0, V, k, <Vectors>self.listed, count, self.n, 1)
            return 0
        self.products.reserve(k, count)
        for a in range(self.outputs):
            self.cross_at(a * self.length, out, V, k, which, count)
        return 0

    cdef void cross_at(self, Py_ssize_t row, const Vector *out, Vectors V, Py_ssize_t k,
                       const Py_ssize_t *which, Py_ssize_t count) noexcept nogil:
        """`cross` in one output's rows. For least squares most of V is 0 there."""
        cdef const double *parts[PRODUCT_BATCH]
        cdef Py_ssize_t[PRODUCT_BATCH] owners
        cdef Py_ssize_t a, i, used = 0, found = self.list_those_at(row, which, count)
        for a in range(k):
            if long_dot(V[a] + row, V[a] + row, self.length):
                parts[used] = V[a] + row
                owners[used] = a
                clear(self.products.rows[used], found)
                used += 1
        add_all_products(self.products.rows, 0, <Vectors>parts, used, <Vectors>self.listed, found,
                         self.length, 1)
        for a in range(used):
            for i in range(found):
                out[owners[a]][self.places[i]] = self.products.rows[a][i]

    cdef double cross_cost(self, double pass_cost) noexcept nogil:
        return TILED_PRODUCT * pass_cost


cdef struct Compressed:
    # A matrix in SciPy's CSC form, whose columns are used less their means
    const double *values
    const int32_t *rows
    const Py_ssize_t *starts
    const double *mean


cdef struct SparseCorrelation:
    Compressed X
    const Py_ssize_t *which
    const double *V
    const double *totals  # of the vectors in V
    Py_ssize_t k
    const Vector *out


cdef void correlate_sparse(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef SparseCorrelation job = (<SparseCorrelation *>pointer)[0]
    cdef Py_ssize_t i, j, first
    cdef double product
    for i in range(start, stop):
        j = job.which[i]
        first = job.X.starts[j]
        product = sparse_dot(job.X.values + first, job.X.rows + first, job.V,
                             job.X.starts[j + 1] - first)
        job.out[0][j] = product - job.X.mean[j] * job.totals[0]


cdef void cross_sparse(void *pointer, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef SparseCorrelation job = (<SparseCorrelation *>pointer)[0]
    cdef double products[INTERLEAVED]
    cdef Py_ssize_t a, i, j, first
    for i in range(start, stop):
        j = job.which[i]
        first = job.X.starts[j]
        sparse_dots(products, job.X.values + first, job.X.rows + first, job.V,
                    job.X.starts[j + 1] - first)
        for a in range(job.k):
            job.out[a][i] = products[a] - job.X.mean[j] * job.totals[a]


@cython.final
cdef class SparseColumns(Columns):
    """All the columns. They are centred in the arithmetic, so they stay sparse."""

    cdef Compressed X
    cdef double *ones
    cdef Table interleaved

    def __init__(self, X, const double[::1] mean):
        # An empty array has no first entry to point at.
        cdef const double[::1] values = X.data if X.nnz else np.zeros(1)
        cdef const int32_t[::1] rows = np.asarray(X.indices if X.nnz else [0], dtype=np.int32)
        self.arrays += [values, rows, mean]
        self.n = self.length = X.shape[0]
        self.batch = INTERLEAVED
        self.X = Compressed(&values[0], &rows[0], self.integers(len(X.indptr), X.indptr), &mean[0])
        self.ones = self.floats(self.n, 1.0)
        self.interleaved = Table()

    cdef inline Py_ssize_t stored(self, Py_ssize_t j) noexcept nogil:
        return self.X.starts[j + 1] - self.X.starts[j]

    cdef inline void add(self, Py_ssize_t j, double factor, double *out) noexcept nogil:
        cdef Py_ssize_t first = self.X.starts[j]
        sparse_add(out, factor, self.X.values + first, self.X.rows + first, self.stored(j))

    cdef double cost_of(self, const Py_ssize_t *which, Py_ssize_t count) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(count):
            total += self.cost(which[i])
        return total

    cdef double cost(self, Py_ssize_t j) noexcept nogil:
        return SPARSE_ENTRY * self.stored(j) + COORDINATE

    cdef double product(self, Py_ssize_t j, const double *v) noexcept nogil:
        cdef Py_ssize_t first = self.X.starts[j]
        return sparse_dot(self.X.values + first, self.X.rows + first, v, self.stored(j))

    cdef void expand(self, Py_ssize_t j, double *out) noexcept nogil:
        clear(out, self.n)
        add_multiple(out, -self.X.mean[j], self.ones, self.n)
        self.add(j, 1, out)

    cdef void combine(self, const Py_ssize_t *which, const double *coef, Py_ssize_t count,
                      const double *base, double *out) noexcept nogil:
        cdef double shift = 0
        cdef Py_ssize_t i
        copy(out, base, self.n)
        for i in range(count):
            if coef[i]:
                self.add(which[i], coef[i], out)
                shift += coef[i] * self.X.mean[which[i]]
        add_multiple(out, -shift, self.ones, self.n)

    cdef void correlate(self, const Py_ssize_t *which, Py_ssize_t count, const double *v,
                        double *out) noexcept nogil:
        cdef double total = long_dot(v, self.ones, self.n)
        cdef SparseCorrelation job = SparseCorrelation(self.X, which, v, &total, 1, &out)
        # Threads pay off only from about a million entries, since each core must fetch v.
        share(correlate_sparse, &job, count, 8, self.cost_of(which, count) / 16)

    cdef int cross(self, const Vector *out, Vectors V, Py_ssize_t k, const Py_ssize_t *which,
                   Py_ssize_t count) except -1 nogil:
        self.interleaved.reserve(1, INTERLEAVED * self.n)
        cdef double *interleaved = self.interleaved.rows[0]
        cdef double totals[INTERLEAVED]
        cdef SparseCorrelation job = SparseCorrelation(self.X, which, interleaved,
                                                       &totals[0], 0, out)
        cdef double cost = 2 * self.cost_of(which, count)
        cdef Py_ssize_t a, i
        while k > 0:
            job.k = min(k, <Py_ssize_t>INTERLEAVED)
            for a in range(job.k):
                totals[a] = long_dot(V[a], self.ones, self.n)
            for i in range(self.n):
                for a in range(INTERLEAVED):
                    interleaved[i * INTERLEAVED + a] = V[a][i] if a < job.k else 0
            share(cross_sparse, &job, count, 8, cost)
            job.out += job.k
            V += job.k
            k -= job.k
        return 0

    cdef double cross_cost(self, double pass_cost) noexcept nogil:
        return pass_cost / 2 + 12 * self.n
