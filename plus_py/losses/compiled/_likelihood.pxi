# The built-in losses, as in `plus_py.losses`, on the rows of positive weight. Cox's are sorted.

from libc.math cimport INFINITY, exp, expm1, fabs, log, sqrt

from scipy import special

cdef extern from "losses/compiled/kernels.h" nogil:
    void exponentiate(double *, const double *, Py_ssize_t)
    void take_logs(double *, const double *, Py_ssize_t)
    void logistic(double *, double *, const double *, const double *, const double *, Py_ssize_t)
    double logistic_loss(const double *, const double *, const double *, Py_ssize_t)
    void multiply(double *, const double *, const double *, Py_ssize_t)

cdef enum:
    GAUSSIAN, BINOMIAL, POISSON, COX, OWN, MULTINOMIAL

cdef dict KINDS = {"gaussian": GAUSSIAN, "binomial": BINOMIAL, "poisson": POISSON, "cox": COX}
# Below this, exp(x) - 1 - x would lose more than three digits to cancellation.
cdef double NEARLY_FITTED = 0.05


cdef class Likelihood(Owner):
    """A Hessian is kept in `hessian_size` numbers: h and its root, or Cox's ratios and weights."""

    cdef int kind
    cdef Py_ssize_t n, m, hessian_size  # the root has m rows
    cdef double *y
    cdef double *log_y  # for counts; 0 where y is 0
    cdef double *w
    cdef double *offset
    cdef double *scratch
    cdef double *contrasts
    cdef double constant  # the part of `value` that does not depend on the fit
    # As in PartialLikelihood
    cdef Py_ssize_t groups
    cdef Py_ssize_t *starts
    cdef Py_ssize_t *opens_stratum
    cdef double *c
    cdef double *event_weight

    def __init__(self, str name, likelihood, rows, offset):
        self.kind = KINDS[name]
        self.n = self.m = len(rows)
        self.hessian_size = 2 * (self.n + PADDING)
        y = likelihood.y[rows]
        w = likelihood.w[rows]
        self.y = self.floats(self.n, y)
        self.w = self.floats(self.n, w)
        self.offset = self.floats(self.n, offset[rows])
        self.scratch = self.floats(self.n)
        if self.kind == BINOMIAL and (y * (1 - y)).any():
            self.constant = -w @ (special.entr(y) + special.entr(1 - y))
        if self.kind == POISSON:
            self.log_y = self.floats(self.n, np.log(np.where(y > 0, y, 1.0)))
        if self.kind == COX:
            sizes = likelihood.sizes
            self.groups = len(sizes)
            self.m = self.groups + sizes[sizes > 1].sum()
            self.hessian_size += 3 * self.groups
            self.starts = self.integers(self.groups + 1, np.append(likelihood.starts, self.n))
            self.opens_stratum = self.integers(self.groups, likelihood.opens_stratum)
            self.c = self.floats(self.n, likelihood.c)
            self.event_weight = self.floats(self.n, likelihood.event_weight)
            self.contrasts = self.floats(self.m)

    cdef void evaluate(self, const double *linear, double *pull, double *W) noexcept nogil:
        """Set `pull` (minus the gradient) and the Hessian W. Call `finish` before using W."""
        if self.kind == COX:
            cox_evaluate(self, linear, pull, W)
        else:
            self.evaluate_rows(linear, pull, W, 0, self.n)

    cdef void evaluate_rows(self, const double *linear, double *pull, double *W, Py_ssize_t first,
                            Py_ssize_t stop) noexcept nogil:
        """`evaluate` for some rows of a row-wise loss."""
        cdef const double *y = self.y
        cdef const double *w = self.w
        cdef Py_ssize_t i
        if self.kind == BINOMIAL:
            logistic(pull + first, W + first, linear + first, y + first, w + first, stop - first)
        elif self.kind == POISSON:
            exponentiate(W + first, linear + first, stop - first)
            for i in range(first, stop):
                pull[i] = w[i] * (y[i] - W[i])
                W[i] *= w[i]
        else:
            for i in range(first, stop):
                pull[i] = w[i] * (y[i] - linear[i])
                W[i] = w[i]

    cdef void finish(self, double *W) noexcept nogil:
        """Take the square roots of the weights in W. Kept apart, as Newton iterations need none."""
        cdef double *roots = W + self.n + PADDING
        cdef const double *squares = roots if self.kind == COX else W
        cdef Py_ssize_t i
        for i in range(self.n):
            roots[i] = sqrt(squares[i])
        if self.kind == COX:
            for i in range(self.groups):
                ratios(self, W).between[i] = sqrt(ratios(self, W).between[i])

    cdef double value(self, const double *linear) noexcept nogil:
        cdef double total = self.constant, y, at, growth
        cdef Py_ssize_t i
        if self.kind == COX:
            return cox_value(self, linear)
        if self.kind == GAUSSIAN:
            for i in range(self.n):
                total += self.w[i] * (self.y[i] - linear[i]) ** 2 / 2
        elif self.kind == BINOMIAL:
            total += logistic_loss(linear, self.y, self.w, self.n)
        else:
            # Work with log(mean / y), so that large counts lose no digits to cancellation.
            for i in range(self.n):
                self.scratch[i] = linear[i] - self.log_y[i]
            exponentiate(self.scratch, self.scratch, self.n)
            for i in range(self.n):
                y = self.y[i]
                at = linear[i] - self.log_y[i]
                growth = expm1(at) if fabs(at) < NEARLY_FITTED else self.scratch[i] - 1
                total += self.w[i] * (y * (growth - at) if y else self.scratch[i])
        return total

    cdef void root(self, double *W, const double *v, double *out) noexcept nogil:
        """out = B @ v"""
        if self.kind == COX:
            cox_root(self, W, v, out)
        else:
            multiply(out, W + self.n + PADDING, v, self.n)

    cdef void root_transposed(self, double *W, const double *t, double *out) noexcept nogil:
        """out = B.T @ t"""
        if self.kind == COX:
            cox_root_transposed(self, W, t, out)
        else:
            multiply(out, W + self.n + PADDING, t, self.n)

    cdef void times(self, double *W, const double *v, double *out) noexcept nogil:
        """out = W @ v"""
        if self.kind == COX:
            self.root(W, v, self.contrasts)
            self.root_transposed(W, self.contrasts, out)
        else:
            multiply(out, W, v, self.n)
