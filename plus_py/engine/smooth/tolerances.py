"""What counts as rounding error, and what as divergence, for a general loss.

The values were set on sweeps of degenerate problems. None has a unit.
"""

# Shares of `Objective.size`, a typical gradient
CONVERGED = 1e-13  # an error in (7.3) at which Newton's method is done
ACCEPTABLE = 1e-10  # an error that will do if rounding allows no better
TIGHT = 1e-11  # a slack this small counts as 0
OVERSHOOT = 1e-9  # how far a slack may be negative

# Shares of `Objective.curvature`, the null model's mean Hessian weight
SINGULAR = 1e-12  # an eigenvalue of Q this small counts as 0
# The loss has levelled off along a direction if it has less curvature there than this...
FLAT_ON_A_PATH = 1e-7
# ...or than this inside a jump, which may pass through flat places on its way to a minimiser...
FLAT_IN_DESCENT = 1e-9
# ...or than this, if the path has run into numerical trouble already.
COLLAPSED = 1e-4

STILL = 1e-10  # a rate this small, along a unit tangent, counts as 0
SATURATED = 1e-3  # a fit with under this share of the null model's loss counts as perfect
