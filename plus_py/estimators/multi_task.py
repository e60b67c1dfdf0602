"""Least squares for several outputs that share their variables."""

from typing import Any

from sklearn.base import MultiOutputMixin

from plus_py.estimators import reading
from plus_py.estimators.base import Data, PlusEstimator
from plus_py.estimators.regression import PlusRegressor, PlusRegressorCV
from plus_py.losses.families import rows_of_outputs
from plus_py.problem import inputs


class _MultiTask(MultiOutputMixin, PlusEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Data:
        table = reading.fitted_table(X, y)
        weights = inputs.as_sample_weight(sample_weight, table)
        return Data(rows_of_outputs(table, y), weights, weights)


class PlusMultiTaskRegressor(_MultiTask, PlusRegressor):
    """`PlusRegressor` for a y of shape (n, M). A variable is in or out for all M outputs together.

    The penalty acts on the norm of a variable's M coefficients, so give the outputs like scales.
    `coef_` is (M, p), `intercept_` is (M,), and `predict` gives (m, M). It runs on
    `plus_py.grid_path`.

    Examples
    --------
    >>> import numpy as np
    >>> from plus_py import datasets
    >>> X, y, _ = datasets.autoregressive(n=200, p=50, n_nonzero=3, size=1.0)
    >>> noise = np.random.default_rng(0).normal(size=200)
    >>> len(PlusMultiTaskRegressor("ebic").fit(X, np.c_[y, noise - y]).summary().names)
    3
    """


class PlusMultiTaskRegressorCV(_MultiTask, PlusRegressorCV):
    """`PlusMultiTaskRegressor`, cross-validated as `PlusRegressorCV` is, on the summed errors."""
