"""What the grid solver counts as rounding error, as divergence, and as failure."""

from plus_py.engine.smooth import tolerances as smooth

DEFAULT_TOL = 1e-8
AS_IF_EXACT = 1e-10  # a fit to this tolerance has the numbers of the exact path
# `tol` is relative to lambda_max, or to 1e-6 of the residuals' size if that is larger. Otherwise
# the default would ask for more digits than a gradient has.
LEAST_SCALE = 1e-6
# The share of the objective's terms by which rounding can change it. A sum of many equal terms
# errs in one direction, so each row adds to that.
ROUNDING = 1e-14
ROUNDING_PER_ROW = 2e-16
# The solver aims 10% inside the tolerance, so that a check with other rounding errors passes too.
RESERVE = 0.1
GRADIENT_ROUNDING = 1e-16  # of the curvature times the sum of the coefficients' sizes

# A step is long if it moves some row's linear predictor by 0.05 working residuals. Newton's steps
# toward an infinite solution are ten times as long, and those toward a finite one shrink fast.
LONG_STEP = 0.05
# The next four are shares of the null model's curvature.
FLAT = smooth.FLAT_IN_DESCENT  # less than this along a long step is divergence
COLLAPSED = smooth.COLLAPSED  # less than this is divergence too, if the level is not solved
DOUBTFUL = 0.05  # less than this may be the start of divergence
LEAST_CURVATURE = 1e-14  # a floor on curvatures, so that a step is finite

ITERATIONS = 1000  # quadratic models for one level; two or three is usual
PATIENCE = 12  # iterations in a row that lower neither the objective nor the violation
HALVINGS = 60  # of a step; after 60 it is lost in rounding
TRUSTED_HALVINGS = 4  # a step that is cut further must lower the objective by more than rounding

# A column is near to entering if its gradient is 0.7 of its threshold or more. A path keeps a copy
# of such columns, for solutions between its levels.
NEAR = 0.7
