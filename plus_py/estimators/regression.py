"""Least squares estimators."""

from dataclasses import replace
from typing import Any, Self

from sklearn.base import RegressorMixin

from plus_py._util.types import Floats
from plus_py.engine.request import DEFAULT_MAX_STEPS, Request
from plus_py.estimators.base import PlusEstimator
from plus_py.exceptions import warn
from plus_py.fitting.continuing import has_jumped_unasked, jump_notice, reach
from plus_py.fitting.linear import fit_linear
from plus_py.paths.base import core_of
from plus_py.paths.path import Path
from plus_py.penalties import DEFAULT_GAMMA, Spline
from plus_py.problem import inputs
from plus_py.tuning.by_rule import by_rule
from plus_py.tuning.cross_validation import CrossValidation, best_of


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
        request = Request.from_arguments(vars(self))
        if isinstance(self.alpha, str):
            path, alpha, sigma = by_rule(rows, model, request, self.alpha, self.sigma)
        else:
            alpha = inputs.as_number(self.alpha, "alpha")
            sigma = None
            path = reach(fit_linear(rows, model, request.down_to(alpha)), alpha, request)
        self._keep(Path(path), alpha)
        self.sigma_ = sigma
        self.jumped_ = has_jumped_unasked(path, request)
        if notice := jump_notice(path, request):
            warn(notice)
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
        one_se = inputs.as_flag(self.one_se, "one_se")
        models = self._candidates(rows, weights)
        result = best_of(rows, models, self._splits(rows, groups, models[0]), request, self.n_jobs)
        self._keep(result.path, result.lam_1se if one_se else result.lam)
        self.cv_ = _without_data(result)
        self.gamma_ = getattr(result.penalty, "gamma", None)
        self.jumped_ = has_jumped_unasked(core_of(result.path), request)
        return self

    def predict(self, X: Any) -> Floats:
        """The fitted values (m,) for the m rows of X."""
        return self._linear_predictor(X)


def _without_data(result: CrossValidation) -> CrossValidation:
    candidates = tuple(map(_without_data, result.candidates))
    return replace(result, path=Path(core_of(result.path).holding(None)), candidates=candidates)
