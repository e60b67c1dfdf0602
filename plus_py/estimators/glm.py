"""Logistic and Poisson estimators."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, d2_tweedie_score
from sklearn.utils.validation import column_or_1d

from plus_py._util.types import Floats, Ints
from plus_py.engine.request import DEFAULT_MAX_STEPS, Request
from plus_py.estimators import reading
from plus_py.estimators.base import Data
from plus_py.estimators.smooth import SmoothAtAlpha, SmoothCrossValidated, WithOffset
from plus_py.losses.families import Family, rows_of_classes
from plus_py.losses.multinomial import Multinomial
from plus_py.losses.rowwise import Binomial, Poisson
from plus_py.paths.core import PathCore
from plus_py.penalties import DEFAULT_GAMMA, Spline
from plus_py.problem import inputs
from plus_py.problem.labels import as_labels
from plus_py.problem.scaling import reciprocal
from plus_py.problem.source import Rows


class _Classifier(ClassifierMixin, WithOffset):
    def decision_function(self, X: Any, offset: Any = None) -> Floats:
        """The log-odds (m,) of ``classes_[1]`` for the m rows of X; for M > 2 classes, (m, M)."""
        return self._link(X, offset)

    def predict_proba(self, X: Any, offset: Any = None) -> Floats:
        """The probabilities (m, M) of the classes."""
        linear = self._link(X, offset)
        if linear.ndim == 2:
            return special.softmax(linear, axis=1)
        return special.expit(np.outer(linear, [-1, 1]))

    def predict_log_proba(self, X: Any, offset: Any = None) -> Floats:
        """The logarithms of `predict_proba`."""
        linear = self._link(X, offset)
        if linear.ndim == 2:
            return special.log_softmax(linear, axis=1)
        return special.log_expit(np.outer(linear, [-1, 1]))

    def predict(self, X: Any, offset: Any = None) -> Any:
        """The most probable label (m,)."""
        linear = self._link(X, offset)
        return self.classes_[
            linear.argmax(axis=1) if linear.ndim == 2 else (linear > 0).astype(int)
        ]

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the m rows whose label `predict` gives."""
        # As text, since scikit-learn takes fractional labels for a continuous target.
        labels = column_or_1d(y), self._prediction(X, offset)
        if self.classes_.dtype.kind == "f":
            labels = labels[0].astype(float).astype(str), labels[1].astype(float).astype(str)
        return float(accuracy_score(*labels, sample_weight=sample_weight))

    def _loss(self, data: Data) -> Family:
        return Binomial() if len(data.classes) == 2 else Multinomial()

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Data:
        table = reading.fitted_table(X, y)
        classes, codes = as_labels(y, "y", table)
        rows = Rows(table, codes.astype(np.float64))
        if len(classes) != 2:
            rows = rows_of_classes(table, classes, codes)
        reading.warn_if_column(y)
        weights = given = inputs.as_sample_weight(sample_weight, table)
        if self.class_weight is not None:
            weights = _reweighted(self.class_weight, classes, codes, weights)
        return Data(rows, weights, given, classes)

    def _keep(self, data: Data, path: PathCore, alpha: float, request: Request) -> None:
        super()._keep(data, path, alpha, request)
        self.classes_ = data.classes
        self.coef_ = np.atleast_2d(self.coef_)
        self.intercept_ = np.atleast_1d(self.intercept_)


def _reweighted(class_weight: Any, classes: Any, codes: Ints, weights: Floats | None) -> Floats:
    """The row weights times those of the classes. Their sum stays."""
    if weights is None:
        weights = np.ones(len(codes))
    totals = np.bincount(codes, weights)
    if isinstance(class_weight, str) and class_weight == "balanced":
        factors = reciprocal(totals.astype(float))
    elif isinstance(class_weight, Mapping):
        if unknown := [label for label in class_weight if label not in classes.tolist()]:
            raise ValueError(
                f"class_weight has {unknown[0]!r}, but the classes are {classes.tolist()}"
            )
        given = [class_weight.get(label, 1.0) for label in classes.tolist()]
        factors = np.array([inputs.as_number(w, "class_weight", positive=True) for w in given])
    else:
        raise TypeError(f"class_weight must be 'balanced' or a dict; got {class_weight!r}")
    return weights * factors[codes] * (totals.sum() / (totals @ factors))


class _PoissonRegressor(RegressorMixin, WithOffset):
    def predict(self, X: Any, offset: Any = None) -> Floats:
        """The fitted means (m,) for the m rows of X."""
        return np.exp(self._link(X, offset))

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """D^2, the share of the Poisson deviance explained, as in scikit-learn's regressor."""
        fitted = self._prediction(X, offset)
        return float(d2_tweedie_score(y, fitted, sample_weight=sample_weight, power=1))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _loss(self, data: Data) -> Family:
        return Poisson()


class PlusClassifier(_Classifier, SmoothAtAlpha):
    """Logistic regression for any labels, at one level of `plus_py.glm_path`.

    With M > 2 classes it is multinomial, on `plus_py.grid_path`. A variable is then in or out for
    all classes together.

    If the classes separate before the level that is needed, it refits with a slight ridge, warns
    once and records that in `ridge_`.

    Parameters
    ----------
    alpha : float or {"universal", "aic", "bic", "ebic", "mfdr"}, default "ebic"
        The penalty level, or a rule of `plus_py.selection.select`.
        With many columns, "aic" and "bic" select noise.
    penalty, solver, column_groups
        As in `PlusRegressor`.
    gamma : float, array_like of shape (p,) or "auto", default 3.7
        "auto" is 3.7 over the loss's curvature: about 15 for even classes. It predicts better.
    class_weight : "balanced" or dict, optional
        Multiplies each class's row weights. The rules for `alpha` do not count class weights as
        extra observations. Class weights enter the held-out deviance, but not a `scoring`.
    at_folds : {"jump", "trace", "auto"}, default "jump"
        The logistic loss is so flat that the main branch folds at almost every entry.
    fit_intercept, standardize, penalty_factor, adaptive_weights, ridge, positive, max_steps
        As in `plus_py.glm_path`.

    Attributes
    ----------
    coef_ : ndarray of shape (1, p) or (M, p)
    intercept_ : ndarray of shape (1,) or (M,)
    classes_ : ndarray of shape (M,)
    alpha_, gamma_, ridge_ : float
    path_ : GLMPath or GridPath
    """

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
        max_steps: int = DEFAULT_MAX_STEPS,
        class_weight: Any = None,
        solver: str = "auto",
        column_groups: Any = None,
    ) -> None:
        self._remember(locals())


class PlusClassifierCV(_Classifier, SmoothCrossValidated):
    """`PlusClassifier` with alpha, and optionally gamma and the ridge, chosen by held-out deviance.

    The levels are 20 to a decade, from lambda_max until the minimum is clearly passed.

    Parameters
    ----------
    gamma, ridge, cv, scoring, one_se, alpha_min, n_jobs, progress, solver, max_variables, relax
        As in `PlusRegressorCV`; a number of folds is stratified. The others are those of
        `PlusClassifier`.

    Attributes
    ----------
    alphas_ : ndarray of shape (L,)
    deviances_ : ndarray of shape (folds, L)
        The mean held-out deviance; with `scoring`, minus the score. NaN for a fold passed over.
    ridge_, relax_, cv_
        As in `PlusRegressorCV`.
    """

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
        ridge: Any = 0.0,
        positive: bool = False,
        at_folds: str = "jump",
        max_steps: int = DEFAULT_MAX_STEPS,
        alpha_min: float | None = None,
        scoring: Any = None,
        progress: bool = False,
        class_weight: Any = None,
        solver: str = "auto",
        column_groups: Any = None,
        max_variables: int | None = None,
        relax: bool | str = False,
    ) -> None:
        self._remember(locals())


class PlusPoissonRegressor(_PoissonRegressor, SmoothAtAlpha):
    """Log-linear regression for counts, with the parameters of `PlusClassifier` but `class_weight`.

    `fit`, `predict` and `score` take an `offset`, such as the log of an exposure. `coef_` has shape
    (p,). The criteria assume Poisson variance, and select too much from overdispersed counts.
    """


class PlusPoissonRegressorCV(_PoissonRegressor, SmoothCrossValidated):
    """`PlusPoissonRegressor`, cross-validated as `PlusClassifierCV` is."""
