# Anderson's extrapolation: the mixture of the latest sweeps' results whose steps cancel best.
#
# D. G. Anderson (1965), Journal of the ACM 12, 547-560; for coordinate descent, Q. Bertrand and
# M. Massias (2021), Proceedings of Machine Learning Research 130, 1288-1296.

cdef enum:
    DEPTH = 8  # sweeps that are remembered
    FURTHEST_ONWARD = 1000  # times the last step

# Added to the diagonal of the steps' products, as a share of it, since they may be dependent
cdef double STEADYING = 1e-10


@cython.final
cdef class Anderson:
    # A row for each sweep, of the coefficients and then the model's state; and a spare row
    cdef Table results
    cdef Table steps  # that each sweep took
    cdef double[DEPTH][DEPTH] products  # of the steps
    cdef Py_ssize_t sweeps

    def __init__(self):
        self.results = Table()
        self.steps = Table()

    cdef int reset(self, Model model) except -1 nogil:
        self.results.reserve(DEPTH + 1, model.size + model.state_size)
        self.steps.reserve(DEPTH, model.size)
        self.sweeps = 0
        return 0

    cdef void before_sweep(self, Model model) noexcept nogil:
        copy(self.steps.rows[self.sweeps % DEPTH], model.beta, model.size)

    cdef void after_sweep(self, Model model, Penalty penalty) noexcept nogil:
        """Remember the sweep, and extrapolate if that lowers the objective."""
        cdef Py_ssize_t a, c, newest = self.sweeps % DEPTH, size = model.size
        cdef double *result = self.results.rows[newest]
        cdef double *step = self.steps.rows[newest]
        cdef double[DEPTH] weights
        self.sweeps += 1
        cdef Py_ssize_t count = min(self.sweeps, <Py_ssize_t>DEPTH)
        copy(result, model.beta, size)
        copy(result + size, model.state, model.state_size)
        for c in range(size):
            step[c] = model.beta[c] - step[c]
        dots(self.products[newest], <Vectors>self.steps.rows, count, step, 0, size)
        for a in range(count):
            self.products[a][newest] = self.products[newest][a]
        if self.sweeps % 2:  # extrapolating after every second sweep gains as much
            return

        cdef double value = model.objective(penalty)
        if self.find_weights(weights, count):
            self.mix(model, weights, count)
            if self.objective_after(model, penalty) < value:
                return
            self.go_back(model, result)
        if penalty.is_concave:
            self.go_onward(model, penalty, value)

    cdef void go_onward(self, Model model, Penalty penalty, double value) noexcept nogil:
        """Extend the last step by doubling. Near a saddle, extrapolation leads back to it."""
        cdef const double *newest = self.results.rows[(self.sweeps - 1) % DEPTH]
        cdef const double *older = self.results.rows[(self.sweeps - 2) % DEPTH]
        cdef double *best = self.results.rows[DEPTH]
        cdef double length = 1, lower
        cdef Py_ssize_t size = model.size
        copy(best, newest, size + model.state_size)
        while length < FURTHEST_ONWARD:
            add_difference(model.beta, length, newest, older, size)
            add_difference(model.state, length, newest + size, older + size, model.state_size)
            lower = self.objective_after(model, penalty)
            if not lower < value:
                break
            value = lower
            copy(best, model.beta, size)
            copy(best + size, model.state, model.state_size)
            length *= 2
        self.go_back(model, best)

    cdef double objective_after(self, Model model, Penalty penalty) noexcept nogil:
        """The objective after an extrapolation, which takes no coefficient through 0 or from it."""
        cdef const double *newest = self.results.rows[(self.sweeps - 1) % DEPTH]
        cdef Py_ssize_t c
        for c in range(model.size):
            if model.beta[c] and model.beta[c] * newest[c] <= 0:
                model.move(c, 0)
        model.finish_moves()
        model.work += DEPTH * (model.size + model.state_size) / 2 + COORDINATE * model.size / 2
        return model.objective(penalty)

    cdef inline void go_back(self, Model model, const double *result) noexcept nogil:
        copy(model.beta, result, model.size)
        copy(model.state, result + model.size, model.state_size)

    cdef bint find_weights(self, double *weights, Py_ssize_t count) noexcept nogil:
        """Set the weights of sum 1 that give the shortest mixture of the steps. False if none."""
        cdef double[DEPTH][DEPTH] A
        cdef double ratio, total = 0
        cdef Py_ssize_t a, b, c
        for a in range(count):
            copy(A[a], self.products[a], count)
            A[a][a] *= 1 + STEADYING
            weights[a] = 1
        for a in range(count):  # Gauss's elimination
            if not A[a][a] > 0:
                return False
            for b in range(a + 1, count):
                ratio = A[b][a] / A[a][a]
                weights[b] -= ratio * weights[a]
                for c in range(a, count):
                    A[b][c] -= ratio * A[a][c]
        for a in reversed(range(count)):
            for b in range(a + 1, count):
                weights[a] -= A[a][b] * weights[b]
            weights[a] /= A[a][a]
            total += weights[a]
        for a in range(count):
            weights[a] /= total
        return 0 < total < INFINITY

    cdef void mix(self, Model model, const double *weights, Py_ssize_t count) noexcept nogil:
        """Add the weighted differences from the newest result, which loses no digits."""
        cdef const double *newest = self.results.rows[(self.sweeps - 1) % DEPTH]
        cdef const double *other
        cdef Py_ssize_t a, size = model.size
        for a in range(count):
            other = self.results.rows[a]
            if other != newest:
                add_difference(model.beta, weights[a], other, newest, size)
                add_difference(model.state, weights[a], other + size, newest + size,
                               model.state_size)
