"""Double selection (Belloni, Chernozhukov and Hansen, 2014): the columns that a refit allows for.

Leaving a column out biases the estimate of x_j only if it matters both to y and to x_j. So a refit
has those that explain y, and those that explain x_j. The latter are a lasso's. For y we depart from
the paper and select stepwise: among correlated columns a lasso takes stand-ins and misses effects
of opposite signs, and the intervals then cover too little.
"""

from typing import NamedTuple

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.engine.linear.driver import LinearEngine
from plus_py.engine.linear.origin import origin
from plus_py.engine.request import DEFAULT_MAX_STEPS
from plus_py.engine.state import Limits, StopReason
from plus_py.inference.projections import SPANNED, bias_bound, on_the_others
from plus_py.inference.study import Study
from plus_py.inference.unpenalised import Unpenalised
from plus_py.problem.designs.gram_columns import GramColumns
from plus_py.stats.false_discoveries import curvatures

# The lasso of x_j ends at 0.85 of the universal level for its own residuals. That is below 1 since
# an extra column only widens the interval a little, but a missing column costs coverage.
_LEVEL = 0.85
_OVERSHOOT = 0.9  # each round goes 10% below the level that the current residuals call for
_NO_VARIANCE = 1e-10  # the share of a column's curvature below which the chosen ones span it
_PERFECT_FIT = 1e-8  # of the null model's deviance


class Chosen(NamedTuple):
    """The columns that explain y."""

    columns: Ints
    fit: Unpenalised
    has_hit_column_limit: bool = False  # whether selection was stopped by `Study.most_columns`
    separating: int | None = None  # a column that was left out, since it completes a separation


def separates_completely(study: Study, fit: Unpenalised) -> bool:
    """Whether the fit separates the data perfectly, so that no coefficient is determined."""
    is_perfect = fit.mean_loss <= _PERFECT_FIT * study.likelihood.value(study.null)
    return is_perfect and bool(fit.is_separated.any())


def for_the_response(study: Study) -> Chosen:
    """Add the column with the largest score test, while that is over 2 log p."""
    columns: list[int] = []
    fit = study.refit(np.array(columns, dtype=np.intp))
    while new := _next_columns(study, fit, max(len(columns) // 2, 1)):
        room = study.most_columns - len(columns)
        if not room:
            return Chosen(np.array(columns), fit, has_hit_column_limit=True)
        new = new[:room]
        while separates_completely(study, larger := study.refit(np.array(columns + new))):
            if len(new) == 1:
                return Chosen(np.array(columns, dtype=np.intp), fit, separating=new[0])
            new.pop()
        columns += new
        fit = larger
    return Chosen(np.array(columns, dtype=np.intp), fit)


def _next_columns(study: Study, fit: Unpenalised, most: int) -> list[int]:
    """Stepwise on the loss's quadratic model at `fit`, which spares a refit for each."""
    design = study.design
    p = len(study.moments.x_rms)
    if fit.mean_loss <= _PERFECT_FIT**2 * study.likelihood.value(study.null):
        return []
    if study.is_least_squares:
        noise = 2 * fit.mean_loss / study.row_count
    else:
        noise = max(study.dispersion(fit), 1.0) / study.observations

    # The Hessian's Cholesky factor grows by a row (p,) for each column in the model.
    factor = np.empty((0, p))
    if fit.rank:
        factor = design.correlate(np.array([fit.W.times(each) for each in fit.U]))
    whole = curvatures(design, p, fit.W, len(fit.linear))
    left = whole - (factor**2).sum(axis=0)
    gradient = design.correlate(study.likelihood.pull(fit.linear)[None])[0]
    new: list[int] = []
    while len(new) < most:
        can_enter = left > _NO_VARIANCE * np.maximum(whole, fit.W.size)
        tests = np.divide(gradient**2, noise * left, np.zeros(p), where=can_enter)
        j = int(tests.argmax())
        if not tests[j] > bias_bound(p) ** 2:
            break
        row = design.correlate(fit.W.times(study.columns(np.array([j]))[0])[None])[0]
        row = (row - np.einsum("k,kj->j", factor[:, j], factor)) / np.sqrt(left[j])
        gradient = gradient - row * gradient[j] / np.sqrt(left[j])
        left = left - row**2
        factor = np.vstack([factor, row])
        new.append(j)
    return new


def for_a_column(
    chi: GramColumns, j: int, own_group: Ints, n: float, most: int, engine: str
) -> tuple[Ints, Floats, float]:
    """At most so many columns of a lasso of x_j, the sizes of their coefficients, and its level."""
    problem = on_the_others(chi, j, own_group)
    if problem is None:
        return np.empty(0, np.intp), np.empty(0), 0.0
    ratio = _LEVEL * bias_bound(chi.p) / np.sqrt(n)
    trace = origin(problem)
    reason = StopReason.LAM_MIN
    while True:
        points = trace.points
        is_low_enough = points["lam"] <= ratio * np.sqrt(points["deviance"].clip(0))
        is_last = is_low_enough | (points["deviance"] < SPANNED)
        if is_last.any() or reason is not StopReason.LAM_MIN:
            break
        level = _OVERSHOOT * ratio * np.sqrt(points["deviance"][-1])
        limits = Limits(level, DEFAULT_MAX_STEPS, most, jump=False)
        trace, reason = LinearEngine(problem, engine).resume(trace, limits, None)
    k = int(is_last.argmax()) if is_last.any() else len(trace) - 1
    entries = trace.entries(k)
    return trace.column[entries], np.abs(trace.beta[entries]), float(points["lam"][k])
