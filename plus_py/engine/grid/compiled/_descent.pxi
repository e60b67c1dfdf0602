# Minimising the quadratic model and the penalty, by sweeps over the blocks.
#
# Two costlier methods are used only once the sweeps have cost as much as they would: a Gram matrix
# in place of the rows, and Newton's step. So neither can much more than double the work.

cdef enum:
    MOST_SWEEPS = 300  # for one model; the solver then looks at the loss again
    LARGEST_GRAM = 8192  # coordinates, for 512 MiB
    # Sweeps over the rows are too slow if one level costs 10 Gram matrices. That is more than 1
    # since the matrix must be renewed again and again.
    CRAWLING = 10
    # A Gram matrix of over 500 coordinates may outgrow a sparse X, so it waits 10 times as long.
    SMALL_GRAM = 500


@cython.final
cdef class Descent(Owner):
    cdef Members members
    cdef Penalty penalty
    cdef RowModel by_rows
    cdef GramModel by_gram
    cdef bint uses_gram
    cdef Py_ssize_t gram_needed_to  # the size up to which sweeps over the rows count as crawling
    cdef bint is_sparse, has_wide_blocks
    cdef bint has_reached_goal  # in the last `minimise`
    cdef SecondOrder newton
    cdef Anderson anderson
    cdef double work_at_level  # `by_rows.work` when this level began
    cdef double work_at_newton  # `by_gram.work` after the last Newton step
    cdef double ignored  # a violation too small for a move; 0 unless a Gram matrix is used
    cdef double *gradient  # of one block
    cdef double *new_beta

    def __init__(self, Members members, Likelihood loss, Penalty penalty, problem):
        self.members = members
        self.penalty = penalty
        self.is_sparse = isinstance(members.columns, SparseColumns)
        kind = SparseRowModel if self.is_sparse else DenseRowModel
        self.by_rows = kind(members, loss, problem)
        self.by_gram = GramModel(members, loss, problem)
        widest = np.diff(problem.starts).max()
        self.has_wide_blocks = widest > 1
        kind = BlockNewton if self.has_wide_blocks else Newton
        self.newton = kind(self.by_gram, penalty, problem.p)
        self.anderson = Anderson()
        self.gradient = self.floats(widest)
        self.new_beta = self.floats(widest)

    cdef bint wants_gram(self) noexcept nogil:
        """Whether the members as they are now are best served by a `GramModel`."""
        if self.members.size > LARGEST_GRAM:
            return False
        cdef bint is_small = self.is_sparse and self.members.size <= SMALL_GRAM
        cdef double patience = CRAWLING * (CRAWLING if self.is_sparse and not is_small else 1)
        if self.by_rows.work - self.work_at_level > patience * gram_cost(self.members):
            self.gram_needed_to = max(self.gram_needed_to, SMALL_GRAM if is_small else LARGEST_GRAM)
        if 0 < self.members.size <= self.gram_needed_to:
            return True
        # Only a Gram matrix holds Cox's Hessian exactly.
        if self.is_sparse and self.by_gram.loss.kind != COX:
            return False
        cdef Py_ssize_t n = self.by_gram.loss.n, length = self.members.columns.length
        if self.by_gram.loss.kind == GAUSSIAN and self.has_wide_blocks:
            # By rows, too, a group is solved in one step, and a move touches one output alone.
            return self.members.size <= (2 * length if length < n else n // 2)
        return self.members.size <= 2 * n

    cdef bint insist_on_gram(self) noexcept nogil:
        """Use a Gram matrix from now on, if it fits. Returns whether that is a change."""
        self.gram_needed_to = LARGEST_GRAM
        return self.wants_gram() and not self.uses_gram

    cdef void renew(self, const double *W, double stiffening) noexcept nogil:
        """Choose the kind of model, and give it this Hessian."""
        self.uses_gram = self.wants_gram()
        if self.uses_gram:
            self.by_gram.renew(W, stiffening)
            self.newton.factor.cut(0)
        else:
            self.by_rows.renew(W, stiffening)

    cdef int minimise(self, Model model, double goal) except -1 nogil:
        """Until the model's violation is at most `goal` tolerances, or the sweeps run out."""
        cdef double error = INFINITY, before, work
        self.ignored = 0
        if self.uses_gram:
            error = self.members.violation(self.penalty, model.beta, model.state)
            self.ignored = goal / 2
        self.anderson.reset(model)
        for _ in range(MOST_SWEEPS):
            before = error
            work = model.work
            self.anderson.before_sweep(model)
            error = self.sweep(model)
            if self.uses_gram:  # which has the violation after the sweep at hand
                error = self.members.violation(self.penalty, model.beta, model.state)
            if not error > goal or self.uses_gram != self.wants_gram():
                break
            if self.uses_gram and self.is_newton_due(before, error, goal, model.work - work):
                self.newton.step()
                self.work_at_newton = model.work
                error = self.members.violation(self.penalty, model.beta, model.state)
                if error <= goal:
                    break
                self.anderson.reset(model)
            else:
                self.anderson.after_sweep(model, self.penalty)
            hear_interrupts(&model.work)
        self.has_reached_goal = error <= goal
        return 0

    cdef bint is_newton_due(self, double before, double error, double goal,
                            double sweep_cost) noexcept nogil:
        """Whether Newton's step is worth its cost, after a sweep from `before` to `error`."""
        if self.by_gram.work - self.work_at_newton < self.newton.prepare():
            return False
        if error >= before:
            return True
        cdef double sweeps_to_come = log(error / goal) / log(before / error)
        return sweeps_to_come * sweep_cost > self.newton.solving_cost()

    cdef double sweep(self, Model model) noexcept nogil:
        """Move each block downhill in turn. Returns the largest violation that it met."""
        cdef double error = 0, violation
        cdef Py_ssize_t k, i, c, width, block
        for k in range(self.members.count):
            block = self.members.block[k]
            c = self.members.first[k]
            width = self.members.first[k + 1] - c
            if width == 1:
                error = max(error, self.step_one(model, block, c))
                continue
            for i in range(width):
                self.gradient[i] = model.gradient(c + i)
            violation = self.penalty.violation(block, model.beta + c, self.gradient, width)
            error = max(error, violation)
            if violation <= self.ignored:
                continue
            self.penalty.step_from(block, model.beta + c, self.gradient, width,
                                   model.block_curvature(k), self.new_beta)
            for i in range(width):
                if self.new_beta[i] != model.beta[c + i]:
                    model.move(c + i, self.new_beta[i])
        model.finish_moves()
        model.work += COORDINATE * model.size
        return error

    cdef inline double step_one(self, Model model, Py_ssize_t block, Py_ssize_t c) noexcept nogil:
        """`sweep` for a block of one coefficient, which as a rule stays on its piece."""
        cdef double beta = model.beta[c], size = fabs(beta), sign = copysign(1, beta)
        cdef Py_ssize_t i = self.penalty.piece_at(block, size)
        cdef Piece *piece = self.penalty.pieces(block) + i
        cdef double rho_ddot = self.penalty.ridge[block] - piece.v
        cdef double reciprocal = 1 / (model.curvature[c] + rho_ddot)
        cdef double gradient = model.gradient(c), new_beta
        cdef double pull = sign * gradient - self.penalty.level * piece.u - rho_ddot * size
        cdef double new_size = size + pull * reciprocal
        if size and fabs(pull) * self.penalty.strictness[block] < self.ignored:
            return 0
        if size and reciprocal > 0 and (
            self.penalty.level * piece.start < new_size < self.penalty.end_of(block, i)
        ):
            model.move(c, sign * new_size)
            return fabs(pull) * self.penalty.strictness[block]
        self.penalty.step_from(block, &beta, &gradient, 1, model.curvature[c], &new_beta)
        if new_beta != beta:
            model.move(c, new_beta)
        return self.penalty.violation(block, &beta, &gradient, 1)
