"""The functions that fit least squares paths."""

from typing import Any, Literal

from numpy.typing import ArrayLike

from plus_py._util.threads import Team
from plus_py.engine.linear.driver import LinearEngine
from plus_py.engine.linear.origin import origin
from plus_py.engine.request import DEFAULT_MAX_STEPS, Request
from plus_py.engine.running import run
from plus_py.fitting.arguments import model_from, refuse_groups
from plus_py.paths.base import warn_if_short
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.path import Path
from plus_py.penalties import DEFAULT_PENALTY, Spline
from plus_py.problem.model import Model
from plus_py.problem.source import Source, as_rows, problem_of
from plus_py.problem.sufficient import SufficientStats, accumulated_of


def plus_path(
    X: Any,
    y: Any,
    penalty: Spline | str = DEFAULT_PENALTY,
    *,
    lam_min: float | None = None,
    lam_min_ratio: float | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    max_active: int | None = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    sample_weight: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    adaptive_weights: ArrayLike | None = None,
    ridge: float = 0.0,
    positive: bool = False,
    at_folds: Literal["trace", "jump", "auto"] = "trace",
    engine: Literal["auto", "compiled", "reference"] = "auto",
    progress: bool = False,
    column_groups: None = None,
) -> Path:
    """Trace the main branch (2.7) of the critical points of the penalised loss (1.1).

    The loss is ``RSS / (2 n) + sum(rho(abs(b_j); lambda))``, where b holds the coefficients of
    the columns scaled to mean square 1. The main branch is the continuous curve of solutions that
    starts from the null model at lambda_max. A "level" is a value of lambda.

    Parameters
    ----------
    X : array_like, data frame or SciPy sparse matrix of shape (n, p)
        Never modified. An array of float64, float32 or 8-bit integers is not copied either.
    y : array_like of shape (n,) or (n, 1)
    penalty : Spline or {"lasso", "mcp", "scad"}, default MCP(gamma=3.7)
    lam_min, lam_min_ratio : float, optional
        Stop at the first turning point at or below `lam_min`, or ``lam_min_ratio * lambda_max``.
        By default 0 if n > p, and else 0.01 lambda_max.
    max_steps : int, default 20000
        Stop, with a warning, after this many segments.
    max_active : int, optional
        Stop before a segment that has more than this many active variables.
    fit_intercept : bool, default True
        Fit an unpenalised intercept.
    standardize : bool, default True
        If False, the penalty acts on the coefficients of X as it is.
    sample_weight : array_like of shape (n,), optional
        Non-negative frequencies: an integer weight equals repeating the row, and n is their sum.
    penalty_factor : array_like of shape (p,), optional
        Column j is penalised at the level ``penalty_factor[j] * lambda``; 0 leaves it unpenalised.
        A dict maps column names to factors; columns that it omits get 1.
    adaptive_weights : array_like of shape (p,), optional
        The positive r_j of (7.2): column j's penalty becomes ``rho(r_j * abs(b_j); lambda)``.
    ridge : float, default 0
        Adds ``ridge * sum(b**2) / 2`` to the loss, the same at every level.
    positive : bool, default False
        Keep every coefficient non-negative.
    at_folds : {"trace", "jump", "auto"}, default "trace"
        What to do at a fold, where lambda would start to rise again. "trace" follows the main
        branch, as the paper does. "jump" moves to a nearby local minimiser at the same lambda and
        goes on downward. "auto" traces for `max_steps` steps, then finishes as "jump" does, without
        a warning; `Path.left_main_branch_at` gives the lambda of the first jump.
    engine : {"auto", "compiled", "reference"}, default "auto"
        "auto" is the compiled engine if it was built.
    progress : bool, default False
        Show a tqdm bar.
    column_groups : None
        Groups have no exact path, and need `grid_path`.

    Returns
    -------
    Path

    Warns
    -----
    PathWarning
        If the path stops before the end asked for.

    Examples
    --------
    >>> from plus_py import MCP
    >>> X = [[1, 1], [1, -1], [-1, 1], [-1, -1]]
    >>> path = plus_path(X, [4, 2, -2, -4], MCP(gamma=2))
    >>> path.lambdas.tolist()
    [3.0, 1.5, 1.0, 0.5, 0.0]
    >>> path.coef(0.75).round(12).tolist()
    [3.0, 0.5]
    """
    refuse_groups(column_groups, "plus_path")
    arguments = locals()
    request = Request.from_arguments(arguments)
    rows = as_rows(X, y)
    path = fit_linear(rows, model_from(rows, arguments), request)
    warn_if_short(path)
    return Path(path)


def plus_path_gram(
    stats: SufficientStats,
    penalty: Spline | str = DEFAULT_PENALTY,
    *,
    lam_min: float | None = None,
    lam_min_ratio: float | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    max_active: int | None = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    penalty_factor: ArrayLike | None = None,
    adaptive_weights: ArrayLike | None = None,
    ridge: float = 0.0,
    positive: bool = False,
    at_folds: Literal["trace", "jump", "auto"] = "trace",
    engine: Literal["auto", "compiled", "reference"] = "auto",
    progress: bool = False,
) -> Path:
    """`plus_path` from sufficient statistics, for data with too many rows to hold.

    Parameters
    ----------
    stats : SufficientStats
        The statistics of X and y, with any row weights. Other parameters are as in `plus_path`.

    Returns
    -------
    Path

    Examples
    --------
    >>> stats = SufficientStats.from_data([[1, 1], [1, -1], [-1, 1], [-1, -1]], [4, 2, -2, -4])
    >>> plus_path_gram(stats, "lasso").coef(0.5).round(12).tolist()
    [2.5, 0.5]
    """
    if not isinstance(stats, SufficientStats):
        raise TypeError(
            f"stats must be a SufficientStats; got {type(stats).__name__}. Build one with "
            "SufficientStats.from_data(X, y) or SufficientStats.from_products(xtx, xty, yty, n)"
        )
    arguments = locals()
    request = Request.from_arguments(arguments)
    source = accumulated_of(stats)
    path = fit_linear(source, model_from(source, arguments), request)
    warn_if_short(path)
    return Path(path)


def fit_linear(source: Source, model: Model, request: Request) -> LinearCore:
    """Fit the path from checked inputs. The caller warns if the path stopped early."""
    with Team(source.entries):
        problem, scale = problem_of(source, model, None, source.names)
        trace, reason = run(LinearEngine(problem, request.engine), origin(problem), request, scale)
    return LinearCore(
        trace, scale, model, source.names, reason, request.engine, request.at_folds, source
    )
