# Part of _stepper.pyx: removing the error that steps leave in b and g, before it can add up.

cdef enum:
    ANCHOR_EVERY = 32  # steps; sooner if tau falls below LONG_WAY_BACK of its recent peak


@cython.final
cdef class Anchor:
    """The last point at which the gradient was computed afresh."""

    cdef ActiveSet active
    cdef double tau  # the largest tau since that point, which sets the size of the errors
    cdef int steps  # since then

    def __init__(self, ActiveSet active):
        self.active = active

    cdef inline bint is_due(self) noexcept nogil:
        """To be asked once after each step."""
        self.steps += 1
        self.tau = max(self.tau, self.active.tau)
        return self.steps >= ANCHOR_EVERY or self.active.tau < LONG_WAY_BACK * self.tau

    cdef bint drop(self, Py_ssize_t j, int side, double size, double Delta) noexcept nogil:
        """Recompute g, and correct b to satisfy (3.5). False if the error is too large for that.

        Index j has just hit this `side` of its piece, after a step of length Delta.
        """
        cdef Py_ssize_t k, d = self.active.inverse.d
        cdef double tau = self.active.tau, trusted = GAP_CAP * self.tau
        cdef double *b = &self.active.b[0]
        cdef double *correction = &self.active.correction[0]
        # After tau has shrunk a lot, even a small residual may hide a large error in tau.
        cdef double harmless = 0 if tau < LONG_WAY_BACK * self.tau else GAP_CAP * tau
        self.tau = tau
        self.steps = 0
        self.active.gradient(&self.active.g[0], tau, b)
        if self.active.overshoot() > GAP_CAP * tau + ROUNDING * size:
            return False
        cdef double worst = self.active.residual()
        if worst <= ROUNDING * (tau + size):
            return True
        self.active.inverse.subtract_product(correction, &self.active.work[0])
        cdef double slide = self.slide_to_boundary(j, side)
        for k in range(d):
            correction[k] = slide * self.active.s[k] - correction[k]
        # A larger correction could cross another boundary, or undo the step.
        if not (max(fabs(slide), largest_size(correction, d)) <= trusted and fabs(slide) < Delta):
            return worst <= harmless
        self.active.tau += slide
        for k in range(d):
            if b[k] != 0 and self.active.column[k] != j:
                b[k] = self.active.clipped(k, b[k] + correction[k])
        self.active.gradient(&self.active.g[0], self.active.tau, b)
        return True

    cdef double slide_to_boundary(self, Py_ssize_t j, int side) noexcept nogil:
        """The change in tau that keeps index j on its boundary as b loses `correction`."""
        cdef Py_ssize_t k = self.active.position[j]
        if k >= 0:
            return self.active.correction[k] / self.active.s[k]
        cdef double gap = self.active.g_upper[j] if side > 0 else self.active.g_lower[j]
        gap -= self.active.g[j]
        for k in range(self.active.inverse.d):
            gap -= (<const double *>self.active.chi[k])[j] * self.active.correction[k]
        return gap / self.active.a[j]
