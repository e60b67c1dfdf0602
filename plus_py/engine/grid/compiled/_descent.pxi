# Minimising the quadratic model and the penalty, by sweeps over the blocks.
#
# Two dearer methods are taken once the sweeps have cost as much as they would: a Gram matrix in
# place of the rows, and Newton's step. So neither can much more than double the work.

cdef enum:
    MOST_SWEEPS = 300  # for one model; the solver then looks at the loss again
    LARGEST_GRAM = 8192  # coordinates, for 512 MiB


@cython.final
cdef class Descent(Owner):
    cdef Members members
    cdef Penalty penalty
    cdef RowModel by_rows
    cdef GramModel by_gram
    cdef bint uses_gram
    cdef bint needs_gram  # whether sweeps over the rows have crawled
    cdef bint is_sparse
    cdef Newton newton
    cdef Anderson anderson
    cdef double work_at_level  # `by_rows.work` when this level began
    cdef double work_at_newton  # `by_gram.work` after the last Newton step
    cdef double *gradient  # of one block
    cdef double *new_beta

    def __init__(self, Members members, Likelihood loss, Penalty penalty, problem):
        self.members = members
        self.penalty = penalty
        self.is_sparse = isinstance(members.columns, SparseColumns)
        kind = SparseRowModel if self.is_sparse else DenseRowModel
        self.by_rows = kind(members, loss, problem.objective)
        self.by_gram = GramModel(members, loss, problem.objective)
        self.newton = Newton(self.by_gram, penalty, members.starts[problem.objective.p])
        self.anderson = Anderson()
        widest = np.diff(problem.starts).max()
        self.gradient = self.floats(widest)
        self.new_beta = self.floats(widest)

    cdef bint wants_gram(self) noexcept nogil:
        """Whether the members as they are now are best served by a `GramModel`."""
        if self.members.size > LARGEST_GRAM:
            return False
        if self.by_rows.work - self.work_at_level > CRAWL * gram_cost(self.members):
            self.needs_gram = True
        if self.needs_gram:
            return True
        # Only a Gram matrix holds Cox's Hessian exactly.
        if self.is_sparse and self.by_gram.loss.kind != COX:
            return False
        return self.members.size <= 2 * self.by_gram.loss.n

    cdef void renew(self, const double *W) noexcept nogil:
        """Choose the kind of model, and give it this Hessian."""
        self.uses_gram = self.wants_gram()
        if self.uses_gram:
            self.by_gram.renew(W)
            self.newton.factor.cut(0)
        else:
            self.by_rows.renew(W)

    cdef int minimise(self, Model model, double goal) except -1 nogil:
        """Until the model's violation is at most `goal` tolerances, or the sweeps run out."""
        cdef double error
        self.anderson.reset(model)
        for _ in range(MOST_SWEEPS):
            self.anderson.before_sweep(model)
            error = self.sweep(model)
            STATS[0] += 1
            if self.uses_gram:
                error = self.members.violation(self.penalty, model.beta, model.state)
            if not error > goal or self.uses_gram != self.wants_gram():
                break
            if self.uses_gram and model.work - self.work_at_newton >= EAGER * self.newton.prepare():
                self.newton.step()
                STATS[1] += 1
                self.work_at_newton = model.work
                if self.members.violation(self.penalty, model.beta, model.state) <= goal:
                    break
                self.anderson.reset(model)
            else:
                self.anderson.after_sweep(model, self.penalty)
            hear_interrupts(&model.work)
        return 0

    cdef double sweep(self, Model model) noexcept nogil:
        """Move each block downhill in turn. Returns the largest violation that it met."""
        cdef double error = 0, curvature
        cdef Py_ssize_t k, i, c, width, block
        for k in range(self.members.count):
            block = self.members.block[k]
            c = self.members.first[k]
            width = self.members.first[k + 1] - c
            curvature = 0  # the trace of the block's Hessian bounds its eigenvalues
            for i in range(width):
                self.gradient[i] = model.gradient(c + i)
                curvature += model.curvature[c + i]
            error = max(error, self.penalty.violation(block, model.beta + c, self.gradient, width))
            self.penalty.step_from(block, model.beta + c, self.gradient, width, curvature,
                                   self.new_beta)
            for i in range(width):
                if self.new_beta[i] != model.beta[c + i]:
                    model.move(c + i, self.new_beta[i])
        model.work += COORDINATE * model.size
        return error
