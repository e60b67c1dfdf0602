"""What the estimators share: input handling, and turning parameters into a model."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.validation import check_is_fitted, validate_data

from plus_py._util.pickling import VERSION_KEY, require_readable
from plus_py._util.types import Floats
from plus_py.fitting.arguments import model_from
from plus_py.paths.base import core_of
from plus_py.paths.summary import Summary
from plus_py.penalties import DEFAULT_GAMMA, Spline, as_penalty
from plus_py.problem import inputs
from plus_py.problem.model import Model
from plus_py.problem.source import Rows
from plus_py.tuning.splits import Split, make_splits

_PICKLE_VERSION = 1
# Finiteness is left to us, since our errors name the cell.
_ARRAY_RULES = {"accept_sparse": ("csc", "csr", "coo"), "ensure_all_finite": False}


class PlusEstimator(BaseEstimator):
    """A linear predictor at one level of a path."""

    def summary(self) -> Summary:
        """The selected variables by name, as `Path.summary` gives them."""
        check_is_fitted(self)
        return self.path_.summary(self.alpha_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {VERSION_KEY: _PICKLE_VERSION, **super().__getstate__()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        require_readable(self, state.pop(VERSION_KEY, 0), _PICKLE_VERSION)
        # A parameter that is newer than the pickle takes its default, which is the old behaviour.
        super().__setstate__(type(self)().get_params(deep=False) | state)

    def _remember(self, arguments: dict[str, Any]) -> None:
        """Store the constructor's arguments unchanged, as scikit-learn asks."""
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    def _rows(self, X: Any, y: Any, sample_weight: Any) -> tuple[Rows, Floats | None]:
        frame = inputs.as_table(X, keep_type=True) if hasattr(X, "columns") else None
        if frame:
            inputs.require_same_index(inputs.pandas_index(y), "y", frame)
        X, response = validate_data(self, X, y, y_numeric=not is_classifier(self), **_ARRAY_RULES)
        table = (frame or inputs.as_table(X, keep_type=True)).indexed_like(y, "y")
        rows = Rows(table, inputs.as_row_values(self._response(response), "y", table).copy())
        return rows, inputs.as_sample_weight(sample_weight, table)

    def _response(self, y: Any) -> Any:
        return y

    def _model(self, rows: Rows, weights: Floats | None, gamma: Any) -> Model:
        if isinstance(self.penalty, Spline) and not np.array_equal(self.gamma, DEFAULT_GAMMA):
            raise ValueError(
                f"gamma={self.gamma!r} would have no effect on penalty={self.penalty!r}; name the "
                "penalty, as in penalty='mcp', or leave gamma out"
            )
        own = {"penalty": as_penalty(self.penalty, gamma), "sample_weight": weights}
        return model_from(rows, vars(self) | own)

    def _candidates(self, rows: Rows, weights: Floats | None) -> list[Model]:
        """One model for each gamma that cross-validation is to choose among."""
        gammas = list(self.gamma) if np.ndim(self.gamma) else [self.gamma]
        if not gammas:
            raise ValueError("gamma must hold at least one value")
        fixed = self.penalty == "lasso"
        return [self._model(rows, weights, gamma) for gamma in gammas[: 1 if fixed else None]]

    def _splits(self, rows: Rows, groups: Any, model: Model) -> list[Split]:
        if groups is not None and (self.cv is None or np.isscalar(self.cv)):
            splitter = GroupKFold(self.cv or 5)
        else:
            splitter = check_cv(self.cv, rows.y, classifier=is_classifier(self))
        return make_splits(splitter, rows, groups, model.row_weights(len(rows.y)), None)

    def _keep(self, path: Any, alpha: float) -> None:
        self.coef_: Any = path.coef(alpha)
        self.intercept_: Any = float(path.intercept(alpha))
        self.alpha_ = alpha
        self.path_ = type(path)(core_of(path).holding(None))

    def _linear_predictor(self, X: Any) -> Floats:
        check_is_fitted(self)
        table = inputs.as_table(validate_data(self, X, reset=False, **_ARRAY_RULES), keep_type=True)
        replace(table, names=self.path_.feature_names).require_finite()
        coef = np.ravel(self.coef_)
        used = np.flatnonzero(coef)
        return table.values[:, used] @ coef[used] + self.intercept_
