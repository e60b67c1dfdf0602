"""When does each column first reach a bound, along a stretch traced without it?

The gradients are z - Sigma[:, E] beta, for the columns E that the stretch uses. Fetching those
Gram columns costs a product of X with |E| vectors. But the stretch's fits X beta lie close to a
space of few dimensions, and by Cauchy-Schwarz a gradient is off by no more than the fit is. So a
product with a basis of that space clears most columns, and only the rest are checked exactly.
"""

import numpy as np
from scipy.linalg import blas, lapack

from plus_py._threads import SMALL_JOB, for_each, product, ranges
from plus_py._types import Floats, Ints
from plus_py.engine import tolerances
from plus_py.engine._screen import Batches
from plus_py.engine.trace import Trace
from plus_py.problem import Problem, _passes

# The error allowed in a compressed gradient, as a share of the threshold.
_SLACK = 0.08
# Whole Gram columns may be kept if they fit in this much, or in a quarter of X's size.
_CACHE_BYTES = 2**26
# A compressed check costs as much besides its basis as this many Gram columns would.
_OVERHEAD = 12


class Checker:
    """Checks the stretches of one path, each the cheaper way."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.spent = 0  # on compressed checks, in Gram columns

    def arrivals(self, part: Problem, working: Ints, stretch: Trace, used: Ints) -> Floats:
        """For each column, the first point at which it may reach a bound, as in `Batches.check`.

        `stretch` was traced on `part`, the problem of the `working` columns, and uses its
        columns `used`.
        """
        problem, columns = self.problem, working[used]
        if not len(used) or self._prefers_cache(columns, len(stretch)):
            return _exact_arrivals(problem, stretch, working, columns)
        lam = stretch.points["lam"]
        basis, coordinates, error = _compress(part, stretch, used)
        self.spent += len(basis) + _OVERHEAD
        products, index = problem.chi.mixed(columns, basis), np.arange(len(basis))
        address = np.empty(len(basis), dtype=np.uintp)
        _passes.note_addresses(address, index, products)
        batches = Batches(
            lam,
            len(basis) * np.arange(len(lam) + 1),
            np.tile(index.astype(np.int32), len(lam)),
            coordinates.ravel(),
            error + _margins(stretch),
            len(basis),
        )
        arrival = _checked(batches, address, problem)
        doubtful = arrival < len(stretch)
        doubtful[working] = False
        # With more in doubt than this, the stretch has surely gone wrong.
        if 0 < np.count_nonzero(doubtful) <= len(working):
            doubtful[columns] = True
            (subset,) = doubtful.nonzero()
            position = np.searchsorted(subset, working).clip(max=len(subset) - 1)
            arrival[subset] = _exact_arrivals(
                problem.take(subset), stretch, position, position[used]
            )
        return arrival

    def _prefers_cache(self, columns: Ints, points: int) -> bool:
        chi = self.problem.chi
        missing = np.count_nonzero(chi.address[columns] == 0)
        if 8 * chi.p * (len(chi) + missing) > max(_CACHE_BYTES, chi.design.nbytes / 4):
            return False
        # A path that folds does not compress, and uses the same columns again and again.
        return bool(points > 3 * len(columns) or missing <= self.spent / 2 + _OVERHEAD)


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

    work = problem.p * batches.entries // 8
    for_each(check, ranges(problem.p, problem.p // 8 if work > SMALL_JOB else problem.p), work)
    return arrival


def _margins(stretch: Trace) -> Floats:
    """A column that only ties with the path has arrived too; but at lambda = 0 all of them tie."""
    sizes = 1 + np.add.reduceat(np.append(np.abs(stretch.beta), 0.0), stretch.starts[:-1])
    sizes = np.where(stretch.points["lam"] > 0, sizes, -np.minimum(sizes, 100))
    return 2 * tolerances.RELATIVE * sizes


def _compress(part: Problem, stretch: Trace, used: Ints) -> tuple[Floats, Floats, Floats]:
    """A basis (q, |E|), coordinates (K, q) and the root mean square error (K,) of each fit."""
    lam = stretch.points["lam"]
    place = np.empty(part.p, dtype=np.intp)
    place[used] = np.arange(len(used))
    betas = np.zeros((len(lam), len(used)))
    owner = np.repeat(len(used) * np.arange(len(lam)), stretch.points["size"])
    betas.reshape(-1)[owner + place.take(stretch.column)] = stretch.beta
    Sigma_betas = product(betas, part.chi(used, used).T)

    # Pivoted Cholesky takes in the worst fitted point, until all are within their slack.
    slack = _SLACK * np.median(part.thresholds[1][used]).clip(1e-100, 1e100) * lam
    slack = np.maximum(slack, 1e-6 * (slack.max() or 1.0))
    inner = product(betas, Sigma_betas.T) / slack / slack[:, None]
    factor, order, rank, _ = lapack.dpstrf(inner, tol=1.0, lower=True)
    if not rank:
        return betas[-1:], np.zeros((len(lam), 1)), np.sqrt(np.abs(inner.diagonal())) * slack
    order, triangle = order - 1, factor[:rank, :rank]
    coordinates = np.empty((len(lam), rank))
    coordinates[order] = np.tril(factor[:, :rank]) * slack[order, None]
    basis, Sigma_basis = (
        blas.dtrsm(1.0, triangle, rows[order[:rank]] / slack[order[:rank], None], lower=True)
        for rows in (betas, Sigma_betas)
    )
    # The bound is computed from the result, so it holds however the factorisation went.
    left = betas - product(coordinates, basis)
    Sigma_left = Sigma_betas - product(coordinates, Sigma_basis)
    rounding = tolerances.ROUNDING * np.abs(left).sum(axis=1) * np.abs(betas).sum(axis=1).max()
    return basis, coordinates, np.sqrt(np.abs((left * Sigma_left).sum(axis=1)) + rounding)
