"""Least squares estimators."""

from dataclasses import replace
from typing import Any, Self

from sklearn.base import RegressorMixin

from plus_py import cross_validation, evidence, fitting, reaching, risk, selection
from plus_py._types import Floats
from plus_py.cross_validation import CrossValidation
from plus_py.estimators.base import DEFAULT_GAMMA, PlusEstimator
from plus_py.exceptions import LevelNotReachedError, warn
from plus_py.path import Path
from plus_py.penalties import Spline
from plus_py.problem import inputs
from plus_py.tracing import DEFAULT_MAX_STEPS, Request

# A rule's path is traced in rounds, each to this share of the last level.
_NEXT = 0.6
# A criterion's minimum counts as found once the path has gone on to this share of its level.
_PASSED = 0.5


class PlusRegressor(RegressorMixin, PlusEstimator):
    """MC+, SCAD or lasso regression at one level of the exact path.

    It always answers at the level asked for. Where the main branch outruns `max_steps`, it goes
    on by jumps, warns once and sets `jumped_`.

    Parameters
    ----------
    alpha : float or {"universal", "cp", "aic", "bic", "ebic"}, default "universal"
        The penalty level lambda, or a rule of `plus_py.selection.select`.
    penalty : {"mcp", "scad", "lasso"} or Spline, default "mcp"
    gamma : float or array_like of shape (p,), default 3.7
        For "mcp" and "scad".
    sigma : float, optional
        The noise level for a rule; by default it is estimated by (5.14).
    fit_intercept, standardize, penalty_factor, adaptive_weights, ridge, positive, at_folds, max_steps, engine
        As in `plus_py.plus_path`.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
    intercept_, alpha_ : float
    sigma_ : float or None
        The noise level that a rule used.
    path_ : Path
        It holds no data.
    jumped_ : bool
        Whether the path took jumps that were not asked for.
    n_features_in_, feature_names_in_
        As in scikit-learn.
    """  # noqa: E501

    def __init__(
        self,
        alpha: float | str = "universal",
        penalty: Spline | str = "mcp",
        gamma: Any = DEFAULT_GAMMA,
        *,
        sigma: float | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        penalty_factor: Any = None,
        adaptive_weights: Any = None,
        ridge: float = 0.0,
        positive: bool = False,
        at_folds: str = "trace",
        max_steps: int = DEFAULT_MAX_STEPS,
        engine: str = "auto",
    ) -> None:
        self._remember(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Trace the path as far as `alpha` needs. X is (n, p); y and `sample_weight` are (n,)."""
        rows, weights = self._rows(X, y, sample_weight)
        model = self._model(rows, weights, self.gamma)
        request = Request.checked(
            max_steps=self.max_steps, at_folds=self.at_folds, engine=self.engine
        )
        if isinstance(self.alpha, str):
            path = fitting.fit(rows, model, replace(request, lam_min_ratio=_NEXT**2))
            if self.sigma is None or self.alpha == "universal":
                risk.warn_unless_standardised(path)
            path, alpha, sigma = _by_rule(path, self.alpha, self.sigma, request)
            if self.sigma is None and sigma:
                ahead = evidence.looked_ahead(path, request)
                if (closer := evidence.closer_fit(ahead, sigma)) is not None:
                    path, alpha, sigma = _by_rule(path, self.alpha, closer.sigma, request)
        else:
            alpha, sigma = inputs.as_number(self.alpha, "alpha"), None
            path = fitting.fit(rows, model, replace(request, lam_min=alpha))
        path = reaching.reach(path, alpha, request)
        if sigma is not None and self.sigma is None:
            evidence.warn_if_interpolating(path, sigma)
        self._keep(path, alpha)
        self.sigma_, self.jumped_ = sigma, reaching.jumped(path, request)
        if self.jumped_:
            warn(reaching.jump_notice(path, request))
        return self

    def predict(self, X: Any) -> Floats:
        """The fitted values (m,) for the m rows of X."""
        return self._linear_predictor(X)


class PlusRegressorCV(RegressorMixin, PlusEstimator):
    """`PlusRegressor` with alpha, and optionally gamma, chosen by exact cross-validation.

    Parameters
    ----------
    penalty : {"mcp", "scad", "lasso"} or Spline, default "mcp"
    gamma : float or sequence of float, default 3.7
        Several values to choose among.
    cv : int, splitter or iterable, default 5
        As in scikit-learn. With `groups`, a number means `GroupKFold`.
    one_se : bool, default False
        Take the highest level within one standard error of the least error.
    alpha_min : float, optional
        The lowest level to consider. By default the paths go on until the minimum is passed.
    n_jobs : int, optional
    fit_intercept, standardize, penalty_factor, adaptive_weights, ridge, positive, at_folds, max_steps, engine
        As in `plus_py.cross_validate`.

    Attributes
    ----------
    coef_, intercept_, alpha_, path_, jumped_, n_features_in_, feature_names_in_
        As in `PlusRegressor`.
    gamma_ : float or None
    cv_ : CrossValidation
        The error curve, its plot, and which folds jumped or fell short.
    """  # noqa: E501

    def __init__(
        self,
        penalty: Spline | str = "mcp",
        gamma: Any = DEFAULT_GAMMA,
        *,
        cv: Any = 5,
        one_se: bool = False,
        alpha_min: float | None = None,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        penalty_factor: Any = None,
        adaptive_weights: Any = None,
        ridge: float = 0.0,
        positive: bool = False,
        at_folds: str = "trace",
        max_steps: int = DEFAULT_MAX_STEPS,
        engine: str = "auto",
    ) -> None:
        self._remember(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Cross-validate, then fit on all rows. `sample_weight` and `groups` are (n,)."""
        rows, weights = self._rows(X, y, sample_weight)
        lowest = None if self.alpha_min is None else inputs.as_number(self.alpha_min, "alpha_min")
        request = Request.checked(
            lowest, max_steps=self.max_steps, at_folds=self.at_folds, engine=self.engine
        )
        one_se, models = inputs.as_flag(self.one_se, "one_se"), self._candidates(rows, weights)
        result = cross_validation.best_of(
            rows, models, self._folds(rows, groups, weights), request, self.n_jobs
        )
        self._keep(result.path, result.lam_1se if one_se else result.lam)
        self.cv_, self.gamma_ = _without_data(result), getattr(result.penalty, "gamma", None)
        self.jumped_ = reaching.jumped(result.path, request)
        return self

    def predict(self, X: Any) -> Floats:
        """The fitted values (m,) for the m rows of X."""
        return self._linear_predictor(X)


def _by_rule(
    path: Path, rule: str, sigma: float | None, request: Request
) -> tuple[Path, float, float]:
    """Extend `path` until the rule is settled. Returns it, the level and the noise level."""
    while True:
        try:
            level, noise = selection.level_by_rule(path, rule, sigma)
        except LevelNotReachedError:
            if path._shortfall() and path.at_folds != "trace":
                raise
        else:
            stuck = path._shortfall() and path.at_folds != "trace"
            if rule == "universal" or not noise or stuck or _is_settled(path, level, noise):
                return path, level, noise
        deep = path._lowest < 1e-6 * path.lambdas[0]
        path = reaching.reach(path, 0.0 if deep else _NEXT * path._lowest, request)


def _is_settled(path: Path, level: float, sigma: float) -> bool:
    """Whether the path is well past a criterion's minimum, and past the level of the noise."""
    noise_level = sigma / path.n_samples**0.5
    return path._lowest <= min(max(_PASSED * level, noise_level), 2 * noise_level)


def _without_data(result: CrossValidation) -> CrossValidation:
    candidates = tuple(map(_without_data, result.candidates))
    return replace(result, path=replace(result.path, _source=None), candidates=candidates)
