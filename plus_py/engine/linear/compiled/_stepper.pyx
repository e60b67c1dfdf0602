"""PLUS steps (3.16)-(3.19), ordinary ties and jumps, without the GIL.

The stepper takes a step only if Q is nonsingular and the Gram matrix is accurate enough. For
anything else it returns a status, having stored nothing of that step, and `tracer.py` takes over.
"""

cimport cython
from cpython.bytearray cimport PyByteArray_FromStringAndSize
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, rint
from libc.stdlib cimport free, qsort, realloc
from libc.string cimport memcmp, memmove, memset

import numpy as np

from plus_py.engine.linear import tolerances
from plus_py.engine.turning_points import JUMP, POINT, Trace

from plus_py.engine.linear.compiled._inverse cimport (
    FAILED, NOT_CONVEX, UPDATED, Update, UpdatedInverse, aligned_rows, subtract_shared
)


cdef extern from "_util/loops.h" nogil:
    double ratio_test(double *, const double *, const double *, double, const double *,
                      const double *, const double *, double, double, double, double, Py_ssize_t)
    Py_ssize_t arrivals(const double *, const double *, const double *, double, double,
                        Py_ssize_t, Py_ssize_t *)
    Py_ssize_t move(double *, const double *, double, const double *, double, Py_ssize_t)
    double one_norm(const double *, Py_ssize_t)
    double largest_size(const double *, Py_ssize_t)


cdef enum Status:
    RAISED = -1
    GOING
    PAUSED  # it is time to collect the points, and to look for Ctrl-C
    FINISHED  # a limit or the end of the path was reached
    DRIFTED  # the inverse must be computed afresh
    IRREGULAR  # a singular Q, a large tie or a loss of precision
    FOLD  # the path would turn back, and is to jump instead

STATUS = {"PAUSED": PAUSED, "FINISHED": FINISHED, "DRIFTED": DRIFTED, "IRREGULAR": IRREGULAR}

cdef enum:
    MOST_STRAIN = 64
    # A pause comes after this many points, coefficients or multiplications.
    POINTS = 512
    ENTRIES = 65536
    WORK = 200000000

cdef double HUGE = 1e300
cdef signed char KIND_JUMP = JUMP
cdef object INT32 = np.dtype(np.int32), INT8 = np.dtype(np.int8), FLOAT64 = np.dtype(np.float64)
cdef object INTP = np.dtype(np.intp)


include "_tolerances.pxi"
include "_active.pxi"
include "_anchor.pxi"
include "_points.pxi"
include "_ties.pxi"
include "_descent.pxi"


@cython.final
cdef class Stepper:
    """Follows the path from a turning point."""

    cdef ActiveSet active
    cdef Anchor anchor
    cdef Tie tie
    cdef Descent descent  # None unless folds are to be jumped
    cdef Points points, waypoints
    cdef Py_ssize_t max_active, steps
    cdef double tau_scale, lam_min
    # The lengths (3.14), by position and by column
    cdef double[::1] delta, g_delta
    cdef double still  # tolerances.still, for the present slope
    # The last turning point
    cdef Py_ssize_t j
    cdef int side
    cdef bint tied, has_met_a_tie

    def __init__(self, problem, limits, Py_ssize_t block, double ahead, bint keep_waypoints):
        self.active = ActiveSet(problem, block, ahead)
        self.anchor = Anchor(self.active)
        self.tie = Tie(self.active)
        self.points = Points(problem.yy)
        if keep_waypoints:
            self.waypoints = Points(problem.yy)
        if limits.jump:
            self.descent = Descent(self.active, self.waypoints)
        self.tau_scale = problem.tau_scale
        self.lam_min = limits.lam_min
        self.max_active = limits.max_active
        cdef double[:, ::1] lengths = aligned_rows(2, self.active.p)
        self.delta, self.g_delta = lengths[0], lengths[1]

    def load(self, turn, inverse, Py_ssize_t steps):
        """Go on from `turn`, which comes after this many steps. As `ActiveSet.load`."""
        if not self.active.load(turn, inverse):
            return False
        self.j = turn.j
        self.side = turn.side
        self.tied = turn.tied
        self.steps = steps
        self.anchor.tau = self.active.tau
        self.anchor.steps = 0
        return True

    def run(self, Py_ssize_t last_step):
        """Step until there is something to report, and return it as a STATUS."""
        cdef Status status = GOING
        cdef double work = 0
        cdef Py_ssize_t k, d
        for k in range(self.active.inverse.d):  # the cache may have moved its columns
            self.active.chi[k] = self.active.address[self.active.column[k]]
        with nogil:
            while status == GOING:
                d = self.active.inverse.d
                work += <double>d * (self.active.p + 2 * d) + 4 * self.active.p
                status = self.step()
                if status == GOING and (self.steps >= last_step or self.points.count >= POINTS
                                        or self.points.entries >= ENTRIES or work > WORK):
                    status = PAUSED
        return status

    def collect(self):
        """The points and the waypoints stored since the last call. Either may be None."""
        return self.points.collect(), None if self.waypoints is None else self.waypoints.collect()

    def inverse(self):
        """The fields of a factor.Inverse. They change with the next step."""
        cdef Py_ssize_t d = self.active.inverse.d
        return (np.asarray(self.active.column)[:d], self.active.inverse.matrix(),
                self.active.inverse.negative, np.asarray(self.active.v)[:d])

    cdef Status step(self) except RAISED nogil:
        if self.active.strain > MOST_STRAIN:
            return DRIFTED
        if self.active.tau > DEEP * self.tau_scale:
            return IRREGULAR
        cdef double Delta
        cdef Status status = self.leave_turn(&Delta)
        if status == FOLD:
            return self.jump()
        if status != GOING:
            return status
        return self.end_path() if Delta == INFINITY else self.advance(Delta)

    cdef Status leave_turn(self, double *Delta) except RAISED nogil:
        """Find the next state (3.16), its slope (3.17) and its length (3.15)."""
        cdef Update outcome
        cdef bint jumping = self.descent is not None
        cdef bint crossing = self.j >= 0 and not self.tied
        if crossing:
            outcome = self.active.cross(self.j, self.side, jumping)
            if outcome != UPDATED:
                return FOLD if outcome == NOT_CONVEX else IRREGULAR
        if not self.tied and not self.active.refine_slope():
            return DRIFTED
        Delta[0] = self.lengths()
        if crossing and not self.moves_on(self.j, self.side):
            return IRREGULAR
        if Delta[0] <= 0:
            return self.pass_tie(Delta, crossing)
        if self.tied or (jumping and self.active.inverse.negative):
            return IRREGULAR
        return GOING

    cdef Status pass_tie(self, double *Delta, bint crossed) except RAISED nogil:
        """Cross the indices that lie on a boundary, one at a time, until the path can move."""
        cdef Py_ssize_t j
        cdef int side
        if not self.has_met_a_tie:
            self.tie.make_room()
            self.has_met_a_tie = True
        if self.is_least_squares():
            return IRREGULAR
        cdef double exact = EXACT * (self.active.tau + self.active.size())
        self.tie.crossed = 0
        if crossed:
            self.tie.note(self.j, self.side)
        while Delta[0] <= 0:
            if not self.tie.gather(&self.delta[0], &self.g_delta[0], exact):
                return IRREGULAR
            if (self.tie.count > 1 or self.tie.crossed) and self.is_delicate(self.active.tau):
                return IRREGULAR
            j = self.tie.first_to_cross()
            side = self.tie.side(j)
            self.put_on_knot(j, side)
            if not self.tie.note(j, side) or self.active.cross(j, side, False) != UPDATED:
                return IRREGULAR
            if not self.active.refine_slope():
                return DRIFTED
            Delta[0] = self.lengths()
            if not self.moves_on(j, side):
                return IRREGULAR
        if self.descent is None or not self.active.inverse.negative:
            return GOING
        if self.j < 0 or not self.tie.undo():
            return IRREGULAR
        self.take_last_twin()
        return FOLD

    cdef double lengths(self) noexcept nogil:
        """(3.14) and (3.15). Not positive if an index lies on a boundary and moves out."""
        cdef Py_ssize_t d = self.active.inverse.d
        cdef double xi = self.active.xi(), gap = near(self.active.tau, self.active.size())
        self.still = still(one_norm(&self.active.s[0], d))
        return min(
            ratio_test(&self.delta[0], &self.active.b[0], &self.active.s[0], xi,
                       &self.active.lower[0], &self.active.upper[0], &self.active.stiffness[0],
                       self.still, gap, self.allowed(), SHARE_OF_WIDTH, d),
            ratio_test(&self.g_delta[0], &self.active.g[0], &self.active.a[0], xi,
                       &self.active.g_lower[0], &self.active.g_upper[0], NULL,
                       self.still, gap, self.allowed(), SHARE_OF_WIDTH, self.active.p))

    cdef bint is_delicate(self, double tau) noexcept nogil:
        """Whether `near` may be so coarse that it takes events that are close for a tie."""
        return tau + self.active.size() > COARSE * self.tau_scale or self.active.is_collinear()

    cdef double exact(self, double tau) noexcept nogil:
        """tolerances.exact; if `is_delicate`, so small that only copies of a column tie."""
        return ROUNDING * tau if self.is_delicate(tau) else EXACT * (tau + self.active.size())

    cdef inline double allowed(self) noexcept nogil:
        """How far a coordinate may stray outside its bounds."""
        return GAP_CAP * max(self.active.tau, self.tau_scale)

    cdef inline double speed(self, Py_ssize_t j) noexcept nogil:
        """The rate of index j along the path, times its `rounding.stiffness` if it is active."""
        cdef Py_ssize_t k = self.active.position[j]
        return self.tie.rate(j) * (self.active.stiffness[k] if k >= 0 else 1)

    cdef inline bint moves_on(self, Py_ssize_t j, int side) noexcept nogil:
        """(3.13): whether index j, having crossed, goes on into its new piece."""
        return side * self.speed(j) > self.still

    cdef inline void put_on_knot(self, Py_ssize_t j, int side) noexcept nogil:
        cdef Py_ssize_t k = self.active.position[j]
        if k >= 0:
            self.active.b[k] = self.active.upper[k] if side > 0 else self.active.lower[k]

    cdef bint is_least_squares(self) noexcept nogil:
        """Whether every gradient is 0 to within rounding, as at a least squares fit."""
        cdef double gap = near(self.active.tau, self.active.size())
        return largest_size(&self.active.g[0], self.active.p) <= gap

    cdef int take_last_twin(self) except -1 nogil:
        """ties.with_last_twin"""
        cdef Py_ssize_t j = self.j, other
        if self.active.position[j] >= 0:
            return 0
        if not self.active.address[j]:
            self.active.fetch(j)
        cdef const double *chi = <const double *>self.active.address[j]
        cdef double gap = near(self.active.tau, self.active.size())
        for other in reversed(range(j + 1, self.active.p)):
            if fabs(chi[other]) >= 1 - ROUNDING and self.active.position[other] < 0:
                if self.is_on_bound(other, gap) and self.active.same_penalty(j, other):
                    self.j = other
                    self.side = self.side if chi[other] > 0 else -self.side
                    break
        return 0

    cdef inline bint is_on_bound(self, Py_ssize_t j, double gap) noexcept nogil:
        cdef double g = self.active.g[j]
        return min(self.active.g_upper[j] - g, g - self.active.g_lower[j]) <= gap

    cdef Status advance(self, double Delta) except RAISED nogil:
        """(3.19)."""
        cdef Py_ssize_t k
        cdef double start = self.active.tau, dtau = self.active.xi() * Delta
        cdef double tau = start + dtau, size = 0
        for k in range(self.active.inverse.d):
            size += fabs(self.active.b[k] + dtau * self.active.s[k])
        if not LEAST_SHRINK * start < tau <= DEEP * self.tau_scale:
            return IRREGULAR
        if not size <= LARGEST_COMPILED_BETA * tau:
            return IRREGULAR
        cdef double gap = max(near(start, self.active.size()), near(tau, size))
        cdef double bend = self.bend()
        Delta = self.arrive(Delta, gap)
        tau = start + self.active.xi() * Delta
        if self.tied and not self.tie_is_exact(Delta, gap, self.exact(tau)):
            return IRREGULAR
        self.active.tau = tau
        if self.anchor.is_due() and not self.anchor.drop(self.j, self.side, size, Delta):
            return IRREGULAR
        cdef Point *point = self.points.add(self.active)
        point.bend = bend * (Delta / start / tau) ** 2
        point.j = <int>self.j
        point.side = <signed char>self.side
        point.tied = <signed char>self.tied
        return self.stepped()

    cdef Status stepped(self) noexcept nogil:
        self.steps += 1
        if 1 / self.active.tau <= self.lam_min or self.active.inverse.d > self.max_active:
            return FINISHED
        return GOING

    cdef double bend(self) noexcept nogil:
        """The mean square of the fit's derivative in lambda."""
        cdef Py_ssize_t j, k
        cdef double c, total = 0, tau = self.active.tau
        for k in range(self.active.inverse.d):
            j = self.active.column[k]
            c = tau * self.active.s[k] - self.active.b[k]  # -d beta / d lambda
            total += c * (self.active.g[j] - tau * self.active.a[j] - self.active.ridge[j] * c)
        return total

    cdef double arrive(self, double Delta, double gap) noexcept nogil:
        """Move b and g, and find the index (3.9). Returns Delta, which a tie may make longer."""
        cdef Py_ssize_t j, k, d = self.active.inverse.d, p = self.active.p
        cdef double xi = self.active.xi(), least = Delta
        cdef double *g = &self.active.g[0]
        cdef double *b = &self.active.b[0]
        cdef const double *a = &self.active.a[0]
        cdef const double *s = &self.active.s[0]
        cdef const double *stiffness = &self.active.stiffness[0]
        cdef Py_ssize_t knots = arrivals(&self.delta[0], s, stiffness, Delta, gap, d, &k)
        cdef Py_ssize_t entries = arrivals(&self.g_delta[0], a, NULL, Delta, gap, p, &j)
        cdef bint alone = knots + entries == 1
        # If the first index is slow, others may arrive while it is within `gap` of its bound.
        cdef double latest = Delta
        if alone:
            self.j = self.active.column[k] if knots else j
            latest += gap / fabs(self.speed(self.j))
        cdef Py_ssize_t in_time = move(g, a, xi * Delta, &self.g_delta[0], latest, p)
        for k in range(d):
            in_time += self.delta[k] <= latest
        self.tied = False
        if not (alone and in_time == 1):
            self.j = self.fastest(gap)
            Delta = self.length(self.j)
            move(g, a, xi * (Delta - least), &self.g_delta[0], latest, p)
            for j in range(p):
                self.tied |= j != self.j and self.has_arrived(j, Delta, gap)
        for k in range(d):
            # A variable that rests at 0 stays exactly there.
            if b[k] != 0 or fabs(s[k]) * stiffness[k] > self.still:
                b[k] = self.active.clipped(k, b[k] + xi * Delta * s[k])
            if self.tied and self.has_arrived(self.active.column[k], Delta, gap):
                self.put_on_knot(self.active.column[k], self.tie.side(self.active.column[k]))
        self.side = self.tie.side(self.j)
        self.put_on_knot(self.j, self.side)
        return Delta

    cdef inline double length(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t k = self.active.position[j]
        return self.delta[k] if k >= 0 else self.g_delta[j]

    cdef inline double leeway(self, Py_ssize_t j, double gap) noexcept nogil:
        """The step length over which index j counts as on its bound: rounding.closeness / speed."""
        cdef Py_ssize_t k = self.active.position[j]
        cdef double width = self.active.g_upper[j] - self.active.g_lower[j]
        if k >= 0:
            width = (self.active.upper[k] - self.active.lower[k]) * self.active.stiffness[k]
        return min(gap, SHARE_OF_WIDTH * width) / fabs(self.speed(j))

    cdef inline bint has_arrived(self, Py_ssize_t j, double Delta, double gap) noexcept nogil:
        return self.length(j) < INFINITY and self.length(j) - Delta <= self.leeway(j, gap)

    cdef Py_ssize_t fastest(self, double gap) noexcept nogil:
        """rounding.argmin"""
        cdef Py_ssize_t j, best = -1
        cdef double latest = INFINITY
        for j in range(self.active.p):
            if self.length(j) < latest:
                latest = min(latest, self.length(j) + self.leeway(j, gap))
        for j in range(self.active.p):
            if self.length(j) <= latest:
                if best < 0 or fabs(self.speed(j)) > fabs(self.speed(best)):
                    best = j
        return best

    cdef bint tie_is_exact(self, double Delta, double gap, double exact) noexcept nogil:
        """Whether the indices that arrived did so to within rounding, as copies of a column do."""
        cdef Py_ssize_t j
        for j in range(self.active.p):
            if self.has_arrived(j, Delta, gap):
                if fabs((self.length(j) - Delta) * self.speed(j)) > exact:
                    return False
        return True

    cdef Status end_path(self) except RAISED nogil:
        """The segment that hits no boundary: beta tends to the slope."""
        cdef Py_ssize_t k, d = self.active.inverse.d
        cdef double size = one_norm(&self.active.s[0], d)
        if self.active.xi() < 0 or self.active.is_collinear() or size > LARGEST_COMPILED_BETA:
            return IRREGULAR
        cdef double bend = self.bend() / self.active.tau ** 2
        for k in range(d):
            self.active.b[k] = self.active.s[k]
            if fabs(self.active.s[k]) * self.active.stiffness[k] <= self.still:
                self.active.b[k] = 0
        self.active.tau = INFINITY
        self.active.gradient(&self.active.g[0], 1, &self.active.b[0])
        if not self.active.is_stationary(RATE_CAP, EXACT * (1 + size)):
            return IRREGULAR
        self.points.add(self.active).bend = bend
        return self.stepped()

    cdef Status jump(self) except RAISED nogil:
        cdef Py_ssize_t earlier = 0 if self.waypoints is None else self.waypoints.count
        if not self.descent.descend(self.j, self.side, self.steps):
            if self.waypoints is not None:
                self.waypoints.keep(earlier)
            return IRREGULAR
        self.active.solve_slope()
        self.j = -1
        self.side = 0
        self.tied = False
        self.anchor.steps = 0
        self.points.add(self.active).kind = KIND_JUMP
        return self.stepped()
