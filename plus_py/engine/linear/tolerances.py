"""What counts as rounding error. Both engines use these, on a `Problem`'s normalised scale."""

# A quantity is taken for 0 below RELATIVE times the size of the terms that formed it...
RELATIVE = 1e-11
# ...provided that the error in (2.6) stays below these shares of lambda_max, or is mere rounding.
RATE_CAP = 1e-9
GAP_CAP = 1e-10
ROUNDING = 1e-14
# A tie, or the fit at lambda = 0, with a larger relative error is checked again from X itself.
EXACT = 10 * ROUNDING

# A path stops as ill-conditioned if it would violate (2.6) by more than this share of lambda_max.
ALLOWED = 3e-9
# If sum(abs(beta)) is larger than this, rounding in Sigma alone can exceed ALLOWED...
LARGEST_BETA = 5e6
# ...and if the 2-norm of beta is larger than this, so can rounding the coefficients themselves.
LARGEST_BETA_NORM = 2e7
# A step that shrinks tau below this share of its start loses too many digits: redo it from X.
LEAST_SHRINK = 1e-3
# If a step shrinks tau below this share of its start, its end is solved for rather than updated.
LONG_WAY_BACK = 0.25
# A tolerance is at most this share of a piece's width, so that the two ends are never confused.
SHARE_OF_WIDTH = 1e-3

# Q is singular, for the formulas of section 3.2, if its inverse has a larger entry.
LARGEST_INVERSE = 1e8
# In a jump, Q counts as positive definite only while its inverse has no entry larger than this.
LARGEST_CONVEX_INVERSE = 1 / RELATIVE
# Columns are nearly collinear if 1 - R^2 of one column on the others is below this.
# On such columns, `near` and `still` would mistake events that are close together for ties.
COLLINEAR = 1e-6
# They make the same mistake where tau + sum(abs(b)) exceeds COARSE / lambda_max.
COARSE = 1e5
# Where tau exceeds DEEP / lambda_max, `still` would ignore rates that matter.
DEEP = 1e7

# In the tie-break of `ties`, two coefficients of epsilon are equal within this relative difference.
SAME = 1e-9
# A jump ranks the violations of (2.6) after rounding them to multiples of this many times `near`.
EQUAL_VIOLATIONS = 1000


def orientation(negative: int) -> int:
    """The sign xi of dtau on a segment whose Q has this many negative eigenvalues.

    Crossing a boundary as (3.13) says flips the sign of dtau exactly when it flips the sign of
    det Q. Both start positive. So lambda falls wherever the loss is strictly convex, and a segment
    can be run in one direction only: a path that obeys this cannot retrace itself.
    """
    return -1 if negative % 2 else 1


def most_moves(m: int, p: int) -> int:
    """The most moves in one jump. Each move lowers (1.1), so only rounding can use them all up."""
    return 1000 + 100 * m * p


def still(dtau: float, size: float) -> float:
    """The largest rate that counts as 0, along a direction whose db has 1-norm `size`."""
    relative = RELATIVE * (abs(dtau) + size)
    return min(relative, RATE_CAP * abs(dtau) + ROUNDING * size) if dtau else relative


def near(tau: float, size: float) -> float:
    """The largest gap to a boundary that counts as 0, at a point whose b has 1-norm `size`."""
    return min(RELATIVE * (tau + size), GAP_CAP * tau + ROUNDING * size)


def exact(tau: float, size: float) -> float:
    """The largest gap or gradient that is surely rounding error. Larger ones may be real."""
    return EXACT * (tau + size)
