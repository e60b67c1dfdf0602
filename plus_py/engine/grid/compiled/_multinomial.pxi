# The loss of `losses/multinomial.py`: K = M - 1 linear predictors, stacked, for M classes.

@cython.final
cdef class Softmax(Likelihood):
    """W holds a bound on each row's Hessian, K times; then w / bound; then M probabilities."""

    cdef Py_ssize_t classes, length  # M, and the number of rows of X
    cdef double *C  # (M, K) the contrasts
    cdef double *by_class  # (M, length) scratch

    def __init__(self, likelihood, rows, offset):
        Likelihood.__init__(self, "gaussian", likelihood, rows, offset)  # y holds the class
        C = likelihood.contrasts
        self.kind = MULTINOMIAL
        self.classes = len(C)
        self.length = self.n // (self.classes - 1)
        self.hessian_size = self.n + (self.classes + 1) * self.length
        self.C = self.floats(C.size, C.ravel())
        self.by_class = self.floats(self.classes * self.length)

    cdef void spread(self, const double *stacked, double *out) noexcept nogil:
        """out (M, length) = C @ stacked (K, length)"""
        cdef Py_ssize_t m, k, K = self.classes - 1, n = self.length
        clear(out, self.classes * n)
        for m in range(self.classes):
            for k in range(K):
                if self.C[m * K + k]:
                    add_multiple(out + m * n, self.C[m * K + k], stacked + k * n, n)

    cdef void contrast(self, const double *by_class, double *out) noexcept nogil:
        """out (K, length) = C.T @ by_class (M, length)"""
        cdef Py_ssize_t m, k, K = self.classes - 1, n = self.length
        clear(out, self.n)
        for m in range(self.classes):
            for k in range(K):
                if self.C[m * K + k]:
                    add_multiple(out + k * n, self.C[m * K + k], by_class + m * n, n)

    cdef double odds(self, const double *linear, double *out) noexcept nogil:
        """Set `out` to the odds against the likeliest class. Returns y's mean -log odds."""
        cdef Py_ssize_t m, i, n = self.length
        cdef double *top = self.scratch
        cdef double total = 0
        self.spread(linear, out)
        copy(top, out, n)
        for m in range(1, self.classes):
            for i in range(n):
                top[i] = max(top[i], out[m * n + i])
        for m in range(self.classes):
            add_multiple(out + m * n, -1, top, n)
        for i in range(n):
            total -= self.w[i] * out[<Py_ssize_t>self.y[i] * n + i]
        exponentiate(out, out, self.classes * n)
        return total

    cdef double value(self, const double *linear) noexcept nogil:
        cdef Py_ssize_t m, n = self.length
        cdef double total = self.odds(linear, self.by_class)
        for m in range(1, self.classes):
            add_multiple(self.by_class, 1, self.by_class + m * n, n)
        take_logs(self.by_class, self.by_class, n)
        return total + long_dot(self.w, self.by_class, n)

    cdef void evaluate(self, const double *linear, double *pull, double *W) noexcept nogil:
        cdef Py_ssize_t m, i, own, n = self.length
        cdef double *P = W + self.n + n
        cdef double others, likeliest, widest, bound, chance, scale
        self.odds(linear, P)
        for i in range(n):
            own = <Py_ssize_t>self.y[i]
            others = 0  # summed apart, so that it keeps its accuracy near a perfect fit
            for m in range(self.classes):
                others += P[m * n + i] if m != own else 0
            likeliest = scale = 1 / (others + P[own * n + i])
            widest = 0
            for m in range(self.classes):
                chance = P[m * n + i] = P[m * n + i] * scale
                self.by_class[m * n + i] = -self.w[i] * chance
                widest = max(widest, chance * (others * scale if m == own else 1 - chance))
            self.by_class[own * n + i] = self.w[i] * others * scale
            # Both bound the eigenvalues of diag(P) - P P', the second by Gershgorin's theorem.
            bound = max(min(likeliest, 2 * widest), 1e-300)
            W[i] = self.w[i] * bound
            W[self.n + i] = 1 / bound
        for m in range(1, self.classes - 1):
            copy(W + m * n, W, n)
        self.contrast(self.by_class, pull)

    cdef void times(self, double *W, const double *v, double *out) noexcept nogil:
        cdef Py_ssize_t m, i, n = self.length
        cdef const double *P = W + self.n + n
        cdef double *mean = self.scratch
        cdef double *u = self.by_class
        self.spread(v, u)
        clear(mean, n)
        for m in range(self.classes):
            for i in range(n):
                mean[i] += P[m * n + i] * u[m * n + i]
        for m in range(self.classes):
            for i in range(n):
                u[m * n + i] = W[i] * W[self.n + i] * P[m * n + i] * (u[m * n + i] - mean[i])
        self.contrast(u, out)
