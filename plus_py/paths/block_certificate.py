"""An independent check of (7.3) for groups and several outputs. It starts from raw data."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plus_py._util.types import Floats
from plus_py.paths.certificate import centred_copy
from plus_py.problem.inputs import Table
from plus_py.problem.model import Model

_DEPENDENT = 1e-14  # of the largest eigenvalue of a group's correlations
_CONSTANT = 1e-14  # a column's spread, over its mean


def largest_block_violation(
    table: Table,
    model: Model,
    pull: Callable[[Floats], Floats],
    lambdas: Floats,
    coefs: Floats,
    intercepts: Floats,
) -> float:
    """The largest violation of (7.3) at L points, with `coefs` (L, p, M).

    `pull` maps linear predictors (n, M) to minus the mean loss's gradient (n, M).
    """
    X = table.values
    w = model.row_weights(X.shape[0])
    w = w / w.sum()
    residuals = []
    for coef, intercept in zip(coefs, intercepts, strict=True):
        used = np.flatnonzero(coef.any(axis=1))
        linear = X[:, used] @ coef[used] + intercept
        linear[w == 0] = linear[w.argmax()]  # where the loss cannot overflow
        residuals.append(pull(linear))
    by_row = np.stack(residuals, axis=1)  # (n, L, M)
    worst = np.linalg.norm(by_row.sum(axis=0), axis=1).max() if model.fit_intercept else 0.0

    p = X.shape[1]
    factors, r = model.factors(p), model.r(p)
    for columns in model.groups.members if model.groups else np.arange(p)[:, None]:
        gradient, beta = _as_penalised(X[:, columns], w, model, by_row, coefs[:, columns])
        j = columns[0]
        worst = max(worst, _violation(gradient, beta, lambdas * factors[j], r[j], model, j))
    return float(worst)


def _as_penalised(
    X: Any, w: Floats, model: Model, residuals: Floats, coefs: Floats
) -> tuple[Floats, Floats]:
    """One group's gradient and coefficients (L, rank, M), in the norm that the penalty takes."""
    X, _ = centred_copy(X, w, model.fit_intercept, _CONSTANT)
    rms = np.sqrt(w @ X**2)
    varies = rms > 0
    X, rms, coefs = X[:, varies], rms[varies], coefs[:, varies]
    gradient = np.tensordot(X, residuals, (0, 0)).transpose(1, 0, 2)
    if not model.standardize or not varies.any():
        return gradient, coefs
    _, lengths, directions = np.linalg.svd(X / rms * np.sqrt(w)[:, None], full_matrices=False)
    is_kept = lengths**2 > _DEPENDENT * lengths[0] ** 2
    lengths, directions = lengths[is_kept, None], directions[is_kept]
    return directions / rms @ gradient / lengths, directions * rms @ coefs * lengths


def _violation(
    gradient: Floats, beta: Floats, lam: Floats, r: float, model: Model, j: int
) -> float:
    """For the group whose first column is j. `lam` includes its penalty factor."""
    level = lam * np.sqrt(max(beta.shape[1], 1))
    t, u, v = (
        terms[j] if terms.ndim == 2 else terms
        for terms in (model.penalty.t, model.penalty.u, model.penalty.v)
    )
    size = np.linalg.norm(beta, axis=(1, 2))
    piece = (size[:, None] * r >= level[:, None] * t).sum(axis=1) - 1
    derivative = r * (level * u[piece] - v[piece] * size * r) + model.ridge * size
    direction = beta / np.where(size > 0, size, 1.0)[:, None, None]
    left = np.linalg.norm(gradient - derivative[:, None, None] * direction, axis=(1, 2))
    return float(np.where(size > 0, left, left - level * r).max())
