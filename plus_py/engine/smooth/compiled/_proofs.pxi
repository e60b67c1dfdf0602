# The loops of `proofs.py`. Its checks have `facts`, and the inactive columns have thresholds.

def shortfalls(const double[:, ::1] gradients, const double[::1] levels, const double[::1] least,
               const double[::1] lower, const double[::1] upper):
    """For each column, the most by which a slack is below the `least` of its check."""
    cdef Py_ssize_t c, j, p = gradients.shape[1]
    cdef double[::1] out = np.full(p, -np.inf)
    cdef double *worst = &out[0]
    cdef const double *gradient
    cdef const double *low = &lower[0]
    cdef const double *high = &upper[0]
    cdef double level, needed, excess
    with nogil:
        for c in range(gradients.shape[0]):
            gradient = &gradients[c, 0]
            level = max(levels[c], DBL_MIN)  # at level 0, an infinite bound would give NaN
            needed = least[c]
            for j in range(p):
                excess = max(gradient[j] - level * high[j], level * low[j] - gradient[j])
                worst[j] = max(worst[j], excess + needed)
    return out.base


def slope_gaps(const double[:, ::1] pulls, const double[:, :, ::1] pull_rates,
          const double[:, ::1] facts, const double[::1] w):
    """For each check, how far the pull's slopes at the ends of the step to it are from the chord's.

    The result bounds the same gaps for the gradient of any column of mean square 1.
    """
    cdef double[::1] out = np.zeros(facts.shape[0])
    cdef double[::1] inverse_w = np.reciprocal(w)
    cdef double[:, ::1] gaps = np.empty((2, w.shape[0]))
    cdef double *gap = &gaps[0, 0]
    cdef double length
    cdef Py_ssize_t c, end, i, n = w.shape[0]
    with nogil:
        for c in range(1, facts.shape[0]):
            length = facts[c, LENGTH]
            for end in range(2 if length else 0):
                for i in range(n):
                    gap[i] = length * pull_rates[c, end, i] - (pulls[c, i] - pulls[c - 1, i])
                multiply(&gaps[1, 0], gap, &inverse_w[0], n)
                out[c] += sqrt(dot(gap, &gaps[1, 0], n))
    return out.base


def first_dip(const double[:, :] gradients, const double[:, :, :] rates,
              const Py_ssize_t[::1] steps, const double[:, ::1] facts, const double[::1] lower,
              const double[::1] upper, double size):
    """The first of the checks `steps` on the way to which a slack may be negative, or None.

    `rates` holds the gradients' rates at the two ends of each of those steps.
    """
    cdef Py_ssize_t i, c, j
    cdef double side, bound, length
    cdef int is_upper
    for i in range(steps.shape[0]):
        c = steps[i]
        length = facts[c, LENGTH]
        for j in range(gradients.shape[1]):
            for is_upper in range(2):
                side = 1 if is_upper else -1
                bound = upper[j] if is_upper else lower[j]
                if may_dip(side * (facts[c - 1, LEVEL] * bound - gradients[c - 1, j]),
                           side * (facts[c, LEVEL] * bound - gradients[c, j]),
                           side * length * (facts[c, DLAM_AT_START] * bound - rates[i, 0, j]),
                           side * length * (facts[c, DLAM_AT_END] * bound - rates[i, 1, j]), size):
                    return c
    return None
