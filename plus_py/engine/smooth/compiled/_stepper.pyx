"""The continuation on a working set of columns, and look-ups, without the GIL.

Each included file follows the NumPy module that it names, which has the explanations. For a step
that is not ordinary the stepper returns a status, and `rounds.py` has NumPy take it.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, isnan, sqrt
from libc.string cimport memcpy, memmove, memset

import numpy as np

from plus_py.engine import turning_points
from plus_py.engine.smooth import continuation, descent, face as faces, newton, tolerances
from plus_py.engine.smooth.compiled import large


cdef extern from "kernels.h" nogil:
    double dot(const double *, const double *, Py_ssize_t)
    void subtract_columns(double *, const double *, double, const size_t *, const double *,
                          Py_ssize_t, Py_ssize_t, Py_ssize_t)
    void correlate_rows(double *, double *, const double *, const Py_ssize_t *, Py_ssize_t,
                        const double *, const double *, Py_ssize_t, Py_ssize_t)
    void add_gram(double *, const double *, Py_ssize_t, Py_ssize_t, Py_ssize_t)
    void factorise(double *, Py_ssize_t, Py_ssize_t, double)
    void solve_factorised(const double *, double *, Py_ssize_t)
    void exchange_nodes "PP_EXCHANGE"(Node, Node)
    void exchange_curvatures "PP_EXCHANGE"(Curvature, Curvature)


cdef enum:
    ROWS_IN_CACHE = 512
    ITERATIONS_UNHEARD = 64  # iterations of a descent between checks for Ctrl-C
    NUDGE_COUNT = 3

cdef double CONVERGED = tolerances.CONVERGED, ACCEPTABLE = tolerances.ACCEPTABLE
cdef double TIGHT = tolerances.TIGHT, OVERSHOOT = tolerances.OVERSHOOT
cdef double SINGULAR = tolerances.SINGULAR, STILL = tolerances.STILL
cdef double FLAT_ON_A_PATH = tolerances.FLAT_ON_A_PATH, FLAT_IN_DESCENT = tolerances.FLAT_IN_DESCENT
cdef double MOVES_THE_FIT = faces.MOVES_THE_FIT
cdef double SLOW = newton.SLOW, ASTRAY = newton.ASTRAY
cdef Py_ssize_t NEWTON_ITERATIONS = newton.ITERATIONS, RENEWALS = newton.RENEWALS
cdef double LEAST_COSINE = continuation.LEAST_COSINE, LEAST_PROGRESS = continuation.LEAST_PROGRESS
cdef double SIMULTANEOUS = continuation.SIMULTANEOUS, LEAST_LEVEL = continuation.LEAST_LEVEL
cdef double FOLD_PRECISION = continuation.FOLD_PRECISION, BULGE = continuation.BULGE
cdef double ACROSS_A_FORK = continuation.ACROSS_A_FORK
cdef Py_ssize_t STEP_HALVINGS = continuation.HALVINGS, RETARGETS = continuation.RETARGETS
cdef Py_ssize_t PARTS = len(continuation.SHARES) + 1
cdef double LEAST_DROP = descent.LEAST_DROP, ROUGHLY_SOLVED = descent.ROUGHLY_SOLVED
cdef double CLEARLY = descent.CLEARLY, TRUSTED = descent.TRUSTED
cdef double ARMIJO = descent.ARMIJO, ROUNDING = descent.ROUNDING
cdef Py_ssize_t LINE_HALVINGS = descent.HALVINGS
cdef double[NUDGE_COUNT] NUDGES = descent.NUDGES
cdef int SEGMENT = turning_points.SEGMENT, JUMP = turning_points.JUMP
cdef int INSIDE = turning_points.INSIDE

# The columns of `Nodes.facts` and of `Checks.facts`
cdef enum:
    DEVIANCE, NONPOSITIVE, HIT, KIND, IS_FOLD, STEP_LENGTH
cdef enum:
    LEVEL, ALLOWANCE, NODES_BEFORE, LENGTH, DLAM_AT_START, DLAM_AT_END

include "../../../_util/_owner.pxi"
include "../../../losses/compiled/_likelihood.pxi"
include "../../../losses/compiled/_cox.pxi"
include "../../../losses/compiled/_late_entry.pxi"
include "_face.pxi"
include "_curvature.pxi"
include "_newton.pxi"
include "_continuation.pxi"
include "_descent.pxi"
include "_lookup.pxi"
include "_proofs.pxi"

STATUS = {
    "GOING": GOING, "IRREGULAR": IRREGULAR, "DIVERGED": DIVERGED, "EXHAUSTED": EXHAUSTED,
    "REFUTED": REFUTED,
}


@cython.final
cdef class Stepper(Descent):
    """Fills a `nodes.Nodes`, and if there are columns outside the face's, a `proofs.Checks`."""

    cdef double[:, ::1] xs, tangents, facts
    cdef Py_ssize_t[:, ::1] etas
    cdef readonly Py_ssize_t count
    cdef object checks
    cdef double[:, ::1] pulls, check_facts
    cdef double[:, :, ::1] pull_rates
    cdef readonly Py_ssize_t check_count
    cdef bint is_screening
    cdef Py_ssize_t *eta_at_start

    def __init__(self, Face face, numbers, objective, nodes, checks):
        Descent.__init__(self, face, numbers, objective)
        self.xs = nodes.x
        self.tangents = nodes.tangent
        self.etas = nodes.eta
        self.facts = nodes.facts
        self.eta_at_start = self.integers(face.q)
        self.checks = checks
        self.is_screening = checks is not None
        if self.is_screening:
            self.pulls = checks.pulls
            self.pull_rates = checks.pull_rates
            self.check_facts = checks.facts

    def run(self, double lam_min, Py_ssize_t max_active, bint may_jump):
        """Go on from node 0 until the nodes or the checks are full, a limit, or a status."""
        cdef Status status = GOING
        with nogil:
            if not self.load():
                status = IRREGULAR
            while status == GOING:
                status = self.take_step(may_jump)
                if status != GOING:
                    break
                if not self.keep():
                    status = REFUTED
                elif self.is_full() or self.end.x[self.q] <= lam_min:
                    break
                elif self.face.k - (self.face.eta[0] != 0) > max_active:
                    break
                self.make_end_the_start()
        return status

    def last_point(self):
        """The state and the point at which a descent gave up."""
        eta = np.array(<Py_ssize_t[:self.q]>self.face.eta)
        return eta, np.array(<double[:self.q + 1]>self.end.x)

    cdef int load(self) except -1 nogil:
        self.count = 1
        self.face.set_state(&self.etas[0, 0])
        memcpy(self.start.x, &self.xs[0, 0], self.x_bytes)
        memcpy(self.start.tangent, &self.tangents[0, 0], self.x_bytes)
        self.step_length = self.facts[0, STEP_LENGTH]
        self.face.visit(self.start.x)
        self.arrive(self.start, self.kept)
        self.kept.prepare()
        self.measure(self.start, self.kept)
        self.start.hit = <Py_ssize_t>self.facts[0, HIT]
        self.start.is_fold = self.facts[0, IS_FOLD] != 0
        self.note(self.start.pull, self.start.x[self.q], INFINITY, 0)
        return not self.kept.is_unsafe and (self.start.is_fold or not self.kept.is_singular)

    cdef Status take_step(self, bint may_jump) except RAISED nogil:
        """`reference._step_down` or a jump; without `may_jump`, a step along the main branch."""
        memcpy(self.eta_at_start, self.face.eta, self.q * sizeof(Py_ssize_t))
        if not self.leave(may_jump):
            return IRREGULAR
        if may_jump and (self.start.tangent[self.q] > -STILL or self.kept.nonpositive):
            if self.facts[self.count - 1, KIND] == JUMP:  # it might go round in circles
                return IRREGULAR
            self.facts[self.count, KIND] = JUMP
            return self.jump(self.eta_at_start)
        if not self.advance():
            return IRREGULAR
        cdef bint ends_segment = self.end.hit != NO_BOUND or self.end.is_fold
        self.facts[self.count, KIND] = SEGMENT if ends_segment else INSIDE
        return GOING

    cdef int keep(self) except -1 nogil:
        """Store `end`, which the face has last visited. False if the working set is refuted."""
        cdef Py_ssize_t j, k = self.count
        cdef double length = 0
        memcpy(&self.xs[k, 0], self.end.x, self.x_bytes)
        memcpy(&self.tangents[k, 0], self.end.tangent, self.x_bytes)
        memcpy(&self.etas[k, 0], self.face.eta, self.q * sizeof(Py_ssize_t))
        self.facts[k, DEVIANCE] = 2 * self.face.loss.value(self.face.linear)
        self.facts[k, NONPOSITIVE] = self.spare.nonpositive
        if self.end.is_fold:  # where Q is singular
            self.facts[k, NONPOSITIVE] = self.kept.nonpositive
        self.facts[k, HIT] = self.end.hit
        self.facts[k, IS_FOLD] = self.end.is_fold
        self.facts[k, STEP_LENGTH] = self.step_length
        if self.facts[k, KIND] != JUMP:
            for j in range(self.q + 1):
                self.chord[j] = self.end.x[j] - self.start.x[j]
            length = sqrt(self.face.inner(self.chord, self.chord))
        # A column that ties must take part, or the working set would decide among copies.
        cdef double lam = self.end.x[self.q], allowance = TIGHT * self.face.size
        if not self.note(self.end.pull, lam, -allowance if lam else allowance, length):
            return False
        self.count += 1
        return True

    cdef void make_end_the_start(self) noexcept nogil:
        # No reference is made or lost, so this needs no GIL.
        exchange_nodes(self.start, self.end)
        exchange_curvatures(self.kept, self.spare)

    cdef bint is_full(self) noexcept nogil:
        if self.is_screening and 2 * self.check_count > self.pulls.shape[0]:
            return True
        return self.count == self.xs.shape[0]

    cdef int note_waypoint(self, double lam, double allowance) except -1 nogil:
        return self.note(self.face.pull, lam, allowance, 0)

    cdef int note(self, const double *pull, double lam, double allowance,
                  double length) except -1 nogil:
        """Queue a check of the outside columns. `length` is the step's since the last, or 0."""
        if not self.is_screening:
            return True
        if self.check_count == self.pulls.shape[0]:  # only inside a long jump
            with gil:
                if not self.checks.prove(self.check_count):
                    self.check_count = 0
                    return False
            self.check_count = 0
        cdef Py_ssize_t c = self.check_count, size = self.face.n * sizeof(double)
        memcpy(&self.pulls[c, 0], pull, size)
        self.check_facts[c, LEVEL] = lam
        self.check_facts[c, ALLOWANCE] = allowance
        self.check_facts[c, NODES_BEFORE] = self.count
        self.check_facts[c, LENGTH] = length
        if length:
            memcpy(&self.pull_rates[c, 0, 0], self.start.pull_rate, size)
            memcpy(&self.pull_rates[c, 1, 0], self.end.pull_rate, size)
            self.check_facts[c, DLAM_AT_START] = self.start.tangent[self.q]
            self.check_facts[c, DLAM_AT_END] = self.end.tangent[self.q]
        self.check_count += 1
        return True
