"""Cox regression, with the interface of scikit-survival."""

from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from plus_py._util.types import Floats
from plus_py.engine.request import DEFAULT_MAX_STEPS, Request
from plus_py.estimators import reading
from plus_py.estimators.base import Data
from plus_py.estimators.smooth import OnAGridCrossValidated, WithOffset
from plus_py.exceptions import warn
from plus_py.losses.cox import Cox, PartialLikelihood
from plus_py.paths.baseline import Baseline
from plus_py.paths.baseline import StepFunction as StepFunction
from plus_py.paths.core import PathCore
from plus_py.paths.curves import Curves
from plus_py.paths.loss_core import LossCore
from plus_py.paths.relaxed import unrelaxed
from plus_py.penalties import DEFAULT_GAMMA, Spline
from plus_py.plotting.survival import plot_survival_curves
from plus_py.problem import inputs
from plus_py.problem.categories import label_text
from plus_py.problem.source import Rows
from plus_py.problem.survival import as_survival
from plus_py.stats.survival import concordance
from plus_py.tuning.task import Task

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Cox(WithOffset):
    _is_in_days = False  # whether the fitted times were durations

    def predict(self, X: Any, offset: Any = None) -> Floats:
        """The risk scores (m,): the linear predictor. A higher one means an earlier event."""
        return self._link(X, offset)

    @property
    def cum_baseline_hazard_(self) -> Any:
        """The cumulative hazard of a row of zeros: a `StepFunction`, or a dict by stratum."""
        return self._fitted_baseline().functions()

    def predict_cumulative_hazard_function(
        self,
        X: Any,
        return_array: bool = False,
        *,
        times: ArrayLike | None = None,
        offset: Any = None,
        strata: Any = None,
        start: Any = None,
        groups: Any = None,
    ) -> Any:
        """The cumulative hazard of each of the m rows of X, or of each group of them.

        Parameters
        ----------
        X : array_like, data frame or sparse matrix of shape (m, p)
        return_array : bool, default False
            Give the values at `unique_times_`, and not functions.
        times : array_like of shape (T,), optional
            Give the values at these times. After the last event a curve stays level.
        offset, strata, start, groups : array_like of shape (m,), optional
            As in `GLMPath.survival`.

        Returns
        -------
        ndarray
            Of m `StepFunction`, or of shape (m, T).
        """
        curves = self._curves(X, offset, strata, start, groups)
        hazard = curves.cumulative_hazard(self.unique_times_ if times is None else times)
        return hazard if return_array or times is not None else self._as_functions(hazard, 0.0)

    def predict_survival_function(
        self,
        X: Any,
        return_array: bool = False,
        *,
        times: ArrayLike | None = None,
        offset: Any = None,
        strata: Any = None,
        start: Any = None,
        groups: Any = None,
    ) -> Any:
        """The chance to outlive each time: exp(-`predict_cumulative_hazard_function`)."""
        curves = self._curves(X, offset, strata, start, groups)
        survival = np.exp(-curves.cumulative_hazard(self.unique_times_ if times is None else times))
        return survival if return_array or times is not None else self._as_functions(survival, 1.0)

    def predict_median(
        self,
        X: Any,
        *,
        offset: Any = None,
        strata: Any = None,
        start: Any = None,
        groups: Any = None,
    ) -> Floats:
        """The times (m,) at which the survival curves fall to a half; infinity if one does not."""
        return self._curves(X, offset, strata, start, groups).median()

    def plot_survival(
        self,
        X: Any,
        ax: "Axes | None" = None,
        *,
        offset: Any = None,
        strata: Any = None,
        start: Any = None,
        groups: Any = None,
    ) -> "Axes":
        """Draw the survival curves, named by their groups or by the pandas index of X."""
        curves = self._curves(X, offset, strata, start, groups)
        survival = np.exp(-curves.cumulative_hazard(self.unique_times_))
        return plot_survival_curves(ax, self.unique_times_, survival, curves.names)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None
    ) -> float:
        """Harrell's concordance: 0.5 for chance, 1 for a perfect order.

        Pairs are within strata, so a stratified model needs the rows' `strata`.
        """
        risk = self._prediction(X, offset)
        table = inputs.rows_like(X, len(risk))
        weights = inputs.as_sample_weight(sample_weight, table)
        strata = self._by_row("strata", strata, X)
        if strata is None and self.strata_ is not None:
            raise ValueError(
                "the model was fitted with strata, and risks in different strata cannot be "
                "compared: give score the rows' strata. In scikit-learn's searches, enable "
                "metadata routing and call set_fit_request(strata=True) and "
                "set_score_request(strata=True); or use PlusCoxRegressorCV"
            )
        event, follow_up = as_survival(y, strata, table)
        if self.strata_ is not None:
            _warn_if_all_are_new(
                self._fitted_baseline().read_strata(strata, table)[0], self.strata_
            )
        return concordance(
            risk, event, follow_up, np.ones(len(risk)) if weights is None else weights
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _loss(self, data: Data) -> Cox:
        return Cox(self.ties)

    def _task(self, data: Data, offset: Any, **own: Any) -> Task:
        return super()._task(data, offset, fit_intercept=True, **own)

    def _read_survival(self, X: Any, y: Any, sample_weight: Any, strata: Any) -> Data:
        table = reading.fitted_table(X, y)
        rows = Rows(table, *as_survival(y, strata, table))
        weights = inputs.as_sample_weight(sample_weight, table)
        return Data(rows, weights, weights)

    def _keep(self, data: Data, path: PathCore, alpha: float, request: Request) -> None:
        super()._keep(data, path, alpha, request)
        objective = cast(LossCore, unrelaxed(path)).objective
        likelihood = cast(PartialLikelihood, objective.likelihood)
        used = np.flatnonzero(self.coef_)
        linear = data.rows.table.values[:, used] @ self.coef_[used] + objective.offset
        self.unique_times_ = np.unique(likelihood.follow_up.time[likelihood.rows])
        self.strata_ = likelihood.follow_up.labels
        self._is_in_days = likelihood.follow_up.is_in_days
        baseline = Baseline.of(likelihood, linear)
        self._baseline = baseline.time, baseline.log_hazard, baseline.stratum  # plain, for pickles

    def _fitted_baseline(self) -> Baseline:
        check_is_fitted(self)
        time, log_hazard, stratum = self._baseline
        return Baseline(time, log_hazard, stratum, self.strata_, self._is_in_days)

    def _curves(self, X: Any, offset: Any, strata: Any, start: Any, groups: Any) -> Curves:
        strata = self._by_row("strata", strata, X)
        return Curves.of(self._fitted_baseline(), X, self.predict(X, offset), strata, start, groups)

    def _as_functions(self, values: Floats, start: float) -> Any:
        times = self.unique_times_
        return np.array([StepFunction(times, row, start, self._is_in_days) for row in values])


def _warn_if_all_are_new(strata: Any, fitted: Any) -> None:
    if set(map(label_text, strata)).isdisjoint(map(label_text, fitted)):
        warn(
            f"none of these strata, such as {strata[0]}, was in the fit, which had {fitted[0]} and "
            "the like. That is right for new sites; but strata of other columns give a wrong score",
            UserWarning,
        )


class PlusCoxRegressor(_Cox):
    """Cox regression at one level of `plus_py.glm_path`.

    y is (n, 2) of time and event, (n, 3) of start, stop and event, or records of those. If the
    partial likelihood is monotone before the level that is needed, it refits with a slight ridge,
    and warns.

    Parameters
    ----------
    alpha, penalty, gamma, at_folds, solver, column_groups
        As in `PlusClassifier`.
    ties : {"efron", "breslow"}, default "efron"
    standardize, penalty_factor, adaptive_weights, ridge, positive, max_steps
        As in `plus_py.glm_path`.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
        The log hazard ratios. `summary` shows the ratios.
    alpha_, gamma_, ridge_ : float
    unique_times_ : ndarray
        The times, or the stops, in y.
    strata_ : ndarray or None
    path_ : GLMPath or GridPath
    """

    def __init__(
        self,
        alpha: float | str = "ebic",
        penalty: Spline | str = "mcp",
        gamma: Any = DEFAULT_GAMMA,
        *,
        ties: str = "efron",
        standardize: bool = True,
        penalty_factor: Any = None,
        adaptive_weights: Any = None,
        ridge: float = 0.0,
        positive: bool = False,
        at_folds: str = "jump",
        max_steps: int = DEFAULT_MAX_STEPS,
        solver: str = "auto",
        column_groups: Any = None,
    ) -> None:
        self._remember(locals())

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None
    ) -> Self:
        """Trace the path as far as `alpha` needs. X is (n, p), and the others have n rows."""
        self._fit_at_alpha(self._read_survival(X, y, sample_weight, strata), offset, None)
        return self


class PlusCoxRegressorCV(_Cox, OnAGridCrossValidated):
    """`PlusCoxRegressor`, cross-validated as `PlusClassifierCV` is.

    A fold's error is the deviance of all rows minus the deviance of its training rows (Verweij and
    van Houwelingen, 1993), so even one held-out row can be scored. An integer `cv` gives random
    folds, from a fixed seed, with the events spread evenly. `scoring` may also be "concordance".
    out evenly, at random but always alike. `scoring` may also be "concordance".
    """

    def __init__(
        self,
        penalty: Spline | str = "mcp",
        gamma: Any = DEFAULT_GAMMA,
        *,
        ties: str = "efron",
        cv: Any = 5,
        one_se: bool = False,
        n_jobs: int | None = None,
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
        solver: str = "auto",
        column_groups: Any = None,
        max_variables: int | None = None,
        relax: bool | str = False,
    ) -> None:
        self._remember(locals())

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        offset: Any = None,
        strata: Any = None,
        groups: Any = None,
        **metadata: Any,
    ) -> Self:
        """Cross-validate, then fit on all rows. X is (n, p), and the others have n rows.

        Rows with the same `groups`, such as a person's, are held out together.
        """
        data = self._read_survival(X, y, sample_weight, strata)
        self._cross_validate(X, y, data, offset, groups, metadata)
        return self
