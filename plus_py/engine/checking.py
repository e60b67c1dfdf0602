"""When does each column first reach a bound, along a stretch traced without it?

The gradients are z - Sigma[:, E] beta, for the columns E that the stretch uses. Fetching those
Gram columns costs a product of X with |E| vectors. But the stretch's fits X beta lie close to a
space of few dimensions, and by Cauchy-Schwarz a gradient is off by no more than the fit is. So a
product with a basis of that space clears most columns, and only the rest are checked exactly.
"""

from typing import NamedTuple

import numpy as np

from plus_py._threads import for_each, shares
from plus_py._types import Floats, Ints
from plus_py.engine import tolerances
from plus_py.engine._screen import Batches
from plus_py.engine.compression import Fits
from plus_py.engine.trace import Trace
from plus_py.problem import Problem, _cache

# Whole Gram columns may be kept if they fit in this much, or in a quarter of X's size.
_CACHE_BYTES = 2**26
# A compressed check costs as much besides its basis as this many Gram columns would.
_OVERHEAD = 12
# The last basis is tried again if it leaves errors within this many times the slack.
_REUSE = 5


class _Basis(NamedTuple):
    columns: Ints  # (|E|,) in order
    coefs: Floats  # (q, |E|)
    products: Floats  # (q, p) of each fit with X


class Checker:
    """Checks the stretches of one path, each the cheaper way."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.spent = 0  # on compressed checks, in Gram columns
        self.last: _Basis | None = None

    def arrivals(self, part: Problem, working: Ints, stretch: Trace, used: Ints) -> Floats:
        """For each column, the first point at which it may reach a bound, as in `Batches.check`.

        `stretch` was traced on `part`, the problem of the `working` columns, and uses its
        columns `used`.
        """
        problem, columns = self.problem, working[used]
        if not len(used) or self._prefers_cache(columns, len(stretch)):
            return _exact_arrivals(problem, stretch, working, columns)
        # A stretch that is traced again, with a column more, lies close to the one discarded.
        if self.last and np.isin(self.last.columns, working).all():
            old = working.searchsorted(self.last.columns)
            both = np.union1d(old, used)
            fits, coefs = Fits.of(part, stretch, both), np.zeros((len(self.last.coefs), len(both)))
            coefs[:, both.searchsorted(old)] = self.last.coefs
            coordinates, error = fits.project(coefs)
            if (error <= _REUSE * fits.slack).all():
                arrival = _rough_arrivals(problem, stretch, self.last.products, coordinates, error)
                if _settle(problem, stretch, working, used, arrival):
                    return arrival
        fits, self.last = Fits.of(part, stretch, used), None
        coefs = fits.basis()
        self.spent += len(coefs) + _OVERHEAD
        self.last = _Basis(columns, coefs, problem.chi.mixed(columns, coefs))
        arrival = _rough_arrivals(problem, stretch, self.last.products, *fits.project(coefs))
        _settle(problem, stretch, working, used, arrival)  # if not, it has surely gone wrong
        return arrival

    def _prefers_cache(self, columns: Ints, points: int) -> bool:
        chi = self.problem.chi
        missing = np.count_nonzero(chi.address[columns] == 0)
        if 8 * chi.p * (len(chi) + missing) > max(_CACHE_BYTES, chi.design.nbytes / 4):
            return False
        # A path that folds does not compress, and uses the same columns again and again.
        return bool(points > 3 * len(columns) or missing <= self.spent / 2 + _OVERHEAD)


def _rough_arrivals(
    problem: Problem, stretch: Trace, products: Floats, coordinates: Floats, error: Floats
) -> Floats:
    """Arrivals that are never late, from the `products` (q, p) of a basis with X."""
    lam, q = stretch.points["lam"], len(products)
    address = _cache.addresses(products)
    batches = Batches(
        lam,
        q * np.arange(len(lam) + 1),
        np.tile(np.arange(q, dtype=np.int32), len(lam)),
        coordinates.ravel(),
        error + _margins(stretch),
        q,
    )
    return _checked(batches, address, problem)


def _settle(problem: Problem, stretch: Trace, working: Ints, used: Ints, arrival: Floats) -> bool:
    """Make the rough arrivals outside the working set exact, unless they are too many."""
    doubtful = arrival < len(stretch)
    doubtful[working] = False
    if not 0 < np.count_nonzero(doubtful) <= len(working):
        return not doubtful.any()
    doubtful[working[used]] = True
    (subset,) = doubtful.nonzero()
    position = np.searchsorted(subset, working).clip(max=len(subset) - 1)
    arrival[subset] = _exact_arrivals(problem.take(subset), stretch, position, position[used])
    return True


def _exact_arrivals(problem: Problem, stretch: Trace, place: Ints, columns: Ints) -> Floats:
    """Column j of `stretch` is column ``place[j]`` of `problem`; `columns` are all those in use."""
    problem.chi.fetch(columns)
    lam = stretch.points["lam"]
    batches = Batches(
        lam, stretch.starts, stretch.column, stretch.beta, _margins(stretch), len(place)
    )
    return _checked(batches, problem.chi.address[place], problem)


def _checked(batches: Batches, address: Ints, problem: Problem) -> Floats:
    arrival = np.empty(problem.p)
    lower, upper = problem.thresholds

    def check(part: slice) -> None:
        shifted = address + np.uintp(8 * part.start)
        batches.check(shifted, problem.z[part], lower[part], upper[part], arrival[part])

    cost = problem.p * batches.entries
    for_each(check, shares(problem.p, cost), cost)
    return arrival


def _margins(stretch: Trace) -> Floats:
    """A column that only ties with the path has arrived too; but at lambda = 0 all of them tie."""
    sizes = 1 + np.add.reduceat(np.append(np.abs(stretch.beta), 0.0), stretch.starts[:-1])
    sizes = np.where(stretch.points["lam"] > 0, sizes, -np.minimum(sizes, 100))
    return 2 * tolerances.RELATIVE * sizes
