"""Estimates of risk: section 5. An intercept counts as one more column throughout."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from plus_py._util.types import Floats
from plus_py.exceptions import warn
from plus_py.paths.base import core_of
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.path import Path, linear_core_of
from plus_py.problem import inputs
from plus_py.problem.spectrum import FullFit, full_fit
from plus_py.stats.noise import estimate_sigma


def residual_variance(path: Path, lam: ArrayLike) -> Floats:
    """``RSS / (n - df)``, (5.13): a number, or shape (L,). NaN, with a warning, where df >= n."""
    core: PathCore = core_of(path)
    if not (isinstance(core, GridCore) and core.is_least_squares):
        core = linear_core_of(path)
    left = core.n - path.df(lam)
    if np.any(left <= 0):
        warn("the fit has no degrees of freedom left at some levels, so (5.13) is NaN there")
    return path.rss(lam) / np.where(left > 0, left, np.nan)


def full_model_sigma(path: Path, *, X: Any = None, y: Any = None) -> float:
    """The residual standard error of least squares on all columns, (5.6). Needs rank(X) < n."""
    core, full = _with_full_fit(path, X, y)
    return _residual_sigma(core, full)


def cp(
    path: Path, lam: ArrayLike, sigma: float | None = None, *, X: Any = None, y: Any = None
) -> Floats:
    """The estimate (5.9) of the squared error of the fitted mean: a number, or shape (L,).

    Parameters
    ----------
    path : Path
    lam : float or array_like of shape (L,)
    sigma : float, optional
        By default `full_model_sigma` if rank(X) < n, and else `estimate_sigma`.

    Warns
    -----
    PathWarning
        If the convexity that Theorem 8 asks for fails, as it does for any concave penalty with
        p > n. The estimate may then be biased.
    """
    core, full = _with_full_fit(path, X, y)
    path = Path(core)
    rank = full.rank + core.model.fit_intercept
    if sigma is None:
        sigma = _residual_sigma(core, full) if rank < core.n else estimate_sigma(path)
    variance = inputs.as_number(sigma, "sigma") ** 2
    _warn_unless_convex(core, full, "Theorem 8")
    df = core.df[core.locate(lam).step].reshape(np.shape(lam))[()]
    return path.rss(lam) - full.rss + variance * (2 * df - rank)


def error_matrix(
    path: Path, lam: float, sigma: float | None = None, *, X: Any = None, y: Any = None
) -> Floats:
    """The estimate (5.5) of ``E (b - beta)(b - beta)'`` on the scale of X: shape (p, p).

    X must have full column rank. `sigma` is `full_model_sigma` by default. Warns if the convexity
    that Theorem 7 asks for fails.
    """
    core, full = _with_full_fit(path, X, y)
    path = Path(core)
    lam = inputs.as_number(lam, "lam")
    if full.Sigma is None:
        raise ValueError(
            f"(5.5) needs X of full column rank, but its {path.n_features} columns have rank "
            f"{full.rank}"
        )
    sigma = _residual_sigma(core, full) if sigma is None else inputs.as_number(sigma, "sigma")
    _warn_unless_convex(core, full, "Theorem 7")

    # For columns of mean square 1
    moments = core.scale.moments
    Sigma_inverse = linalg.inv(full.Sigma)
    least_squares = Sigma_inverse @ moments.correlation * moments.y_rms
    gap = path.coef(lam) * moments.x_rms - least_squares
    eta = path.segments[int(core.locate(lam).step[0])].eta
    A = np.flatnonzero(eta)
    terms = _terms(core)
    Q = full.Sigma[np.ix_(A, A)] + np.diag(terms.ridge[A] - terms.v[A, np.abs(eta[A]) - 1])
    Q_inverse = np.zeros_like(Sigma_inverse)
    Q_inverse[np.ix_(A, A)] = np.linalg.inv(Q)
    estimate = np.outer(gap, gap) + sigma**2 / core.n * (2 * Q_inverse - Sigma_inverse)
    return estimate / moments.x_rms / moments.x_rms[:, None]


def coefficient_error(
    path: Path,
    lam: float,
    sigma: float | None = None,
    *,
    a: ArrayLike | None = None,
    X: Any = None,
    y: Any = None,
) -> float:
    """The estimate (5.7) of ``E sum((b - beta)**2)``, or (5.6) of ``E (a @ (b - beta))**2``.

    Being unbiased, it can be negative. The other parameters are those of `error_matrix`.

    Parameters
    ----------
    a : array_like of shape (p,), optional
    """
    matrix = error_matrix(path, lam, sigma, X=X, y=y)
    if a is None:
        return float(np.trace(matrix))
    weights = inputs.as_new_rows(a, path.n_features, path.feature_names, "a")
    return float((weights @ matrix @ weights.T).item())


class _Terms(NamedTuple):
    """The curvatures (p, m) and the ridge (p,), for columns of mean square 1."""

    v: Floats
    ridge: Floats


def _terms(path: LinearCore) -> _Terms:
    model = path.model
    rms = path.scale.moments.x_rms
    ratio = (path.scale.to_penalised / np.where(rms > 0, rms, 1.0)) ** 2
    weight = ratio * model.r(path.p) ** 2 * (model.factors(path.p) > 0)
    return _Terms(weight[:, None] * model.penalty.v, model.ridge * ratio)


def _with_full_fit(path: Path, X: Any, y: Any) -> tuple[LinearCore, FullFit]:
    core = linear_core_of(path, X, y)
    # The exact path of a grid has just been given its data.
    source = core.source_from(X, y) if isinstance(path, Path) else core.source_from(None, None)
    return core, full_fit(source, core.design_on(source), core.scale.moments, core.model)


def _residual_sigma(path: LinearCore, full: FullFit) -> float:
    left = path.n - full.rank - path.model.fit_intercept
    if left <= 0:
        raise ValueError("the full model has no residual degrees of freedom; give sigma")
    return float(np.sqrt(full.rss / left))


def _warn_unless_convex(path: LinearCore, full: FullFit, theorem: str) -> None:
    terms = _terms(path)
    concavity = terms.v.max(axis=1) - terms.ridge
    if concavity.max() <= 0:
        return
    if full.Sigma is None or linalg.eigvalsh(full.Sigma - np.diag(concavity))[0] <= 0:
        warn(
            f"the penalised loss is not globally convex, as {theorem} asks, so this estimate may "
            "be biased; a larger gamma or a ridge term makes it convex"
        )
