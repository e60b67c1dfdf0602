# Part of _stepper.pyx: the descent of `jumps.py`, move for move, with H updated in O(d^2).
#
# The free variables are the ActiveSet's. Methods that return a bint return False on meeting
# anything doubtful, and leave the ActiveSet spoilt: the jump is then made again in NumPy.

cdef struct Violator:
    double rank
    Py_ssize_t j


cdef int worst_first(const void *first, const void *second) noexcept nogil:
    """Largest violation first; among equal ones the last column first, as at a tie."""
    cdef const Violator *a = <const Violator *>first
    cdef const Violator *b = <const Violator *>second
    if a.rank != b.rank:
        return -1 if a.rank > b.rank else 1
    return -1 if a.j > b.j else 1


cdef struct Fixed:  # an active variable that is not free
    Py_ssize_t j, eta
    double b
    int side  # +1 at the upper end of its piece, -1 at the lower


@cython.final
cdef class Descent:
    cdef ActiveSet active
    cdef Points waypoints  # None, or the points at which violators were looked for and found
    cdef object memory
    cdef Violator *violators
    cdef Fixed *held  # in the order of their turns
    cdef Py_ssize_t held_count, moves_left, most_moves
    cdef double tie_gap
    cdef double travelled  # the length of the longest single move

    def __init__(self, ActiveSet active, Points waypoints):
        self.active = active
        self.waypoints = waypoints
        self.most_moves = tolerances.most_moves(active.m, active.p)
        self.memory = np.empty(active.p * (sizeof(Violator) + sizeof(Fixed)), dtype=np.uint8)
        cdef unsigned char[::1] raw = self.memory
        self.violators = <Violator *>&raw[0]
        self.held = <Fixed *>(self.violators + active.p)

    cdef bint descend(self, Py_ssize_t j, int side, Py_ssize_t step) except -1 nogil:
        """From a fold at which index j hit this side. The landing will be point number `step`."""
        self.tie_gap = near(self.active.tau, self.active.size())
        self.moves_left = self.most_moves
        self.held_count = 0
        self.travelled = 0
        cdef Fixed mover = Fixed(j, 0, 0, side)
        if self.active.position[j] >= 0:
            if not self.hold(self.active.position[j], side) or not self.held_count:
                return False
            mover = self.next_held()
        mover.eta += side
        if not (self.slide(mover, side) and self.finish(step)):
            return False
        # If nothing moved, fail: `jumps.py` then retries at a slightly lower level.
        return self.travelled > EQUAL_VIOLATIONS * self.tie_gap and self.refit()

    cdef bint finish(self, Py_ssize_t step) except -1 nogil:
        """Move held variables, then those that violate (2.6), until there are none."""
        cdef Py_ssize_t i, j, count
        cdef double g
        cdef int way
        if not self.release_held():
            return False
        while True:
            count = self.find_violators()
            if not count:
                return True
            if self.waypoints is not None:
                self.waypoints.add(self.active).j = <int>step
            with gil:
                PyErr_CheckSignals()
            for i in range(count):
                j = self.violators[i].j
                if self.active.position[j] >= 0:
                    continue
                g = self.gradient(j, 0)
                if max(g - self.active.g_upper[j], self.active.g_lower[j] - g) > self.tie_gap / 2:
                    way = 1 if g > 0 else -1
                    if not (self.slide(Fixed(j, way, 0, way), way) and self.release_held()):
                        return False

    cdef Py_ssize_t find_violators(self) noexcept nogil:
        """Compute g, and list the inactive columns that are outside their bounds."""
        cdef Py_ssize_t j, count = 0
        cdef double excess, rank
        cdef double *g = &self.active.g[0]
        cdef const double *lower = &self.active.g_lower[0]
        cdef const double *upper = &self.active.g_upper[0]
        self.active.gradient(g, self.active.tau, &self.active.b[0])
        for j in range(self.active.p):
            excess = max(g[j] - upper[j], lower[j] - g[j])
            if excess > self.tie_gap:
                rank = rint(excess / (EQUAL_VIOLATIONS * self.tie_gap))
                self.violators[count] = Violator(rank, j)
                count += 1
        qsort(self.violators, count, sizeof(Violator), worst_first)
        return count

    cdef bint release_held(self) except -1 nogil:
        cdef Fixed mover
        cdef const double *terms
        cdef double pull
        cdef int way
        while self.held_count:
            mover = self.next_held()
            pull = self.pull(mover)
            if fabs(pull) <= self.tie_gap:  # no pull: try the flatter piece
                terms = self.active.terms(mover.j, mover.eta)
                if self.active.terms(mover.j, mover.eta + mover.side)[V] < terms[V]:
                    pull = mover.side
                else:
                    pull = -mover.side
            way = 1 if pull > 0 else -1
            if way == mover.side:
                mover.eta += way
            if not self.slide(mover, way):
                return False
        return True

    cdef bint slide(self, Fixed mover, int way) except -1 nogil:
        """Move a variable up (+1) or down (-1) until it is free, or inactive."""
        cdef const double *terms
        cdef const double *w
        cdef double left_over = 0, curvature, largest, knot, to_minimum, to_knot, to_bound, distance
        cdef Py_ssize_t k, first = 0
        cdef bint responded = False
        while mover.eta != 0:
            self.moves_left -= 1
            terms = self.active.terms(mover.j, mover.eta)
            if not responded:
                left_over = self.active.respond(mover.j)
            w = &self.active.inverse.w[0]  # the free variables' rates as the mover goes up
            curvature = left_over - terms[V]
            largest = 1 + largest_size(w, self.active.inverse.d) ** 2
            if fabs(curvature) * LARGEST_INVERSE <= largest and self.active.is_collinear():
                return False
            to_minimum = INFINITY
            if curvature * LARGEST_CONVEX_INVERSE > largest:
                to_minimum = max(0.0, way * self.pull(mover)) / curvature
            knot = terms[UPPER] if way > 0 else terms[LOWER]
            to_knot = fabs(knot - mover.b)
            to_bound = self.distance_to_bound(w, way, &first)

            distance = max(0.0, min(to_minimum, to_knot, to_bound))
            if distance == INFINITY or self.moves_left < 0:
                return False
            for k in range(self.active.inverse.d):
                self.active.b[k] += way * distance * w[k]
            mover.b += way * distance
            self.travelled = max(self.travelled, distance)
            if to_minimum <= distance:
                return self.set_free(mover, curvature)
            responded = to_knot <= distance
            if responded:
                mover.b = knot
                mover.eta += way
            elif not self.hold(first, 1 if way * w[first] > 0 else -1):
                return False
        return True

    cdef double distance_to_bound(self, const double *w, int way, Py_ssize_t *first) noexcept nogil:
        """How far the mover can go before a free variable, the `first`, reaches a knot."""
        cdef Py_ssize_t k
        cdef double rate, distance, least = INFINITY
        for k in range(self.active.inverse.d):
            rate = way * w[k]
            if fabs(rate) > RELATIVE:
                distance = self.active.upper[k] if rate > 0 else self.active.lower[k]
                distance = (distance - self.active.b[k]) / rate
                if distance < least:
                    least = distance
                    first[0] = k
        return least

    cdef bint set_free(self, Fixed mover, double curvature) except -1 nogil:
        if self.active.inverse.add(curvature, True, &self.active.s[0], 0) != UPDATED:
            return False
        self.active.append(mover.j, mover.eta, mover.b)
        return True

    cdef bint hold(self, Py_ssize_t k, int side) noexcept nogil:
        """Fix the free variable at position k at the upper (+1) or lower (-1) end of its piece."""
        cdef double knot = self.active.upper[k] if side > 0 else self.active.lower[k]
        cdef Py_ssize_t eta = self.active.eta[k]
        if eta + side != 0:
            self.held[self.held_count] = Fixed(self.active.column[k], eta, knot, side)
            self.held_count += 1
        return self.active.remove(k, True) == UPDATED

    cdef Fixed next_held(self) noexcept nogil:
        cdef Fixed first = self.held[0]
        self.held_count -= 1
        memmove(self.held, self.held + 1, self.held_count * sizeof(Fixed))
        return first

    cdef double pull(self, Fixed mover) noexcept nogil:
        """Minus the derivative of (1.1) in the mover's coefficient."""
        cdef const double *terms = self.active.terms(mover.j, mover.eta)
        return self.gradient(mover.j, mover.b) - terms[SIGNED_U] + terms[V] * mover.b

    cdef double gradient(self, Py_ssize_t j, double b_j) noexcept nogil:
        """g_j, for a column that is neither free nor held."""
        cdef Py_ssize_t k
        cdef const double *chi = <const double *>self.active.address[j]
        cdef double g = self.active.tau * self.active.z[j] - b_j
        if chi:
            for k in range(self.active.inverse.d):
                g -= chi[self.active.column[k]] * self.active.b[k]
        else:
            for k in range(self.active.inverse.d):
                g -= (<const double *>self.active.chi[k])[j] * self.active.b[k]
        for k in range(self.held_count):
            g -= (<const double *>self.active.address[self.held[k].j])[j] * self.held[k].b
        return g

    cdef bint refit(self) noexcept nogil:
        """Remove drift from the free variables' equations. g must be current, and stays so."""
        cdef Py_ssize_t k, d = self.active.inverse.d
        cdef double tau = self.active.tau, size = self.active.size()
        if size > LARGEST_COMPILED_BETA * tau:
            return False
        cdef bint drifted = self.active.residual() > ROUNDING * (tau + size)
        if drifted:
            self.active.inverse.subtract_product(&self.active.correction[0], &self.active.work[0])
        for k in range(d):
            if drifted:
                self.active.b[k] -= self.active.correction[k]
            self.active.b[k] = self.active.clipped(k, self.active.b[k])
            # A coefficient that has come to rest at 0 may leave at once, so it must be exactly 0.
            if fabs(self.active.b[k]) * self.active.stiffness[k] <= EXACT * (tau + size):
                self.active.b[k] = 0
        if not drifted:
            return True
        self.tie_gap = near(tau, size)
        return not self.find_violators() and self.active.residual() <= self.tie_gap
