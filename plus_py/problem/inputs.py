"""Checking arguments, with errors that name the offending cell."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from plus_py._util.types import Floats
from plus_py.problem.categories import Categories
from plus_py.problem.containers import (
    Names,
    NotNumericError,
    as_csc,
    as_floats,
    as_names,
    column_label,
    is_a,
    is_dask,
    matrix_labels,
)
from plus_py.problem.containers import require_same_names as require_same_names
from plus_py.problem.frames import is_frame, read_frame, row_index
from plus_py.problem.scaling import CONSTANT, CONSTANT_IN_FLOAT32

# The built-in types come first, since they are much quicker to recognise.
_REAL = (float, int, numbers.Real)
_WHOLE = (int, np.bool_, numbers.Integral)


@dataclass(frozen=True, slots=True)
class Table:
    """A matrix argument. `values` may be the user's own array, so it is never written to."""

    values: Any  # (n, p): a CSC array of float64, or an ndarray
    argument: str
    names: Names = None
    index: Any = None  # a pandas index
    # A column is constant up to rounding if spread / |mean| is at most this: a number, or (p,).
    constant: Floats | float = CONSTANT
    indexed_by: str | None = None  # the argument that gave the index, if not this one
    has_text_labels: bool = False  # whether the names were given as strings
    categories: Categories | None = None  # the columns as given, if some have been encoded

    def indexed_like(self, values: Any, argument: str) -> "Table":
        """With the pandas index of `values` if it has none, to check later arguments against."""
        index = row_index(values)
        if self.index is not None or index is None or len(index) != self.values.shape[0]:
            return self
        return replace(self, index=index, indexed_by=argument)

    def require_finite(self) -> None:
        """Raise an error that names the first cell that is NaN, missing or infinite."""
        if sparse.issparse(self.values):
            bad = np.flatnonzero(~np.isfinite(self.values.data))
            if bad.size:
                column = np.searchsorted(self.values.indptr, bad[0], side="right") - 1
                self._refuse(int(self.values.indices[bad[0]]), int(column))
        elif self.values.dtype.kind == "f" and not (finite := np.isfinite(self.values)).all():
            self._refuse(*divmod(int(finite.argmin()), finite.shape[1]))

    def _refuse(self, row: int, column: int) -> None:
        raise ValueError(
            f"{self.argument} has {_describe(self.values[row, column])} in "
            f"{row_label(row, self.index)}, {column_label(column, self.names)}"
        )


def as_table(
    X: Any, argument: str = "X", *, keep_type: bool = False, categories: Categories | bool = False
) -> Table:
    """A matrix as float64, copied only if it must be. Finiteness is left to the caller.

    With `keep_type`, a dense one of a type in `containers.READ_IN_PLACE` is left in that type.
    `categories` is as in `read_frame`.
    """
    labels = index = found = None
    is_float32: Any = False
    if is_frame(X):
        frame = read_frame(X, argument, keep_type, categories)
        values, labels, _, index, found = frame
        is_float32 = frame.is_float32
    elif isinstance(categories, Categories):
        raise ValueError(f"the fit had categorical columns, so {argument} must be a data frame")
    elif sparse.issparse(X):
        values = as_csc(X, argument)
        is_float32 = X.dtype == np.float32
    else:
        values = as_floats(X, argument, keep_type)
        labels = matrix_labels(X)
        index = row_index(X)
        is_float32 = getattr(X, "dtype", None) == np.float32
    shape = values.shape
    if len(shape) != 2:
        way = "to_frame()" if hasattr(X, "to_frame") else "reshape(-1, 1)"
        hint = f"; for one predictor use {argument}.{way}" if len(shape) == 1 else ""
        raise ValueError(f"{argument} must be a matrix of rows by columns; got shape {shape}{hint}")
    if 0 in shape:
        raise ValueError(f"{argument} must have at least one row and one column; got {shape}")
    if labels is None:
        return Table(values, argument, None, index, CONSTANT_IN_FLOAT32 if is_float32 else CONSTANT)
    return Table(
        values,
        argument,
        as_names(found.encoded_names if found else labels),
        index,
        np.where(is_float32, CONSTANT_IN_FLOAT32, CONSTANT),
        has_text_labels=all(isinstance(label, str) for label in labels),
        categories=found,
    )


def as_vector(values: Any, argument: str) -> Floats:
    """A vector of float64, from a vector or a single column."""
    if type(values) is np.ndarray and values.ndim == 1:
        return as_floats(values, argument)
    if is_dask(values):
        values = values.compute()
    if is_a(values, "pandas", "Series") or is_a(values, "polars", "Series"):
        values = values.to_frame()
    if sparse.issparse(values):
        values = values.toarray()
    array = read_frame(values, argument).values if is_frame(values) else as_floats(values, argument)
    if array.ndim != 1 and array.shape[1:] != (1,):
        raise ValueError(f"{argument} must be a vector or one column; got shape {array.shape}")
    return array.reshape(-1)


def rows_like(X: Any, count: int) -> Table:
    """A table with no columns, to check a value for each of the `count` rows of X against."""
    return Table(
        np.empty((count, 0)), "X", index=row_index(X) if len(getattr(X, "shape", ())) == 2 else None
    )


def as_new_rows(
    X: Any,
    p: int,
    names: Names,
    argument: str = "X",
    *,
    keep_type: bool = False,
    categories: Categories | None = None,
) -> Any:
    """New rows to predict at, checked against the fitted columns. A vector is one row."""
    if is_a(X, "pandas", "Series"):
        if (len(categories.names) if categories else p) == 1 and len(X) != 1:
            X = X.to_frame(0 if X.name is None else str(X.name))
        else:
            X = X.to_frame().T.infer_objects()
    elif not (categories or sparse.issparse(X) or is_frame(X) or matrix_labels(X)):
        X = as_floats(X, argument, keep_type=True)
        if X.ndim == 1:
            X = X[:, None] if p == 1 else X[None]
    table = as_table(X, argument, keep_type=keep_type, categories=categories or False)
    require_fitted_columns(table, p, names)
    return table.values


def require_fitted_columns(table: Table, p: int, names: Names) -> None:
    """New rows must be finite, and have the p columns of the fit, in its order."""
    argument = table.argument
    if table.values.shape[1] != p:
        raise ValueError(f"{argument} has {table.values.shape[1]} columns, but the fit has {p}")
    require_same_names(table.names, names, argument)
    if table.index is not None and (table.names is None) != (names is None):
        # pandas's default labels are no names, but they can be put out of order.
        default = tuple(map(str, range(p)))
        if set(table.names or names or ()) == set(default):
            require_same_names(table.names or default, names or default, argument)
    replace(table, names=table.names or names).require_finite()


def as_row_values(values: Any, argument: str, table: Table) -> Floats:
    """One finite number for each row of `table`, from a vector or a single column."""
    if values is None:
        raise NotNumericError(f"{argument} must be a vector of numbers; got None")
    index = row_index(values)
    vector = as_vector(values, argument)
    n = table.values.shape[0]
    if len(vector) != n:
        raise ValueError(f"{argument} has {len(vector)} rows, but {table.argument} has {n}")
    require_same_index(index, argument, table)
    if not (finite := np.isfinite(vector)).all():
        row = int(finite.argmin())
        raise ValueError(f"{argument} has {_describe(vector[row])} in {row_label(row, index)}")
    return vector


def require_same_index(index: Any, argument: str, table: Table) -> None:
    """Rows that have pandas labels on both sides must have the same labels."""
    if index is None or table.index is None or index.equals(table.index):
        return
    for row, (own, other) in enumerate(zip(index, table.index, strict=True)):
        if own is not other and not is_true(own == other):
            raise ValueError(
                f"the pandas indexes of {table.indexed_by or table.argument} and {argument} differ "
                f"at row {row} ({other!r} and {own!r}); align them, or pass arrays to pair rows "
                "by position"
            )


def as_sample_weight(values: Any, table: Table) -> Floats | None:
    """Non-negative row weights that are not all 0, as a copy."""
    if values is None:
        return None
    if isinstance(values, numbers.Real):
        values = np.full(table.values.shape[0], values)
    weights = as_row_values(values, "sample_weight", table).copy()
    if weights.min() < 0:
        row = row_label(int(weights.argmin()), table.index)
        raise ValueError(f"sample_weight must not be negative; got {weights.min():g} in {row}")
    if not weights.any():
        raise ValueError("sample_weight is zero in every row; at least one weight must be positive")
    return weights


def as_row_matrix(values: Any, argument: str, table: Table) -> Table:
    """Finite numbers (n, M) for the rows of `table`, as a dense copy."""
    if len(getattr(values, "shape", ())) == 1 and not is_frame(values):
        raise ValueError(f"{argument} must be a matrix, with a column for each output")
    own = as_table(values.toarray() if sparse.issparse(values) else values, argument)
    n = table.values.shape[0]
    if len(own.values) != n:
        raise ValueError(f"{argument} has {len(own.values)} rows, but {table.argument} has {n}")
    require_same_index(own.index, argument, table)
    own.require_finite()
    return replace(own, values=own.values.copy())


def as_offset(values: Any, table: Table, outputs: int | None = None) -> Floats:
    """One number for each row, and each of any `outputs`, as a copy. None is 0."""
    if values is None:
        values = 0.0
    if outputs is not None:
        shape = (table.values.shape[0], outputs)
        values = np.full(shape, values) if np.ndim(values) == 0 else values
        if np.shape(values)[1:] != shape[1:]:
            raise ValueError(f"offset must have a column for each of {outputs} outputs or classes")
        return as_row_matrix(values, "offset", table).values
    if np.ndim(values) == 0:
        values = np.full(table.values.shape[0], values)
    return as_row_values(values, "offset", table).copy()


def as_column_values(
    values: Any, argument: str, p: int, names: Names, *, zero_allowed: bool
) -> Floats | None:
    """One positive, or non-negative, number for each column, as a copy."""
    if values is None:
        return None
    vector = as_vector(values, argument).copy()
    if len(vector) != p:
        raise ValueError(f"{argument} has {len(vector)} entries, but there are {p} columns")
    if is_a(values, "pandas", "Series"):
        require_same_names(as_names(values.index), names, argument)
    valid = np.isfinite(vector) & ((vector >= 0) if zero_allowed else (vector > 0))
    if not valid.all():
        j = int(valid.argmin())
        raise ValueError(
            f"{argument} must be finite and {'not negative' if zero_allowed else 'positive'}; "
            f"got {vector[j]:g} for {column_label(j, names)}"
        )
    return vector


def as_levels(lam: Any, argument: str = "lam") -> Floats:
    """Penalty levels (values of lambda) as a 0-d or 1-d array. Infinity is allowed."""
    levels = as_floats(lam, argument)
    if levels.ndim > 1:
        raise ValueError(f"{argument} must be a number or a vector; got shape {levels.shape}")
    if not (valid := levels >= 0).all():
        i = int(valid.argmin())
        where = f" at position {i}" if levels.ndim else ""
        raise ValueError(f"{argument} must not be negative or NaN; got {levels.flat[i]:g}{where}")
    return levels


def as_number(value: Any, argument: str, *, positive: bool = False) -> float:
    """A finite number that is not negative, or is positive."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, _REAL) or isinstance(value, bool):
        raise TypeError(f"{argument} must be a number; got {value!r}")
    number = float(value)
    if not 0 <= number < np.inf or (positive and number == 0):
        sign = "positive" if positive else "not negative"
        raise ValueError(f"{argument} must be finite and {sign}; got {value!r}")
    return number


def as_count(value: Any, argument: str, least: int = 1) -> int:
    """A whole number of at least `least`. Whole floats pass, since R writes them so."""
    number = as_number(value, argument)
    if number != int(number) or number < least:
        raise ValueError(f"{argument} must be a whole number of at least {least}; got {value!r}")
    return int(number)


def as_flag(value: Any, argument: str) -> bool:
    """True or False; a string such as "False" must not pass for True."""
    if not isinstance(value, _WHOLE) or value not in (0, 1):
        raise TypeError(f"{argument} must be True or False; got {value!r}")
    return bool(value)


def is_true(value: Any) -> bool:
    """Whether `value` is the boolean True. Unlike bool(), this does not raise on pd.NA."""
    return isinstance(value, bool | np.bool_) and bool(value)


def _describe(value: float) -> str:
    return "NaN or a missing value" if np.isnan(value) else "an infinite value (inf)"


def row_label(row: int, index: Any) -> str:
    plain = index is None or str(index[row]) == str(row)
    return f"row {row}" if plain else f"row {row} (index {index[row]})"
