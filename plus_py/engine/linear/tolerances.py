"""What counts as rounding error. Both engines use these, on a `Problem`'s normalised scale."""

# A quantity is taken for 0 below RELATIVE times the size of the terms that formed it...
RELATIVE = 1e-11
# ...provided that this costs (2.6) no more than these shares of lambda_max, or cannot be helped.
RATE_CAP = 1e-9
GAP_CAP = 1e-10
ROUNDING = 1e-14
# A tie, or an end, that holds only to more than this share is looked at again, from X itself.
EXACT = 10 * ROUNDING

# The violation of (2.6), over lambda_max, at which a path stops rather than go on wrong.
ALLOWED = 3e-9
# With larger coefficients than this, rounding in Sigma alone can exceed ALLOWED...
LARGEST_BETA = 5e6
# ...and with a larger 2-norm than this, so can rounding the coefficients themselves.
LARGEST_BETA_NORM = 2e7
# A step that multiplies tau by less than this loses too many digits of what was known at its start.
LEAST_SHRINK = 1e-3
# A step that multiplies tau by less than this has its end solved for afresh.
LONG_WAY_BACK = 0.25
# However small the tolerance makes it look, a piece is wider than its own rounding error.
SHARE_OF_WIDTH = 1e-3

# Q is singular, for the formulas of section 3.2, if its inverse has a larger entry.
LARGEST_INVERSE = 1e8
# For a jump, Q counts as positive definite up to this size of its inverse.
LARGEST_CONVEX_INVERSE = 1 / RELATIVE
# Columns are nearly collinear if the others leave less than this of the mean square of one.
# Beyond that, `near` and `still` would mistake events that are close together for ties.
COLLINEAR = 1e-6
# So they would where tau + sum(abs(b)) is more than this many times 1 / lambda_max.
COARSE = 1e5
# With tau alone this many times as large, `still` would ignore rates that matter.
DEEP = 1e7

# The relative difference below which two coefficients of epsilon, at a tie, are equal.
SAME = 1e-9
# In a jump, violations that are this many times `near` apart, or less, rank as equal.
EQUAL_VIOLATIONS = 1000


def orientation(negative: int) -> int:
    """The sign xi of dtau on a segment whose Q has this many negative eigenvalues.

    Crossing a boundary as (3.13) says changes the sign of dtau exactly when it changes that of
    det Q. Both start positive. So lambda falls wherever the loss is strictly convex, and a segment
    can be run in one direction only: a path that obeys this cannot retrace itself.
    """
    return -1 if negative % 2 else 1


def most_moves(m: int, p: int) -> int:
    """The moves that one jump may take. Each lowers (1.1), so only rounding can use them up."""
    return 1000 + 100 * m * p


def still(dtau: float, size: float) -> float:
    """The largest rate that is no movement, along a direction whose db has 1-norm `size`."""
    relative = RELATIVE * (abs(dtau) + size)
    return min(relative, RATE_CAP * abs(dtau) + ROUNDING * size) if dtau else relative


def near(tau: float, size: float) -> float:
    """The largest gap to a boundary that is no gap, at a point whose b has 1-norm `size`."""
    return min(RELATIVE * (tau + size), GAP_CAP * tau + ROUNDING * size)


def exact(tau: float, size: float) -> float:
    """The largest gap, or gradient, that is surely rounding. Up to `near`, one may be real."""
    return EXACT * (tau + size)
