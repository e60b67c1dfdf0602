# The blocks that are in the quadratic model: those that are active, or have come close.

@cython.final
cdef class Members(Owner):
    """Member k is a block of X, and has the model's coordinates ``first[k]:first[k + 1]``."""

    cdef Py_ssize_t *starts  # by block of X: its first column, and then p
    cdef Py_ssize_t *is_member  # by block of X
    cdef Py_ssize_t count  # of members
    cdef Py_ssize_t *block
    cdef Py_ssize_t *first
    cdef Py_ssize_t size  # the number of coordinates
    cdef Py_ssize_t *column  # by coordinate
    cdef double pass_cost  # of reading their columns once
    cdef Columns columns

    def __init__(self, starts, Columns columns):
        self.starts = self.integers(len(starts), starts)
        self.is_member = self.integers(len(starts))
        self.block = self.integers(len(starts))
        self.first = self.integers(len(starts))
        self.column = self.integers(starts[len(starts) - 1])
        self.columns = columns

    cdef inline Py_ssize_t width(self, Py_ssize_t block) noexcept nogil:
        return self.starts[block + 1] - self.starts[block]

    cdef void add(self, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.starts[block], self.starts[block + 1]):
            self.column[self.size] = j
            self.size += 1
            self.pass_cost += self.columns.cost(j)
        self.is_member[block] = True
        self.block[self.count] = block
        self.count += 1
        self.first[self.count] = self.size

    cdef Py_ssize_t count_active(self, const double *beta) noexcept nogil:
        """The number of non-zero members. `beta` is indexed by column of X."""
        cdef Py_ssize_t k, block, active = 0
        for k in range(self.count):
            block = self.block[k]
            active += norm(beta + self.starts[block], self.width(block)) > 0
        return active

    cdef void keep_active(self, const double *beta) noexcept nogil:
        cdef Py_ssize_t k, block, before = self.count
        self.count = self.size = 0
        self.pass_cost = 0
        for k in range(before):
            block = self.block[k]
            self.is_member[block] = False
            if norm(beta + self.starts[block], self.width(block)):
                self.add(block)

    cdef double rise(self, Penalty penalty, const double *beta, const double *new) noexcept nogil:
        """The change in the penalty between two points, which are by coordinate."""
        cdef double total = 0
        cdef Py_ssize_t k, c, width
        for k in range(self.count):
            c = self.first[k]
            width = self.first[k + 1] - c
            total += penalty.rise(self.block[k], norm(beta + c, width), norm(new + c, width))
        return total

    cdef double violation(self, Penalty penalty, const double *beta,
                          const double *gradient) noexcept nogil:
        """The members' largest violation of (7.3), in tolerances. Arrays are by coordinate."""
        cdef double worst = 0
        cdef Py_ssize_t k, c, width
        for k in range(self.count):
            c = self.first[k]
            width = self.first[k + 1] - c
            worst = max(worst, penalty.violation(self.block[k], beta + c, gradient + c, width))
        return worst
