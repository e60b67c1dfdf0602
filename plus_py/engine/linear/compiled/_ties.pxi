# Part of _stepper.pyx: which index crosses first at a tie, by the rule of `ties.py`.
#
# The threshold of column j is raised by epsilon_j, with epsilon_1 >> epsilon_2 >> ... > 0. That
# moves b by -H (sign * epsilon), so each tied index is a gap of O(epsilon) from its boundary. The
# index that closes its gap first crosses. Here Q must be nonsingular; in `ties.py` it need not be.

cdef enum:
    NO_CHOICE = -1
    MOST_RIVALS = 16  # each costs a product with H; `ties.py` is faster for more
    MOST_CROSSINGS = 1024


@cython.final
cdef class Tie:
    """The indices that lie on a boundary and move out through it, and the crossings made."""

    cdef ActiveSet active
    cdef Py_ssize_t[::1] blocked
    cdef Py_ssize_t count
    cdef double[:, ::1] rows  # `time_to_boundary` of the best index so far, and of a rival
    cdef Py_ssize_t[:, ::1] crossings  # each is an index and a side
    cdef Py_ssize_t crossed

    def __init__(self, ActiveSet active):
        self.active = active

    cdef int make_room(self) except -1 with gil:
        # Not before the first tie, since most paths have none.
        self.blocked = np.empty(self.active.p, dtype=np.intp)
        self.rows = np.empty((2, self.active.p))
        self.crossings = np.empty((MOST_CROSSINGS, 2), dtype=np.intp)
        self.count = 0
        return 0

    cdef inline double rate(self, Py_ssize_t j) noexcept nogil:
        """The rate along the path of b_j if index j is active, else of g_j."""
        cdef Py_ssize_t k = self.active.position[j]
        return self.active.xi() * (self.active.s[k] if k >= 0 else self.active.a[j])

    cdef inline int side(self, Py_ssize_t j) noexcept nogil:
        return 1 if self.rate(j) > 0 else -1

    cdef bint gather(self, const double *delta, const double *g_delta, double exact) noexcept nogil:
        """List the blocked indices. False if none, too many, or one has a gap above `exact`."""
        cdef Py_ssize_t j, k
        self.count = 0
        for j in reversed(range(self.active.p)):
            k = self.active.position[j]
            if (delta[k] if k >= 0 else g_delta[j]) >= 0:
                continue
            if not fabs(self.gap(j)) <= exact:
                return False
            if k >= 0 or not self.has_later_double(j):
                self.blocked[self.count] = j
                self.count += 1
            if self.count > MOST_RIVALS:
                return False
        return self.count > 0

    cdef double gap(self, Py_ssize_t j) noexcept nogil:
        """The distance from the coordinate of index j to the bound that it moves towards."""
        cdef Py_ssize_t k = self.active.position[j]
        cdef bint rising = self.rate(j) > 0
        if k < 0:
            return (self.active.g_upper[j] if rising else self.active.g_lower[j]) - self.active.g[j]
        cdef double knot = self.active.upper[k] if rising else self.active.lower[k]
        return (knot - self.active.b[k]) * self.active.stiffness[k]

    cdef bint has_later_double(self, Py_ssize_t j) noexcept nogil:
        """Whether a listed column has the rate and the active correlations of the inactive j.

        Copies of a column do. Their gaps differ only by their own epsilon: the later crosses first.
        """
        cdef Py_ssize_t i, k, other
        cdef const double *chi
        cdef double sign
        for i in range(self.count):
            other = self.blocked[i]
            if self.active.position[other] >= 0:
                continue
            if fabs(fabs(self.rate(j) / self.rate(other)) - 1) > SAME:
                continue
            sign = self.side(j) * self.side(other)
            for k in range(self.active.inverse.d):
                chi = <const double *>self.active.chi[k]
                if fabs(chi[j] - sign * chi[other]) > ROUNDING:
                    break
            else:
                return True
        return False

    cdef Py_ssize_t first_to_cross(self) except -2 nogil:
        """Of the listed indices, the one whose time to its boundary is lexicographically least."""
        cdef Py_ssize_t i, best = self.blocked[0]
        cdef int own = 0  # which of the two `rows` belongs to `best`
        if self.count == 1:
            return best
        self.time_to_boundary(best, &self.rows[own, 0])
        for i in range(1, self.count):
            self.time_to_boundary(self.blocked[i], &self.rows[1 - own, 0])
            if self.is_sooner(self.blocked[i], &self.rows[1 - own, 0], best, &self.rows[own, 0]):
                best = self.blocked[i]
                own = 1 - own
        return best

    cdef int time_to_boundary(self, Py_ssize_t j, double *row) except -1 nogil:
        """The coefficients of the active columns' epsilon in the gap of index j, over its speed."""
        cdef Py_ssize_t k, own = self.active.position[j]
        if own >= 0:
            self.active.inverse.read_row(own)
        else:
            self.active.respond(j)
        cdef const double *response = &self.active.inverse.w[0]
        for k in range(self.active.inverse.d):
            row[k] = response[k] / self.rate(j) * (1 if self.active.eta[k] > 0 else -1)
        return 0

    cdef inline double own_epsilon(self, Py_ssize_t j) noexcept nogil:
        """The coefficient of epsilon_j in the time of an inactive j. An active j's is in `rows`."""
        return 0 if self.active.position[j] >= 0 else 1 / fabs(self.rate(j))

    cdef bint is_sooner(self, Py_ssize_t j, const double *row, Py_ssize_t rival,
                        const double *rival_row) noexcept nogil:
        cdef Py_ssize_t k, d = self.active.inverse.d
        cdef double size = max(self.own_epsilon(j), self.own_epsilon(rival))
        for k in range(d):
            size = max(size, fabs(row[k]), fabs(rival_row[k]))
        # The first column at which the two differ decides.
        cdef Py_ssize_t first = self.active.p
        cdef bint sooner = False
        if self.own_epsilon(j) > SAME * size:
            first = j
        if self.own_epsilon(rival) > SAME * size and rival < first:
            first = rival
            sooner = True
        for k in range(d):
            if self.active.column[k] < first and fabs(row[k] - rival_row[k]) > SAME * size:
                first = self.active.column[k]
                sooner = row[k] < rival_row[k]
        return sooner

    cdef bint note(self, Py_ssize_t j, int side) noexcept nogil:
        """Remember a crossing. False if there have been too many."""
        if self.crossed == MOST_CROSSINGS:
            return False
        self.crossings[self.crossed, 0] = j
        self.crossings[self.crossed, 1] = side
        self.crossed += 1
        return True

    cdef bint undo(self) except -1 nogil:
        """Go back to the state before the crossings. The slope is then out of date."""
        while self.crossed:
            self.crossed -= 1
            if self.active.cross(self.crossings[self.crossed, 0],
                                 -<int>self.crossings[self.crossed, 1], False) != UPDATED:
                return False
        return True
