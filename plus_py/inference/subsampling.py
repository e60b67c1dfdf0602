"""Stability selection over complementary halves (Shah and Samworth, 2013)."""

from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.parallel import run_lazily, with_progress
from plus_py._util.threads import Team
from plus_py._util.types import Bools, Floats
from plus_py.engine.grid.levels import standard_levels
from plus_py.engine.state import DIVERGED
from plus_py.exceptions import warn
from plus_py.inference.frequencies import Changes, Stability, false_selections
from plus_py.inference.reading import task_of
from plus_py.losses.rowwise import Loss
from plus_py.paths.advice import ADVICE
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.penalties import Spline
from plus_py.problem import inputs
from plus_py.problem.groups import single_columns
from plus_py.problem.labels import as_labels
from plus_py.tuning.solvers import is_large, require_solver, with_solver
from plus_py.tuning.splits import dealt, events_in
from plus_py.tuning.task import Task

# A half's path ends once it has enough variables for `false_selections` to reach 1.
_MOST_FALSE = 1.0
# A half's path goes no lower than 0.001 of its lambda_max.
_LOWEST = 1e-3
_LEAST_ROWS = 6


def stability(
    X: Any,
    y: Any,
    family: Loss | str = "gaussian",
    penalty: Spline | str = "lasso",
    *,
    seed: Any = 0,
    pairs: int = 50,
    groups: ArrayLike | None = None,
    column_groups: Any = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: Any = None,
    ties: Literal["efron", "breslow"] = "efron",
    fit_intercept: bool = True,
    standardize: bool = True,
    penalty_factor: Any = None,
    adaptive_weights: Any = None,
    ridge: float = 0.0,
    positive: bool = False,
    solver: Literal["auto", "path", "grid"] = "auto",
    n_jobs: int | None = None,
    progress: bool = False,
) -> Stability:
    """How often each variable is selected in halves of the rows, and a q-value for each.

    This is the integrated path stability selection of Melikechi and Miller (2024). A variable's
    score is the integral of ``max(2 pi - 1, 0)^2`` over log lambda, where pi is its frequency. On
    exact paths pi is a step function, and the integral is exact.

    Parameters
    ----------
    X, y, family
        As in `grid_path`. For "binomial" any two labels will do.
    penalty : Spline or {"lasso", "mcp", "scad"}, default "lasso"
        Paths jump at folds. If a path separates the data, its last selection holds at lower levels.
    seed : int, default 0
    pairs : int, default 50
        How often the rows are split in two. Classes and events are shared out evenly.
    groups : array_like of shape (n,), optional
        Rows with the same label, such as a person's, stay in the same half.
    column_groups : array_like of shape (p,) or dict, optional
        As in `grid_path`. A group, or a categorical column, is one variable.
    solver : {"auto", "path", "grid"}, default "auto"
        "auto" takes exact paths, but for groups, several classes or outputs, and large models. A
        grid has 20 levels to a decade.
    n_jobs : int, optional
        As in joblib. It changes no result. The other parameters are those of `grid_path`.

    Returns
    -------
    Stability

    Examples
    --------
    >>> from plus_py import datasets
    >>> X, y, beta = datasets.autoregressive(n=120, p=200, n_nonzero=3, size=1.0)
    >>> found = stability(X, y)
    >>> bool(((found.q_value < 0.05) == (beta != 0)).all())
    True
    """
    pairs = inputs.as_count(pairs, "pairs", 2)
    progress = inputs.as_flag(progress, "progress")
    require_solver(solver)
    model = {
        "penalty": penalty,
        "column_groups": column_groups,
        "sample_weight": sample_weight,
        "fit_intercept": fit_intercept,
        "standardize": standardize,
        "penalty_factor": penalty_factor,
        "adaptive_weights": adaptive_weights,
        "ridge": ridge,
        "positive": positive,
    }
    task = task_of(X, y, family, ties, strata, offset, **model)
    if task.loss is None and task.rows.width in (2, 3) and _looks_like_survival(task.rows.y):
        warn("y is taken for several outputs; if it holds times and events, give family='cox'")
    variables = task.model.groups or single_columns(task.rows.table)
    varies = np.bincount(variables.of_column, task.rows.summarised(task.model)[1].x_rms) > 0
    is_free = task.model.factors(task.rows.p)[variables.first_columns] == 0
    is_candidate = varies & ~is_free
    if not is_candidate.any():
        raise ValueError("no column both varies and is penalised, so there is nothing to select")

    most = _most_variables(task, int(is_candidate.sum()), pairs) + int(is_free.sum())
    task = _with_its_solver(task, solver, most)
    calls = [(task, half, most) for half in _halves(task, pairs, groups, seed)]
    found = run_lazily(_changes_in, calls, n_jobs, prefer="processes")
    halves = list(with_progress(found, progress, "Stability", len(calls), " halves"))
    reasons = [each.stop_reason for each in halves]
    stuck = [reason for reason in reasons if reason in ADVICE and reason not in DIVERGED]
    if stuck:
        warn(f"{len(stuck)} halves keep the variables at which they stopped: {ADVICE[stuck[0]]}")
    return Stability.of(variables.names, halves, is_candidate)


def _looks_like_survival(y: Floats) -> bool:
    is_binary = np.isin(y, (0, 1)).all(axis=0)
    return bool(is_binary.sum() == 1 and y.min() >= 0)


def _most_variables(task: Task, candidates: int, pairs: int) -> int:
    sizes = np.arange(1, candidates + 1)
    by_the_bound = np.count_nonzero(false_selections(sizes, candidates, pairs) < _MOST_FALSE) + 1
    return min(int(by_the_bound), task.row_count)


def _with_its_solver(task: Task, solver: str, most: int) -> Task:
    if solver == "auto":
        needs_a_grid = task.model.has_blocks or is_large(task.with_request(max_active=most))
        solver = "grid" if needs_a_grid else "path"
    return with_solver(task, solver, is_automatic=False)


def _halves(task: Task, pairs: int, groups: Any, seed: Any) -> list[Bools]:
    rows = task.rows
    weights = task.model.row_weights(len(rows.y))
    counted = np.flatnonzero(weights)
    person = counted if groups is None else as_labels(groups, "groups", rows.table)[1][counted]
    person = np.unique(person, return_inverse=True)[1]
    if person.max() + 1 < _LEAST_ROWS:
        unit = "rows" if groups is None else "groups"
        raise ValueError(f"stability needs at least {_LEAST_ROWS} {unit}; got {person.max() + 1}")
    events = events_in(rows.y[counted], task.loss, weights[counted])
    generator = np.random.default_rng(seed)
    halves = np.zeros((pairs, 2, len(weights)), dtype=bool)
    for pair in halves:
        pair[:, counted] = dealt(2, len(counted), person, events, generator)[0]
    return list(halves.reshape(2 * pairs, -1))


def _changes_in(task: Task, half: Bools, most: int) -> Changes:
    task = task.with_model(sample_weight=half * task.model.row_weights(len(half)))
    try:
        return Changes.of(_path_up_to(task, most))
    except ValueError as error:
        raise ValueError(f"a half of the rows cannot be fitted: {error}") from error


def _path_up_to(task: Task, most: int) -> PathCore:
    """The path while it has at most so many variables."""
    if not task.grid_tol:
        return task.traced(replace(task.request, max_active=most).down_to_share(_LOWEST))
    with Team(task.rows.entries):
        null = cast(GridCore, task.fit())
        levels = standard_levels(null.lam_max)[1:]
        return null.continued(levels[levels > _LOWEST * null.lam_max], task.rows, most)
