"""Ordinary PLUS steps, (3.16)-(3.19), without the GIL.

The stepper takes only steps that are one-at-a-time and well conditioned. For anything else it
returns a status, having stored nothing of that step, and `compiled.py` takes over.
"""

from libc.math cimport INFINITY, fabs

import numpy as np

from plus_py.engine import tolerances
from plus_py.engine.trace import POINT, Trace

from plus_py.engine._inverse cimport NOT_CONVEX, UPDATED, Update, UpdatedInverse


cdef extern from "loops.h" nogil:
    void subtract_columns(double *, const double *, double, const size_t *, const double *,
                          Py_ssize_t, Py_ssize_t, Py_ssize_t)
    double ratio_test(double *, const double *, const double *, double, const double *,
                      const double *, const double *, double, double, double, Py_ssize_t)
    Py_ssize_t arrivals(const double *, const double *, const double *, double, double,
                        Py_ssize_t, Py_ssize_t *)
    Py_ssize_t move(double *, const double *, double, const double *, double, Py_ssize_t)


cdef enum Status:
    GOING
    PAUSED  # the buffers are full, or it is time to look for Ctrl-C
    FINISHED  # a limit or the end of the path was reached
    NEEDS_COLUMN  # the Gram column of the entering variable is not cached
    DRIFTED  # the inverse must be computed afresh
    IRREGULAR  # a tie, a singular Q or a loss of precision
    FOLD  # the path would turn back, and is to jump instead

STATUS = {"PAUSED": PAUSED, "FINISHED": FINISHED, "NEEDS_COLUMN": NEEDS_COLUMN,
          "DRIFTED": DRIFTED, "IRREGULAR": IRREGULAR, "FOLD": FOLD}


cdef struct Point:
    double lam, mse, bend, df
    int size, nonpositive, j
    signed char side, tied, kind


cdef enum:
    ANCHOR_EVERY = 32  # steps between fresh computations of the gradient
    MOST_STRAIN = 64
    POINTS = 512
    ENTRIES = 16384
    WORK = 200000000  # multiplications between pauses

cdef double RELATIVE = tolerances.RELATIVE, ROUNDING = tolerances.ROUNDING
cdef double RATE_CAP = tolerances.RATE_CAP, GAP_CAP = tolerances.GAP_CAP
cdef double ALLOWED = tolerances.ALLOWED, LARGEST_BETA = tolerances.LARGEST_BETA


cdef inline double one_norm(const double *x, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += fabs(x[i])
    return total


cdef inline double near(double tau, double size) noexcept nogil:
    """tolerances.near"""
    return min(RELATIVE * (tau + size), GAP_CAP * tau + ROUNDING * size)


cdef class Stepper:
    """The state of a path: by column (p entries) and by active position (d entries in use)."""

    # The problem and the limits
    cdef const size_t[::1] address
    cdef const double[::1] z, ridge
    cdef const double[:, :, ::1] table
    cdef Py_ssize_t p, m, max_active
    cdef double yy, tau_scale, lam_min
    # By column: g = tau z - Sigma b, its slope a = z - Sigma s, its bounds (none if active)
    cdef double[::1] g, a, g_lower, g_upper, g_delta, ones
    cdef Py_ssize_t[::1] position
    # By position: the terms of (3.5), and where each Gram column is
    cdef double[::1] b, s, lower, upper, signed_u, v, stiffness, delta, work, correction
    cdef Py_ssize_t[::1] column, eta
    cdef size_t[::1] chi
    cdef UpdatedInverse inverse
    # The last turning point
    cdef double tau, anchor_tau
    cdef readonly Py_ssize_t j
    cdef int side, since_anchor, strain
    # Points that have not been collected
    cdef object points_array
    cdef Point *points
    cdef int[::1] out_column
    cdef signed char[::1] out_eta
    cdef double[::1] out_beta
    cdef readonly Py_ssize_t stored
    cdef Py_ssize_t entries

    def __init__(self, problem, limits):
        self.address, self.z, self.ridge = problem.chi.address, problem.z, problem.ridge
        self.table, self.p, self.m = problem.pieces.table, problem.p, problem.pieces.m
        self.yy, self.tau_scale = problem.yy, problem.tau_scale
        self.lam_min, self.max_active = limits.lam_min, limits.max_active
        self.inverse = UpdatedInverse(limits.jump)
        cdef double[:, ::1] f = np.empty((16, self.p))
        self.g, self.a, self.g_lower, self.g_upper = f[0], f[1], f[2], f[3]
        self.g_delta, self.ones, self.b, self.s = f[4], f[5], f[6], f[7]
        self.lower, self.upper, self.signed_u, self.v = f[8], f[9], f[10], f[11]
        self.stiffness, self.delta, self.work, self.correction = f[12], f[13], f[14], f[15]
        self.ones[:] = 1
        cdef Py_ssize_t[:, ::1] i = np.empty((3, self.p), dtype=np.intp)
        self.position, self.column, self.eta = i[0], i[1], i[2]
        self.chi = np.empty(self.p, dtype=np.uintp)
        assert POINT.itemsize == sizeof(Point)
        self.points_array = np.zeros(POINTS * sizeof(Point), dtype=np.uint8)
        cdef unsigned char[::1] raw = self.points_array
        self.points = <Point *>&raw[0]
        self.out_column = np.empty(ENTRIES + self.p, dtype=np.int32)
        self.out_eta = np.empty(ENTRIES + self.p, dtype=np.int8)
        self.out_beta = np.empty(ENTRIES + self.p)

    def load(self, turn, inverse):
        """Go on from `turn`, which is not tied. Its active Gram columns must be cached."""
        cdef const Py_ssize_t[:] columns = inverse.columns, eta = turn.eta
        cdef const double[:] b = turn.b
        cdef Py_ssize_t j, k
        self.inverse.load(inverse.H, inverse.negative)
        self.tau, self.j, self.side = turn.tau, turn.j, turn.side
        for j in range(self.p):
            self.deactivate(j)
        for k in range(self.inverse.d):
            j = columns[k]
            self.activate(j, k, eta[j])
            self.b[k], self.work[k] = b[j], -self.z[j]
        self.inverse.subtract_product(&self.s[0], &self.work[0])
        self.gradient(self.g, self.tau, self.b)
        self.gradient(self.a, 1, self.s)
        self.anchor_tau, self.since_anchor, self.strain = self.tau, 0, 0

    def run(self, Py_ssize_t steps):
        """Step until `steps` points are waiting to be collected, or a status says otherwise."""
        cdef Status status = GOING
        cdef double work = 0
        cdef Py_ssize_t k
        for k in range(self.inverse.d):  # the cache may have moved its columns
            self.chi[k] = self.address[self.column[k]]
        while status == GOING:
            if self.inverse.is_full():
                self.inverse.reserve(self.inverse.d)
            with nogil:
                while status == GOING and not self.inverse.is_full():
                    work += <double>self.inverse.d * (self.p + 2 * self.inverse.d) + 4 * self.p
                    status = self.step()
                    if status == GOING and (self.stored >= min(steps, POINTS)
                                            or self.entries >= ENTRIES or work > WORK):
                        status = PAUSED
        return status

    def collect(self):
        """The points stored since the last call."""
        points = self.points_array[:self.stored * sizeof(Point)].copy().view(POINT)
        cdef Py_ssize_t n = self.entries
        self.stored = self.entries = 0
        return Trace(points, self.out_column.base[:n].copy(), self.out_eta.base[:n].copy(),
                     self.out_beta.base[:n].copy())

    def active(self):
        """The active columns, in the order of `inverse_matrix`."""
        return np.array(self.column[:self.inverse.d])

    def inverse_matrix(self):
        """A view of the inverse of Q."""
        return np.asarray(self.inverse.H)[:self.inverse.d, :self.inverse.d]

    def candidates(self, Py_ssize_t count, double ahead):
        """The entering column, and the uncached ones nearest a bound a share `ahead` further on."""
        result = np.empty(count, dtype=np.intp)
        cdef Py_ssize_t[::1] chosen = result
        cdef double g, closeness
        cdef Py_ssize_t j, k, found = 0
        for j in range(self.p):
            if self.address[j]:
                continue
            g = self.g[j] + ahead * self.tau * self.a[j]
            closeness = min(g / (self.g_upper[j] if g > 0 else self.g_lower[j]), 1e300)
            if j == self.j:
                closeness = INFINITY
            if closeness >= 0 and (found < count or closeness > self.work[count - 1]):
                found = min(found + 1, count)
                k = found - 1
                while k and self.work[k - 1] < closeness:
                    self.work[k], chosen[k] = self.work[k - 1], chosen[k - 1]
                    k -= 1
                self.work[k], chosen[k] = closeness, j
        return result[:found]

    cdef Status step(self) noexcept nogil:
        if self.strain > MOST_STRAIN:
            return DRIFTED
        cdef Status status = self.cross()
        if status != GOING:
            return status
        if not self.refine_slope():
            return DRIFTED
        cdef Py_ssize_t k, d = self.inverse.d
        cdef double size = one_norm(&self.s[0], d), xi = 1, rate
        cdef double still = min(RELATIVE * (1 + size), RATE_CAP + ROUNDING * size)
        if self.j >= 0:  # (3.13)
            k = self.position[self.j]
            rate = self.s[k] * self.stiffness[k] if k >= 0 else self.a[self.j]
            if fabs(rate) <= still:
                return IRREGULAR
            xi = self.side if rate > 0 else -self.side
        if xi < 0 and self.inverse.keep_convex:
            return IRREGULAR
        return self.advance(xi, still)

    cdef Status cross(self) noexcept nogil:
        """(3.10), and the matching updates of the inverse and the slope."""
        if self.j < 0:
            return GOING
        cdef Py_ssize_t i, j = self.j, k = self.position[j], d = self.inverse.d
        cdef Py_ssize_t eta = self.side + (self.eta[k] if k >= 0 else 0)
        cdef double v = self.terms(j, eta)[3]
        cdef const double *chi = <const double *>self.address[j]
        cdef Update outcome
        if k < 0:
            if chi == NULL:
                return NEEDS_COLUMN
            for i in range(d):
                self.work[i] = chi[self.column[i]]
            outcome = self.inverse.add(&self.work[0], 1 - v, self.a[j], &self.s[0])
        elif eta == 0:
            outcome = self.inverse.remove(k, &self.s[0])
        else:
            outcome = self.inverse.shift(k, self.v[k] - v, &self.s[0])
        if outcome != UPDATED:
            return FOLD if outcome == NOT_CONVEX else IRREGULAR
        if k < 0:
            self.activate(j, d, eta)
            self.b[d] = 0
        elif eta == 0:
            self.activate(self.column[d - 1], k, self.eta[d - 1])
            self.b[k] = self.b[d - 1]
            self.deactivate(j)
            self.g[j] = self.g_lower[j] if self.side > 0 else self.g_upper[j]
        else:
            self.activate(j, k, eta)
        return GOING

    cdef bint refine_slope(self) noexcept nogil:
        """Compute a. Its active entries give the residual of (3.12), which must be rounding."""
        cdef Py_ssize_t k, d = self.inverse.d
        cdef double worst, size
        cdef int attempt
        for attempt in range(3):
            self.gradient(self.a, 1, self.s)
            worst, size = 0, 1
            for k in range(d):
                self.work[k] = self.a[self.column[k]] + self.v[k] * self.s[k]
                worst = max(worst, fabs(self.work[k]))
                size += fabs(self.s[k])
            if size < INFINITY and worst <= ROUNDING * size:
                self.strain = max(0, self.strain + 3 * attempt - 1)
                return True
            self.inverse.subtract_product(&self.correction[0], &self.work[0])
            for k in range(d):
                self.s[k] -= self.correction[k]
        return False

    cdef Status advance(self, double xi, double still) noexcept nogil:
        """(3.14), (3.15) and (3.19)."""
        cdef Py_ssize_t k, d = self.inverse.d
        cdef double size = one_norm(&self.b[0], d), gap = near(self.tau, size)
        cdef double allowed = GAP_CAP * max(self.tau, self.tau_scale)
        cdef double Delta = min(
            ratio_test(&self.delta[0], &self.b[0], &self.s[0], xi, &self.lower[0], &self.upper[0],
                       &self.stiffness[0], still, gap, allowed, d),
            ratio_test(&self.g_delta[0], &self.g[0], &self.a[0], xi, &self.g_lower[0],
                       &self.g_upper[0], &self.ones[0], still, gap, allowed, self.p))
        cdef double tau = self.tau + xi * Delta
        # The reference step verifies its result, so it takes whatever may lose digits: the last
        # segment, a long way back, and large coefficients.
        if not (Delta > 0 and 1e-3 * self.tau < tau < INFINITY):
            return IRREGULAR
        cdef double bend = 0, c
        size = 0
        for k in range(d):
            c = self.tau * self.s[k] - self.b[k]  # -d beta / d lambda
            bend += c * (self.g[self.column[k]] - self.tau * self.a[self.column[k]]
                         - self.ridge[self.column[k]] * c)
            size += fabs(self.b[k] + xi * Delta * self.s[k])
        if size > 0.01 * LARGEST_BETA * tau:
            return IRREGULAR
        bend *= (Delta / self.tau / tau) ** 2
        if not self.arrive(xi, Delta, still, max(gap, near(tau, size))):
            return IRREGULAR
        self.tau = tau
        self.since_anchor += 1
        self.anchor_tau = max(self.anchor_tau, tau)
        if self.since_anchor >= ANCHOR_EVERY or 16 * tau < self.anchor_tau:
            if not self.anchor(size):
                return IRREGULAR
        self.store(bend)
        return FINISHED if 1 / self.tau <= self.lam_min or d > self.max_active else GOING

    cdef bint arrive(self, double xi, double Delta, double still, double gap) noexcept nogil:
        """Move b and g, and find the index (3.9). False if there may be more than one."""
        cdef Py_ssize_t j, k, d = self.inverse.d
        cdef Py_ssize_t active = arrivals(&self.delta[0], &self.s[0], &self.stiffness[0], Delta,
                                          gap, d, &k)
        if active + arrivals(&self.g_delta[0], &self.a[0], &self.ones[0], Delta, gap, self.p,
                             &j) != 1:
            return False
        cdef double rate = xi * (self.s[k] * self.stiffness[k] if active else self.a[j])
        cdef double latest = Delta + gap / fabs(rate)
        cdef Py_ssize_t in_time = move(&self.g[0], &self.a[0], xi * Delta, &self.g_delta[0],
                                       latest, self.p)
        self.j, self.side = self.column[k] if active else j, 1 if rate > 0 else -1
        for j in range(d):
            in_time += self.delta[j] <= latest
            # A variable that rests at 0 stays exactly there.
            if self.b[j] != 0 or fabs(self.s[j]) * self.stiffness[j] > still:
                self.b[j] = min(max(self.b[j] + xi * Delta * self.s[j], self.lower[j]),
                                self.upper[j])
        if active:
            self.b[k] = self.upper[k] if rate > 0 else self.lower[k]
        return in_time == 1

    cdef bint anchor(self, double size) noexcept nogil:
        """Recompute g, and put b back on its equations. False if it is too far off for that."""
        cdef Py_ssize_t k, d = self.inverse.d
        cdef double worst = 0, trusted = GAP_CAP * self.anchor_tau
        self.anchor_tau, self.since_anchor = self.tau, 0
        self.gradient(self.g, self.tau, self.b)
        for k in range(d):
            self.work[k] = self.g[self.column[k]] - self.signed_u[k] + self.v[k] * self.b[k]
            worst = max(worst, fabs(self.work[k]))
        if worst <= ROUNDING * (self.tau + size):
            return True
        cdef bint harmless = worst <= GAP_CAP * self.tau
        self.inverse.subtract_product(&self.correction[0], &self.work[0])
        # Slide along the segment so that index j stays on its boundary.
        cdef const double *chi
        cdef double slide
        k = self.position[self.j]
        if k >= 0:
            slide = self.correction[k] / self.s[k]
        else:
            slide = (self.g_upper[self.j] if self.side > 0 else self.g_lower[self.j])
            slide -= self.g[self.j]
            for k in range(d):
                chi = <const double *>self.chi[k]
                slide -= chi[self.j] * self.correction[k]
            slide /= self.a[self.j]
        worst = fabs(slide)
        for k in range(d):
            self.correction[k] = slide * self.s[k] - self.correction[k]
            worst = max(worst, fabs(self.correction[k]))
        if not worst <= trusted:  # too far to go without a ratio test
            return harmless
        self.tau += slide
        for k in range(d):
            if self.b[k] != 0 and self.column[k] != self.j:
                self.b[k] = min(max(self.b[k] + self.correction[k], self.lower[k]), self.upper[k])
        self.gradient(self.g, self.tau, self.b)
        return True

    cdef void store(self, double bend) noexcept nogil:
        cdef Py_ssize_t j, k, d = self.inverse.d
        cdef double beta, lam = 1 / self.tau, mse = self.yy, df = d
        for k in range(d):
            j, beta = self.column[k], self.b[k] * lam
            mse -= beta * (self.z[j] + self.g[j] * lam + self.ridge[j] * beta)
            df += (self.v[k] - self.ridge[j]) * self.inverse.H[k, k]
            self.out_column[self.entries + k] = <int>j
            self.out_eta[self.entries + k] = <signed char>self.eta[k]
            self.out_beta[self.entries + k] = beta
        cdef Point *point = self.points + self.stored
        point.lam, point.mse, point.bend, point.df = lam, mse, bend, df
        point.size, point.nonpositive = <int>d, self.inverse.negative
        point.j, point.side = <int>self.j, self.side
        self.stored += 1
        self.entries += d

    cdef inline void gradient(self, double[::1] out, double tau, double[::1] b) noexcept nogil:
        """out = tau * z - Sigma[:, A] @ b"""
        subtract_columns(&out[0], &self.z[0], tau, &self.chi[0], &b[0], self.inverse.d, 0, self.p)

    cdef inline const double *terms(self, Py_ssize_t j, Py_ssize_t eta) noexcept nogil:
        return &self.table[j if self.table.shape[0] > 1 else 0, eta + self.m, 0]

    cdef void activate(self, Py_ssize_t j, Py_ssize_t k, Py_ssize_t eta) noexcept nogil:
        cdef const double *terms = self.terms(j, eta)
        self.position[j], self.column[k], self.eta[k], self.chi[k] = k, j, eta, self.address[j]
        self.lower[k], self.upper[k] = terms[0], terms[1]
        self.signed_u[k], self.v[k] = terms[2], terms[3]
        self.stiffness[k] = max(1.0, fabs(terms[3]))
        self.g_lower[j], self.g_upper[j] = -INFINITY, INFINITY

    cdef void deactivate(self, Py_ssize_t j) noexcept nogil:
        cdef const double *terms = self.terms(j, 0)
        self.position[j], self.g_lower[j], self.g_upper[j] = -1, terms[0], terms[1]
