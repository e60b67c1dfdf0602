"""The function that fits the paths of general losses."""

from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from plus_py._util.threads import Team
from plus_py._util.types import Floats
from plus_py.engine.request import DEFAULT_MAX_STEPS, Request
from plus_py.engine.running import run
from plus_py.engine.smooth.driver import SmoothEngine
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.smooth.origin import origin, unpenalised_state
from plus_py.exceptions import warn
from plus_py.fitting.arguments import model_from, refuse_groups
from plus_py.losses.cox import Cox
from plus_py.losses.families import (
    Family,
    as_family,
    check_response,
    family_name,
    likelihood_of,
    rows_for,
)
from plus_py.losses.rowwise import Loss, Poisson, looks_unlogged
from plus_py.paths.base import warn_if_short
from plus_py.paths.glm_path import GLMPath
from plus_py.paths.smooth_core import SmoothCore
from plus_py.penalties import DEFAULT_PENALTY, Spline
from plus_py.problem import inputs
from plus_py.problem.model import Model
from plus_py.problem.prepared import prepare
from plus_py.problem.scaling import reciprocal
from plus_py.problem.source import Rows


def glm_path(
    X: Any,
    y: Any,
    family: Loss | str = "binomial",
    penalty: Spline | str = DEFAULT_PENALTY,
    *,
    lam_min: float | None = None,
    lam_min_ratio: float | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    max_active: int | None = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    adaptive_weights: ArrayLike | None = None,
    ridge: float = 0.0,
    positive: bool = False,
    at_folds: Literal["trace", "jump", "auto"] = "trace",
    progress: bool = False,
    engine: Literal["auto", "compiled", "reference"] = "auto",
    ties: Literal["efron", "breslow"] = "efron",
    strata: ArrayLike | None = None,
    column_groups: None = None,
) -> GLMPath:
    """Trace the solutions of (7.3) for a smooth convex loss, by continuation along (7.4).

    The objective is the mean loss plus the penalty of `plus_path`, on standardised columns.

    Parameters
    ----------
    X : array_like, data frame or sparse matrix of shape (n, p)
    y : array_like of shape (n,)
        For "binomial", 0 or 1; or proportions, with the numbers of trials as `sample_weight`.
        For "cox", (n, 2) of time and event; (n, 3) of start, stop and event, for rows that are at
        risk from after the start up to the stop; or a structured array, as in scikit-survival.
    family : {"binomial", "poisson", "gaussian", "cox"} or Loss, default "binomial"
        The loss of "cox" is minus the log partial likelihood, divided by n, with no intercept.
    penalty : Spline or {"lasso", "mcp", "scad"}, default MCP(gamma=3.7)
        The logistic loss has curvature at most 1/4, so with MCP the objective can be convex near 0
        only if gamma > 4.
    offset : array_like of shape (n,), optional
        Added to the linear predictor.
    engine : {"auto", "compiled", "reference"}, default "auto"
        Your own loss runs on the reference engine, in NumPy.
    ties : {"efron", "breslow"}, default "efron"
        How Cox regression treats tied event times. Weights enter as in R's package survival.
    strata : array_like or data frame of shape (n,) or (n, k), optional
        For Cox regression: labels of groups with baseline hazards of their own. With k columns,
        each combination of values is a stratum. The other parameters are those of `plus_path`.
    column_groups : None
        Groups have no exact path, and need `grid_path`.

    Returns
    -------
    GLMPath

    Warns
    -----
    PathWarning
        If the path stops before the end asked for, as it does where coefficients grow without
        bound: at separation, saturation, a monotone likelihood, or where lambda turns back and
        rises to infinity.

    Examples
    --------
    >>> from plus_py import datasets
    >>> X, y, beta = datasets.autoregressive(n=300, p=20, n_nonzero=3, size=1.0)
    >>> path = glm_path(X, y > 0, "binomial", at_folds="jump", lam_min=0.08)
    >>> bool(((path.coef(0.08) != 0) == (beta != 0)).all())
    True
    """
    refuse_groups(column_groups, "glm_path")
    arguments = locals()
    request = Request.from_arguments(arguments)
    loss = as_family(family, ties)
    if engine == "compiled" and family_name(loss) is None:
        raise ValueError(f"only the built-in losses are compiled, and {loss!r} is not one of them")
    rows = rows_for(loss, X, y, strata)
    model = model_from(rows, arguments)
    path = fit_smooth(rows, model, request, loss, checked_offset(rows, model, loss, offset))
    warn_if_short(path)
    return GLMPath(path)


def checked_offset(rows: Rows, model: Model, loss: Family, offset: Any) -> Floats | None:
    """Check that y suits the loss, and return the checked offset, or None."""
    check_response(loss, rows)
    if offset is None:
        return None
    shift = inputs.as_offset(offset, rows.table, rows.width)
    if isinstance(loss, Poisson) and looks_unlogged(shift, rows.y, model.row_weights(len(shift))):
        warn(
            f"the offset runs from {shift.min():.4g} to {shift.max():.4g}, and its log fits y far "
            "better. It is added to the linear predictor, so pass the log of an exposure"
        )
    return shift


def model_for_loss(rows: Rows, model: Model, loss: Family) -> Model:
    """Check y in the rows of positive weight. For Cox, return a model that centres X."""
    check_response(loss, rows)
    if model.sample_weight is not None and not model.sample_weight.all():
        check_response(loss, rows, model.sample_weight > 0)
    if isinstance(loss, Cox):  # the columns' means make no difference to it
        return replace(model, fit_intercept=True)
    return model


def fit_smooth(
    rows: Rows, model: Model, request: Request, loss: Family, offset: Floats | None
) -> SmoothCore:
    """Fit the path from checked inputs. The caller warns if the path stopped early."""
    if rows.outputs is not None:
        raise ValueError("several classes or outputs have no exact path; use grid_path")
    model = model_for_loss(rows, model, loss)
    design, moments = rows.summarised(model)
    problem, scale = prepare(design, moments, replace(model, ridge=0.0), rows.names)
    # A general loss has no scale of y to remove.
    scale = replace(scale, y_unit=1.0, to_user=reciprocal(moments.x_rms))
    w = model.row_weights(len(rows.y)) / moments.n
    likelihood = likelihood_of(loss, rows.y, w, rows.follow_up)
    objective = Objective.of(design, likelihood, inputs.as_offset(offset, rows.table), model, scale)
    objective, start = origin(objective, unpenalised_state(problem, model, moments.x_rms))
    engine = SmoothEngine.of(objective, request.engine)
    with Team(rows.entries):
        record, reason = run(engine, start, request, scale)
    return SmoothCore(
        **SmoothCore.fields_from(record, objective),
        scale=scale,
        model=model,
        names=rows.names,
        stop_reason=reason,
        engine=engine.name,
        at_folds=request.at_folds,
        source=rows,
        has_offset=offset is not None,
    )
