# The loss itself, at the solver's present point and at a trial point.

@cython.final
cdef class OwnLikelihood(Likelihood):
    """A user's loss, which is called back in Python. An error that it raises is kept for later."""

    cdef object likelihood, rows, error

    def __init__(self, likelihood, rows, offset):
        Likelihood.__init__(self, "gaussian", likelihood, rows, offset)  # its W is diagonal too
        self.kind = OWN
        self.likelihood = likelihood
        self.rows = rows

    cdef object in_all_rows(self, const double *linear):
        """The loss may hold something for each row, so it is given those of weight 0 too."""
        values = np.asarray(<double[:self.n]><double *>linear)
        out = np.full(len(self.likelihood.w), values[0])
        out[self.rows] = values
        return out

    cdef void evaluate(self, const double *linear, double *pull, double *W) noexcept nogil:
        with gil:
            try:
                everywhere = self.in_all_rows(linear)
                h = self.likelihood.hessian(everywhere).h[self.rows]
                np.asarray(<double[:self.n]>pull)[:] = self.likelihood.pull(everywhere)[self.rows]
                np.asarray(<double[:self.n]>W)[:] = h
            except BaseException as error:
                self.error = error

    cdef double value(self, const double *linear) noexcept nogil:
        with gil:
            try:
                return self.likelihood.value(self.in_all_rows(linear))
            except BaseException as error:
                self.error = error
                return NAN


@cython.final
cdef class Fit(Owner):
    """The loss and its derivatives in the rows, at one linear predictor."""

    cdef Likelihood loss
    cdef double *linear
    cdef double *pull
    cdef double *W
    cdef double value
    cdef double total_pull  # the intercept's gradient

    def __init__(self, Likelihood loss):
        self.loss = loss
        self.linear = self.floats(loss.n)
        self.pull = self.floats(loss.n)
        self.W = self.floats(loss.hessian_size)

    cdef int place(self, Members members, const double *beta, double intercept) except -1 nogil:
        """Set `linear` and `value`, for coefficients by coordinate."""
        cdef Py_ssize_t i
        members.columns.combine(members.column, beta, members.size, self.loss.offset, self.linear)
        for i in range(self.loss.n):
            self.linear[i] += intercept
        self.value = self.loss.value(self.linear)
        return self.raise_any_error()

    cdef int differentiate(self) except -1 nogil:
        cdef double[4] sums = [0, 0, 0, 0]
        cdef Py_ssize_t i
        self.loss.evaluate(self.linear, self.pull, self.W)
        for i in range(self.loss.n):
            sums[i & 3] += self.pull[i]
        self.total_pull = (sums[0] + sums[1]) + (sums[2] + sums[3])
        return self.raise_any_error()

    cdef int raise_any_error(self) except -1 nogil:
        if self.loss.kind == OWN:
            with gil:
                if (<OwnLikelihood>self.loss).error is not None:
                    raise (<OwnLikelihood>self.loss).error
        return 0
