"""Cross-validation of every family, for the function and the estimators alike."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.extras import require
from plus_py._util.parallel import runs_here
from plus_py._util.threads import Team
from plus_py.engine.request import DEFAULT_MAX_STEPS, Request
from plus_py.exceptions import warn
from plus_py.fitting.arguments import model_from
from plus_py.fitting.continuing import jump_notice
from plus_py.losses.families import Family, as_family, rows_for
from plus_py.losses.rowwise import Binomial, Gaussian, Loss
from plus_py.paths.advice import ADVICE
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.penalties import DEFAULT_PENALTY, Spline
from plus_py.plotting.curves import SQUARED_ERROR, candidate_label
from plus_py.problem import inputs
from plus_py.tuning.candidates import AutoGamma, Candidates, best_among, candidates
from plus_py.tuning.result import CrossValidation
from plus_py.tuning.scoring import scorer_for
from plus_py.tuning.search import Plan, Searched, search, search_with_a_ridge
from plus_py.tuning.solvers import exactly_if_cheap, on_the_path
from plus_py.tuning.splits import Splits, events_in, pairs_of
from plus_py.tuning.task import Task, face_of, has_diverged, rescue_notice

# The fit on all rows is much worse than what was scored if its error is this share larger.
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
) -> CrossValidation:
    """Choose lambda, and the penalty and the ridge, by the held-out squared error or deviance.

    Each fold is standardised anew. On exact paths the squared error is minimised exactly.

    Parameters
    ----------
    X : array_like, data frame or sparse matrix of shape (n, p)
    y : array_like of shape (n,)
    penalty : Spline or str, a sequence of them to choose among, or "auto"
        "auto" chooses among MCPs and the lasso, as ``gamma="auto"`` does in the estimators.
    family : {"gaussian", "binomial", "poisson", "cox"} or Loss, default "gaussian"
        For "cox", y, `ties` and `strata` are as in `glm_path`, and a fold's deviance is that of
        all the rows less that of its training rows (Verweij and van Houwelingen, 1993).
    offset : array_like of shape (n,), optional
        Added to the linear predictor. For least squares the result's path is that of y - offset.
    cv : int, array_like of shape (n,), splitter or iterable of (train, test), default 10
        A number gives that many random folds, of whole `groups` if there are any, with the events
        spread over them. A vector gives each row's fold, as glmnet's ``foldid`` does.
    groups : array_like of shape (n,), optional
    seed : int, default 0
        For the random folds.
    scoring : str or callable, optional
        A scorer of scikit-learn, to maximise on the grid. It is given the offset's effect too.
    lam_min : float, optional
        The lowest level to consider. By default the folds' paths are extended until the minimum
        is clearly passed: to 0.7 of its level or less, and an error one standard error higher.
        They go further if a fit on all rows proves that a lower error is to be had there.
    n_jobs : int, optional
        As in joblib, whose active backend runs the folds.
    max_steps : int, default 20000
        The budget of each fold's main branch. A fold that outruns it goes on by jumps.
    ridge : float, a sequence of them to choose among, or "auto", default 0
        With either "auto", the paths jump at folds, and of the candidates within a quarter of a
        standard error of the best, the one with the fewest variables is chosen.
    at_folds : {"trace", "jump", "auto"}, optional
        By default "trace" for least squares, and "jump" for the other families.
    solver : {"auto", "path", "grid"}, default "auto"
        Exact paths, or `grid_path` at 20 levels to a decade. "auto" takes the grid for a large
        problem, if the penalty is convex or the candidates are automatic. The other parameters are
        those of `plus_path`.

    Returns
    -------
    CrossValidation
        Of the candidate chosen.

    Warns
    -----
    PathWarning
        Once, if a limit ended the search too soon, a path went on by jumps, or the coefficients
        were not finite without a ridge.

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
    rows = rows_for(loss, X, y, strata)
    model = model_from(rows, arguments | {"penalty": DEFAULT_PENALTY, "ridge": 0.0})
    task = Task.checked(rows, model, request, loss, offset)

    weights = model.row_weights(len(rows.y))
    splits = Splits(pairs_of(cv, rows, groups, events_in(rows.y, loss, weights), seed), weights)
    scorer = scorer_for(scoring, X, task, np.arange(2.0) if isinstance(loss, Binomial) else None)
    found = candidates(task, _as_penalties(penalty), ridge, solver)
    return best_of(found, Plan.of(splits, n_jobs, scorer), error_name(loss, scoring), progress)


def best_of(found: Candidates, plan: Plan, name: str, progress: bool) -> CrossValidation:
    """`cross_validate` for checked arguments. `name` is that of the error."""
    notes: list[str | None] = []
    # Starting helpers for each of many short fits would cost more than they save. But none must be
    # there if other processes may be forked, as joblib or a user's scorer could do.
    is_self_contained = plan.scorer is None and runs_here(plan.n_jobs)
    team = Team(found.tasks[0].rows.entries if is_self_contained else 0)
    with team, _progress_bar(len(found.tasks), progress) as bar:
        plan = replace(plan, on_round=bar.show)
        results: list[Searched] = []
        for task in found.tasks:
            searched = search(task, found.plan_for(task, plan, results))
            if found.may_change_solver and searched.needs_the_exact_path:
                searched = search(on_the_path(task), found.plan_for(task, plan, results))
            results.append(searched)
            bar.advance()
        i = best_among(results, found.are_automatic)
        first = results[i]
        if second := search_with_a_ridge(first, found.plan_for(first.task, plan, [])):
            if not found.has_automatic_ridge:
                notes.append(rescue_notice(cast(PathCore, first.diverged), second.task))
            results[i] = second

    if found.may_change_solver:
        for k in [i] if found.are_automatic else range(len(results)):
            task, refit, errors, *_ = results[k]
            levels = np.array([errors.lam, errors.lam_1se])
            results[k] = results[k]._replace(refit=exactly_if_cheap(task, refit, levels))
    results = _sharing_columns(results)
    everyone = tuple(_result_of(searched, name) for searched in results)
    notes += _notes_on_the_choice(results[i])
    for searched, result in zip(results, everyone, strict=True):
        where = f" with {candidate_label(result)}" if len(results) > 1 else ""
        notes += _notes_on_the_folds(searched, where, is_chosen=searched is results[i])
    if any(notes):
        warn("; ".join(filter(None, notes)))
    return replace(everyone[i], candidates=everyone)


def error_name(loss: Family | None, scoring: Any) -> str:
    if scoring is not None:
        return f"negative of {scoring if isinstance(scoring, str) else 'the score'}"
    return "mean deviance" if loss else SQUARED_ERROR


def _as_penalties(penalty: Any) -> Sequence[Spline | str] | AutoGamma:
    if isinstance(penalty, str) and penalty == "auto":
        return AutoGamma("mcp")
    return list(penalty) if np.iterable(penalty) and not isinstance(penalty, str) else [penalty]


def _sharing_columns(results: list[Searched]) -> list[Searched]:
    """A grid path keeps a copy of its columns. One will do for all the candidates."""
    gridded = [each.refit for each in results if isinstance(each.refit, GridCore)]
    if not gridded:
        return results
    shared = dict(zip(gridded, GridCore.sharing_columns(gridded), strict=True))
    return [
        each._replace(refit=shared[each.refit]) if isinstance(each.refit, GridCore) else each
        for each in results
    ]


def _result_of(searched: Searched, name: str) -> CrossValidation:
    return CrossValidation(
        searched.task.model.penalty,
        face_of(searched.refit),
        searched.short,
        searched.jumped,
        searched.errors,
        searched.sizes,
        name,
    )


def _notes_on_the_choice(best: Searched) -> list[str | None]:
    errors = best.errors
    notes = [jump_notice(best.refit, best.task.request)]
    if best.is_refit_short:
        notes.append(best.refit.shortfall)
    elif best.is_at_a_floor:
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


def _notes_on_the_folds(searched: Searched, where: str, is_chosen: bool) -> list[str]:
    notes = []
    if searched.jumped:
        notes.append(
            f"folds {list(searched.jumped)}{where} left the main branch, which did not reach the "
            f"level needed within max_steps={searched.task.request.max_steps}, and went on by jumps"
        )
    stopped = searched.cut_short
    # Another candidate's separation is no news: it is why there are candidates with a ridge.
    if stopped and (is_chosen or not has_diverged(stopped)):
        notes.append(
            f"folds {list(searched.short)}{where} fell short, so the curve ends at lambda = "
            f"{searched.errors.lowest:.6g} and its minimum may lie lower: "
            f"{ADVICE[stopped.stop_reason]}"
        )
    return notes


class _Bar(NamedTuple):
    show: Callable[[float], None] | None  # the level reached
    advance: Callable[[], Any]


@contextmanager
def _progress_bar(candidates: int, progress: bool) -> Iterator[_Bar]:
    if not inputs.as_flag(progress, "progress"):
        yield _Bar(None, lambda: None)
        return
    tqdm = require("tqdm.auto", "progress").tqdm
    with tqdm(total=candidates, desc="Cross-validation", unit=" models") as bar:
        yield _Bar(lambda level: bar.set_postfix_str(f"lambda={level:.4g}"), bar.update)
