"""An independent check of (2.6). It starts from raw data and shares no code with the engines."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from plus_py._util.blocks import BLOCK_ENTRIES, ranges
from plus_py._util.types import Bools, Floats, Ints
from plus_py.paths.retracing import Course
from plus_py.problem.inputs import Table
from plus_py.problem.model import Model

_EPS = np.finfo(np.float64).eps
_MOST_POINTS = 512  # checked at a time
_MEAN_ROUNDING = 16 * _EPS  # an intercept's rounding error, relative to the means summed in it
# With standardize=False an intercept's error is not in the units of lambda, so it counts only if
# it exceeds 1e-9 of the largest centred |y|.
_WRONG_INTERCEPT = 1e-9
# A sparse column whose variance is below this share of its squared mean is centred as a dense one.
_NEARLY_CONSTANT = 1e-2


def largest_violation(
    table: Table,
    y: Floats,
    model: Model,
    lambdas: Floats,
    coefs: Any,
    intercepts: Floats,
    states: Any,
    jumps: Ints,
) -> float:
    """The largest violation at the turning points and at the middles of the segments.

    The result is infinite if the points do not form a valid path; see `retracing`.
    """
    n = table.values.shape[0]
    w = model.row_weights(n)
    if len(w) != n:
        raise ValueError(f"X has {n} rows, but the path was fitted with {len(w)} sample weights")
    w = w / w.sum()
    used = np.unique(coefs.indices)
    X_used, x_mean = centred_copy(table.values[:, used], w, model.fit_intercept)
    y_centred, y_mean = centred_copy(y[:, None], w, model.fit_intercept)

    if (np.diff(lambdas) > 0).any():
        unit = _rms(X_used, w) if model.standardize else np.ones(len(used))
        unit[unit == 0] = 1.0
        b = coefs[:, used] @ sparse.diags_array(unit)
        course = Course(lambdas, b, states, jumps, model, used)
        if course.retraces() or course.rises_although_convex(X_used / unit * np.sqrt(w)[:, None]):
            return np.inf

    worst = 0.0
    batch = max(2, min(_MOST_POINTS, BLOCK_ENTRIES // n))
    for first in range(0, max(len(lambdas) - 1, 1), batch - 1):  # batches share their ends
        points = slice(first, first + batch)
        lam = lambdas[points]
        B = coefs[points]
        B_used = B[:, used].toarray()
        weighted_residuals = (y_centred - X_used @ B_used.T).T * w
        is_segment = ~np.isin(np.arange(first + 1, first + len(lam)), jumps)
        for columns in _column_blocks(table, len(lam)):
            gradient, unit = _gradient(table, columns, weighted_residuals, w, model)
            at_points = (gradient, B[:, columns].toarray() * unit, lam)
            gradient, beta, levels = (_with_middles(each, is_segment) for each in at_points)
            worst = np.maximum(worst, _violation(gradient, beta, levels, model, columns))

        # The intercept's own equation, less the rounding that large means force on it
        error = np.abs(intercepts[points] - (y_mean - B_used @ x_mean))
        rounding = _MEAN_ROUNDING * (np.abs(y_mean) + np.abs(B_used) @ np.abs(x_mean))
        if model.standardize:
            worst = np.maximum(worst, (error - rounding).max())
        elif (error - rounding > _WRONG_INTERCEPT * np.abs(y_centred).max()).any():
            worst = np.maximum(worst, error.max())
    return float(worst)


def largest_glm_violation(
    table: Table,
    model: Model,
    pull: Callable[[Floats], Floats],
    lambdas: Floats,
    coefs: Floats,
    intercepts: Floats,
) -> float:
    """The largest violation of (7.3) at these points. `pull` is minus the mean loss's gradient."""
    w = model.row_weights(table.values.shape[0])
    w = w / w.sum()
    used = np.flatnonzero(coefs.any(axis=0))
    linear = (table.values[:, used] @ coefs[:, used].T + intercepts).T
    linear[:, w == 0] = linear[:, [w.argmax()]]  # where the loss cannot overflow
    weighted_residuals = np.array([pull(row) for row in linear])
    worst = np.abs(weighted_residuals.sum(axis=1)).max() if model.fit_intercept else 0.0
    for columns in _column_blocks(table, len(lambdas)):
        gradient, unit = _gradient(table, columns, weighted_residuals, w, model)
        beta = coefs[:, columns] * unit
        worst = np.maximum(worst, _violation(gradient, beta, lambdas, model, columns))
    return float(worst)


def _column_blocks(table: Table, points: int) -> list[slice]:
    n, p = table.values.shape
    height = points if sparse.issparse(table.values) else max(n, points)
    return ranges(p, BLOCK_ENTRIES // height)


def _with_middles(values: Floats, is_segment: Bools) -> Floats:
    """Values at consecutive points, and then at the middles of the segments between them."""
    return np.concatenate([values, ((values[:-1] + values[1:]) / 2)[is_segment]])


def centred_copy(
    X: Any, w: Floats, centre: bool, constant: Any = 4 * _EPS
) -> tuple[Floats, Floats]:
    """A dense copy, less the weighted means. A column that is constant up to rounding is 0."""
    X = np.where(w[:, None] > 0, X.toarray() if sparse.issparse(X) else X, np.float64(0))
    if not centre:
        return X, np.zeros(X.shape[1])
    mean = w @ X
    X -= mean
    rest = w @ X
    X -= rest
    X[:, _rms(X, w) <= constant * np.abs(mean)] = 0.0
    return X, mean + rest


def _rms(X: Floats, w: Floats) -> Floats:
    size = np.abs(X).max(axis=0, initial=0.0)
    return size * np.sqrt(w @ (X / np.where(size > 0, size, 1.0)) ** 2)


def _gradient(
    table: Table, columns: slice, weighted_residuals: Floats, w: Floats, model: Model
) -> tuple[Floats, Floats]:
    """x_j'r / n for the columns as the penalty sees them, and what they were divided by."""
    X = table.values[:, columns]
    constant = np.broadcast_to(table.constant, table.values.shape[1])[columns]
    if sparse.issparse(X):
        gradient, unit = _sparse_products(X, weighted_residuals, w, model.fit_intercept, constant)
    else:
        dense, _ = centred_copy(X, w, model.fit_intercept, constant)
        unit = _rms(dense, w)
        if model.standardize:  # scaled first, lest the products overflow
            return weighted_residuals @ (dense / np.where(unit > 0, unit, 1.0)), unit
        gradient = weighted_residuals @ dense
    if not model.standardize:
        return gradient, np.ones_like(unit)
    return gradient / np.where(unit > 0, unit, 1.0), unit


def _sparse_products(
    X: Any, weighted_residuals: Floats, w: Floats, centre: bool, constant: Floats
) -> tuple[Floats, Floats]:
    """x_j'r / n for the columns as they are, and their root mean squares."""
    mean = X.T @ w * centre
    size = np.maximum(abs(X).max(axis=0).toarray().ravel(), np.finfo(float).tiny)
    scaled = X @ sparse.diags_array(1 / size)
    variance = scaled.power(2).T @ w - (mean / size) ** 2
    rms = size * np.sqrt(np.abs(variance))
    products = (X.T @ weighted_residuals.T).T - np.outer(weighted_residuals.sum(axis=1), mean)
    full = np.flatnonzero(variance < _NEARLY_CONSTANT * (mean / size) ** 2)
    dense, _ = centred_copy(X[:, full], w, centre, constant[full])
    rms[full] = _rms(dense, w)
    products[:, full] = weighted_residuals @ dense
    return products, rms


def _violation(gradient: Floats, beta: Floats, lam: Floats, model: Model, columns: slice) -> float:
    """The largest violation of (2.6) in these columns. `gradient` and `beta` are (L, columns)."""
    factor = model.factors(columns.stop)[columns]
    r = model.r(columns.stop)[columns]
    pull = gradient - model.ridge * beta
    # An inactive column's gradient must not exceed its threshold.
    error = (pull if model.positive else np.abs(pull)) - np.outer(lam, factor * r)

    # An active column's gradient must equal the derivative (3.1) of its penalty.
    k, j = np.nonzero(beta)
    t, u, v = (
        terms[columns][j] if terms.ndim == 2 else np.broadcast_to(terms, (len(j), len(terms)))
        for terms in (model.penalty.t, model.penalty.u, model.penalty.v)
    )
    size = np.abs(beta[k, j]) * r[j]
    level = lam[k] * factor[j]
    piece = (np.arange(len(j)), (size[:, None] >= level[:, None] * t).sum(axis=1) - 1)
    derivative = r[j] * (level * u[piece] - v[piece] * size)
    error[k, j] = np.abs(pull[k, j] - np.sign(beta[k, j]) * derivative)
    return float(np.maximum(error.max(), -beta.min() if model.positive else 0.0))
