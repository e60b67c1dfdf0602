"""The direction z_j along which Zhang and Zhang (2014) measure the effect of column j.

It is the residual of a lasso of x_j on the other columns. Along that path, for columns of mean
square 1, the bias factor ``eta = n lambda / norm(z)`` falls, and the noise factor
``tau = norm(z) / (x_j @ z)`` as a rule rises. The level is chosen in two steps: the highest at
which eta is at most sqrt(2 log p), and from there on down until tau has grown by a quarter.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from plus_py._util.blocks import ranges
from plus_py._util.parallel import run_lazily, with_progress
from plus_py._util.threads import Team
from plus_py._util.types import Floats, Ints
from plus_py.engine.linear.driver import LinearEngine
from plus_py.engine.linear.origin import origin
from plus_py.engine.request import DEFAULT_MAX_STEPS
from plus_py.engine.state import Limits, StopReason
from plus_py.engine.turning_points import Trace
from plus_py.paths.lookup import Places
from plus_py.penalties import L1
from plus_py.problem.designs.gram_columns import CACHE_BYTES, GramColumns
from plus_py.problem.model import Model
from plus_py.problem.pieces import Pieces
from plus_py.problem.prepared import Problem
from plus_py.problem.source import Rows

_KAPPA_0 = 0.25  # tau may grow by 25% in the second step
_KAPPA_1 = 0.25  # if eta never reaches its bound, the bound becomes 1.25 times the least eta
_NEVER = 1e30  # a penalty factor that keeps a column out of its own regression
_NEXT_LEVEL = 0.4  # each round lowers lambda by this factor
# A column whose residual has a mean square below this is spanned by the others.
SPANNED = 1e-12
_PRECISION = 1e-14
_BATCH = 128  # columns, for one task of joblib and one tick of the progress bar
# The whole Gram matrix is computed at once if this share of the columns is asked for.
_MOST_COLUMNS = 0.05


class Projection(NamedTuple):
    """``z = x_j - X[:, columns] @ coef``, in the standardised columns."""

    lam: float
    columns: Ints
    coef: Floats
    square: float  # z @ z / n
    product: float  # x_j @ z / n
    bias_factor: float
    first_square: float  # `square` after the first step: what the columns that matter leave of x_j


def bias_bound(p: int) -> float:
    return float(np.sqrt(2 * np.log(p)))


def for_each(
    items: list[Any],
    work: Callable[[GramColumns, Any], Any],
    rows: Rows,
    model: Model,
    n_jobs: int | None,
    progress: bool,
) -> list[Any]:
    """`work` on each item, through joblib. It is given the Gram matrix, whose cache they share."""
    Sigma = None
    if len(items) >= _MOST_COLUMNS * rows.p and 8 * rows.p**2 <= CACHE_BYTES:
        with Team(rows.entries):
            Sigma = rows.summarised(model)[0].gram(np.arange(rows.p))
        np.fill_diagonal(Sigma, 1.0)
    calls = [(items[batch], work, rows, model, Sigma) for batch in ranges(len(items), _BATCH)]
    # These paths are short, so they hold the GIL for much of their time.
    batches = run_lazily(_for_a_batch, calls, n_jobs, prefer="processes")
    batches = with_progress(batches, progress, "Intervals", len(calls), " batches")
    return [each for batch in batches for each in batch]


def _for_a_batch(
    items: list[Any], work: Callable[..., Any], rows: Rows, model: Model, Sigma: Floats | None
) -> list[Any]:
    # A cache holds addresses, so each task makes its own; it may run in another process.
    chi = GramColumns(rows.summarised(model)[0], rows.p, None)
    if Sigma is not None:
        chi.store(np.arange(rows.p), Sigma)
    return [work(chi, item) for item in items]


def on_the_others(chi: GramColumns, j: int, excluded: Ints) -> Problem | None:
    """The lasso of x_j on the columns that are not excluded; None if it is orthogonal to them."""
    factor = np.ones(chi.p)
    factor[excluded] = _NEVER
    correlations = chi(np.array([j]))[:, 0].copy()
    lam_max = float(np.abs(np.delete(correlations, excluded)).max(initial=0.0))
    if lam_max < np.sqrt(SPANNED):
        return None
    pieces = Pieces.of(L1(), factor, np.ones(1), positive=False)
    return Problem(chi, correlations, 1.0, np.zeros(chi.p), pieces, 1 / lam_max)


def projection(chi: GramColumns, j: int, n: float, engine: str) -> Projection:
    """The direction z_j for column j."""
    p = chi.p
    problem = on_the_others(chi, j, np.array([j]))
    if problem is None:
        return Projection(0.0, np.empty(0, np.intp), np.empty(0), 1.0, 1.0, 0.0, 1.0)
    trace = origin(problem)
    level = min(trace.lam_max, bias_bound(p) / np.sqrt(n))
    while True:
        level = _NEXT_LEVEL * min(level, trace.lowest) if level > SPANNED else 0.0
        limits = Limits(level, DEFAULT_MAX_STEPS, p, jump=False)
        trace, reason = LinearEngine(problem, engine).resume(trace, limits, None)
        path = _Residuals(trace, n)
        chosen = path.chosen_positions(bias_bound(p), is_whole=reason is not StopReason.LAM_MIN)
        if chosen is not None:
            return path.projection_at(*chosen)


class _Residuals:
    """z along a lasso path. A position is the number of a turning point, plus a share of a step."""

    def __init__(self, trace: Trace, n: float) -> None:
        self._trace = trace
        self._n = n
        points = trace.points
        count = max(1, int(np.count_nonzero(points["deviance"] > SPANNED)))
        self._lam = points["lam"][:count]
        self._square = points["deviance"][:count]
        self._bend = points["bend"][:count]
        so_far = np.append(0.0, np.cumsum(np.abs(trace.beta)))
        self._one_norm = np.diff(so_far[trace.starts])[:count]
        self._knots = np.arange(count, dtype=float)

    def chosen_positions(self, bound: float, is_whole: bool) -> tuple[float, float] | None:
        """Where the two steps end; None if the path has to go on first."""
        etas = self.eta(self._knots)
        if etas.min() > bound:
            if not is_whole:
                return None
            bound = (1 + _KAPPA_1) * etas.min()
        first = self._crossing(lambda position: bound - self.eta(position), 0.0) or 0.0
        most = (1 + _KAPPA_0) * self.tau(first)
        second = self._crossing(lambda position: self.tau(position) - most, first)
        if second is None:
            return (first, float(self._knots[-1])) if is_whole else None
        return first, second

    def eta(self, position: Any) -> Any:
        lam, square, _ = self._at(position)
        return lam * np.sqrt(self._n / square)

    def tau(self, position: Any) -> Any:
        _, square, product = self._at(position)
        return np.sqrt(square / self._n) / product

    def projection_at(self, first: float, position: float) -> Projection:
        step = math.ceil(position)
        entries, owner = self._trace.entries_of(np.array([max(step - 1, 0), step]))
        share = 1 - (step - position)
        coef = self._trace.beta[entries] * np.where(owner, share, 1 - share)
        lam, square, product = map(float, self._at(position))
        bias_factor = float(self.eta(position))
        columns = self._trace.column[entries]
        return Projection(lam, columns, coef, square, product, bias_factor, self._at(first)[1])

    def _at(self, position: Any) -> tuple[Any, Any, Any]:
        """lambda, z @ z / n and x_j @ z / n."""
        step = np.ceil(position).astype(np.intp)
        places = Places(step, 1 - (step - position))
        lam = places.along(self._lam)
        square = places.along(self._square) - places.share * (1 - places.share) * self._bend[step]
        # By (2.6), each active column's product with z is n lambda times its sign.
        return lam, square, square + lam * places.along(self._one_norm)

    def _crossing(self, function: Callable[[Any], Any], start: float) -> float | None:
        """The first position from `start` on at which the function is not negative."""
        positions = np.append(start, self._knots[self._knots > start])
        (found,) = np.nonzero(function(positions) >= 0)
        if not len(found):
            return None
        if not found[0]:
            return start
        return optimize.brentq(function, *positions[found[0] - 1 : found[0] + 1], xtol=_PRECISION)
