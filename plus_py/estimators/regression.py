"""Least squares estimators."""

from typing import Any, Self

from sklearn.base import RegressorMixin

from plus_py._util.types import Floats
from plus_py.engine.request import DEFAULT_MAX_STEPS
from plus_py.estimators.base import PlusEstimator
from plus_py.estimators.searching import CrossValidated
from plus_py.penalties import DEFAULT_GAMMA, Spline


class PlusRegressor(RegressorMixin, PlusEstimator):
    """MC+, SCAD or lasso regression at one level of its path.

    The fit is always at the level asked for. If the main branch needs more than `max_steps` steps
    to get there, the path continues by jumps, warns once and sets `jumped_`.

    Parameters
    ----------
    alpha : float or {"universal", "cp", "aic", "bic", "ebic", "scaled", "mfdr"}, default "universal"
        The penalty level lambda, or a rule of `plus_py.selection.select`.
    penalty : {"mcp", "scad", "lasso"} or Spline, default "mcp"
    gamma : float, array_like of shape (p,) or "auto", default 3.7
        For "mcp" and "scad". "auto" is 3.7 over the loss's curvature along a typical column, which
        for least squares on standardised columns is 1.
    sigma : float or "paper", optional
        The noise level for a rule, as in `plus_py.selection.select`.
    fit_intercept, standardize, penalty_factor, adaptive_weights, ridge, positive, at_folds, max_steps, engine
        As in `plus_py.plus_path`.
    solver : {"auto", "path", "grid"}, default "auto"
        The exact path, or `plus_py.grid_path`. "auto" takes the grid only for a convex penalty at a
        given level, and only if the model there is large. Rules use the exact path.
    column_groups : array_like of shape (p,) or dict, optional
        As in `plus_py.grid_path`. A frame's categorical columns are groups by default.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
        A categorical column has one entry for each category, named in ``path_.feature_names``.
    intercept_, alpha_ : float
    gamma_ : float or None
        None for the lasso.
    sigma_ : float or None
        The noise level that a rule used.
    path_ : Path or GridPath
        A `Path` holds no data. A `GridPath` holds y and the columns that came near to entering.
    jumped_ : bool
        Whether the path took jumps that were not asked for.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from plus_py import datasets
    >>> X, y, _ = datasets.autoregressive(n=200, p=50, n_nonzero=3, size=1.0)
    >>> len(PlusRegressor("ebic").fit(X, y).summary().names)
    3
    """  # noqa: E501

    def __init__(
        self,
        alpha: float | str = "universal",
        penalty: Spline | str = "mcp",
        gamma: Any = DEFAULT_GAMMA,
        *,
        sigma: float | str | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        penalty_factor: Any = None,
        adaptive_weights: Any = None,
        ridge: float = 0.0,
        positive: bool = False,
        at_folds: str = "trace",
        max_steps: int = DEFAULT_MAX_STEPS,
        engine: str = "auto",
        solver: str = "auto",
        column_groups: Any = None,
    ) -> None:
        self._remember(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Trace the path as far as `alpha` needs. X is (n, p); y and `sample_weight` are (n,)."""
        self.sigma_ = self._fit_at_alpha(self._read(X, y, sample_weight), None, self.sigma).sigma
        return self

    def predict(self, X: Any) -> Floats:
        """The fitted values (m,) for the m rows of X."""
        return self._linear_predictor(X)


class PlusRegressorCV(RegressorMixin, CrossValidated):
    """`PlusRegressor` with alpha, and optionally gamma and the ridge, chosen by cross-validation.

    Parameters
    ----------
    penalty : {"mcp", "scad", "lasso"} or Spline, default "mcp"
    gamma : float, sequence of float or "auto", default 3.7
        Several values to choose among. "auto" chooses among a few, and the lasso.
    ridge : float, sequence of float or "auto", default 0
        For the best predictions set both to "auto". With either, the paths jump at folds, and of
        the candidates within a quarter of a standard error of the best, the sparsest is chosen.
    cv : int, splitter, iterable or array_like of shape (n,), default 5
        As in scikit-learn, or each row's fold. With `groups`, a number means `GroupKFold`.
    scoring : str or callable, optional
        A scorer to maximise, at 20 levels to a decade, in place of the exact squared error. It is
        given a copy of this estimator with a fold's fit, as in `GridSearchCV`.
    one_se : bool, default False
        Take the highest level within one standard error of the least error.
    alpha_min : float, optional
        The lowest level to consider. By default the paths go on until the minimum is passed.
    n_jobs : int, optional
    fit_intercept, standardize, penalty_factor, adaptive_weights, positive, at_folds, max_steps, engine, progress, solver, column_groups, max_variables, relax
        As in `plus_py.cross_validate`.

    Attributes
    ----------
    coef_, intercept_, alpha_, gamma_, path_, jumped_, n_features_in_, feature_names_in_
        As in `PlusRegressor`.
    ridge_, relax_ : float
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
        ridge: Any = 0.0,
        positive: bool = False,
        at_folds: str = "trace",
        max_steps: int = DEFAULT_MAX_STEPS,
        engine: str = "auto",
        scoring: Any = None,
        progress: bool = False,
        solver: str = "auto",
        column_groups: Any = None,
        max_variables: int | None = None,
        relax: bool | str = False,
    ) -> None:
        self._remember(locals())

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **metadata: Any
    ) -> Self:
        """Cross-validate, then fit on all rows. `sample_weight` and `groups` are (n,).

        Other `metadata` is routed to the splitter, if routing is enabled.
        """
        self._cross_validate(X, y, self._read(X, y, sample_weight), None, groups, metadata)
        return self

    def predict(self, X: Any) -> Floats:
        """The fitted values (m,) for the m rows of X."""
        return self._linear_predictor(X)
