"""`glm_path`."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from plus_py._types import Floats, Ints
from plus_py.engine.origin import independent_columns
from plus_py.fitting import DEFAULT_PENALTY
from plus_py.glm import following
from plus_py.glm.losses import Loss, as_loss
from plus_py.glm.objective import Objective, stand_ins
from plus_py.glm.path import DEFAULT_MAX_STEPS, GLMPath, as_offset, penalty_terms, traced
from plus_py.glm.record import Record
from plus_py.penalties import Spline
from plus_py.problem import Model, Problem, inputs, prepare, summarise
from plus_py.problem.design import reciprocal
from plus_py.problem.source import Rows, as_rows, columns_of
from plus_py.tracing import Request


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
) -> GLMPath:
    """Trace the solutions of (7.3) for a smooth convex loss, by continuation along (7.4).

    The objective is the mean loss plus the penalty of `plus_path`, on standardised columns.

    Parameters
    ----------
    X : array_like, data frame or sparse matrix of shape (n, p)
    y : array_like of shape (n,)
    family : {"binomial", "poisson", "gaussian"} or Loss, default "binomial"
    penalty : Spline or {"lasso", "mcp", "scad"}, default MCP(gamma=3.7)
        The logistic loss has curvature at most 1/4, so MCP is nowhere convex near 0 unless
        gamma > 4.
    max_steps : int, default 1000
        Stop, with a warning, after this many segments.
    offset : array_like of shape (n,), optional
        Added to the linear predictor. The other parameters are those of `plus_path`.

    Returns
    -------
    GLMPath

    Warns
    -----
    PathWarning
        If the path stops before the end asked for, as it does at separation, saturation or a fold
        that runs off to infinity.
    """
    request = Request.checked(
        lam_min, lam_min_ratio, max_steps, max_active, at_folds, "reference", progress
    )
    rows = as_rows(X, y)
    model = Model.checked(
        *columns_of(rows),
        penalty,
        fit_intercept=fit_intercept,
        standardize=standardize,
        sample_weight=inputs.as_sample_weight(sample_weight, rows.table),
        penalty_factor=penalty_factor,
        adaptive_weights=adaptive_weights,
        ridge=ridge,
        positive=positive,
    )
    shift = None if offset is None else as_offset(offset, rows.table)
    return fit(rows, model, request, as_loss(family), shift)._warn_if_short()


def fit(rows: Rows, model: Model, request: Request, loss: Loss, offset: Floats | None) -> GLMPath:
    """The path of checked inputs. Whether it fell short is for the caller to report."""
    weights = np.ones(len(rows.y)) if model.sample_weight is None else model.sample_weight
    loss.check(rows.y)
    if not weights.all():
        loss.check(rows.y[weights > 0])
    design, summary = summarise(rows.table, rows.y, model)
    problem, scale = prepare(design, summary, replace(model, ridge=0.0), rows.table.names)
    scale = replace(scale, y_unit=1.0, to_user=reciprocal(summary.x_rms))
    shift = as_offset(offset, rows.table)[stand_ins(weights)]
    objective = Objective(
        design, rows.y, weights / summary.n, shift, loss, *penalty_terms(model, scale),
        model.fit_intercept,
    )  # fmt: skip
    with np.errstate(all="ignore"):
        objective, origin = following.origin(objective, _unpenalised(problem, model, summary.x_rms))
    return GLMPath(
        _scale=scale,
        _model=model,
        feature_names=rows.table.names,
        engine="continuation",
        _source=rows,
        _has_offset=offset is not None,
        **traced(objective, Record.starting_at(origin), request, summary.n),
    )


def _unpenalised(problem: Problem, model: Model, rms: Floats) -> Ints:
    """The state that the search for the null model starts from."""
    if model.penalty_factor is None or model.positive:
        return np.zeros(problem.p, dtype=np.intp)
    if model.ridge:
        return ((model.penalty_factor == 0) & (rms > 0)).astype(np.intp)
    eta = np.zeros(problem.p, dtype=np.intp)
    eta[independent_columns(problem, np.flatnonzero((model.penalty_factor == 0) & (rms > 0)))] = 1
    return eta
