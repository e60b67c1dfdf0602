# `continuation.py` and `crossing.py`. A step goes from `start`, with the curvature `kept`, to
# `end`, with the curvature `spare`.

cdef enum:
    FOLD_ITERATIONS = 100
    PIVOTS_PER_TIE = 4


cdef inline bint may_dip(double start, double end, double start_rate, double end_rate,
                         double size) noexcept nogil:
    cdef double s, cubic, early = start_rate - (end - start), late = end_rate - (end - start)
    cdef Py_ssize_t i
    if not min(start, end) < BULGE * (fabs(early) + fabs(late)):
        return False
    for i in range(1, PARTS):
        s = i / <double>PARTS
        cubic = start + s * (end - start) + s * (1 - s) * ((1 - s) * early - s * late)
        if cubic - (s * (1 - s)) ** 2 * fabs(early + late) < -OVERSHOOT * size:
            return True
    return False


cdef class Continuation(Corrector):
    cdef Node start, end
    cdef double step_length
    cdef const Py_ssize_t[::1] numbers  # each column's index in X; at a tie the last goes first
    cdef double *normal
    cdef double *chord
    cdef double *beyond

    def __init__(self, Face face, numbers):
        Corrector.__init__(self, face)
        self.numbers = numbers
        self.start = Node(face)
        self.end = Node(face)
        self.normal = self.floats(face.q + 1)
        self.chord = self.floats(face.q + 1)
        self.beyond = self.floats(face.q + 1)

    @cython.final
    cdef Py_ssize_t count_blocked(self, Py_ssize_t *last) noexcept nogil:
        """How many bounds the tangent at `start` violates. Sets `last` to the last column's."""
        cdef Py_ssize_t bound, count = 0
        cdef double tight = TIGHT * self.face.size
        for bound in range(2 * self.q):
            if self.start.slack[bound] <= tight and self.start.rate[bound] < -STILL:
                if not count or self.numbers[bound // 2] > self.numbers[last[0] // 2]:
                    last[0] = bound
                count += 1
        return count

    @cython.final
    cdef int cross_bound(self, Py_ssize_t bound) except -1 nogil:
        """Take `start` into the state beyond this bound. False unless it then moves inward."""
        cdef Py_ssize_t j = bound // 2, opposite = bound ^ 1
        self.face.move(j, self.face.eta[j] + 2 * (bound % 2) - 1)
        if not self.face.eta[j]:
            self.start.x[j] = 0
        self.slack_function(opposite, self.kept, self.normal)
        if not self.complete(self.start, self.kept, self.normal):
            return False
        return self.start.rate[opposite] > STILL and not self.kept.is_singular

    @cython.final
    cdef int leave(self, bint may_jump) except -1 nogil:
        """Cross the bounds that `start` is on. False if that takes the general rule for ties.

        If the objective is convex only one way leads on from a tie, and single crossings find it.
        A path that may jump takes any way along minimisers that they find, and else jumps.
        """
        cdef Py_ssize_t bound = self.start.hit, last = NO_BOUND
        cdef Py_ssize_t count = self.count_blocked(&last)
        cdef bint was_descending = self.start.tangent[self.q] < -STILL and not self.kept.nonpositive
        cdef bint may_pivot = was_descending and (may_jump or self.face.is_convex)
        if count > 1 or bound == NO_BOUND:
            bound = last
        if bound == NO_BOUND:
            return True
        cdef bint is_tie = count > 1 or self.start.hit == NO_BOUND
        for _ in range(PIVOTS_PER_TIE * (count + 1)):
            if (is_tie and not may_pivot) or not self.cross_bound(bound):
                return False
            if is_tie and self.kept.nonpositive:
                return may_jump
            if not self.count_blocked(&bound):
                return True
            if self.kept.nonpositive:
                return may_jump and was_descending
            is_tie = True
        return False

    @cython.final
    cdef int advance(self) except -1 nogil:
        """Find `end`, and the next step length. False if there is no safe step."""
        cdef Py_ssize_t bound, halvings
        cdef double length, distance = self.predicted_event(&bound)
        cdef bint is_found
        if self.start.is_flat:
            return False
        if distance == self.step_length == INFINITY:
            self.step_length = self.face.size
        self.face.normal(self.start.tangent, self.normal)
        for halvings in range(STEP_HALVINGS):
            length = min(distance, self.step_length)
            is_found = self.attempt(length, bound if distance <= self.step_length else NO_BOUND)
            if is_found and self.end.tangent[self.q] * self.start.tangent[self.q] < -STILL * STILL:
                is_found = self.find_fold()
            if is_found:
                if not halvings and self.step_length <= distance:
                    self.step_length *= 2
                return self.end.is_fold or not self.spare.is_singular
            self.step_length = length / 2
        return False

    @cython.final
    cdef double predicted_event(self, Py_ssize_t *first) noexcept nogil:
        """The distance along the tangent to the first bound, (3.14). Sets `first` to that bound."""
        cdef double nearest = INFINITY, distance, dlam = self.start.tangent[self.q]
        cdef Py_ssize_t bound
        for bound in range(2 * self.q):
            if self.start.rate[bound] < -STILL and self.start.slack[bound] > TIGHT * self.face.size:
                distance = self.start.slack[bound] / -self.start.rate[bound]
                if distance < nearest:
                    nearest = distance
                    first[0] = bound
        distance = self.start.x[self.q] / -dlam if dlam < 0 else INFINITY
        if distance * (1 - SIMULTANEOUS) <= nearest:
            first[0] = END
            return distance
        return nearest

    @cython.final
    cdef int attempt(self, double length, Py_ssize_t bound) except -1 nogil:
        """A step to `bound`, of this length, or to a bound that comes first. False if unsafe."""
        cdef double *start = self.start.x
        cdef double *x = self.end.x
        cdef double along, chord, share
        cdef Py_ssize_t j, q = self.q
        for j in range(q + 1):
            x[j] = start[j] + length * self.start.tangent[j]
        for _ in range(RETARGETS):
            if not self.correct(x, self.kept, bound, self.normal):
                return False
            for j in range(q + 1):
                self.chord[j] = x[j] - start[j]
            along = dot(self.normal, self.chord, q + 1)
            chord = sqrt(self.face.inner(self.chord, self.chord))
            if not LEAST_PROGRESS * length < along <= 2 * length or along < LEAST_COSINE * chord:
                return False
            if bound == END:
                x[q] = 0
            if self.face.snap(x):
                self.face.visit(x)
            self.arrive(self.end, self.spare)
            if not self.complete(self.end, self.spare, self.normal):
                return False
            self.end.hit = bound
            if dot(self.normal, self.end.tangent, q + 1) < LEAST_COSINE:
                return False

            if bound != END and x[q] < LEAST_LEVEL * self.face.size:
                bound = END
                share = start[q] / (start[q] - x[q])
            else:
                share = self.first_crossing(&bound)
                if share == INFINITY:
                    return not (self.hides_an_event(chord) or self.has_changed_branch(chord))
            for j in range(q + 1):
                x[j] = start[j] + share * (x[j] - start[j])
        return False

    @cython.final
    cdef double first_crossing(self, Py_ssize_t *first) noexcept nogil:
        """The share of the step at which it first crosses a bound, or infinity."""
        cdef double least = INFINITY, before, after
        cdef Py_ssize_t bound
        for bound in range(2 * self.q):
            before = self.start.slack[bound]
            after = self.end.slack[bound]
            if not after < min(before, 0) - TIGHT * self.face.size:
                continue
            if before / (before - after) < least:
                least = before / (before - after)
                first[0] = bound
        return least

    @cython.final
    cdef bint hides_an_event(self, double length) noexcept nogil:
        cdef double s, rise, early, late, cubic
        cdef Py_ssize_t bound, i
        for bound in range(2 * self.q):
            if may_dip(self.start.slack[bound], self.end.slack[bound],
                       length * self.start.rate[bound], length * self.end.rate[bound],
                       self.face.size):
                return True

        early = self.start.tangent[self.q]
        late = self.end.tangent[self.q]
        if early * late <= STILL * STILL:
            return False
        rise = (self.end.x[self.q] - self.start.x[self.q]) / length
        for i in range(1, PARTS):
            s = i / <double>PARTS
            cubic = (1 - s) * early + s * late + 3 * s * (1 - s) * (2 * rise - early - late)
            if not copysign(1, early) * cubic > -STILL:
                return True
        return False

    @cython.final
    cdef bint has_changed_branch(self, double length) noexcept nogil:
        cdef double before = self.start.tangent[self.q], after = self.end.tangent[self.q]
        cdef Py_ssize_t change = self.spare.nonpositive - self.kept.nonpositive
        if self.face.is_convex or length <= ACROSS_A_FORK * self.face.size:
            return False
        if min(fabs(before), fabs(after)) <= STILL or not self.end.x[self.q]:
            return False
        return max(change, -change) != (before * after < 0)

    @cython.final
    cdef int find_fold(self) except -1 nogil:
        """Move `end` back to where lambda turns, by regula falsi (the Illinois variant)."""
        cdef double *x = self.end.x
        cdef double old = 0, at_old = self.start.tangent[self.q]
        cdef double new = 1, at_new = self.end.tangent[self.q]
        cdef double share, dlam
        cdef Py_ssize_t j
        memcpy(self.beyond, x, self.x_bytes)
        for _ in range(FOLD_ITERATIONS):
            share = new - at_new * (new - old) / (at_new - at_old)
            for j in range(self.q + 1):
                x[j] = self.start.x[j] + share * (self.beyond[j] - self.start.x[j])
            if not self.correct(x, self.kept, NO_BOUND, self.normal):
                return False
            self.arrive(self.end, self.spare)
            self.spare.prepare()
            if not self.find_tangent(self.spare, self.normal, self.end.tangent):
                return False
            dlam = self.end.tangent[self.q]
            if fabs(dlam) <= STILL / 10 or fabs(new - old) <= FOLD_PRECISION:
                self.measure(self.end, self.spare)
                self.end.tangent[self.q] = 0
                self.end.is_fold = True
                return True
            if dlam * at_new < 0:
                old = new
                at_old = at_new
            else:
                at_old /= 2
            new = share
            at_new = dlam
        return False
