# The partial likelihood of `losses/late_entry.py`. Its joins take the place of Cox's groups in W.

cdef double NO_RISK = -1e300  # the log of the empty set's risk


@cython.final
cdef class LateEntry(Likelihood):
    cdef Py_ssize_t *left  # this and the next are as in `Joins`
    cdef Py_ssize_t *right
    cdef Py_ssize_t event_times  # K; the last K joins are the risk sets
    cdef Py_ssize_t *first_event  # by event time: its rows
    cdef Py_ssize_t *event_count
    cdef double *largest  # by set: its largest linear predictor
    cdef double *by_set  # scratch
    cdef double *spare_W  # for `value`

    def __init__(self, name, likelihood, rows, offset):
        Likelihood.__init__(self, name, likelihood, rows, offset)
        joins = likelihood.joins
        has_events = likelihood.event_weight[likelihood.starts] > 0
        self.m = self.groups = len(joins.left)
        self.hessian_size = 2 * (self.n + PADDING) + 3 * self.m
        self.left = self.integers(self.m, joins.left)
        self.right = self.integers(self.m, joins.right)
        self.event_times = has_events.sum()
        self.first_event = self.integers(self.event_times, likelihood.starts[has_events])
        self.event_count = self.integers(self.event_times, likelihood.sizes[has_events])
        self.contrasts = self.floats(self.m)
        self.largest = self.floats(joins.set_count)
        self.by_set = self.floats(joins.set_count)
        self.spare_W = self.floats(self.hessian_size)

    cdef void sum_risks(self, const double *linear, Ratios at) noexcept nogil:
        """Set `kept` and `fresh`; and in `by_set` each set's risk, over exp(`largest`)."""
        cdef double *largest = self.largest
        cdef double *risk = self.by_set
        cdef double on_left, on_right, total
        cdef Py_ssize_t j, joined = self.n + 1
        memcpy(largest, linear, self.n * sizeof(double))
        largest[self.n] = NO_RISK
        for j in range(self.m):
            on_left = largest[self.left[j]]
            on_right = largest[self.right[j]]
            largest[joined + j] = max(on_left, on_right)
            at.kept[j] = on_left - largest[joined + j]
            at.fresh[j] = on_right - largest[joined + j]
        exponentiate(at.fresh, at.fresh, 2 * self.m)  # and `kept`, which follows it

        memcpy(risk, self.w, self.n * sizeof(double))
        risk[self.n] = 0
        for j in range(self.m):
            on_left = at.kept[j] * risk[self.left[j]]
            on_right = at.fresh[j] * risk[self.right[j]]
            total = risk[joined + j] = on_left + on_right
            at.kept[j] = on_left / total
            at.fresh[j] = on_right / total

    cdef double value(self, const double *linear) noexcept nogil:
        cdef Ratios at = ratios(self, self.spare_W)
        cdef double total = 0, risk
        cdef Py_ssize_t k, i, j, first, count
        self.sum_risks(linear, at)
        for k in range(self.event_times):
            j = self.m - self.event_times + k
            first = self.first_event[k]
            count = self.event_count[k]
            risk = self.by_set[self.n + 1 + j] / (count * self.event_weight[first])
            for i in range(first, first + count):
                total += self.event_weight[i] * log(risk * (at.kept[j] / self.c[i] + at.fresh[j]))
                total += self.w[i] * (self.largest[self.n + 1 + j] - linear[i])
        return total

    cdef void evaluate(self, const double *linear, double *pull, double *W) noexcept nogil:
        cdef Ratios at = ratios(self, W)
        cdef double *expected = self.by_set
        cdef double for_others, for_events, contrast, inverse_risk
        cdef Py_ssize_t i, j, k
        self.sum_risks(linear, at)
        memset(expected, 0, (self.n + 1 + self.m) * sizeof(double))
        for j in reversed(range(self.m)):
            for_others = for_events = contrast = expected[self.n + 1 + j]
            k = j - (self.m - self.event_times)
            if k >= 0:
                for i in range(self.first_event[k], self.first_event[k] + self.event_count[k]):
                    inverse_risk = 1 / (at.kept[j] + self.c[i] * at.fresh[j])
                    for_others += self.event_weight[i] * inverse_risk
                    for_events += self.event_weight[i] * self.c[i] * inverse_risk
                    contrast += self.event_weight[i] * self.c[i] * inverse_risk * inverse_risk
            expected[self.left[j]] += at.kept[j] * for_others
            expected[self.right[j]] += at.fresh[j] * for_events
            at.between[j] = at.kept[j] * at.fresh[j] * contrast
        for i in range(self.n):
            at.within[i] = expected[i]
            pull[i] = self.w[i] * self.y[i] - expected[i]

    cdef void root(self, double *W, const double *v, double *out) noexcept nogil:
        cdef Ratios at = ratios(self, W)
        cdef double *mean = self.by_set
        cdef double on_left, on_right
        cdef Py_ssize_t j
        memcpy(mean, v, self.n * sizeof(double))
        mean[self.n] = 0
        for j in range(self.m):
            on_left = mean[self.left[j]]
            on_right = mean[self.right[j]]
            mean[self.n + 1 + j] = at.kept[j] * on_left + at.fresh[j] * on_right
            out[j] = at.between[j] * (on_right - on_left)

    cdef void root_transposed(self, double *W, const double *t, double *out) noexcept nogil:
        cdef Ratios at = ratios(self, W)
        cdef double *amount = self.by_set
        cdef double own, across
        cdef Py_ssize_t j
        memset(amount, 0, (self.n + 1 + self.m) * sizeof(double))
        for j in reversed(range(self.m)):
            own = amount[self.n + 1 + j]
            across = at.between[j] * t[j]
            amount[self.left[j]] += at.kept[j] * own - across
            amount[self.right[j]] += at.fresh[j] * own + across
        memcpy(out, amount, self.n * sizeof(double))


def compiled_likelihood(str name, likelihood, rows, offset):
    """The compiled version of a built-in likelihood that has one linear predictor."""
    kind = LateEntry if hasattr(likelihood, "joins") else Likelihood
    return kind(name, likelihood, rows, offset)
