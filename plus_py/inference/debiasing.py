"""The debiased estimates of Zhang and Zhang (2014)."""

import numbers
from typing import Any

import numpy as np

from plus_py._util.blocks import ranges
from plus_py._util.extras import require
from plus_py._util.parallel import run_lazily
from plus_py._util.threads import Team
from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.request import Request
from plus_py.exceptions import warn
from plus_py.inference.projections import Projection, bias_bound, projection
from plus_py.inference.result import Intervals
from plus_py.paths.lookup import SAME_LEVEL
from plus_py.penalties import DEFAULT_PENALTY, Spline
from plus_py.problem import inputs
from plus_py.problem.designs.gram_columns import CACHE_BYTES, GramColumns
from plus_py.problem.model import Model
from plus_py.problem.source import Rows, as_rows
from plus_py.tuning.by_rule import tuned
from plus_py.tuning.task import Task

_BATCH = 128  # columns, for one task of joblib and one tick of the progress bar
# The whole Gram matrix is computed at once if this share of the columns is asked for.
_MOST_COLUMNS = 0.05
# A column is too collinear if the others leave it less than this share of its variance.
_COLLINEAR = 1e-4
_NAMED = 5


def intervals(
    X: Any,
    y: Any,
    level: float = 0.95,
    *,
    columns: Any = None,
    penalty: Spline | str = DEFAULT_PENALTY,
    sigma: float | str | None = None,
    fit_intercept: bool = True,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Intervals:
    """Confidence intervals and p-values for the coefficients of a linear model, also if p > n.

    The start b is MC+ at the universal level (2.9), with residuals r. The estimate of column j is
    ``b_j + z_j @ r / (z_j @ x_j)``, and its standard error ``sigma * norm(z_j) / (z_j @ x_j)``,
    where z_j is the residual of a lasso of x_j on the other columns. That assumes a linear model
    with independent noise of one variance, and far fewer effects than sqrt(n) / log(p) in theory.

    Parameters
    ----------
    X : array_like, data frame or sparse matrix of shape (n, p)
    y : array_like of shape (n,)
    level : float, default 0.95
        Of each interval by itself.
    columns : sequence of int or str, or a mask of shape (p,), optional
        Positions or names; by default all. Choose them before you look at y: the adjusted p-values
        allow for these alone.
    penalty : Spline or str, default MCP(gamma=3.7)
        For the start.
    sigma : float or "paper", optional
        The noise level, as in `selection.select`.
    fit_intercept : bool, default True
    n_jobs : int, optional
        As in joblib.
    progress : bool, default False

    Returns
    -------
    Intervals

    Warns
    -----
    PathWarning
        If a column is constant, or too collinear with the others for its interval to mean much.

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
    rows = as_rows(X, y)
    wanted = _as_columns(columns, rows)
    model = Model.checked(rows.p, rows.names, penalty, fit_intercept=fit_intercept)
    request = Request.checked(at_folds="auto")
    shows_progress = inputs.as_flag(progress, "progress")
    start = tuned(Task(rows, model, request), "universal", sigma, "path")
    if not start.sigma:
        raise ValueError("the noise level is 0, so there are no intervals; give sigma")
    b = start.path.coef(np.array([start.lam]))[0]
    used = np.flatnonzero(b)
    residuals = (
        rows.y - rows.table.values[:, used] @ b[used] - start.path.intercept(np.array([start.lam]))
    )

    design, moments = rows.summarised(model)
    found = _projections(rows, model, wanted, request.engine, n_jobs, shows_progress)
    gradient = design.correlate(residuals[None] / moments.n)[0]
    with_residuals = gradient[wanted] - np.array(
        [each.coef @ gradient[each.columns] for each in found]
    )
    square, product, bias_factor, lam = np.array(
        [(each.square, each.product, each.bias_factor, each.lam) for each in found]
    ).T
    rms = np.where(moments.x_rms > 0, moments.x_rms, np.nan)[wanted]
    names = tuple(map(start.path.label, wanted.tolist()))
    is_collinear = (bias_factor > bias_bound(rows.p) * (1 + SAME_LEVEL)) | (square < _COLLINEAR)
    _warn_of(names, np.isnan(rms), is_collinear)
    return Intervals(
        names=names,
        columns=wanted,
        estimate=b[wanted] + with_residuals / product / rms,
        standard_error=start.sigma * np.sqrt(square / moments.n) / product / rms,
        level=float(level),
        sigma=start.sigma,
        start=b[wanted],
        projection_lam=lam,
        bias_factor=bias_factor,
        is_collinear=is_collinear,
    )


def _projections(
    rows: Rows, model: Model, wanted: Ints, engine: str, n_jobs: int | None, shows_progress: bool
) -> list[Projection]:
    Sigma = None
    if len(wanted) >= _MOST_COLUMNS * rows.p and 8 * rows.p**2 <= CACHE_BYTES:
        with Team(rows.entries):
            Sigma = rows.summarised(model)[0].gram(np.arange(rows.p))
        np.fill_diagonal(Sigma, 1.0)
    calls = [(rows, model, Sigma, wanted[batch], engine) for batch in ranges(len(wanted), _BATCH)]
    # These paths are short, so they hold the GIL for much of their time.
    batches = run_lazily(_project, calls, n_jobs, prefer="processes")
    if shows_progress:
        tqdm = require("tqdm.auto", "progress").tqdm
        batches = tqdm(batches, "Projections", len(calls), unit=" batches")
    return [each for batch in batches for each in batch]


def _project(
    rows: Rows, model: Model, Sigma: Floats | None, batch: Ints, engine: str
) -> list[Projection]:
    # A cache holds addresses, so each task makes its own; it may run in another process.
    design, moments = rows.summarised(model)
    chi = GramColumns(design, rows.p, None)
    if Sigma is not None:
        chi.store(np.arange(rows.p), Sigma)
    return [projection(chi, j, moments.n, engine) for j in batch.tolist()]


def _as_columns(columns: Any, rows: Rows) -> Ints:
    """The positions of the columns that a user has named."""
    if columns is None:
        return np.arange(rows.p)
    given = list(columns) if np.iterable(columns) and not isinstance(columns, str) else [columns]
    if len(given) == rows.p and all(isinstance(each, bool | np.bool_) for each in given):
        given = np.flatnonzero(given).tolist()
    by_name = {name: j for j, name in enumerate(rows.names or ())}
    positions = []
    for each in given:
        is_position = isinstance(each, numbers.Integral) and not isinstance(each, bool)
        if is_position and 0 <= each < rows.p:
            positions.append(int(each))
        elif isinstance(each, str) and each in by_name:
            positions.append(by_name[each])
        else:
            raise ValueError(
                f"columns has {each!r}, which is no name of X and no position below {rows.p}"
            )
    if not positions or len(set(positions)) < len(positions):
        raise ValueError("columns must name at least one column, and none twice")
    return np.array(positions, dtype=np.intp)


def _warn_of(names: tuple[str, ...], is_constant: Bools, is_collinear: Bools) -> None:
    def listed(are_meant: Bools) -> str:
        meant = [name for name, is_meant in zip(names, are_meant, strict=True) if is_meant]
        more = f" and {len(meant) - _NAMED} more" if len(meant) > _NAMED else ""
        return ", ".join(meant[:_NAMED]) + more

    notes = []
    if is_constant.any():
        notes.append(f"these columns are constant, so their results are NaN: {listed(is_constant)}")
    if is_collinear.any():
        notes.append(
            "these columns are too collinear with the others for their intervals to mean much "
            f"(see is_collinear): {listed(is_collinear)}"
        )
    if notes:
        warn("; ".join(notes))
