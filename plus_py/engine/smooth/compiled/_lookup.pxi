# `interpolation.py`, as far as Newton's method at a fixed level goes.


@cython.final
cdef class Solver(Corrector):
    cdef double *normal
    cdef double *chord

    def __init__(self, Face face):
        Corrector.__init__(self, face)
        self.normal = self.floats(face.q + 1)
        self.chord = self.floats(face.q + 1)

    def solve(self, const Py_ssize_t[:, ::1] etas, const double[:, ::1] xs,
              const Py_ssize_t[::1] ends, const double[::1] shares, const double[::1] levels,
              bint needs_loss):
        """Between the nodes ``ends - 1`` and `ends`: x, the mean loss, and whether x is found."""
        cdef Py_ssize_t i, count = len(levels)
        cdef bint is_next
        cdef const double *previous
        cdef double[:, ::1] out = np.empty((count, self.q + 1))
        cdef double[::1] losses = np.zeros(count)
        cdef unsigned char[::1] is_found = np.ones(count, dtype=np.uint8)
        with nogil:
            for i in range(count):
                self.face.set_state(&etas[ends[i], 0])
                is_next = i > 0 and ends[i - 1] == ends[i] and 0 < shares[i - 1] < shares[i]
                if shares[i] == 1:
                    memcpy(&out[i, 0], &xs[ends[i], 0], self.x_bytes)
                else:
                    previous = &out[i - 1, 0] if is_next and is_found[i - 1] else NULL
                    is_found[i] = self.between(&xs[ends[i] - 1, 0], &xs[ends[i], 0], previous,
                                               shares[i], levels[i], &out[i, 0])
                if needs_loss and is_found[i]:
                    self.face.combine(&out[i, 0], self.face.loss.offset, self.face.linear)
                    losses[i] = self.face.loss.value(self.face.linear)
        return out.base, losses.base, is_found.base.view(np.bool_)

    cdef int between(self, const double *start, const double *end, const double *previous,
                     double share, double lam, double *x) except -1 nogil:
        """`previous`, if not NULL, was solved last, and lies on the way from `start`."""
        cdef Py_ssize_t j
        for j in range(self.q + 1):
            self.chord[j] = end[j] - start[j] if j == self.q or self.face.eta[j] else 0
            x[j] = start[j] + share * self.chord[j] if j < self.q and self.face.eta[j] else 0
        x[self.q] = lam
        if previous and (lam - previous[self.q]) * (end[self.q] - lam) > 0:
            self.guess_on_a_parabola(previous, end, x)
        self.face.visit(x)
        self.kept.take_point()
        self.kept.prepare()
        self.face.downward(self.normal)
        if self.kept.is_singular or not self.correct(x, self.kept, NO_BOUND, self.normal, True):
            return False
        x[self.q] = lam
        self.face.snap(x)
        # Near a fold, Newton's method may have found the other side.
        cdef double position = self.face.inner(self.chord, x)
        return self.face.inner(self.chord, start) <= position <= self.face.inner(self.chord, end)

    cdef void guess_on_a_parabola(self, const double *previous, const double *end,
                                  double *x) noexcept nogil:
        """Set x on the parabola in lambda through `end` and `previous`, with the slope there."""
        cdef double near = x[self.q] - previous[self.q], far = end[self.q] - previous[self.q]
        cdef double weight = (near / far) ** 2, slope
        cdef Py_ssize_t i, j
        for i in range(self.face.k):
            j = self.face.order[i]
            slope = -self.kept.along[j]
            x[j] = previous[j] + near * slope + weight * (end[j] - previous[j] - far * slope)
