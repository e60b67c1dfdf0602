"""An independent check of (2.6). It starts from raw data and shares no code with the engines."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from plus_py._types import Floats, Ints
from plus_py.course import Course
from plus_py.problem import Model
from plus_py.problem.inputs import Table

_BLOCK_ENTRIES = 2**22
_EPS = np.finfo(np.float64).eps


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

    It is infinite if the points, solutions though they may be, do not make a path.
    """
    X, (n, p) = table.values, table.values.shape
    w = np.ones(n) if model.sample_weight is None else model.sample_weight
    if len(w) != n:
        raise ValueError(f"X has {n} rows, but the path was fitted with {len(w)} sample weights")
    w = w / w.sum()
    used = np.unique(coefs.indices)
    X_used, x_mean = _centred(X[:, used], w, model.fit_intercept)
    y_centred, y_mean = _centred(y[:, None], w, model.fit_intercept)
    unit = _rms(X_used, w) if model.standardize else np.ones(len(used))
    unit[unit == 0] = 1.0
    if (np.diff(lambdas) > 0).any():
        b = coefs[:, used] @ sparse.diags_array(unit)
        course = Course(lambdas, b, states, jumps, model, used)
        if course.retraces() or course.rises_although_convex(X_used / unit * np.sqrt(w)[:, None]):
            return np.inf
    worst = 0.0
    batch = max(2, min(512, _BLOCK_ENTRIES // n))
    for first in range(0, max(len(lambdas) - 1, 1), batch - 1):
        points = slice(first, first + batch)
        B, lam = coefs[points], lambdas[points]
        B_used = B[:, used].toarray()
        weighted_residuals = (y_centred - X_used @ B_used.T).T * w
        joined = ~np.isin(np.arange(first + 1, first + len(lam)), jumps)

        def with_middles(values: Floats, joined: Any = joined) -> Floats:
            return np.concatenate([values, ((values[:-1] + values[1:]) / 2)[joined]])

        width = max(1, _BLOCK_ENTRIES // (len(lam) if sparse.issparse(X) else max(n, len(lam))))
        for start in range(0, p, width):
            columns = slice(start, start + width)
            gradient, unit = _gradient(table, columns, weighted_residuals, w, model)
            beta = B[:, columns].toarray() * unit
            violation = _violation(
                with_middles(gradient), with_middles(beta), with_middles(lam), model, columns
            )
            worst = np.maximum(worst, violation)
        # The intercept's own equation, less the rounding that large means force on it.
        error = np.abs(intercepts[points] - (y_mean - B_used @ x_mean))
        rounding = 16 * _EPS * (np.abs(y_mean) + np.abs(B_used) @ np.abs(x_mean))
        if model.standardize:
            worst = np.maximum(worst, (error - rounding).max())
        elif (error - rounding > 1e-9 * np.abs(y_centred).max()).any():
            worst = np.maximum(worst, error.max())
    return float(worst)


def largest_glm_violation(
    table: Table,
    model: Model,
    residuals: Callable[[Floats], Floats],
    lambdas: Floats,
    coefs: Floats,
    intercepts: Floats,
) -> float:
    """The largest violation of (7.3) at these points. `residuals` is minus the loss's gradient."""
    X, (n, p) = table.values, table.values.shape
    w = np.ones(n) if model.sample_weight is None else model.sample_weight
    w, used = w / w.sum(), np.flatnonzero(coefs.any(axis=0))
    linear = (X[:, used] @ coefs[:, used].T + intercepts).T
    linear[:, w == 0] = linear[:, [w.argmax()]]  # where the loss cannot overflow
    weighted = np.array([residuals(row) for row in linear]) * w
    worst = np.abs(weighted.sum(axis=1)).max() if model.fit_intercept else 0.0
    width = max(1, _BLOCK_ENTRIES // max(n, len(lambdas)))
    for start in range(0, p, width):
        columns = slice(start, start + width)
        gradient, unit = _gradient(table, columns, weighted, w, model)
        worst = np.maximum(
            worst, _violation(gradient, coefs[:, columns] * unit, lambdas, model, columns)
        )
    return float(worst)


def _centred(X: Any, w: Floats, centre: bool, constant: Any = 4 * _EPS) -> tuple[Floats, Floats]:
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
        mean = X.T @ w * model.fit_intercept
        size = np.maximum(abs(X).max(axis=0).toarray().ravel(), np.finfo(float).tiny)
        scaled = X @ sparse.diags_array(1 / size)
        variance = scaled.power(2).T @ w - (mean / size) ** 2
        unit, gradient = size * np.sqrt(np.abs(variance)), (X.T @ weighted_residuals.T).T
        full = np.flatnonzero(variance < 1e-2 * (mean / size) ** 2)
        dense, _ = _centred(X[:, full], w, model.fit_intercept, constant[full])
        unit[full], gradient[:, full] = _rms(dense, w), weighted_residuals @ dense
    else:
        dense, _ = _centred(X, w, model.fit_intercept, constant)
        unit = _rms(dense, w)
        if model.standardize:
            return weighted_residuals @ (dense / np.where(unit > 0, unit, 1.0)), unit
        gradient = weighted_residuals @ dense
    if not model.standardize:
        return gradient, np.ones_like(unit)
    return gradient / np.where(unit > 0, unit, 1.0), unit


def _violation(gradient: Floats, beta: Floats, lam: Floats, model: Model, columns: slice) -> float:
    ones = np.ones(beta.shape[1])
    factor = ones if model.penalty_factor is None else model.penalty_factor[columns]
    r = ones if model.adaptive_weights is None else model.adaptive_weights[columns]
    pull = gradient - model.ridge * beta
    error = (pull if model.positive else np.abs(pull)) - np.outer(lam, factor * r)
    k, j = np.nonzero(beta)
    t, u, v = (
        terms[columns][j] if terms.ndim == 2 else np.broadcast_to(terms, (len(j), len(terms)))
        for terms in (model.penalty.t, model.penalty.u, model.penalty.v)
    )
    size, level = np.abs(beta[k, j]) * r[j], lam[k] * factor[j]
    piece = (np.arange(len(j)), (size[:, None] >= level[:, None] * t).sum(axis=1) - 1)
    derivative = r[j] * (level * u[piece] - v[piece] * size)  # (3.1)
    error[k, j] = np.abs(pull[k, j] - np.sign(beta[k, j]) * derivative)
    return float(np.maximum(error.max(), -beta.min() if model.positive else 0.0))
