"""Logistic and Poisson estimators."""

from dataclasses import replace
from typing import Any, ClassVar, Self, cast

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, d2_tweedie_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from plus_py._util.types import Floats
from plus_py.engine.request import DEFAULT_GLM_MAX_STEPS, Request
from plus_py.engine.state import StopReason
from plus_py.estimators.base import PlusEstimator
from plus_py.exceptions import warn
from plus_py.fitting.continuing import has_jumped_unasked, jump_notice
from plus_py.losses.rowwise import Binomial, Loss, Poisson
from plus_py.paths.base import core_of
from plus_py.paths.glm_path import GLMPath
from plus_py.paths.smooth_core import SmoothCore
from plus_py.penalties import DEFAULT_GAMMA, Spline
from plus_py.problem import inputs
from plus_py.problem.model import Model
from plus_py.problem.source import Rows
from plus_py.tuning import smooth_search
from plus_py.tuning.smooth_search import Task, Tuned

# With this ridge every level has a finite solution.
RESCUE_RIDGE = 1e-3
_DIVERGED = (StopReason.SEPARATION, StopReason.SATURATION, StopReason.RUNAWAY_FOLD)


class _GLM(PlusEstimator):
    """At a level that is given, or chosen by a criterion."""

    _loss: ClassVar[Loss]

    def __init__(
        self,
        alpha: float | str = "ebic",
        penalty: Spline | str = "mcp",
        gamma: Any = DEFAULT_GAMMA,
        *,
        fit_intercept: bool = True,
        standardize: bool = True,
        penalty_factor: Any = None,
        adaptive_weights: Any = None,
        ridge: float = 0.0,
        positive: bool = False,
        at_folds: str = "jump",
        max_steps: int = DEFAULT_GLM_MAX_STEPS,
    ) -> None:
        self._remember(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Trace the path as far as `alpha` needs. X is (n, p); the others are (n,)."""
        rows, weights = self._rows(X, y, sample_weight)
        if isinstance(self.alpha, str) and self.alpha not in smooth_search.CRITERIA:
            raise ValueError(f"alpha must be a number, 'aic', 'bic' or 'ebic'; got {self.alpha!r}")

        def tune(task: Task) -> Tuned:
            if isinstance(self.alpha, str):
                return smooth_search.by_criterion(task, self.alpha)
            return smooth_search.at_level(task, inputs.as_number(self.alpha, "alpha"))

        self._fit(rows, [self._model(rows, weights, self.gamma)], offset, tune)
        return self

    def _fit(self, rows: Rows, models: list[Model], offset: Any, tune: Any) -> Tuned:
        request = Request.checked(
            max_steps=self.max_steps, at_folds=self.at_folds, engine="reference"
        )
        shift = None if offset is None else inputs.as_offset(offset, rows.table)
        tasks = [Task(rows, model, request, self._loss, shift) for model in models]
        task, best = min(((task, tune(task)) for task in tasks), key=lambda pair: pair[1].score)
        notes: list[str | None] = []
        if best.cut_short and best.cut_short.stop_reason in _DIVERGED and not task.model.ridge:
            notes.append(
                f"the coefficients are not finite below lambda = {best.cut_short.lowest:.6g} "
                f"({best.cut_short.stop_reason.value}), so the fit uses ridge={RESCUE_RIDGE}; set "
                "ridge yourself, or a larger gamma or alpha"
            )
            best = tune(replace(task, model=replace(task.model, ridge=RESCUE_RIDGE)))
        notes += [best.cut_short.shortfall] if best.cut_short else []
        self.ridge_ = best.path.model.ridge
        self.jumped_ = has_jumped_unasked(best.path, request)
        notes += [jump_notice(best.path, request)]
        self._keep(GLMPath(best.path), best.lam)
        if any(notes):
            warn("; ".join(filter(None, notes)))
        return best

    def _link(self, X: Any, offset: Any) -> Floats:
        linear = self._linear_predictor(X)
        if cast(SmoothCore, core_of(self.path_)).has_offset and offset is None:
            raise ValueError("the model was fitted with an offset: give the new rows' offset, or 0")
        return linear + inputs.as_offset(offset, inputs.rows_like(X, len(linear)))


class _GLMCV(_GLM):
    """At the level, and the gamma, with the least held-out deviance."""

    def __init__(
        self,
        penalty: Spline | str = "mcp",
        gamma: Any = DEFAULT_GAMMA,
        *,
        cv: Any = 5,
        one_se: bool = False,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        penalty_factor: Any = None,
        adaptive_weights: Any = None,
        ridge: float = 0.0,
        positive: bool = False,
        at_folds: str = "jump",
        max_steps: int = DEFAULT_GLM_MAX_STEPS,
    ) -> None:
        self._remember(locals())

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, groups: Any = None
    ) -> Self:
        """Cross-validate, then fit on all rows. X is (n, p); the others are (n,)."""
        rows, weights = self._rows(X, y, sample_weight)
        models = self._candidates(rows, weights)
        splits = self._splits(rows, groups, models[0])
        one_se = inputs.as_flag(self.one_se, "one_se")

        def tune(task: Task) -> Tuned:
            return smooth_search.by_deviance(task, splits, one_se, self.n_jobs)

        best = self._fit(rows, models, offset, tune)
        self.alphas_ = best.levels
        self.deviances_ = best.deviances
        self.gamma_ = getattr(best.path.model.penalty, "gamma", None)
        return self


class _Classifier(ClassifierMixin, _GLM):
    _loss = Binomial()

    def decision_function(self, X: Any, offset: Any = None) -> Floats:
        """The log-odds (m,) of ``classes_[1]`` for the m rows of X."""
        return self._link(X, offset)

    def predict_proba(self, X: Any, offset: Any = None) -> Floats:
        """The probabilities (m, 2) of the two classes."""
        return special.expit(np.outer(self._link(X, offset), [-1, 1]))

    def predict_log_proba(self, X: Any, offset: Any = None) -> Floats:
        """The logarithms of `predict_proba`."""
        return special.log_expit(np.outer(self._link(X, offset), [-1, 1]))

    def predict(self, X: Any, offset: Any = None) -> Any:
        """The more probable label (m,)."""
        positive = self._link(X, offset) > 0
        return self.classes_[positive.astype(int)]

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the m rows whose label `predict` gives."""
        # As text, since scikit-learn takes fractional labels for a continuous target.
        labels = column_or_1d(y), self.predict(X, offset)
        if self.classes_.dtype.kind == "f":
            labels = labels[0].astype(float).astype(str), labels[1].astype(float).astype(str)
        return float(accuracy_score(*labels, sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _response(self, y: Any) -> Any:
        if y.dtype.kind != "f" or len(np.unique(y)) != 2:
            check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if (count := len(self.classes_)) != 2:
            raise ValueError(
                f"Only binary classification is supported. y has {count} class{'es' * (count > 1)}"
            )
        return codes

    def _keep(self, path: Any, alpha: float) -> None:
        super()._keep(path, alpha)
        self.coef_ = self.coef_[None]
        self.intercept_ = np.array([self.intercept_])


class _PoissonRegressor(RegressorMixin, _GLM):
    _loss = Poisson()

    def predict(self, X: Any, offset: Any = None) -> Floats:
        """The fitted means (m,) for the m rows of X."""
        return np.exp(self._link(X, offset))

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """D^2, the share of the Poisson deviance explained, as in scikit-learn's regressor."""
        fitted = self.predict(X, offset)
        return float(d2_tweedie_score(y, fitted, sample_weight=sample_weight, power=1))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


class PlusClassifier(_Classifier):
    """Logistic regression for any two labels, at one level of `plus_py.glm_path`.

    If the classes separate before the level that is needed, it refits with a ridge of 0.001, warns
    once and records that in `ridge_`.

    Parameters
    ----------
    alpha : float or {"aic", "bic", "ebic"}, default "ebic"
        The penalty level, or the criterion to minimise: the deviance plus a charge for each
        active variable. With many columns, "aic" and "bic" select noise.
    penalty, gamma
        As in `PlusRegressor`.
    at_folds : {"jump", "trace", "auto"}, default "jump"
        The logistic loss is so flat that the main branch folds at almost every entry.
    fit_intercept, standardize, penalty_factor, adaptive_weights, ridge, positive, max_steps
        As in `plus_py.glm_path`.

    Attributes
    ----------
    coef_ : ndarray of shape (1, p)
    intercept_ : ndarray of shape (1,)
    classes_ : ndarray of shape (2,)
    alpha_, ridge_ : float
    path_ : GLMPath
    """


class PlusClassifierCV(_Classifier, _GLMCV):
    """`PlusClassifier` with alpha, and optionally gamma, chosen by held-out deviance.

    The levels are 20 to a decade, from lambda_max until the minimum is clearly passed.

    Parameters
    ----------
    gamma, cv, one_se, n_jobs
        As in `PlusRegressorCV`; a number of folds is stratified. The others are those of
        `PlusClassifier`.

    Attributes
    ----------
    alphas_ : ndarray of shape (L,)
    deviances_ : ndarray of shape (folds, L)
        The mean held-out deviance.
    gamma_ : float or None
    """


class PlusPoissonRegressor(_PoissonRegressor):
    """Log-linear regression for counts, with the parameters of `PlusClassifier`.

    `fit`, `predict` and `score` take an `offset`, such as the log of an exposure. `coef_` has shape
    (p,). The criteria assume Poisson variance, and select too much from overdispersed counts.
    """


class PlusPoissonRegressorCV(_PoissonRegressor, _GLMCV):
    """`PlusPoissonRegressor`, cross-validated as `PlusClassifierCV` is."""
