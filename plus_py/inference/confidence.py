"""Confidence intervals: the user's arguments, the choice of a method, and the warnings."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.threads import Team
from plus_py._util.types import Ints
from plus_py.exceptions import warn
from plus_py.inference import refitting
from plus_py.inference.controls import Chosen
from plus_py.inference.debiasing import debiased, universal_fit
from plus_py.inference.joint import JointTests
from plus_py.inference.reading import Variables, task_of
from plus_py.inference.result import FLAGS, Intervals, two_sided
from plus_py.inference.standard_errors import StandardErrors
from plus_py.inference.study import Study
from plus_py.losses.cox import Cox
from plus_py.losses.families import family_name
from plus_py.losses.rowwise import Binomial
from plus_py.penalties import DEFAULT_PENALTY, Spline
from plus_py.problem import inputs
from plus_py.problem.labels import as_labels
from plus_py.stats.closer_fits import PERFECT_FIT
from plus_py.stats.weights import are_whole
from plus_py.tuning.task import Task

_NAMED = 5  # columns, in a warning


def intervals(
    X: Any,
    y: Any,
    level: float = 0.95,
    *,
    family: Literal["gaussian", "binomial", "poisson", "cox"] = "gaussian",
    method: Literal["auto", "refit", "debiased"] = "auto",
    columns: Any = None,
    column_groups: Any = None,
    robust: bool | None = None,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: Any = None,
    ties: Literal["efron", "breslow"] = "efron",
    penalty: Spline | str = DEFAULT_PENALTY,
    sigma: float | str | None = None,
    fit_intercept: bool = True,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Intervals:
    """Confidence intervals and p-values for the coefficients of a regression, also if p > n.

    With enough rows, the intervals come from the unpenalised fit of all the columns. Otherwise each
    column x_j is refitted with the columns selected to predict y and those selected to predict x_j
    (double selection: Belloni, Chernozhukov and Hansen, 2014). That assumes that few columns have
    an effect.

    Parameters
    ----------
    X : array_like, data frame or sparse matrix of shape (n, p)
        A categorical column's levels are compared with its first, and it gets a joint test.
    y : array_like of shape (n,)
        As in `glm_path`. For "binomial" any two labels will do; the one that sorts last is the
        event.
    level : float, default 0.95
        The confidence level of each interval, with no adjustment for multiple comparisons.
    family : {"gaussian", "binomial", "poisson", "cox"}, default "gaussian"
    method : {"auto", "refit", "debiased"}, default "auto"
        "refit" gives what R's `lm`, `glm` or `coxph` gives for the same columns. "auto" also widens
        those intervals where events are few. "debiased" is the method of Zhang and Zhang (2014),
        for plain least squares.
    columns : sequence of int or str, or a mask of shape (p,), optional
        Positions or names, of columns or groups; by default all. Choose them before you look at y:
        the p-values are adjusted for the chosen columns only.
    column_groups : array_like of shape (p,) or dict, optional
        As in `grid_path`. A group's columns are refitted together, and get a joint test.
    robust : bool, optional
        Sandwich standard errors, which allow for unequal variance, overdispersed counts and survey
        weights. The default is True with `groups` and, as in R, for Cox with fractional weights.
    groups : array_like of shape (n,), optional
        Rows that may be correlated, such as a person's, have the same label.
    sample_weight : array_like of shape (n,), optional
        As in R: precisions for least squares, and counts of observations for the other families.
    offset, strata, ties, fit_intercept
        As in `glm_path`.
    penalty : Spline or str, default MCP(gamma=3.7)
        The penalty of the fit that "debiased" corrects, and of the fit behind ``sigma="paper"``.
    sigma : float or "paper", optional
        For least squares, the noise level, as in `selection.select`. By default it is estimated.
    n_jobs : int, optional
        As in joblib.
    progress : bool, default False

    Returns
    -------
    Intervals

    Warns
    -----
    PathWarning
        If an interval cannot be trusted. `Intervals.flag` says why.

    Examples
    --------
    >>> from plus_py import datasets
    >>> X, y, beta = datasets.autoregressive(n=120, p=200, n_nonzero=3, size=1.0)
    >>> found = intervals(X, y)
    >>> bool(((found.p_holm < 0.05) == (beta != 0)).all())
    True
    """
    if not 0 < inputs.as_number(level, "level") < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level}")
    if method not in ("auto", "refit", "debiased"):
        raise ValueError(f"method must be 'auto', 'refit' or 'debiased'; got {method!r}")
    model = {"penalty": penalty, "fit_intercept": fit_intercept, "sample_weight": sample_weight}
    task = task_of(X, y, family, ties, strata, offset, column_groups=column_groups, **model)
    name = _family_of(task, sigma)
    variables = Variables.of(task, columns)
    wanted = np.concatenate(variables.targets)
    cluster = None if groups is None else as_labels(groups, "groups", task.rows.table)[1]
    is_robust = _is_robust(task, robust, cluster, sigma)
    progress = inputs.as_flag(progress, "progress")

    notes: list[str] = []
    if method != "debiased":
        with Team(task.rows.entries):
            errors, chosen = _first_fit(task, variables, method, sigma, is_robust, cluster)
        fields = _refitted(task, errors, chosen, variables, n_jobs, progress)
        if chosen.separating is not None:
            notes.append(
                f"the data separate completely once {_names(task)[chosen.separating]} is in the "
                "model, so the other columns' intervals do not allow for it"
            )
    elif task.loss or task.model.groups or is_robust or sample_weight is not None:
        raise ValueError(
            "method='debiased' is for least squares without weights, groups, categorical columns "
            "or robust errors; leave method='auto'"
        )
    else:
        fields = debiased(task, wanted, sigma, n_jobs, progress)

    categories = task.rows.table.categories
    found = Intervals(
        names=tuple(_names(task)[wanted]),
        columns=categories.source[wanted] if categories else wanted,
        level=float(level),
        is_collinear=fields["flag"] == "collinear",
        family=name,
        method="debiased" if method == "debiased" else "refit",
        event=_event_of(task, y),
        references=tuple(_names(task)[variables.references]),
        **fields,
    )
    if notes := _notes_on_flags(found) + notes:
        warn("; ".join(notes))
    return found


def _family_of(task: Task, sigma: Any) -> str:
    name = family_name(task.loss) if task.loss else "gaussian"
    if name is None or task.rows.outputs is not None:
        raise ValueError(
            "for intervals y must be one response, of the family 'gaussian', 'binomial', 'poisson' "
            "or 'cox'. For times and events give family='cox'. Take several outputs one at a time, "
            "and several classes two at a time"
        )
    if task.loss and sigma is not None:
        raise ValueError("sigma has a meaning only for least squares; see robust=True")
    return name


def _event_of(task: Task, y: Any) -> str | None:
    if not (isinstance(task.loss, Binomial) and are_whole(task.rows.y)):
        return None
    return str(as_labels(y, "y", task.rows.table)[0][-1])


def _is_robust(task: Task, robust: Any, cluster: Ints | None, sigma: Any) -> bool:
    weights = task.model.row_weights(len(task.rows.y))
    if robust is None:
        robust = cluster is not None or (isinstance(task.loss, Cox) and not are_whole(weights))
        is_yes_or_no = isinstance(task.loss, Binomial) and are_whole(task.rows.y)
        if is_yes_or_no and not (robust or are_whole(weights)):
            warn(
                "sample_weight is fractional, but is taken for counts of observations, as in R's "
                "glm. For survey or class weights give robust=True; else give robust=False"
            )
    is_robust = inputs.as_flag(robust, "robust")
    if cluster is not None and not is_robust:
        raise ValueError("groups has an effect only on robust standard errors; leave robust out")
    if cluster is not None and not np.ptp(cluster[weights > 0]):
        raise ValueError("groups must have at least two labels, and for good intervals dozens")
    if is_robust and sigma is not None:
        raise ValueError("robust standard errors use no noise level; leave sigma out")
    return is_robust


def _first_fit(
    task: Task, variables: Variables, method: str, sigma: Any, is_robust: bool, cluster: Ints | None
) -> tuple[StandardErrors, Chosen]:
    study = Study.of(task, is_robust, cluster)
    if sigma is not None:
        sigma = universal_fit(task.with_model(groups=None), sigma).sigma
    chosen, is_selected = refitting.response_model(study, variables)
    if study.is_least_squares and not sigma:
        has_no_noise = chosen.fit.mean_loss <= PERFECT_FIT**2 * study.likelihood.value(study.null)
        if has_no_noise:
            raise ValueError("the noise level is 0, so there are no intervals; give sigma")
    return StandardErrors(study, sigma, is_robust, method == "auto", is_selected), chosen


def _refitted(
    task: Task,
    errors: StandardErrors,
    chosen: Chosen,
    variables: Variables,
    n_jobs: int | None,
    progress: bool,
) -> dict[str, Any]:
    """The fields of `Intervals` that depend on the method."""
    study = errors.study
    if errors.is_selected:
        answers = refitting.by_double_selection(task, errors, chosen, variables, n_jobs, progress)
    else:
        answers = refitting.from_the_full_model(errors, chosen, variables, n_jobs, progress)
    found = refitting.Refitted(
        *map(np.concatenate, zip(*(each.coefficients for each in answers), strict=True))
    )
    wanted = np.concatenate(variables.targets)
    rms = np.where(study.moments.x_rms > 0, study.moments.x_rms, np.nan)[wanted]
    start = np.zeros(task.rows.p)
    start[chosen.columns] = chosen.fit.coef[: len(chosen.columns)]
    names = _names(task)
    if errors.is_selected:
        by_variable = [tuple(names[each.columns]) for each in answers]
    else:  # one tuple serves all, since p of them would take p^2 entries
        by_variable = [tuple(names[chosen.columns])] * len(answers)
    refitted = zip(by_variable, variables.targets, strict=True)
    fields = found._asdict() | {
        "estimate": found.estimate / rms,
        "standard_error": found.standard_error / rms,
        "flag": np.where(np.isnan(rms), "constant", found.flag).astype(str),
        "start": start[wanted] / np.nan_to_num(rms, nan=1.0),
        "sigma": errors.sigma or (1.0 if task.loss else study.dispersion(chosen.fit) ** 0.5),
        "refitted": tuple(columns for columns, targets in refitted for _ in targets),
    }
    if task.model.groups:
        tests = np.array([each.test or _test_of_one(each.coefficients) for each in answers])
        fields["joint"] = JointTests(variables.names, tests[:, 0].astype(int), *tests.T[1:])
    return fields


def _test_of_one(found: refitting.Refitted) -> tuple[int, float, float]:
    (ratio,) = found.estimate / found.standard_error
    return int(np.isfinite(ratio)), ratio**2, float(two_sided(ratio, found.freedom[0]))


def _names(task: Task) -> Any:
    return np.array(task.rows.names or [f"x{j}" for j in range(task.rows.p)], dtype=object)


def _notes_on_flags(found: Intervals) -> list[str]:
    notes = []
    for flag, meaning in FLAGS.items():
        if meant := [found.names[i] for i in np.flatnonzero(found.flag == flag)]:
            more = f" and {len(meant) - _NAMED} more" if len(meant) > _NAMED else ""
            notes.append(f"{meaning}: {', '.join(meant[:_NAMED])}{more}")
    return notes
