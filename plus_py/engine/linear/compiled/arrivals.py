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

# The error allowed in a compressed gradient, as a share of the threshold. With more, the basis is
# smaller and more columns are left in doubt.
_SLACK = 0.12
# The points that share a basis. Along a path that folds, few variables move in so many steps.
_POINTS_PER_BASIS = 256
# Products with all the columns may take this much memory, or a quarter of the size of X.
_PRODUCT_BYTES = 2**26
# A stretch with this many points for each column in use will come back to the same columns.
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
            # Every column ties with the path there. Only one that is clearly pulled has arrived.
            _, upper = working.whole.thresholds
            largest = upper.max(initial=1.0, where=upper < np.inf)
            lam[-1] = min(margin[-1], 2 * tolerances.RATE_CAP) / largest
            margin[-1] = 0.0
        return cls(working.columns[used], betas, lam, margin)


def rough_arrivals(fits: Fits, working: WorkingSet) -> tuple[Floats, int]:
    """For every column (p,), the first point at which it may reach a bound; never too late.

    A column that reaches none gets K + 1 less the largest share of its bound that it was seen at.
    So the columns that are likely to enter next come first. Also returns the size of the basis.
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
    """As `rough_arrivals`, for these columns of `working`, which must hold the fits' too."""
    part = working.problem
    places = working.places(columns)
    lower, upper = part.thresholds
    Sigma = part.chi(working.places(fits.columns), places).T
    points = _screen.Points(fits.betas, fits.lam, fits.margin)
    return points.arrivals(Sigma, part.z[places], lower[places], upper[places])
