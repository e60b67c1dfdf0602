"""What the estimators share: from parameters and data to a task, and from a path to predictions."""

import inspect
import sys
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from plus_py._util.pickling import VERSION_KEY, require_readable
from plus_py._util.types import Floats
from plus_py.engine.request import Request
from plus_py.estimators import reading
from plus_py.exceptions import warn
from plus_py.fitting.arguments import model_from
from plus_py.fitting.continuing import has_jumped_unasked
from plus_py.losses.families import Family
from plus_py.paths.core import PathCore
from plus_py.paths.summary import Summary
from plus_py.penalties import DEFAULT_GAMMA, Spline, as_penalty
from plus_py.problem import inputs
from plus_py.problem.source import Rows
from plus_py.stats.smooth_criteria import SMOOTH_RULES
from plus_py.tuning.by_rule import Tuned, tuned
from plus_py.tuning.task import Task, face_of

_PICKLE_VERSION = 1


class Data(NamedTuple):
    """The checked arguments of `fit`."""

    rows: Rows
    weights: Floats | None
    classes: Any = None  # of a classifier: the labels that y codes as 0 and 1


class PlusEstimator(BaseEstimator):
    """A linear predictor at one level of a path. A `fit` that fails changes nothing."""

    _loss: ClassVar[Family | None] = None  # least squares

    def summary(self) -> Summary:
        """The selected variables by name, as `Path.summary` gives them."""
        check_is_fitted(self)
        return self.path_.summary(self.alpha_)

    @property
    def penalty(self) -> Any:
        # SelectFromModel keeps the columns whose coefficients are at least their mean, so of an
        # empty fit all, unless the penalty is "l1". It offers no other way to say so.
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
            for name, parameter in inspect.signature(type(self)).parameters.items()
            if parameter.default is not parameter.empty
        }
        super().__setstate__(defaults | state)

    def _remember(self, arguments: dict[str, Any]) -> None:
        """Store the constructor's arguments unchanged, as scikit-learn asks."""
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Data:
        table = reading.fitted_table(X, y)
        rows = Rows(table, inputs.as_row_values(y, "y", table).copy())
        reading.warn_if_column(y)
        return Data(rows, inputs.as_sample_weight(sample_weight, table))

    def _penalty(self, gamma: Any) -> Spline:
        if isinstance(self.penalty, Spline) and not np.array_equal(self.gamma, DEFAULT_GAMMA):
            raise ValueError(
                f"gamma={self.gamma!r} would have no effect on penalty={self.penalty!r}; name the "
                "penalty, as in penalty='mcp', or leave gamma out"
            )
        return as_penalty(self.penalty, gamma)

    def _task(self, data: Data, offset: Any, **own: Any) -> Task:
        """That of the parameters, but for those in `own`."""
        arguments = vars(self) | {"sample_weight": data.weights, "progress": False} | own
        model = model_from(data.rows, arguments)
        return Task.checked(data.rows, model, Request.from_arguments(arguments), self._loss, offset)

    def _fit_at_alpha(self, data: Data, offset: Any, sigma: Any) -> Tuned:
        """For the estimators whose `alpha` is a level or a rule."""
        for name in ("gamma", "ridge"):
            if isinstance(value := getattr(self, name), str) and value == "auto":
                raise TypeError(
                    f"{name}='auto' needs cross-validation: use {type(self).__name__}CV"
                )
        task = self._task(data, offset, penalty=self._penalty(self.gamma))
        is_rule = isinstance(self.alpha, str)
        if is_rule and task.loss and self.alpha not in SMOOTH_RULES:
            rules = ", ".join(map(repr, SMOOTH_RULES))
            raise ValueError(f"alpha must be a number or one of {rules}; got {self.alpha!r}")
        alpha = self.alpha if is_rule else inputs.as_number(self.alpha, "alpha")
        best = tuned(task, alpha, sigma, self.solver)
        if best.notes:
            warn("; ".join(best.notes))
        self._keep(data, best.path, best.lam, task.request)
        return best

    def _keep(self, data: Data, path: PathCore, alpha: float, request: Request) -> None:
        self.path_ = face_of(path.for_keeping())
        self.alpha_ = alpha
        self.coef_: Any = self.path_.coef(alpha)
        self.intercept_: Any = float(self.path_.intercept(alpha))
        self.ridge_ = path.model.ridge
        self.jumped_ = has_jumped_unasked(path, request)
        self.n_features_in_ = path.p
        self.__dict__.pop("feature_names_in_", None)
        if data.rows.table.has_text_labels:
            self.feature_names_in_ = np.array(data.rows.names, dtype=object)

    def _linear_predictor(self, X: Any) -> Floats:
        check_is_fitted(self)
        table = reading.new_table(self, X)
        coef = np.ravel(self.coef_)
        used = np.flatnonzero(coef)
        return table.values[:, used] @ coef[used] + self.intercept_
