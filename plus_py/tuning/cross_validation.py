"""Cross-validation of every family, for the function and the estimators alike."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.extras import require
from plus_py._util.parallel import runs_here
from plus_py._util.threads import Team
from plus_py.engine.request import DEFAULT_MAX_STEPS, Request
from plus_py.engine.running import progress_bar
from plus_py.engine.state import DIVERGED
from plus_py.exceptions import warn
from plus_py.fitting.arguments import model_from
from plus_py.fitting.continuing import has_jumped_unasked, jump_notice
from plus_py.losses.families import Family, as_family, rows_for
from plus_py.losses.rowwise import Gaussian, Loss
from plus_py.paths.advice import ADVICE
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.paths.gridded import Gridded
from plus_py.paths.relaxed import for_the_user
from plus_py.penalties import DEFAULT_PENALTY, Spline
from plus_py.plotting.curves import SQUARED_ERROR, candidate_label
from plus_py.problem import inputs
from plus_py.problem.designs.gram_columns import CACHE_BYTES
from plus_py.problem.memory import Memory
from plus_py.tuning.candidates import Candidates, candidates
from plus_py.tuning.rescue import with_rescue
from plus_py.tuning.result import CrossValidation
from plus_py.tuning.scores import Score, discordance
from plus_py.tuning.search import Plan, Search
from plus_py.tuning.solvers import exactly_if_cheap
from plus_py.tuning.splits import Splits, events_in, pairs_of
from plus_py.tuning.task import Task

# Warn if the fit on all rows has a held-out error 25% above the splits', plus a standard error.
_MUCH_WORSE = 0.25


def cross_validate(
    X: Any,
    y: Any,
    penalty: Spline | str | Sequence[Spline | str] = DEFAULT_PENALTY,
    *,
    family: Loss | str = "gaussian",
    offset: ArrayLike | None = None,
    cv: Any = 10,
    groups: ArrayLike | None = None,
    seed: Any = 0,
    scoring: Any = None,
    lam_min: float | None = None,
    n_jobs: int | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    fit_intercept: bool = True,
    standardize: bool = True,
    sample_weight: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    adaptive_weights: ArrayLike | None = None,
    ridge: float | Sequence[float] | Literal["auto"] = 0.0,
    positive: bool = False,
    at_folds: Literal["trace", "jump", "auto"] | None = None,
    engine: Literal["auto", "compiled", "reference"] = "auto",
    progress: bool = False,
    ties: Literal["efron", "breslow"] = "efron",
    strata: ArrayLike | None = None,
    solver: Literal["auto", "path", "grid"] = "auto",
    column_groups: Any = None,
    max_variables: int | None = None,
    relax: bool | Literal["auto"] = False,
) -> CrossValidation:
    """Choose lambda, and the penalty and the ridge, by the held-out squared error or deviance.

    Each fold is standardised anew. On exact paths the squared error is minimised exactly.

    Parameters
    ----------
    X : array_like, data frame or sparse matrix of shape (n, p)
    y : array_like of shape (n,) or (n, M)
        X, y and `column_groups` are as in `grid_path`. The errors of M outputs are summed.
    penalty : Spline or str, a sequence of them to choose among, or "auto"
        "auto" chooses among MCPs and the lasso, as ``gamma="auto"`` does in the estimators.
    family : {"gaussian", "binomial", "poisson", "cox", "multinomial"} or Loss, default "gaussian"
        For "cox", y, `ties` and `strata` are as in `glm_path`. A fold's error is the deviance of
        all rows minus the deviance of its training rows (Verweij and van Houwelingen, 1993).
    offset : array_like of shape (n,), optional
        Added to the linear predictor. For least squares the result's path is fitted to y - offset.
    cv : int, array_like of shape (n,), splitter or iterable of (train, test), default 10
        A number gives that many random folds, of whole `groups` if there are any, with the events
        spread over them. A vector gives each row's fold, as glmnet's ``foldid`` does.
    groups : array_like of shape (n,), optional
    seed : int, default 0
        For the random folds.
    scoring : str or callable, optional
        A scikit-learn scorer, maximised over a grid of levels. Its predictions include the offset.
    lam_min : float, optional
        The lowest level to consider. By default the paths go on until the minimum is passed.
    n_jobs : int, optional
        As in joblib, whose active backend runs the folds.
    max_steps : int, default 20000
        The most steps along each fold's main branch. A fold that needs more continues by jumps.
    ridge : float, a sequence of them to choose among, or "auto", default 0
        With either "auto", the paths jump at folds, and of the candidates within a quarter of a
        standard error of the best, the one with the fewest variables is chosen.
    at_folds : {"trace", "jump", "auto"}, optional
        By default "trace" for least squares, and "jump" for the other families.
    solver : {"auto", "path", "grid"}, default "auto"
        Exact paths, or `grid_path` at 20 levels to a decade. "auto" takes the grid for a large
        problem, if the penalty is convex or the candidates are automatic.
    max_variables : int, optional
        Choose the best model with at most this many variables, or groups. The folds' fits are then
        matched by their number of variables, not by lambda.
    relax : False or "auto", default False
        "auto" adds candidates whose coefficients are moved halfway, and all the way, to the
        unpenalised refit of the selected variables.
        The other parameters are those of `plus_path`.

    Returns
    -------
    CrossValidation
        The result for the chosen candidate. Its `candidates` holds the results for all of them.

    Warns
    -----
    PathWarning
        Once, if a limit ended the search too soon, a path went on by jumps, a fold or a candidate
        was passed over, or the coefficients were not finite without a ridge.

    Examples
    --------
    >>> from plus_py import datasets
    >>> X, y, beta = datasets.autoregressive(n=200, p=20, n_nonzero=3, size=1.0)
    >>> result = cross_validate(X, y > 0, "auto", family="binomial", ridge="auto", cv=5)
    >>> bool(result.path.coef(result.lam)[beta != 0].all())
    True
    """
    arguments = dict(locals())
    loss: Family | None = as_family(family, ties)
    if type(loss) is Gaussian:
        loss = None  # least squares has an exact engine, and an exact curve
    if at_folds is None:
        arguments["at_folds"] = "jump" if loss else "trace"
    request = Request.from_arguments(arguments | {"progress": False})
    rows = rows_for(loss, X, y, strata, categories=True)
    model = model_from(rows, arguments | {"penalty": DEFAULT_PENALTY, "ridge": 0.0})
    task = Task.checked(rows, model, request, loss, offset)

    weights = model.row_weights(len(rows.y))
    pairs = pairs_of(cv, rows, groups, events_in(rows.y, loss, weights), seed)
    score: Score | None = None
    if isinstance(scoring, str) and scoring == "concordance" and rows.follow_up:
        score = discordance
    elif scoring is not None:
        require("sklearn", "sklearn")
        from plus_py.estimators.by_family import score_for_task  # a scorer is given an estimator

        score = score_for_task(scoring, task, X, y)
    found = candidates(task, penalty, ridge, relax, max_variables, solver)
    return best_of(found, Splits.of(pairs, weights, weights), score, scoring, n_jobs, progress)


def best_of(
    found: Candidates, splits: Splits, score: Score | None, scoring: Any, n_jobs: Any, progress: Any
) -> CrossValidation:
    """`cross_validate` for checked arguments. `score` stands for the user's `scoring`."""
    first = found.tasks[0]
    memories = [Memory(CACHE_BYTES / (len(splits) + 1)) for _ in range(len(splits) + 1)]
    is_shown = inputs.as_flag(progress, "progress")
    # Start the helper threads once, not for each short fit. Start none if joblib or a user's scorer
    # might fork the process.
    team = Team(first.rows.entries if score is None and runs_here(n_jobs) else 0)
    with team, progress_bar(is_shown, 1.0, "Cross-validation", " models", len(found.tasks)) as show:
        plan = Plan(splits, memories, n_jobs, score, found.max_variables, found.are_automatic, show)
        searches, notes = _searches(found, plan)
        i = found.best_among(searches)
        # Automatic ridges have been tried already, so they need a rescue only to finish.
        if searches[i].has_stopped_early or not found.has_automatic_ridge:
            searches[i], notice = with_rescue(searches[i], lambda task: Search(task, plan))
            notes += [] if found.has_automatic_ridge else [notice]

    name = "mean deviance" if first.loss else SQUARED_ERROR
    if scoring is not None:
        name = f"negative of {scoring if isinstance(scoring, str) else 'the score'}"
    paths = _paths_to_return(found, searches, i)
    everyone = tuple(_result_of(*each, name) for each in zip(searches, paths, strict=True))
    notes += _notes_on_the_choice(searches[i])
    for search, result in zip(searches, everyone, strict=True):
        where = f" with {candidate_label(result)}" if len(searches) > 1 else ""
        notes += _notes_on_the_folds(search, result, where, searches[i])
    if any(notes):
        warn("; ".join(filter(None, notes)))
    return replace(everyone[i], candidates=everyone)


def _searches(found: Candidates, plan: Plan) -> tuple[list[Search], list[str | None]]:
    """A search for each candidate that can be fitted, and a warning for each that cannot."""
    searches: list[Search] = []
    failures: list[tuple[Task, ValueError]] = []
    for task in found.tasks:
        guess = found.guess_for(task, searches)
        try:
            search = Search(task, plan, guess)
            if found.may_change_solver and search.needs_the_exact_path:
                search = Search(replace(task, grid_tol=None), plan, guess)
            searches.append(search)
        except ValueError as error:
            failures.append((task, error))
        if plan.report:
            plan.report(1, searches[-1].level if searches else np.inf)
    if not searches:
        raise failures[0][1]
    return searches, [
        f"{task.model.penalty!r} with ridge={task.model.ridge:.3g} was passed over: {error}"
        for task, error in failures
    ]


def _paths_to_return(found: Candidates, searches: list[Search], chosen: int) -> list[PathCore]:
    """Each candidate's fit on all rows. Those on a grid share one copy of their columns."""
    paths = [search.refit for search in searches]
    for k, search in enumerate(searches):
        is_looked_at = k == chosen or not found.are_automatic
        if found.may_change_solver and is_looked_at and not found.max_variables:
            levels = np.array([search.errors.lam, search.errors.lam_1se])
            paths[k] = exactly_if_cheap(search.task, paths[k], levels, len(search.scored))
    gridded = [path for path in paths if isinstance(path, GridCore)]
    shared = iter(GridCore.sharing_columns(gridded) if gridded else [])
    return [next(shared) if isinstance(path, GridCore) else path for path in paths]


def _result_of(search: Search, path: PathCore, name: str) -> CrossValidation:
    errors = search.errors
    request = search.task.request
    levels = errors.drawn_levels()
    paths = [path] if search.plan.max_variables else search.split_paths.values()
    sizes = [each.size_at(levels.clip(each.lowest)) for each in paths]
    return CrossValidation(
        search.task.model.penalty,
        for_the_user(search.task.relaxed(path, levels[levels >= path.lowest])),
        tuple(search.unfinished_paths),
        tuple(i for i, each in search.split_paths.items() if has_jumped_unasked(each, request)),
        errors,
        Gridded(levels, np.average(sizes, 0, errors.weights if len(sizes) > 1 else None)),
        name,
        skipped_folds=tuple(search.skipped),
        max_variables=search.plan.max_variables,
    )


def _notes_on_the_choice(best: Search) -> list[str | None]:
    errors = best.errors
    notes = [jump_notice(best.refit, best.task.request)]
    if best.refit_ends_above_minimum:
        notes.append(best.refit.shortfall)
    elif best.has_run_out and 0 < errors.lam <= errors.lowest < best.refit.lam_max:
        notes.append(
            f"the error is least at the lowest level allowed, lambda = {errors.lowest:.6g}, and "
            "may go on falling; lower lam_min or alpha_min, or leave it out"
        )
    scored = float(errors.error(np.array([errors.lam]))[0])
    if errors.least - scored > _MUCH_WORSE * abs(scored) + errors.noise:
        notes.append(
            f"on the held-out rows the fit to all rows has an error of about {errors.least:.4g}, "
            f"although the folds' fits have {scored:.4g}; the rows may not follow one model"
        )
    return notes


def _notes_on_the_folds(
    search: Search, result: CrossValidation, where: str, chosen: Search
) -> list[str]:
    is_chosen = search is chosen
    notes = []
    if search.skipped and (is_chosen or search.skipped.keys() != chosen.skipped.keys()):
        whose = "" if is_chosen else f"{where}, which is therefore not chosen,"
        reason = next(iter(search.skipped.values()))
        notes.append(f"folds {list(search.skipped)}{whose} were passed over: {reason}")
    if result.jumped_folds:
        notes.append(
            f"folds {list(result.jumped_folds)}{where} left the main branch, which did not reach "
            f"the level needed within max_steps={search.task.request.max_steps}, and went on by "
            "jumps; at_folds='jump' is far quicker"
        )
    stopped = search.stopped
    # Another candidate's separation is no news: it is why there are candidates with a ridge.
    if stopped and (is_chosen or stopped.stop_reason not in DIVERGED):
        notes.append(
            f"folds {list(search.unfinished_paths)}{where} fell short, so the curve ends at "
            f"lambda = {result.lowest:.6g} and its minimum may lie lower: "
            f"{ADVICE[stopped.stop_reason]}"
        )
    return notes
