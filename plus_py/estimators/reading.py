"""Reading an estimator's X and y by the code of `plus_path`, plus scikit-learn's conventions."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import check_array, validate_data

from plus_py._util.types import Floats
from plus_py.exceptions import warn
from plus_py.problem import inputs
from plus_py.problem.containers import NotNumericError
from plus_py.problem.frames import is_frame
from plus_py.problem.inputs import Table
from plus_py.problem.labels import as_labels


def fitted_table(X: Any, y: Any) -> Table:
    """X at `fit`."""
    with _and_in_its_words(lambda: _check_shape(X)):
        table = inputs.as_table(X, keep_type=True).indexed_like(y, "y")
    if y is None:
        raise NotNumericError(
            "y must be a vector: the estimator requires y to be passed, but the target y is None"
        )
    return table


def warn_if_column(y: Any) -> None:
    shape = np.shape(y) if isinstance(y, list) else getattr(y, "shape", ())
    if len(shape) == 2:
        warn("A column-vector y was passed when a 1d array was expected", DataConversionWarning)


def two_classes(y: Any, table: Table) -> tuple[Any, Floats]:
    """The two labels in order, and y as 0 and 1."""
    classes, codes = as_labels(y, "y", table)
    count = len(classes)
    if count > 2 and classes.dtype.kind == "f" and (classes != np.round(classes)).any():
        raise ValueError(
            "Unknown label type: y is continuous, but a classifier needs two labels. For "
            "proportions use cross_validate or glm_path, with the trials as sample_weight"
        )
    if count > 2:
        raise ValueError(
            f"Only binary classification is supported. y has {count} classes; wrap the estimator "
            "in sklearn.multiclass.OneVsRestClassifier"
        )
    if count < 2:
        raise ValueError("Only binary classification is supported. y has 1 class")
    return classes, codes.astype(np.float64)


def new_table(estimator: Any, X: Any) -> Table:
    """X after `fit`. Unlike a path, an estimator takes no vector for a row."""
    names = estimator.path_.feature_names
    with _and_in_its_words(lambda: _check_shape(X)):
        table = inputs.as_table(X, keep_type=True)
    with _and_in_its_words(lambda: validate_data(estimator, X, reset=False, skip_check_array=True)):
        inputs.require_fitted_columns(table, estimator.n_features_in_, names)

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
