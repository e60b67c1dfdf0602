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

import numpy as np

from plus_py.engine.grid import tolerances

include "../../../_util/_owner.pxi"
include "../../../_util/_products.pxi"
include "../../../losses/compiled/_likelihood.pxi"
include "../../../losses/compiled/_cox.pxi"
include "../../../losses/compiled/_late_entry.pxi"

cdef extern from "engine/grid/compiled/kernels.h" nogil:
    enum: INTERLEAVED "PP_INTERLEAVED"
    double sparse_dot(const double *, const int32_t *, const double *, Py_ssize_t)
    void sparse_add(double *, double, const double *, const int32_t *, Py_ssize_t)
    void sparse_dots(double *, const double *, const int32_t *, const double *, Py_ssize_t)
    double weighted_dot(const double *, const double *, const double *, Py_ssize_t)
    void add_difference(double *, double, const double *, const double *, Py_ssize_t)
    void rotate_four_rows(const Vector *, const double *, const double *, Py_ssize_t, Py_ssize_t)

cdef double FLAT = tolerances.FLAT, COLLAPSED = tolerances.COLLAPSED
cdef double DOUBTFUL = tolerances.DOUBTFUL
cdef Py_ssize_t ITERATIONS = tolerances.ITERATIONS, PATIENCE = tolerances.PATIENCE
cdef Py_ssize_t HALVINGS = tolerances.HALVINGS, TRUSTED_HALVINGS = tolerances.TRUSTED_HALVINGS

# The numbers below affect only speed, and were set on the benchmarks.
# Minimise a model until its violation is this share of the loss's. Sweeps by rows cost more.
cdef double GRAM_GAIN = 1e-3, ROW_GAIN = 0.05
cdef double CLOSE_ENOUGH = 0.6  # tolerances: a model need not be minimised further
cdef double LEAST_STIFFENING = 0.01, MOST_STIFFENING = 10
cdef double TOO_SLOW = 0.7  # renew the Hessian if an iteration leaves over 70% of the violation

cpdef enum Outcome:
    SOLVED, DIVERGED, STALLED

cdef double WORK_UNHEARD = 3e8  # work between checks for Ctrl-C: about a tenth of a second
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
include "_model.pxi"
include "_gram_model.pxi"
include "_row_model.pxi"
include "_cholesky.pxi"
include "_second_order.pxi"
include "_newton.pxi"
include "_block_newton.pxi"
include "_anderson.pxi"
include "_descent.pxi"
include "_fit.pxi"
include "_multinomial.pxi"
include "_admission.pxi"
include "_position.pxi"
include "_trend.pxi"


@cython.final
cdef class Solver(Owner):
    """Solves one level after another, and keeps its quadratic model from one to the next."""

    cdef Members members
    cdef Penalty penalty
    cdef Admission admission
    cdef Descent descent
    cdef Position at
    cdef bint is_quadratic  # whether the model is the loss
    cdef bint must_renew
    # With a concave penalty the model's minimiser may lie in a valley that the loss does not have,
    # so that no step toward it helps. Then the Hessian is made larger by this share, as in
    # the method of Levenberg and Marquardt, until the steps succeed.
    cdef double stiffening
    cdef Py_ssize_t probed_free_blocks  # `count_free_blocks` when a probe was last passed
    cdef double finest_goal  # the violation, in tolerances, that rounding lets a model reach
    cdef double waste  # the work that an old Hessian has cost
    cdef Trend trend

    def __init__(self, problem, name, rows, Columns columns):
        """`name` is that of a built-in loss, or None. `rows` are those that `columns` holds."""
        objective = problem.objective
        cdef Likelihood loss
        if name is None:
            loss = OwnLikelihood(objective.likelihood, rows, objective.offset)
        elif name == "multinomial":
            loss = Softmax(objective.likelihood, rows, objective.offset)
        else:
            loss = compiled_likelihood(name, objective.likelihood, rows, objective.offset)
        self.members = Members(problem.starts, columns)
        self.penalty = Penalty(problem)
        self.admission = Admission(self.members, self.penalty, objective.p)
        self.descent = Descent(self.members, loss, self.penalty, problem)
        self.at = Position(self.members, loss, self.penalty, problem)
        self.is_quadratic = loss.kind == GAUSSIAN
        self.must_renew = True
        self.finest_goal = tolerances.ROUNDING * objective.size / problem.tolerance.min()
        self.trend = Trend(self.at, self.admission)

    def watch(self, const Py_ssize_t[::1] blocks):
        """Solve on these blocks, whose columns are at hand. They must include the members."""
        cdef Py_ssize_t k
        self.admission.count = len(blocks)
        for k in range(len(blocks)):
            self.admission.watched[k] = blocks[k]
        with nogil:
            self.admission.correlate_outsiders(self.at.fit.pull, self.at.gradient)
            self.admission.correlate_outsiders(self.trend.pull, self.trend.gradient)

    def member_blocks(self):
        cdef Py_ssize_t count = self.members.count
        return np.array(<Py_ssize_t[:count + 1]>self.members.block)[:count]  # no view is empty

    def restart(self, double level, double intercept, const double[::1] beta):
        """Stand at this point, whose active blocks are watched, as the solution at `level`."""
        cdef Py_ssize_t k, block
        copy(self.at.beta, &beta[0], self.at.p)
        self.at.intercept = intercept
        self.penalty.level = self.trend.level = level
        with nogil:
            for k in range(self.admission.count):
                block = self.admission.watched[k]
                if not self.members.is_member[block] and self.at.size_of(block):
                    self.members.add(block)
            self.at.evaluate()
            self.admission.correlate_outsiders(self.at.fit.pull, self.at.gradient)
            self.trend.remember()

    def solve(self, double level, double[::1] pull):
        """Go to the solution at this level, and write its pull.

        Returns the outcome, the intercept, the mean loss, the active columns and their values.
        """
        cdef Outcome outcome
        with nogil:
            outcome = self.go_to(level)
        copy(&pull[0], self.at.fit.pull, len(pull))
        return outcome, self.at.intercept, self.at.fit.value, *self.at.active()

    cdef Outcome go_to(self, double level) except * nogil:
        cdef double error, previous = INFINITY, best = INFINITY, goal = 0
        cdef Py_ssize_t idle = 0
        cdef bint is_probing = False
        self.descent.work_at_level = self.descent.by_rows.work
        self.at.flatness = 1
        if self.stiffening:
            self.stiffening = 0
            self.must_renew = True
        if not (self.penalty.is_concave and level):  # the free blocks' penalty falls with the level
            self.probed_free_blocks = 0
        self.predict(level)
        for _ in range(ITERATIONS):
            error = self.at.violation()
            if is_probing and self.has_passed_the_probe(idle):
                self.at.flatness = 1
                self.probed_free_blocks = self.at.count_free_blocks()
            is_probing = error <= 1 and self.is_in_doubt()
            if is_probing:
                if self.at.is_running_off and self.at.flatness < FLAT:
                    return DIVERGED
                self.must_renew = self.must_renew or self.at.flatness < DOUBTFUL
                if self.at.fit.loss.kind in (COX, MULTINOMIAL):  # rows give them no Newton step
                    self.descent.insist_on_gram()
            elif error <= 1:
                self.admission.correlate_outsiders(self.at.fit.pull, self.at.gradient)
                if not self.admission.admit(self.at.gradient, level, 1):
                    return SOLVED
                error = self.at.violation()
                best = INFINITY
            elif goal:
                self.judge_hessian(previous, goal, error)

            idle = 0 if error < best or self.at.has_fallen else idle + 1
            if idle > PATIENCE and self.descent.insist_on_gram():
                idle = 0
            if idle > PATIENCE or not error < INFINITY:
                break
            best = min(best, error)
            previous = error
            goal = self.goal_from(error) / (1 + idle)
            if is_probing:
                goal = self.finest_goal if self.at.flatness < DOUBTFUL else error * GRAM_GAIN
                goal = max(goal, self.finest_goal)
            self.update_model()
            if self.descent.uses_gram:
                self.newton_step(self.descent.by_gram, goal)
            else:
                self.newton_step(self.descent.by_rows, goal)
        return DIVERGED if self.at.flatness < COLLAPSED else STALLED

    cdef bint is_in_doubt(self) noexcept nogil:
        """Whether a point that meets the tolerance may be on its way to infinity.

        Where coefficients grow without bound the gradient vanishes too, and an old or rough model
        takes short steps. So in doubt there is a probe: an accurate Newton step must be short.
        """
        cdef Py_ssize_t free = self.at.count_free_blocks()
        if free and free != self.probed_free_blocks and self.at.could_hide_divergence():
            self.at.flatness = min(self.at.flatness, DOUBTFUL / 2)
        return self.at.is_running_off or self.at.flatness < DOUBTFUL

    cdef bint has_passed_the_probe(self, Py_ssize_t idle) noexcept nogil:
        if self.at.is_running_off or self.stiffening:
            return False
        cdef bint has_tried_enough = idle >= PATIENCE and self.at.flatness > COLLAPSED
        return self.descent.has_reached_goal or has_tried_enough

    cdef double goal_from(self, double error) noexcept nogil:
        """How far to minimise the model, from a point with this violation."""
        if self.is_quadratic:
            return CLOSE_ENOUGH
        return max(error * (GRAM_GAIN if self.descent.uses_gram else ROW_GAIN), CLOSE_ENOUGH)

    cdef void judge_hessian(self, double previous, double goal, double error) noexcept nogil:
        """Renew an old Hessian once the progress that it has lost costs more than a new one."""
        if self.is_quadratic:
            return
        cdef double cost = self.evaluation_cost()
        if self.descent.uses_gram:
            cost += 4.0 * self.members.size * (self.members.size + COORDINATE)
        if goal < error < previous:
            self.waste += cost * log(error / goal) / log(previous / goal)
        if error > TOO_SLOW * previous or not self.descent.uses_gram:
            self.must_renew = True
        elif self.waste > self.descent.by_gram.renewal_cost():
            self.must_renew = True

    cdef int update_model(self) except -1 nogil:
        if self.must_renew or self.descent.uses_gram != self.descent.wants_gram():
            self.descent.renew(self.at.fit.W, self.stiffening)
            self.must_renew = False
            self.waste = 0
        if self.descent.uses_gram:
            return self.descent.by_gram.take_in()
        return self.descent.by_rows.take_in()

    cdef int newton_step(self, Model model, double goal) except -1 nogil:
        """Minimise the model at the present point, and move toward its minimiser."""
        cdef Py_ssize_t c, j
        for c in range(model.size):
            j = self.members.column[c]
            model.anchor[c] = self.at.beta[j]
            model.anchor_gradient[c] = self.at.gradient[j]
        model.anchor_intercept = self.at.intercept
        model.anchor_pull = self.at.fit.total_pull
        if not self.try_minimiser(model, goal):
            self.at.move_part_way(model.beta, model.intercept())
            self.must_renew = not self.is_quadratic
            if self.penalty.is_concave and self.must_renew:
                self.stiffening = min(max(4 * self.stiffening, LEAST_STIFFENING), MOST_STIFFENING)
        elif self.stiffening:
            self.stiffening = self.stiffening / 2 if self.stiffening > LEAST_STIFFENING else 0
            self.must_renew = True
        return 0

    cdef int try_minimiser(self, Model model, double goal) except -1 nogil:
        """Move to the minimiser of the anchored model, unless the objective rises there."""
        cdef Py_ssize_t k, c, first, width
        cdef const double *present
        if model.has_intercept:
            add_multiple(model.anchor_gradient, -model.anchor_pull, model.centre, model.size)
        model.start()
        for k in range(self.members.count):  # a prediction must not take a block through 0
            first = self.members.first[k]
            width = self.members.first[k + 1] - first
            present = self.at.beta + self.members.column[first]
            if long_dot(model.beta + first, present, width) <= 0:
                for c in range(first, first + width):
                    if model.beta[c]:
                        model.move(c, 0)
        model.finish_moves()
        self.descent.minimise(model, goal)
        model.work += self.evaluation_cost()
        hear_interrupts(&model.work)
        return self.at.try_move(model.beta, model.intercept())

    cdef inline double evaluation_cost(self) noexcept nogil:
        return 2 * self.members.pass_cost + ROW_OF_A_LOSS * self.members.columns.n

    cdef int predict(self, double level) except -1 nogil:
        """Go to a new level, and if the last two solutions show the way, take a first step."""
        self.at.is_running_off = self.at.has_fallen = False
        if not self.trend.leads_to(level) or self.at.violation() <= 1:
            self.trend.remember()
            self.admission.admit(self.at.gradient, level, 0)
            return 0
        if self.trend.let_go_of_idle_members():
            self.must_renew = True
        self.trend.admit_in_advance(self.descent.uses_gram)
        if not self.descent.uses_gram and not self.is_quadratic:
            self.must_renew = True
        self.update_model()
        if self.descent.uses_gram:
            return self.step_from_the_trend(self.descent.by_gram)
        return self.step_from_the_trend(self.descent.by_rows)

    cdef int step_from_the_trend(self, Model model) except -1 nogil:
        self.trend.anchor(model)
        cdef double error
        error = self.members.violation(self.penalty, model.anchor, model.anchor_gradient)
        self.try_minimiser(model, self.goal_from(error))
        if self.descent.uses_gram and not self.is_quadratic and self.at.has_fallen:
            self.trend.learn_from(model)
        else:
            self.trend.unlearn()
        return 0
