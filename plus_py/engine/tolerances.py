"""What counts as rounding error. Both engines use these, on a `Problem`'s normalised scale."""

# A quantity is taken for 0 below RELATIVE times the size of the terms that formed it...
RELATIVE = 1e-11
# ...provided that this costs (2.6) no more than these shares of lambda_max, or cannot be helped.
RATE_CAP = 1e-9
GAP_CAP = 1e-10
ROUNDING = 1e-14

# The violation of (2.6), over lambda_max, at which a path stops rather than go on wrong.
ALLOWED = 3e-9
# With larger coefficients than this, rounding in Sigma alone can exceed ALLOWED.
LARGEST_BETA = 5e6
# A step that multiplies tau by less than this leaves no correct digit in it.
LEAST_SHRINK = 1e-13
# Q is singular, for the formulas of section 3.2, if its inverse has a larger entry.
LARGEST_INVERSE = 1e8


def still(dtau: float, size: float) -> float:
    """The largest rate that is no movement, along a direction whose db has 1-norm `size`."""
    relative = RELATIVE * (abs(dtau) + size)
    return min(relative, RATE_CAP * abs(dtau) + ROUNDING * size) if dtau else relative


def near(tau: float, size: float) -> float:
    """The largest gap to a boundary that is no gap, at a point whose b has 1-norm `size`."""
    return min(RELATIVE * (tau + size), GAP_CAP * tau + ROUNDING * size)
