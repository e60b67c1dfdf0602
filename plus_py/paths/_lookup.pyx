"""The functions of `lookup.py`, compiled."""

import numpy as np


def first_visits(const double[:] lambdas, const double[:] levels, double same):
    """The step and the share of each level. The path must reach them all."""
    cdef Py_ssize_t i, k, low, high, count = lambdas.shape[0]
    step_array = np.empty(levels.shape[0], dtype=np.intp)
    share_array = np.ones(levels.shape[0])
    cdef Py_ssize_t[::1] step = step_array
    cdef double[::1] share = share_array, lowest = np.empty(count)
    lowest[0] = lambdas[0]
    for k in range(1, count):
        lowest[k] = min(lowest[k - 1], lambdas[k])
    for i in range(levels.shape[0]):
        low = 0
        high = count - 1
        while low < high:
            k = (low + high) // 2
            if lowest[k] <= levels[i] * (1 + same):
                high = k
            else:
                low = k + 1
        step[i] = low
        if low and lambdas[low] < levels[i] * (1 - same):
            share[i] = (lambdas[low - 1] - levels[i]) / (lambdas[low - 1] - lambdas[low])
    return step_array, share_array


def interpolated(trace, const double[::1] to_user, const Py_ssize_t[:] step, const double[:] share):
    """The coefficients (L, p), each `share` of the way along the segment that ends at `step`."""
    cdef const Py_ssize_t[::1] starts = trace.starts
    cdef const int[::1] column = trace.column
    cdef const double[::1] beta = trace.beta
    result = np.zeros((step.shape[0], to_user.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t e, i, k
    for i in range(step.shape[0]):
        k = step[i]
        if not 0 <= k < starts.shape[0] - 1:
            raise IndexError(f"the path has no step {k}")
        # Writing the end before adding the start spares each fresh page a second fault.
        for e in range(starts[k], starts[k + 1]):
            out[i, column[e]] = beta[e] * to_user[column[e]] * share[i]
        k = max(k - 1, 0)
        for e in range(starts[k], starts[k + 1]):
            out[i, column[e]] += beta[e] * to_user[column[e]] * (1 - share[i])
    return result
