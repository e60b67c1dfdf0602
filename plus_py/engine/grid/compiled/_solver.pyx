"""The grid solver on the watched blocks, without the GIL. `grid/reference.py` is its short twin.

At each level it repeats three steps until (7.3) holds: form the loss's quadratic model, minimise
that with the penalty, and go as far toward the minimiser as lowers the objective.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, copysign
from libc.stdint cimport int32_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memcpy, memset

import os
import numpy as np

from plus_py.engine.grid import tolerances

include "../../../_util/_owner.pxi"
include "../../../_util/_products.pxi"
include "../../../losses/compiled/_likelihood.pxi"
include "../../../losses/compiled/_cox.pxi"

cdef extern from "engine/grid/compiled/kernels.h" nogil:
    enum: INTERLEAVED
    double sparse_dot(const double *, const int32_t *, const double *, Py_ssize_t)
    void sparse_add(double *, double, const double *, const int32_t *, Py_ssize_t)
    void sparse_dots(double *, const double *, const int32_t *, const double *, Py_ssize_t)
    double weighted_dot(const double *, const double *, const double *, Py_ssize_t)
    void add_difference(double *, double, const double *, const double *, Py_ssize_t)
    void rotate_four_rows(const Vector *, const double *, const double *, Py_ssize_t, Py_ssize_t)

cdef double ROUNDING = tolerances.ROUNDING, LONG_STEP = tolerances.LONG_STEP
cdef double FLAT = tolerances.FLAT
cdef Py_ssize_t ITERATIONS = tolerances.ITERATIONS, HALVINGS = tolerances.HALVINGS
cdef Py_ssize_t PATIENCE = tolerances.PATIENCE
cdef Py_ssize_t EVERY = int(os.environ.get("EVERY", 1))
cdef double CRAWL = float(os.environ.get("CRAWL", 1)), EAGER = float(os.environ.get("EAGER", 1))
# A model is minimised until its violation is this share of the loss's. One by rows is dearer.
cdef double GRAM_GAIN = float(os.environ.get("GRAM_GAIN", 1e-3)), ROW_GAIN = float(os.environ.get("ROW_GAIN", 0.03))
cdef double RENEW = float(os.environ.get("RENEW", 1))
# But not below this many tolerances, which leaves room for the model's error
cdef double CLOSE_ENOUGH = float(os.environ.get("CLOSE", 0.6))
# The Hessian is renewed at once if an iteration leaves more than this share of the violation.
cdef double TOO_SLOW = 0.7
# The line through the last two solutions is followed for at most this many times their distance.
cdef double FURTHEST = 2
# Members at 0 are let go when they are this many more than the active ones.
cdef Py_ssize_t IDLE_MEMBERS = 16
cdef double[8] STATS
def stats():
    out = dict(zip("sweeps newtons outer renewals halvings members gram".split(), [int(x) for x in STATS]))
    memset(STATS, 0, 64)
    return out

cpdef enum Outcome:
    SOLVED, DIVERGED, STALLED

cdef double WORK_UNHEARD = 3e8  # between looks for Ctrl-C: about a tenth of a second
cdef double work_when_heard = 0


cdef int hear_interrupts(const double *work) except -1 nogil:
    global work_when_heard
    if fabs(work[0] - work_when_heard) > WORK_UNHEARD:
        work_when_heard = work[0]
        with gil:
            PyErr_CheckSignals()
    return 0


include "_room.pxi"
include "_penalty.pxi"
include "_columns.pxi"
include "_members.pxi"
include "_models.pxi"
include "_cholesky.pxi"
include "_newton.pxi"
include "_anderson.pxi"
include "_descent.pxi"
include "_fit.pxi"
include "_admission.pxi"
include "_stepping.pxi"


@cython.final
cdef class Solver(Owner):
    """It goes from level to level, and keeps its model from one to the next."""

    cdef Members members
    cdef Penalty penalty
    cdef Admission admission
    cdef Descent descent
    cdef Position at
    cdef bint is_quadratic  # whether the model is the loss
    cdef bint must_renew
    cdef double waste  # the work that an old Hessian has cost
    # The last solution but one, and the line through the two. These arrays are by column.
    cdef double level_before, total_pull_before, intercept_before
    cdef double *beta_before
    cdef double *gradient_before
    cdef double *pull_before
    cdef double *predicted  # gradient

    def __init__(self, problem, name, rows, Columns columns):
        """`name` is that of a built-in loss, or None. `rows` are those that `columns` holds."""
        objective = problem.objective
        cdef Likelihood loss
        if name is None:
            loss = OwnLikelihood(objective.likelihood, rows, objective.offset)
        else:
            loss = Likelihood(name, objective.likelihood, rows, objective.offset)
        self.members = Members(problem.starts, columns)
        self.penalty = Penalty(problem)
        self.admission = Admission(self.members, self.penalty, objective.p)
        self.descent = Descent(self.members, loss, self.penalty, problem)
        self.at = Position(self.members, loss, self.penalty, problem)
        self.is_quadratic = loss.kind == GAUSSIAN
        self.must_renew = True
        self.beta_before = self.floats(self.at.p)
        self.gradient_before = self.floats(self.at.p)
        self.predicted = self.floats(self.at.p)
        self.pull_before = self.floats(loss.n)

    def watch(self, const Py_ssize_t[::1] blocks):
        """Solve on these blocks, whose columns are at hand. They must include the members."""
        cdef Py_ssize_t k
        self.admission.count = len(blocks)
        for k in range(len(blocks)):
            self.admission.watched[k] = blocks[k]
        with nogil:
            self.admission.correlate_outsiders(self.at.fit.pull, self.at.gradient)
            self.admission.correlate_outsiders(self.pull_before, self.gradient_before)

    def member_blocks(self):
        return np.array(<Py_ssize_t[:self.members.count + 1]>self.members.block)[:self.members.count]

    def restart(self, double level, double intercept, const double[::1] beta):
        """Stand at this point, whose active blocks are watched, as the solution at `level`."""
        cdef Py_ssize_t k, block
        copy(self.at.beta, &beta[0], self.at.p)
        self.at.intercept = intercept
        self.penalty.level = self.level_before = level
        with nogil:
            for k in range(self.admission.count):
                block = self.admission.watched[k]
                if not self.members.is_member[block] and self.at.size_of(block):
                    self.members.add(block)
            self.at.evaluate()
            self.admission.correlate_outsiders(self.at.fit.pull, self.at.gradient)
            self.remember()

    def solve(self, double level, double[::1] pull):
        """Go to the solution at this level, and write its pull.

        Returns the outcome, the intercept, the mean loss, the active columns and their values.
        """
        cdef Outcome outcome
        with nogil:
            outcome = self.go_to(level)
        copy(&pull[0], self.at.fit.pull, len(pull))
        return outcome, self.at.intercept, self.at.fit.value, *self.at.active()

    cdef void remember(self) noexcept nogil:
        copy(self.beta_before, self.at.beta, self.at.p)
        copy(self.gradient_before, self.at.gradient, self.at.p)
        copy(self.pull_before, self.at.fit.pull, self.members.columns.n)
        self.intercept_before = self.at.intercept
        self.total_pull_before = self.at.fit.total_pull

    cdef Outcome go_to(self, double level) except * nogil:
        cdef double error, previous = INFINITY, best = INFINITY, goal = 0
        cdef Py_ssize_t idle = 0
        self.descent.work_at_level = self.descent.by_rows.work
        if not self.predict(level):
            return STALLED
        for _ in range(ITERATIONS):
            error = self.at.violation()
            if error <= 1 and self.at.is_running_off:
                if self.at.has_levelled_off:
                    return DIVERGED
                self.must_renew = True
            elif error <= 1:
                self.admission.correlate_outsiders(self.at.fit.pull, self.at.gradient)
                if not self.admission.admit(self.at.gradient, 1):
                    return SOLVED
                error = self.at.violation()
                best = INFINITY
            elif goal:
                self.judge_hessian(previous, goal, error)
            idle = 0 if error < best or self.at.has_fallen else idle + 1
            if idle > PATIENCE or not error < INFINITY:
                break
            best = min(best, error)
            previous = error
            goal = self.goal_from(error)
            self.update_model()
            if self.descent.uses_gram:
                self.newton_step(self.descent.by_gram, goal)
            else:
                self.newton_step(self.descent.by_rows, goal)
        return STALLED

    cdef double goal_from(self, double error) noexcept nogil:
        """How far to minimise the model, from a point with this violation."""
        if self.is_quadratic:
            return CLOSE_ENOUGH
        cdef double goal = error * (GRAM_GAIN if self.descent.uses_gram else ROW_GAIN)
        # A coefficient that runs off has a small gradient long before the loss levels off.
        return goal if self.at.is_running_off else max(goal, CLOSE_ENOUGH)

    cdef void judge_hessian(self, double previous, double goal, double error) noexcept nogil:
        """Count as waste the share of the last iteration's gain that did not come."""
        if self.is_quadratic:
            return
        cdef double cost = 2 * self.members.pass_cost + ROW_OF_A_LOSS * self.members.columns.n
        if self.descent.uses_gram:
            cost += 4.0 * self.members.size * (self.members.size + COORDINATE)
        if goal < error < previous:
            self.waste += cost * log(error / goal) / log(previous / goal)
        if error > TOO_SLOW * previous or not self.descent.uses_gram:
            self.must_renew = True
        elif self.waste > RENEW * self.descent.by_gram.renewal_cost():
            self.must_renew = True

    cdef int update_model(self) except -1 nogil:
        if self.must_renew or self.descent.uses_gram != self.descent.wants_gram():
            self.descent.renew(self.at.fit.W)
            STATS[3] += 1
            self.must_renew = False
            self.waste = 0
        STATS[5] = self.members.size
        STATS[6] = self.descent.uses_gram
        if self.descent.uses_gram:
            return self.descent.by_gram.take_in()
        return self.descent.by_rows.take_in()

    cdef int newton_step(self, Model model, double goal) except -1 nogil:
        cdef Py_ssize_t c, j
        for c in range(model.size):
            j = self.members.column[c]
            model.anchor[c] = self.at.beta[j]
            model.anchor_gradient[c] = self.at.gradient[j]
        return self.step_from_anchor(model, self.at.intercept, self.at.fit.total_pull, goal)

    cdef int step_from_anchor(self, Model model, double intercept, double total_pull,
                              double goal) except -1 nogil:
        """Minimise the model, and move toward its minimiser."""
        cdef Py_ssize_t c
        if model.has_intercept:
            add_multiple(model.anchor_gradient, -total_pull, model.centre, model.size)
        model.start()
        for c in range(model.size):  # a prediction must not take a coefficient through 0
            if model.beta[c] and model.beta[c] * self.at.beta[self.members.column[c]] <= 0:
                model.move(c, 0)
        self.descent.minimise(model, goal)
        if model.has_intercept:
            intercept += model.intercept_step(total_pull)
        STATS[2] += 1
        if not self.at.move_toward(model.beta, intercept):
            self.must_renew = not self.is_quadratic
        model.work += 2 * self.members.pass_cost + ROW_OF_A_LOSS * self.members.columns.n
        return hear_interrupts(&model.work)

    cdef int predict(self, double level) except -1 nogil:
        """Take the first step to a new level, from the line through the last two solutions.

        The gradient is carried along that line too, which saves a pass over the columns.
        """
        cdef double last = self.penalty.level, share = 0, intercept, total_pull
        cdef Py_ssize_t k, j, block
        if self.level_before > last > level:
            share = min((last - level) / (self.level_before - last), FURTHEST)
        self.level_before = last
        self.penalty.level = level
        self.at.is_running_off = self.at.has_fallen = False
        if share and self.penalty.is_concave and not self.falls_along_the_line(share):
            share = 0
        if not share:
            self.remember()
            self.admission.admit(self.at.gradient, 0)
            return True
        self.let_go_of_idle_members()
        for k in range(self.admission.count):
            block = self.admission.watched[k]
            for j in range(self.members.starts[block], self.members.starts[block + 1]):
                self.predicted[j] = ahead(self.gradient_before[j], self.at.gradient[j], share)
        self.admission.admit(self.predicted, 0)
        if not self.descent.uses_gram and not self.is_quadratic:
            self.must_renew = True
        self.update_model()
        if self.descent.uses_gram:
            self.step_from_the_line(self.descent.by_gram, share)
        else:
            self.step_from_the_line(self.descent.by_rows, share)
        return True

    cdef int step_from_the_line(self, Model model, double share) except -1 nogil:
        cdef double intercept = ahead(self.intercept_before, self.at.intercept, share)
        cdef double total_pull = ahead(self.total_pull_before, self.at.fit.total_pull, share)
        cdef Py_ssize_t c, j
        for c in range(model.size):
            j = self.members.column[c]
            model.anchor[c] = ahead(self.beta_before[j], self.at.beta[j], share)
            model.anchor_gradient[c] = self.predicted[j]
        self.remember()
        cdef double error = self.members.violation(self.penalty, model.anchor, model.anchor_gradient)
        return self.step_from_anchor(model, intercept, total_pull, self.goal_from(error))

    cdef bint falls_along_the_line(self, double share) noexcept nogil:
        """Whether the objective is lower at the prediction. After a jump it is not."""
        cdef double change = 0, step, gradient, square
        cdef Py_ssize_t k, j, block
        for k in range(self.members.count):
            block = self.members.block[k]
            square = 0
            for j in range(self.members.starts[block], self.members.starts[block + 1]):
                step = share * (self.at.beta[j] - self.beta_before[j])
                gradient = ahead(self.gradient_before[j], self.at.gradient[j], share / 2)
                change -= step * gradient
                square += (self.at.beta[j] + step) ** 2
            change += self.penalty.rise(block, self.at.size_of(block), sqrt(square))
        return change < 0

    cdef void let_go_of_idle_members(self) noexcept nogil:
        cdef Py_ssize_t active = self.members.count_active(self.at.beta), k, block
        if self.members.count <= 2 * active + IDLE_MEMBERS:
            return
        # The line must not need a block that has gone.
        for k in range(self.members.count):
            block = self.members.block[k]
            if norm(self.beta_before + self.members.starts[block], self.members.width(block)):
                if not self.at.size_of(block):
                    return
        self.members.keep_active(self.at.beta)
        self.must_renew = True


cdef inline double ahead(double before, double now, double share) noexcept nogil:
    return now + share * (now - before)
