# Part of _stepper.pyx: `tolerances.py` as C values.

cdef double RELATIVE = tolerances.RELATIVE
cdef double ROUNDING = tolerances.ROUNDING
cdef double RATE_CAP = tolerances.RATE_CAP
cdef double GAP_CAP = tolerances.GAP_CAP
cdef double COLLINEAR = tolerances.COLLINEAR
cdef double SHARE_OF_WIDTH = tolerances.SHARE_OF_WIDTH
cdef double COARSE = tolerances.COARSE
cdef double LONG_WAY_BACK = tolerances.LONG_WAY_BACK
cdef double EXACT = tolerances.EXACT
cdef double DEEP = tolerances.DEEP
cdef double SAME = tolerances.SAME
cdef double EQUAL_VIOLATIONS = tolerances.EQUAL_VIOLATIONS
cdef double LARGEST_INVERSE = tolerances.LARGEST_INVERSE
cdef double LARGEST_CONVEX_INVERSE = tolerances.LARGEST_CONVEX_INVERSE
# Only the NumPy steps verify their result, so they take the steps that may lose digits: those with
# large coefficients, and those that shrink tau below LEAST_SHRINK of its start.
cdef double LARGEST_COMPILED_BETA = 0.01 * tolerances.LARGEST_BETA
cdef double LEAST_SHRINK = tolerances.LEAST_SHRINK


cdef inline double near(double tau, double size) noexcept nogil:
    """tolerances.near"""
    return min(RELATIVE * (tau + size), GAP_CAP * tau + ROUNDING * size)


cdef inline double still(double size) noexcept nogil:
    """tolerances.still, for dtau = 1"""
    return min(RELATIVE * (1 + size), RATE_CAP + ROUNDING * size)
