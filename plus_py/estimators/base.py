"""What the estimators share: from parameters and data to a task, and from a path to predictions."""

import inspect
import sys
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from plus_py._util.pickling import VERSION_KEY, require_readable
from plus_py._util.types import Floats
from plus_py.engine.request import Request
from plus_py.estimators import reading
from plus_py.fitting.arguments import model_from
from plus_py.fitting.continuing import has_jumped_unasked
from plus_py.losses.families import Family
from plus_py.paths.base import core_of
from plus_py.paths.core import PathCore
from plus_py.paths.relaxed import for_the_user, unrelaxed
from plus_py.paths.summary import Summary
from plus_py.penalties import DEFAULT_GAMMA, Spline, as_penalty, for_curvature
from plus_py.problem import inputs
from plus_py.problem.inputs import Table
from plus_py.problem.source import Rows
from plus_py.stats.weights import are_whole
from plus_py.tuning.by_rule import Tuned, tuned
from plus_py.tuning.task import Task

_PICKLE_VERSION = 1


class Data(NamedTuple):
    """The checked arguments of `fit`."""

    rows: Rows
    weights: Floats | None  # in the fit, with any class weights
    given_weights: Floats | None  # `sample_weight` alone
    classes: Any = None  # of a classifier: the labels that y codes as 0 and 1, or by indicators


class HeldOutRows(NamedTuple):
    """What a scorer's estimator knows of the rows that the scorer is given."""

    X: Any  # as the scorer has them
    table: Table
    by_row: dict[str, Any]  # their "offset" and "strata", which a scorer cannot pass on


class PlusEstimator(BaseEstimator):
    """A linear predictor at one level of a path. A `fit` that fails changes nothing."""

    _held_out: HeldOutRows | None = None

    def summary(self) -> Summary:
        """The selected variables by name, as `Path.summary` gives them."""
        check_is_fitted(self)
        return self.path_.summary(self.alpha_)

    @property
    def penalty(self) -> Any:
        # SelectFromModel keeps columns whose coefficient is at least the mean, so it keeps every
        # column of an all-zero fit. Only penalty == "l1" makes it use a positive threshold instead.
        is_asked_for_a_threshold = sys._getframe(1).f_code.co_name == "_calculate_threshold"  # noqa: SLF001 (documented)
        if is_asked_for_a_threshold and not np.any(vars(self).get("coef_", True)):
            return "l1"
        return vars(self)["penalty"]

    @penalty.setter
    def penalty(self, value: Any) -> None:
        self.__dict__["penalty"] = value

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {VERSION_KEY: _PICKLE_VERSION, **super().__getstate__()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        require_readable(self, state.pop(VERSION_KEY, 0), _PICKLE_VERSION)
        # A parameter that is newer than the pickle takes its default, which keeps its results.
        defaults = {
            name: parameter.default
            for kind in reversed(type(self).__mro__[:-1])
            for name, parameter in inspect.signature(kind).parameters.items()
            if parameter.default is not parameter.empty
        }
        super().__setstate__(defaults | state)

    def _remember(self, arguments: dict[str, Any]) -> None:
        """Store the constructor's arguments unchanged, as scikit-learn asks."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Data:
        table = reading.fitted_table(X, y)
        rows = Rows(table, inputs.as_row_values(y, "y", table).copy())
        reading.warn_if_column(y)
        weights = inputs.as_sample_weight(sample_weight, table)
        return Data(rows, weights, weights)

    def _loss(self, data: Data) -> Family | None:
        """None is least squares."""
        return None

    def _penalty(self, gamma: Any) -> Spline:
        if isinstance(self.penalty, Spline) and not np.array_equal(self.gamma, DEFAULT_GAMMA):
            raise ValueError(
                f"gamma={self.gamma!r} would have no effect on penalty={self.penalty!r}; name the "
                "penalty, as in penalty='mcp', or leave gamma out"
            )
        return as_penalty(self.penalty, gamma)

    def _task(self, data: Data, offset: Any, **own: Any) -> Task:
        """The task that the estimator's parameters describe, with `own` overriding them."""
        arguments = vars(self) | {"sample_weight": data.weights, "progress": False} | own
        model = model_from(data.rows, arguments)
        given = data.given_weights
        if given is not None and given is not data.weights and are_whole(given):
            model = replace(model, counts=given)
        request = Request.from_arguments(arguments)
        return Task.checked(data.rows, model, request, self._loss(data), offset)

    def _fit_at_alpha(self, data: Data, offset: Any, sigma: Any) -> Tuned:
        """For the estimators whose `alpha` is a level or a rule."""
        if isinstance(self.ridge, str) and self.ridge == "auto":
            raise TypeError(
                "ridge='auto' needs cross-validation: use the estimator that ends in CV"
            )
        is_automatic = isinstance(self.gamma, str) and self.gamma == "auto"
        penalty = self._penalty(DEFAULT_GAMMA if is_automatic else self.gamma)
        task = self._task(data, offset, penalty=penalty)
        if is_automatic:
            penalty = for_curvature(self.penalty, DEFAULT_GAMMA, task.curvature())
            task = task.with_model(penalty=penalty)
        alpha = self.alpha if isinstance(self.alpha, str) else inputs.as_number(self.alpha, "alpha")
        best = tuned(task, alpha, sigma, self.solver)
        self._keep(data, best.path, best.lam, task.request)
        return best

    def _keep(self, data: Data, path: PathCore, alpha: float, request: Request) -> None:
        self.path_ = for_the_user(path.for_keeping())
        self.alpha_ = alpha
        self.coef_: Any = self.path_.coef(alpha).T
        intercept = self.path_.intercept(alpha)
        self.intercept_: Any = intercept if path.model.outputs else float(intercept)
        penalty = path.model.penalty
        is_scaled_scad = type(penalty) is Spline and isinstance(vars(self).get("penalty"), str)
        self.gamma_ = float(penalty.t[-1]) if is_scaled_scad else getattr(penalty, "gamma", None)
        self.ridge_ = path.model.ridge
        self.jumped_ = has_jumped_unasked(unrelaxed(path), request)
        categories = data.rows.table.categories
        names = categories.names if categories else data.rows.names
        self.n_features_in_ = len(categories.names) if categories else path.p
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.pop("feature_importances_", None)
        if categories:  # coef_ is by level, and scikit-learn's selectors need one for each column
            squares = (np.atleast_2d(self.coef_) ** 2).sum(axis=0)
            self.feature_importances_ = np.sqrt(np.bincount(categories.source, squares))
        if data.rows.table.has_text_labels:
            self.feature_names_in_ = np.array(names, dtype=object)

    def _linear_predictor(self, X: Any) -> Floats:
        check_is_fitted(self)
        known = self._held_out
        table = known.table if known and X is known.X else reading.new_table(self, X)
        has_outputs = core_of(self.path_).model.outputs is not None
        coef = self.coef_.T if has_outputs else np.ravel(self.coef_)
        used = np.flatnonzero(coef.reshape(len(coef), -1).any(axis=1))
        return table.values[:, used] @ coef[used] + self.intercept_

    def _by_row(self, name: str, given: Any, X: Any) -> Any:
        """The argument of this name for the rows of X. For a scorer's rows it is known."""
        known = self._held_out
        return known.by_row.get(name) if given is None and known and X is known.X else given


def fitted_copy(
    estimator: Any, data: Data, task: Task, path: PathCore, level: float, rows: HeldOutRows
) -> Any:
    """`estimator` as if it had chosen this level of a split's path, for a scorer of these rows."""
    model = object.__new__(type(estimator))
    stale = ("cv_", "alphas_", "deviances_")  # from an earlier search
    model.__dict__ = {name: value for name, value in vars(estimator).items() if name not in stale}
    model._keep(data, path, level, task.request)
    model._held_out = rows
    return model
