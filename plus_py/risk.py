"""Risk and the noise level: section 5 of Zhang (2010). The degrees of freedom are `Path.df`.

An intercept counts as one more column throughout. Functions that take `X` and `y` need them only
for a path that was loaded or unpickled.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from plus_py._types import Bools, Floats
from plus_py.evidence import PERFECT_FIT, closer_fit, warn_if_interpolating
from plus_py.exceptions import LevelNotReachedError, warn
from plus_py.path import Path
from plus_py.piecewise import Piecewise
from plus_py.problem import inputs
from plus_py.problem.source import design_again
from plus_py.problem.spectrum import FullFit, full_fit

__all__ = [
    "coefficient_error",
    "cp",
    "error_matrix",
    "estimate_sigma",
    "full_model_sigma",
    "residual_variance",
    "universal_level",
]

# Near a fold (5.10) has a spike, and so (5.13) has. A crossing counts if it lasts down to this
# share of its level.
_LASTING = 0.8


def universal_level(sigma: float, n: float, p: int) -> float:
    """The universal penalty level ``sigma * sqrt(2 log(p) / n)`` of (2.9)."""
    n, p = inputs.as_number(n, "n", positive=True), inputs.as_count(p, "p")
    return inputs.as_number(sigma, "sigma") * float(np.sqrt(2 * np.log(p) / n))


def residual_variance(path: Path, lam: ArrayLike) -> Floats:
    """``RSS / (n - df)``, (5.13): a number, or shape (L,). NaN, with a warning, where df >= n."""
    left = path.n_samples - path.df(lam)
    if np.any(left <= 0):
        warn("the fit has no degrees of freedom left at some levels, so (5.13) is NaN there")
    return path.rss(lam) / np.where(left > 0, left, np.nan)


def estimate_sigma(
    path: Path,
    r0: float = 1.0,
    *,
    rule: Literal["first", "literal"] = "first",
    lam_min: float = 0.0,
) -> float:
    """The noise level (5.14): (5.13) at the level where it meets ``n lam**2 / (r0 log p)``.

    Parameters
    ----------
    path : Path
        Of standardised columns.
    r0 : float, default 1
        The paper suggests 2/3 to 2.
    rule : {"first", "literal"}, default "first"
        "first" follows lambda down to the first level below which the inequality of (5.14)
        fails, and goes on failing while lambda falls by a fifth. It passes over segments that are
        not local minimisers or have df >= n. If a fit further down the path is too close to be
        chance at that noise level, its RSS / (n - d) is taken instead. "literal" takes the lowest
        level at which the inequality holds, as the paper writes; overfitted segments can make
        that far too small.
    lam_min : float, default 0
        The paper's lambda_*: no level below it is used. "literal" stops at the path's end if
        that is higher.

    Returns
    -------
    float
        0 for noiseless data that the path fits perfectly.

    Raises
    ------
    LevelNotReachedError
        If the path ends too soon to show the first crossing.
    ValueError
        If the literal rule gives a negative variance.
    """
    r0, lam_min = inputs.as_number(r0, "r0", positive=True), inputs.as_number(lam_min, "lam_min")
    if rule not in ("first", "literal"):
        raise ValueError(f"rule must be 'first' or 'literal'; got {rule!r}")
    warn_unless_standardised(path)
    sigma = noise_level(path, r0, rule, lam_min)
    warn_if_interpolating(path, sigma)
    return sigma


def noise_level(path: Path, r0: float = 1.0, rule: str = "first", lam_min: float = 0.0) -> float:
    """`estimate_sigma` for checked arguments."""
    sigma = _at_crossing(path, r0, rule, lam_min)
    closer = closer_fit(path, sigma, lam_min) if rule == "first" else None
    return closer.sigma if closer else sigma


def require_rows(n: float, needed: float = 1.0) -> None:
    """A rule that uses n needs it to be a count."""
    if n <= needed + 1e-9:
        raise ValueError(
            f"n = {n:g} leaves no degrees of freedom to estimate the noise or choose a level; if "
            "sample weights are given, n is their sum"
        )


def _at_crossing(path: Path, r0: float, rule: str, lam_min: float) -> float:
    n, unit = path.n_samples, path._scale.y_unit
    if not path._scale.summary.y_rms:
        return 0.0
    mse = path._mse_curve().above(lam_min / unit)
    step = path._locate(mse.low * unit)[0].step
    left = n - path._df[step]
    require_rows(n, path._df[step[0]])
    # Positive where the inequality of (5.14) fails.
    factor = r0 * np.log(path.n_features) / np.where(np.abs(left) > 1e-9, left, 1e-9)
    excess = mse.affine(factor, shift=-factor * PERFECT_FIT * mse.top[0], square=-1.0)
    usable = path._convex[step] & (left > 1e-9)
    if rule == "literal":
        level = excess.last_non_positive()
    else:
        level = _first_lasting_crossing(excess, usable)
        if path._lowest > max(lam_min, _LASTING * unit * (level or 0.0)):
            raise LevelNotReachedError(
                f"the path ends at lambda = {path._lowest:.6g}, before (5.14) has a solution that "
                "is known to last; go on with path.extend()"
            )
        if level is None and mse.bottom[-1] <= PERFECT_FIT * mse.top[0]:
            return 0.0
        level = mse.low[np.flatnonzero(usable)[-1]] if level is None else level
    level = mse.low[0] if level is None else level
    error, free = mse(np.array([level]))[0], left[np.searchsorted(-mse.low, -level)]
    if error <= PERFECT_FIT * mse.top[0]:
        return 0.0
    if free <= 0:
        raise ValueError(
            f"the literal rule ends at a level with {n - free:.0f} degrees of freedom for "
            f"n = {n:g}, so that (5.13) is negative; raise lam_min or use rule='first'"
        )
    return float(unit * np.sqrt(n * error / free))


def _first_lasting_crossing(excess: Piecewise, usable: Bools) -> float | None:
    """The first level from above below which `excess` stays positive for a while."""
    level, allowed = np.inf, usable
    while (crossing := excess.affine(-1.0).first_negative(allowed)) is not None:
        piece, found = crossing
        if excess.top[piece] > 0:  # it rose at a turning point: take the side where it had not
            found = excess.low[np.flatnonzero(usable[:piece]).max(initial=0)]
        level = min(level, found)
        again = excess.above(_LASTING * level).last_non_positive(usable)
        if again is None or again >= level * (1 - 1e-9):
            return float(level)
        if again <= PERFECT_FIT * excess.low[0]:
            return None
        level, allowed = again, usable & (excess.low < again)
    return None


def full_model_sigma(path: Path, *, X: Any = None, y: Any = None) -> float:
    """The root of the mean residual square of the full model, as in (5.6). Needs rank(X) < n."""
    return _residual_sigma(path, _full_fit(path, X, y))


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
    full = _full_fit(path, X, y)
    rank = full.rank + path._model.fit_intercept
    if sigma is None:
        sigma = _residual_sigma(path, full) if rank < path.n_samples else estimate_sigma(path)
    _warn_unless_convex(path, full, "Theorem 8")
    places, shape = path._locate(lam)
    df, variance = path._df[places.step].reshape(shape)[()], inputs.as_number(sigma, "sigma") ** 2
    return path.rss(lam) - full.rss + variance * (2 * df - rank)


def error_matrix(
    path: Path, lam: float, sigma: float | None = None, *, X: Any = None, y: Any = None
) -> Floats:
    """The estimate (5.5) of ``E (b - beta)(b - beta)'`` on the scale of X: shape (p, p).

    X must have full column rank. `sigma` is `full_model_sigma` by default. Warns if the convexity
    that Theorem 7 asks for fails.
    """
    full, lam = _full_fit(path, X, y), inputs.as_number(lam, "lam")
    if full.Sigma is None:
        raise ValueError(
            f"(5.5) needs X of full column rank, but its {path.n_features} columns have rank "
            f"{full.rank}"
        )
    sigma = _residual_sigma(path, full) if sigma is None else inputs.as_number(sigma, "sigma")
    _warn_unless_convex(path, full, "Theorem 7")
    summary, terms = path._scale.summary, _terms(path)
    inverse = linalg.inv(full.Sigma)
    gap = path.coef(lam) * summary.x_rms - inverse @ summary.correlation * summary.y_rms
    eta = path.segments[int(path._locate(lam)[0].step[0])].eta
    A = np.flatnonzero(eta)
    v = terms.v[A, np.abs(eta[A]) - 1]
    Q_inverse = np.zeros_like(inverse)
    Q_inverse[np.ix_(A, A)] = np.linalg.inv(full.Sigma[np.ix_(A, A)] + np.diag(terms.ridge[A] - v))
    estimate = np.outer(gap, gap) + sigma**2 / summary.n * (2 * Q_inverse - inverse)
    return estimate / summary.x_rms / summary.x_rms[:, None]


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
    weights = inputs.as_rows(a, path.n_features, path.feature_names, "a")
    return float((weights @ matrix @ weights.T).item())


def warn_unless_standardised(path: Path) -> None:
    """The universal level and (5.14) are levels for columns of mean square 1."""
    rms = path._scale.summary.x_rms
    if not path._model.standardize and np.abs(rms[rms > 0] - 1).max(initial=0.0) > 0.05:
        warn(
            "the universal level and (5.14) assume columns of mean square 1, which this fit with "
            "standardize=False does not have"
        )
        return
    thresholds = np.ones(path.n_features)
    for weights in (path._model.penalty_factor, path._model.adaptive_weights):
        thresholds *= 1.0 if weights is None else weights
    if thresholds.any() and not 0.5 <= (typical := np.median(thresholds[thresholds > 0])) <= 2:
        warn(
            "the universal level and (5.14) assume that a typical column is penalised at lambda, "
            f"but penalty_factor and adaptive_weights make that {typical:.3g} lambda; rescale "
            "them, or choose lambda by cross-validation"
        )


class _Terms(NamedTuple):
    """The curvatures (p, m) and the ridge (p,), for columns of mean square 1."""

    v: Floats
    ridge: Floats


def _terms(path: Path) -> _Terms:
    model, rms = path._model, path._scale.summary.x_rms
    ratio = (path._scale.to_penalised / np.where(rms > 0, rms, 1.0)) ** 2
    weight = ratio if model.adaptive_weights is None else ratio * model.adaptive_weights**2
    weight = weight if model.penalty_factor is None else weight * (model.penalty_factor > 0)
    return _Terms(weight[:, None] * model.penalty.v, model.ridge * ratio)


def _full_fit(path: Path, X: Any, y: Any) -> FullFit:
    source, summary = path._source_from(X, y), path._scale.summary
    design = design_again(source, path._model, summary, path.feature_names)
    return full_fit(source, design, summary, path._model)


def _residual_sigma(path: Path, full: FullFit) -> float:
    left = path.n_samples - full.rank - path._model.fit_intercept
    if left <= 0:
        raise ValueError("the full model has no residual degrees of freedom; give sigma")
    return float(np.sqrt(full.rss / left))


def _warn_unless_convex(path: Path, full: FullFit, theorem: str) -> None:
    terms = _terms(path)
    concavity = terms.v.max(axis=1) - terms.ridge
    if concavity.max() > 0 and (
        full.Sigma is None or linalg.eigvalsh(full.Sigma - np.diag(concavity))[0] <= 0
    ):
        warn(
            f"the penalised loss is not globally convex, as {theorem} asks, so this estimate may "
            "be biased; a larger gamma or a ridge term makes it convex"
        )
