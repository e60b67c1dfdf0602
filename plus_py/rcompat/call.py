"""`plus`, with R's arguments in R's order."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.types import Floats
from plus_py.engine.request import Request
from plus_py.engine.state import StopReason
from plus_py.exceptions import warn
from plus_py.fitting.linear import fit_linear
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.path import Path
from plus_py.penalties import L1
from plus_py.problem import inputs
from plus_py.problem.model import Model
from plus_py.problem.source import Rows
from plus_py.rcompat.fit import PlusFit
from plus_py.rcompat.levels import as_r_levels, reached_levels
from plus_py.rcompat.penalty import choose_penalty

# R takes gamma from the data only up to this p, and if 1 - the largest correlation is this large.
_MOST_COLUMNS_FOR_GAMMA = 1000
_LEAST_ROOM = 1e-5
# Up to 64 rows of a user's Gram matrix are checked, to 1e-6 of their largest entry.
_GRAM_ROWS = 64
_GRAM_TOLERANCE = 1e-6


def plus(
    x: Any,
    y: Any,
    method: str | None = None,
    m: int = 2,
    gamma: float | None = None,
    v: ArrayLike | None = None,
    t: ArrayLike | None = None,
    monitor: bool = False,
    normalize: bool = True,
    intercept: bool = True,
    gram: ArrayLike | None = None,
    use_gram: bool = False,
    eps: float = 1e-15,
    max_steps: int = 500,
    lam: ArrayLike | None = None,
    bug_compatible: bool = False,
    *,
    engine: Literal["auto", "compiled", "reference"] = "auto",
) -> PlusFit:
    """Fit a LASSO, MC+, SCAD or general spline path as `plus()` in R does.

    Parameters
    ----------
    x : array_like, data frame or sparse matrix of shape (n, p)
    y : array_like of shape (n,)
    method : {"lasso", "mc+", "scad", "general"}, optional
        "mc" and "mcp" also mean MC+. If it is missing, `m` decides.
    m : int, default 2
        The number of knots in (3.1): 1 for the lasso, 2 for MC+, 3 for SCAD.
    gamma : float, optional
        The last knot. Missing or 0 means 3.7, as does a value up to 1 for SCAD.
    v, t : array_like of shape (m,), optional
        The curvatures and knots of (3.1), for ``method="general"`` or ``m >= 4``.
    monitor : bool, default False
        Print every move.
    normalize : bool, default True
        Scale the columns to mean square 1.
    intercept : bool, default True
        Centre the columns. As in R, `predict` then still has no intercept; `PlusFit.path` does.
    gram : array_like of shape (p, p), optional
        X'X of the centred and scaled x. With `use_gram` it is checked against x; the few columns
        that a path needs cost no more to compute afresh.
    use_gram : bool, default False
        With p <= 1000, makes a missing gamma 2 / (1 - the largest off-diagonal of abs(X'X / n)).
    eps : float, default 1e-15
        Accepted for R's sake. It has no effect, since tolerances here are relative and fixed.
    max_steps : int, default 500
        Stop, with a warning, after this many segments.
    lam : array_like, optional
        The levels for `PlusFit.beta`. The path stops at the first turning point below them all.
    bug_compatible : bool, default False
        Reproduce R's wrong last lambda (D1) and its interpolation of the last segment (D2).
    engine : {"auto", "compiled", "reference"}, default "auto"

    Returns
    -------
    PlusFit

    Examples
    --------
    >>> x = [[1, 1], [1, -1], [-1, 1], [-1, -1]]
    >>> fit = plus(x, [4, 2, -2, -4], method="lasso", lam=[2, 0.5])
    >>> fit.beta.round(12).tolist(), fit.dim.tolist()
    ([[1.0, 0.0], [2.5, 0.5]], [1, 2])
    """
    given = inputs.as_table(x, "x")
    # R's fit is a value: later changes to the caller's x must not reach it.
    table = replace(given, values=_copy(given.values))
    rows = Rows(table, inputs.as_row_values(y, "y", table).copy())
    inputs.as_number(eps, "eps")
    monitor = inputs.as_flag(monitor, "monitor")
    levels = None if lam is None else as_r_levels(lam)
    lam_min = 0.0 if levels is None else float(np.nextafter(levels.min(), 0))
    request = Request.checked(lam_min=lam_min, max_steps=max_steps, engine=engine)
    model = Model.checked(
        table.values.shape[1],
        table.names,
        L1(),
        fit_intercept=inputs.as_flag(intercept, "intercept"),
        standardize=inputs.as_flag(normalize, "normalize"),
    )
    if inputs.as_flag(use_gram, "use_gram") and gram is not None:
        _check_gram(gram, rows, model)
    choice = choose_penalty(
        method, m, gamma, v, t, lambda: _gamma_from_data(rows, model) if use_gram else None
    )
    path = fit_linear(rows, replace(model, penalty=choice.penalty), request)
    bug_compatible = inputs.as_flag(bug_compatible, "bug_compatible")
    fit = PlusFit(
        table.values,
        rows.y,
        Path(path),
        choice.method,
        choice.gamma,
        request.max_steps,
        levels,
        bug_compatible,
    )
    if monitor:
        fit.print(print_moves=None)
    lowest = fit.lam_path.min() if bug_compatible else path.lowest
    _, dropped = reached_levels(levels, fit.lam_path, lowest)
    if notes := [note for note in (_shortfall(path, request), dropped) if note]:
        warn("; ".join(notes))
    return fit


def _shortfall(path: LinearCore, request: Request) -> str | None:
    """Why `path` stopped early, if it did, advising only arguments that `plus` has."""
    if path.stop_reason is not StopReason.MAX_STEPS:
        return path.shortfall
    return (
        f"the path stopped at max_steps={request.max_steps}, having reached "
        f"lambda = {path.lowest:.6g}; raise max_steps to go further"
    )


def _copy(values: Any) -> Any:
    return values.copy(order="K") if isinstance(values, np.ndarray) else values.copy()


def _prepared_gram(rows: Rows, model: Model, columns: Any) -> Floats:
    """These rows of X'X / n, for the centred and scaled x."""
    design, moments = rows.summarised(model)
    block = design.gram(columns)
    return block if model.standardize else block * np.outer(moments.x_rms[columns], moments.x_rms)


def _gamma_from_data(rows: Rows, model: Model) -> float | None:
    p = rows.table.values.shape[1]
    if p > _MOST_COLUMNS_FOR_GAMMA:
        return None
    Sigma = _prepared_gram(rows, model, np.arange(p))
    np.fill_diagonal(Sigma, 0.0)
    room = 1 - float(np.abs(Sigma).max())
    return 2 / room if room >= _LEAST_ROOM else None


def _check_gram(gram: ArrayLike, rows: Rows, model: Model) -> None:
    """Compare evenly spread rows of `gram` with those of x."""
    n, p = rows.table.values.shape
    table = inputs.as_table(gram, "gram")
    if table.values.shape != (p, p):
        raise ValueError(f"gram must have shape {(p, p)}; got {table.values.shape}")
    table.require_finite()
    columns = np.arange(0, p, math.ceil(p / _GRAM_ROWS))
    expected = n * _prepared_gram(rows, model, columns)
    if np.abs(table.values[columns] - expected).max() > _GRAM_TOLERANCE * np.abs(expected).max():
        raise ValueError(
            "gram is not X'X of x after centring (if intercept) and scaling to mean square 1 "
            "(if normalize); R would have used it and returned a wrong path"
        )
