"""When does each column first reach a bound, along a stretch traced without it?

The gradient is linear on a segment, so it is enough to look at the turning points. There it is
z - Sigma[:, E] beta, for the columns E that the stretch uses, and fetching those Gram columns would
cost a product of X with |E| vectors. But the stretch's fits X beta lie close to a space of few
dimensions, and by Cauchy-Schwarz a gradient is off by no more than the fit is. So a product with a
basis of that space clears most columns, and only the rest need an exact check.
"""

from typing import NamedTuple

import numpy as np

from plus_py._util.blocks import ranges
from plus_py._util.types import Floats, Ints
from plus_py.engine.linear import tolerances
from plus_py.engine.linear.compiled import _screen
from plus_py.engine.linear.compiled.working_set import WorkingSet
from plus_py.engine.turning_points import Trace
from plus_py.problem.designs.dense import product

# The error allowed in a gradient computed from the basis, as a share of the threshold. A larger
# value gives a smaller basis, but leaves more columns for the exact check.
_SLACK = 0.12
# At most this many points share a basis. On a path that folds, they involve few variables.
_POINTS_PER_BASIS = 256
# The basis's products with all the columns may take this many bytes, or X's size / 4 if more.
_PRODUCT_BYTES = 2**26
# A stretch counts as folding if it has more than this many points for each column that it uses.
_FOLDING = 3
_LARGEST_THRESHOLD = 1e100  # so that the square of a slack is within the range of float64


class Fits(NamedTuple):
    """K points, by their coefficients on the columns E that any of them uses."""

    columns: Ints  # (|E|,) of the whole problem, in order
    betas: Floats  # (K, |E|)
    lam: Floats  # (K,) positive
    margin: Floats  # (K,) a gradient this near to its bound has arrived

    @property
    def is_folding(self) -> bool:
        """Whether the path keeps coming back to the same columns."""
        return len(self.lam) > _FOLDING * len(self.columns)

    @classmethod
    def of(cls, points: Trace, working: WorkingSet) -> "Fits":
        """From points that were traced on `working`."""
        p = len(working.columns)
        (used,) = np.bincount(points.column, minlength=1).nonzero()
        betas = _screen.dense_rows(points.starts, points.column, points.beta, used, p)
        lam = points.points["lam"].copy()
        margin = 2 * tolerances.RELATIVE * (1 + np.abs(betas).sum(axis=1))
        if lam[-1] == 0:
            # At lambda = 0 every bound is 0. Count a column only if its gradient is clearly not 0.
            _, upper = working.whole.thresholds
            largest = upper.max(initial=1.0, where=upper < np.inf)
            lam[-1] = min(margin[-1], 2 * tolerances.RATE_CAP) / largest
            margin[-1] = 0.0
        return cls(working.columns[used], betas, lam, margin)


def rough_arrivals(fits: Fits, working: WorkingSet) -> tuple[Floats, int]:
    """For every column (p,), the first point at which it may reach a bound; never too late.

    A column that reaches no bound gets K + 1 - r, where r < 1 is the largest ratio seen of its
    gradient to its bound. So the likeliest to enter next sort first. Also returns the basis size.
    """
    problem = working.whole
    count = len(fits.lam)
    lower, upper = problem.thresholds
    if not len(fits.columns):
        points = _screen.Points(np.zeros((count, 1)), fits.lam, fits.margin)
        return points.arrivals(np.zeros((1, problem.p)), problem.z, lower, upper), 0
    used = working.places(fits.columns)
    Sigma = working.problem.chi(used, used).T
    typical = np.sort(upper[fits.columns])[len(used) // 2]
    slack = _SLACK * min(max(typical, 1 / _LARGEST_THRESHOLD), _LARGEST_THRESHOLD) * fits.lam
    room = int(max(_PRODUCT_BYTES, problem.chi.design.nbytes / 4)) // (8 * problem.p)
    if fits.is_folding and len(problem.chi) + len(used) <= room:
        problem.chi.fetch(fits.columns)

    arrival = np.full(problem.p, np.inf)
    vectors = 0
    for chunk in ranges(count, _POINTS_PER_BASIS):
        betas = fits.betas[chunk]
        basis, coordinates, error = _screen.compress(
            betas, product(betas, Sigma), slack[chunk], room
        )
        products = problem.chi.mixed(fits.columns, basis)
        points = _screen.Points(coordinates, fits.lam[chunk], fits.margin[chunk] + error)
        own = points.arrivals(products, problem.z, lower, upper)
        if len(betas) < count:
            own += np.where(own < len(betas), chunk.start, count - len(betas))
        np.minimum(arrival, own, out=arrival)
        vectors += len(basis)
    return arrival, vectors


def exact_arrivals(fits: Fits, working: WorkingSet, columns: Ints) -> Floats:
    """As `rough_arrivals`, but exact. `working` must hold these `columns` and `fits.columns`."""
    part = working.problem
    places = working.places(columns)
    lower, upper = part.thresholds
    Sigma = part.chi(working.places(fits.columns), places).T
    points = _screen.Points(fits.betas, fits.lam, fits.margin)
    return points.arrivals(Sigma, part.z[places], lower[places], upper[places])
