# The partial likelihood in the terms of `losses/cox.py`. Risks are measured from the largest linear
# predictor so far in the stratum, so they cannot overflow.

cdef struct Ratios:
    double *share  # by row
    double *within  # by row: the weight of its contrast in W; after `finish`, the square root
    double *fresh  # these three by group
    double *kept
    double *between  # as `within`


cdef inline Ratios ratios(Likelihood loss, double *W) noexcept nogil:
    cdef double *by_group = W + 2 * (loss.n + PADDING)
    return Ratios(W, W + loss.n + PADDING, by_group, by_group + loss.groups,
                  by_group + 2 * loss.groups)


cdef inline double largest_in(Likelihood loss, const double *linear, Py_ssize_t g,
                              double so_far) noexcept nogil:
    cdef double largest = -INFINITY if loss.opens_stratum[g] else so_far
    cdef Py_ssize_t i
    for i in range(loss.starts[g], loss.starts[g + 1]):
        largest = max(largest, linear[i])
    return largest


cdef void log_relative_risks(Likelihood loss, const double *linear, double *out,
                             double *rescaling) noexcept nogil:
    """out = linear - its running maximum; `rescaling` converts earlier risks to a new maximum."""
    cdef double largest = 0, previous
    cdef Py_ssize_t g, i
    for g in range(loss.groups):
        previous = largest
        largest = largest_in(loss, linear, g, largest)
        if loss.opens_stratum[g]:
            rescaling[g] = 0
        else:
            rescaling[g] = exp(previous - largest) if previous < largest else 1
        for i in range(loss.starts[g], loss.starts[g + 1]):
            out[i] = linear[i] - largest


cdef void cox_shares(Likelihood loss, const double *linear, Ratios at) noexcept nogil:
    """Set `share`, `fresh` and `kept`."""
    cdef double before = 0, own
    cdef Py_ssize_t g, i
    log_relative_risks(loss, linear, at.share, at.kept)
    exponentiate(at.share, at.share, loss.n)

    for g in range(loss.groups):
        before *= at.kept[g]
        own = 0
        for i in range(loss.starts[g], loss.starts[g + 1]):
            at.share[i] *= loss.w[i]
            own += at.share[i]
        for i in range(loss.starts[g], loss.starts[g + 1]):
            at.share[i] = at.share[i] / own if own else 0
        at.fresh[g] = own / (before + own)
        at.kept[g] = before / (before + own)
        before += own


cdef void cox_evaluate(Likelihood loss, const double *linear, double *pull,
                       double *W) noexcept nogil:
    cdef Ratios at = ratios(loss, W)
    cdef double earlier = 0, hazard, own_hazard, contrast, expected, inverse_risk
    cdef Py_ssize_t g, i
    cox_shares(loss, linear, at)
    for g in reversed(range(loss.groups)):
        hazard = own_hazard = contrast = earlier
        if loss.event_weight[loss.starts[g]]:
            for i in range(loss.starts[g], loss.starts[g + 1]):
                inverse_risk = 1 / (at.kept[g] + loss.c[i] * at.fresh[g])
                hazard += loss.event_weight[i] * inverse_risk
                own_hazard += loss.event_weight[i] * loss.c[i] * inverse_risk
                contrast += loss.event_weight[i] * loss.c[i] * inverse_risk * inverse_risk
        expected = at.fresh[g] * own_hazard
        at.between[g] = at.kept[g] * at.fresh[g] * contrast
        for i in range(loss.starts[g], loss.starts[g + 1]):
            at.within[i] = at.share[i] * expected
            pull[i] = loss.w[i] * loss.y[i] - at.within[i]
        earlier = at.kept[g] * hazard


cdef double cox_value(Likelihood loss, const double *linear) noexcept nogil:
    cdef double *risk = loss.scratch
    cdef double *rescaling = loss.contrasts
    cdef double before = 0, own, weight, total = 0
    cdef Py_ssize_t g, i
    log_relative_risks(loss, linear, risk, rescaling)
    for i in range(loss.n):
        total -= loss.w[i] * loss.y[i] * risk[i]
    exponentiate(risk, risk, loss.n)

    # Each row's entry becomes the risk that it has as an event, over its group's weight.
    for g in range(loss.groups):
        before *= rescaling[g]
        own = weight = 0
        for i in range(loss.starts[g], loss.starts[g + 1]):
            own += loss.w[i] * risk[i]
            weight += loss.w[i]
        for i in range(loss.starts[g], loss.starts[g + 1]):
            risk[i] = (before / loss.c[i] + own) / weight
        before += own
    take_logs(risk, risk, loss.n)
    for i in range(loss.n):
        total += loss.event_weight[i] * risk[i]
    return total


cdef void cox_root(Likelihood loss, double *W, const double *v, double *out) noexcept nogil:
    """The groups' contrasts, and then those of the rows that are not alone in their group."""
    cdef Ratios at = ratios(loss, W)
    cdef double running = 0, mean
    cdef double *within = out + loss.groups
    cdef Py_ssize_t g, i, first, stop
    for g in range(loss.groups):
        first = loss.starts[g]
        stop = loss.starts[g + 1]
        mean = v[first]
        if stop > first + 1:
            mean = 0
            for i in range(first, stop):
                mean += at.share[i] * v[i]
            for i in range(first, stop):
                within[i - first] = at.within[i] * (v[i] - mean)
            within += stop - first
        out[g] = at.between[g] * (mean - running)
        running = at.kept[g] * running + at.fresh[g] * mean


cdef void cox_root_transposed(Likelihood loss, double *W, const double *t,
                              double *out) noexcept nogil:
    """out = B.T @ t, where `cox_root` computes B @ v."""
    cdef Ratios at = ratios(loss, W)
    cdef double on_running = 0, on_mean, across
    cdef const double *within = t + loss.m
    cdef Py_ssize_t g, i, first, stop
    for g in reversed(range(loss.groups)):
        first = loss.starts[g]
        stop = loss.starts[g + 1]
        across = at.between[g] * t[g]
        on_mean = across + at.fresh[g] * on_running
        on_running = at.kept[g] * on_running - across
        if stop == first + 1:
            out[first] = on_mean
            continue
        within -= stop - first
        for i in range(first, stop):
            out[i] = at.within[i] * within[i - first]
            on_mean -= out[i]
        for i in range(first, stop):
            out[i] += at.share[i] * on_mean
