# Which of the watched blocks join the quadratic model, and so become its `Members`.

cdef enum:
    LEAST_INTAKE = 8  # blocks that may join at once; or half as many as there are members

# Standardised entries, and so fingerprints, within this of each other count as equal.
cdef double ALIKE = 1e-11


cdef struct Candidate:
    double urgency
    Py_ssize_t block


cdef int most_urgent_first(const void *one, const void *other) noexcept nogil:
    """For qsort. The last of equal blocks comes first, as at a tie on the exact path."""
    cdef const Candidate *a = <const Candidate *>one
    cdef const Candidate *b = <const Candidate *>other
    if a.urgency != b.urgency:
        return -1 if a.urgency > b.urgency else 1
    return -1 if a.block > b.block else 1


@cython.final
cdef class Admission(Owner):
    cdef Members members
    cdef Penalty penalty
    cdef Py_ssize_t count  # of watched blocks; the members are among them
    cdef Py_ssize_t *watched
    cdef Py_ssize_t *outsiders  # scratch
    cdef Candidate *candidates  # scratch
    # A column's product with fixed random numbers of sum 0, by which copies are found.
    # It is 0 until it is needed.
    cdef double *fingerprint
    cdef double *random
    cdef Py_ssize_t *original  # by block: 1 + the index of a block that it duplicates, or 0
    cdef double *one_column  # scratch
    cdef double *other_column

    def __init__(self, Members members, Penalty penalty, Py_ssize_t blocks):
        self.members = members
        self.penalty = penalty
        self.watched = self.integers(blocks)
        self.outsiders = self.integers(members.starts[blocks])
        self.candidates = <Candidate *>self.floats(2 * blocks)
        self.fingerprint = self.floats(members.starts[blocks])
        n = members.columns.n
        random = np.random.default_rng(0).random(n)
        self.random = self.floats(n, (random - random.mean()) / n)
        self.original = self.integers(blocks)
        self.one_column = self.floats(members.columns.n)
        self.other_column = self.floats(members.columns.n)

    cdef void correlate_outsiders(self, const double *pull, double *gradient) noexcept nogil:
        """Set the gradient, by column, of the watched blocks that are no members."""
        cdef Py_ssize_t k, j, block, count = 0
        for k in range(self.count):
            block = self.watched[k]
            if not self.members.is_member[block]:
                for j in range(self.members.starts[block], self.members.starts[block + 1]):
                    self.outsiders[count] = j
                    count += 1
        self.members.columns.correlate(self.outsiders, count, pull, gradient)

    cdef bint finds_any(self, const double *gradient, double level) noexcept nogil:
        """Whether `admit` would let a block in."""
        cdef Py_ssize_t k
        for k in range(self.list_candidates(gradient, level, 0)):
            if not self.repeats_a_member(self.candidates[k].block):
                return True
        return False

    cdef Py_ssize_t admit(self, const double *gradient, double level,
                          double allowed) noexcept nogil:
        """Let in the worst of the blocks whose violation is over `allowed`. Returns how many."""
        cdef Py_ssize_t k, block, before = self.members.count
        cdef Py_ssize_t most = max(<Py_ssize_t>LEAST_INTAKE, before // 2)
        cdef Py_ssize_t found = self.list_candidates(gradient, level, allowed)
        qsort(self.candidates, found, sizeof(Candidate), most_urgent_first)
        for k in range(found):
            block = self.candidates[k].block
            if self.members.count - before < most or not self.penalty.threshold(block):
                if not self.repeats_a_member(block):
                    self.members.add(block)
        # If all the violators are duplicates, their originals have not sufficed: admit one.
        if found and allowed > 0 and self.members.count == before:
            self.members.add(self.candidates[0].block)
        return self.members.count - before

    cdef Py_ssize_t list_candidates(self, const double *gradient, double level,
                                    double allowed) noexcept nogil:
        cdef Py_ssize_t k, block, found = 0
        cdef double pull, threshold
        for k in range(self.count):
            block = self.watched[k]
            pull = self.penalty.pull_on_zero(gradient + self.members.starts[block],
                                             self.members.width(block))
            threshold = level * self.penalty.pieces(block).u
            if not self.members.is_member[block]:
                if (pull - threshold) * self.penalty.strictness[block] > allowed:
                    # In single precision, so that copies of a column are equals
                    self.candidates[found] = Candidate(<float>(pull / threshold), block)
                    found += 1
        return found

    cdef inline double fingerprint_of(self, Py_ssize_t j) noexcept nogil:
        if not self.fingerprint[j]:
            self.fingerprint[j] = self.members.columns.product(j, self.random)
        return self.fingerprint[j]

    cdef bint repeats_a_member(self, Py_ssize_t block) noexcept nogil:
        """Whether a member has the same column and penalty, and so takes the whole coefficient."""
        cdef Py_ssize_t k, other = self.original[block] - 1
        cdef double own, theirs
        if other >= 0 and self.members.is_member[other]:
            return True
        if self.members.width(block) > 1 or self.penalty.ridge[block]:
            return False
        own = self.fingerprint_of(self.members.starts[block])
        for k in range(self.members.count):
            theirs = self.fingerprint_of(self.members.column[self.members.first[k]])
            if fabs(fabs(theirs) - fabs(own)) <= ALIKE:
                other = self.members.block[k]
                if self.is_copy(block, other, -1 if theirs * own < 0 else 1):
                    self.original[block] = other + 1
                    return True
        return False

    cdef bint is_copy(self, Py_ssize_t block, Py_ssize_t other, double sign) noexcept nogil:
        cdef Py_ssize_t i
        if self.members.width(other) > 1 or (sign < 0 and self.penalty.positive):
            return False
        if memcmp(self.penalty.pieces(block), self.penalty.pieces(other),
                  self.penalty.m * sizeof(Piece)):
            return False
        self.members.columns.expand(self.members.starts[block], self.one_column)
        self.members.columns.expand(self.members.starts[other], self.other_column)
        for i in range(self.members.columns.n):
            if fabs(self.one_column[i] - sign * self.other_column[i]) > ALIKE:
                return False
        return True
