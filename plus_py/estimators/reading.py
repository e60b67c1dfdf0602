"""Reading an estimator's X and y by the code of `plus_path`, plus scikit-learn's conventions."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import check_array, validate_data

from plus_py.exceptions import warn
from plus_py.paths.base import core_of
from plus_py.problem import inputs
from plus_py.problem.containers import NotNumericError
from plus_py.problem.frames import is_frame
from plus_py.problem.inputs import Table


def fitted_table(X: Any, y: Any) -> Table:
    """X at `fit`."""
    with _and_in_its_words(lambda: _check_shape(X)):
        table = inputs.as_table(X, keep_type=True, categories=True).indexed_like(y, "y")
    if y is None:
        raise NotNumericError(
            "y must be a vector: the estimator requires y to be passed, but the target y is None"
        )
    return table


def warn_if_column(y: Any) -> None:
    shape = np.shape(y) if isinstance(y, list) else getattr(y, "shape", ())
    if len(shape) == 2:
        warn("A column-vector y was passed when a 1d array was expected", DataConversionWarning)


def new_table(estimator: Any, X: Any) -> Table:
    """X after `fit`. Unlike a path, an estimator takes no vector for a row."""
    path = core_of(estimator.path_)
    names = path.names
    categories = path.model.categories or False
    with _and_in_its_words(lambda: _check_shape(X)):
        table = inputs.as_table(X, keep_type=True, categories=categories)
    with _and_in_its_words(lambda: validate_data(estimator, X, reset=False, skip_check_array=True)):
        inputs.require_fitted_columns(table, path.p, names)

    kind = type(estimator).__name__
    had_names = hasattr(estimator, "feature_names_in_")
    if had_names and table.names is None:
        warn(
            f"X does not have valid feature names, but {kind} was fitted with feature names",
            UserWarning,
        )
    elif table.has_text_labels and names is None:
        warn(f"X has feature names, but {kind} was fitted without feature names", UserWarning)
    return table


def _check_shape(X: Any) -> None:
    if not is_frame(X):
        check_array(X, accept_sparse=True, dtype=None, ensure_all_finite=False)


@contextmanager
def _and_in_its_words(own_check: Callable[[], Any]) -> Iterator[None]:
    """Adds to our error what scikit-learn says of the same input, which its users look for."""
    try:
        yield
    except ValueError as error:
        try:
            with warnings.catch_warnings(action="ignore"):
                own_check()
        except (TypeError, ValueError) as theirs:
            error.args = (f"{error}. In scikit-learn's words: {theirs}",)
        except LookupError:  # a container that it cannot read
            pass
        raise
