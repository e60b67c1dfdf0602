"""Turning what users hold into float64 arrays, with errors that name the offending cell."""

import numbers
import sys
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import sparse

from plus_py._types import Floats
from plus_py.problem.design import CONSTANT, CONSTANT_IN_FLOAT32

Names = tuple[str, ...] | None


@dataclass(frozen=True, slots=True)
class Table:
    """A matrix argument. `values` may be the user's own array, so it is never written to."""

    values: Any  # (n, p) float64: an ndarray or a CSC array
    argument: str
    names: Names = None
    index: Any = None  # a pandas index
    # For all columns or each: the spread, over the mean, that the given type's rounding can cause.
    constant: Floats | float = CONSTANT
    indexed_by: str | None = None  # the argument that gave the index, if not this one

    def indexed_like(self, values: Any, argument: str) -> "Table":
        """With the pandas index of `values` if it has none, to check later arguments against."""
        index = pandas_index(values)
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
        elif not (finite := np.isfinite(self.values)).all():
            self._refuse(*divmod(int(finite.argmin()), finite.shape[1]))

    def _refuse(self, row: int, column: int) -> None:
        raise ValueError(
            f"{self.argument} has {_describe(self.values[row, column])} in "
            f"{_row_label(row, self.index)}, {column_label(column, self.names)}"
        )


def column_label(j: int, names: Names) -> str:
    """How messages refer to column j."""
    return f"column {j}" if names is None else f"column {names[j]!r}"


def as_table(X: Any, argument: str = "X") -> Table:
    """A matrix as float64, copied only if it must be. Finiteness is left to the caller."""
    if sparse.issparse(X):
        table = Table(_as_csc(X, argument), argument)
    elif _is_frame(X):
        table = _frame_as_table(X, argument)
    else:
        table = Table(_as_floats(X, argument), argument)
    shape = table.values.shape
    if len(shape) != 2:
        way = "to_frame()" if hasattr(X, "to_frame") else "reshape(-1, 1)"
        hint = f"; for one predictor use {argument}.{way}" if len(shape) == 1 else ""
        raise ValueError(f"{argument} must be a matrix of rows by columns; got shape {shape}{hint}")
    if 0 in shape:
        raise ValueError(f"{argument} must have at least one row and one column; got {shape}")
    if _is_frame(X):
        kinds = {dtype: "float32" in str(dtype).lower() for dtype in set(X.dtypes)}
        single = [kinds[dtype] for dtype in X.dtypes]
        return replace(table, constant=np.where(single, CONSTANT_IN_FLOAT32, CONSTANT))
    if getattr(X, "dtype", None) == np.float32:
        return replace(table, constant=CONSTANT_IN_FLOAT32)
    return table


def as_rows(X: Any, p: int, names: Names, argument: str = "X") -> Any:
    """New rows to predict at, checked against the fitted columns. A vector is one row."""
    if _is(X, "pandas", "Series"):
        one_column = p == 1 and len(X) != 1
        X = X.to_numpy(na_value=np.nan)[:, None] if one_column else X.to_frame().T.infer_objects()
    elif not sparse.issparse(X) and not hasattr(X, "columns"):
        X = _as_floats(X, argument)
        if X.ndim == 1:
            X = X[:, None] if p == 1 else X[None]
    table = as_table(X, argument)
    if table.values.shape[1] != p:
        raise ValueError(f"{argument} has {table.values.shape[1]} columns, but the fit has {p}")
    require_same_names(table.names, names, argument)
    if table.index is not None and (table.names is None) != (names is None):
        # pandas's default labels are no names, but they can be put out of order.
        default = tuple(map(str, range(p)))
        if set(table.names or names or ()) == set(default):
            require_same_names(table.names or default, names or default, argument)
    table.require_finite()
    return table.values


def require_same_names(given: Names, fitted: Names, argument: str) -> None:
    """Columns that have names on both sides must have the same names in the same order."""
    if given is not None and fitted is not None and given != fitted:
        j = next(j for j, (a, b) in enumerate(zip(given, fitted, strict=True)) if a != b)
        order = "; the columns are in another order" if sorted(given) == sorted(fitted) else ""
        raise ValueError(
            f"column {j} of {argument} is {given[j]!r}, where {fitted[j]!r} is expected{order}"
        )


def as_row_values(values: Any, argument: str, table: Table) -> Floats:
    """One finite number for each row of `table`, from a vector or a single column."""
    if values is None:
        raise TypeError(f"{argument} must be a vector of numbers; got None")
    index = pandas_index(values)
    vector = _as_vector(values, argument)
    n = table.values.shape[0]
    if len(vector) != n:
        raise ValueError(f"{argument} has {len(vector)} rows, but {table.argument} has {n}")
    require_same_index(index, argument, table)
    if not (finite := np.isfinite(vector)).all():
        row = int(finite.argmin())
        raise ValueError(f"{argument} has {_describe(vector[row])} in {_row_label(row, index)}")
    return vector


def pandas_index(values: Any) -> Any:
    """The row labels of a pandas object, else None."""
    labelled = _is(values, "pandas", "Series") or _is(values, "pandas", "DataFrame")
    return values.index if labelled else None


def require_same_index(index: Any, argument: str, table: Table) -> None:
    """Rows that have pandas labels on both sides must have the same labels."""
    if index is None or table.index is None or index.equals(table.index):
        return
    for row, (own, other) in enumerate(zip(index, table.index, strict=False)):
        if own is not other and not _is_true(own == other):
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
        row = _row_label(int(weights.argmin()), table.index)
        raise ValueError(f"sample_weight must not be negative; got {weights.min():g} in {row}")
    if not weights.any():
        raise ValueError("sample_weight is zero in every row; at least one weight must be positive")
    return weights


def as_column_values(
    values: Any, argument: str, p: int, names: Names, *, zero_allowed: bool
) -> Floats | None:
    """One positive, or non-negative, number for each column, as a copy."""
    if values is None:
        return None
    vector = _as_vector(values, argument).copy()
    if len(vector) != p:
        raise ValueError(f"{argument} has {len(vector)} entries, but there are {p} columns")
    if _is(values, "pandas", "Series"):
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
    """Penalty levels as an array of no or one dimension. Infinity is a level."""
    levels = _as_floats(lam, argument)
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
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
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
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{argument} must be True or False; got {value!r}")
    return bool(value)


def is_dask(value: Any) -> bool:
    """Whether this is a Dask collection, without importing Dask."""
    return type(value).__module__.startswith("dask.")


def _is(value: Any, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _is_true(value: Any) -> bool:
    """pd.NA, which has no truth value, is not."""
    return isinstance(value, bool | np.bool_) and bool(value)


def _is_frame(value: Any) -> bool:
    return _is(value, "pandas", "DataFrame") or _is(value, "polars", "DataFrame")


def _describe(value: float) -> str:
    return "NaN or a missing value" if np.isnan(value) else "an infinite value (inf)"


def _row_label(row: int, index: Any) -> str:
    plain = index is None or str(index[row]) == str(row)
    return f"row {row}" if plain else f"row {row} (index {index[row]})"


def as_names(labels: Any) -> Names:
    """Column labels as text. 0, 1, 2, ... are no names."""
    labels = list(labels)
    return None if labels == list(range(len(labels))) else tuple(map(str, labels))


def _as_csc(X: Any, argument: str) -> Any:
    if X.dtype.kind not in "biuf":
        raise TypeError(f"{argument} must hold real numbers; got dtype {X.dtype}")
    if X.ndim != 2:
        return X
    matrix = sparse.csc_array(X.astype(np.float64, copy=False))
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _as_vector(values: Any, argument: str) -> Floats:
    if _is(values, "pandas", "Series") or _is(values, "polars", "Series"):
        values = values.to_frame()
    if sparse.issparse(values):
        values = values.toarray()
    framed = _is_frame(values)
    array = _frame_as_table(values, argument).values if framed else _as_floats(values, argument)
    if array.ndim != 1 and array.shape[1:] != (1,):
        raise ValueError(f"{argument} must be a vector or one column; got shape {array.shape}")
    return array.reshape(-1)


def _frame_as_table(frame: Any, argument: str) -> Table:
    names, from_pandas = as_names(frame.columns), _is(frame, "pandas", "DataFrame")
    objects = False
    for j, dtype in enumerate(frame.dtypes):
        if from_pandas and str(dtype) == "object":
            objects = True
        elif not (dtype.kind in "biuf" if from_pandas else _is_polars_number(dtype)):
            raise TypeError(
                f"{column_label(j, names)} of {argument} has type {dtype}, which is not numeric; "
                "encode it as numbers, for instance as dummy columns"
            )
    if not from_pandas:
        return Table(frame.cast(sys.modules["polars"].Float64).to_numpy(), argument, names)
    if objects:
        values = _objects_as_floats(frame.to_numpy(object, na_value=np.nan), argument, names)
    elif all(isinstance(dtype, np.dtype) for dtype in frame.dtypes):
        values = frame.to_numpy(np.float64)
    else:
        values = frame.to_numpy(np.float64, na_value=np.nan)
    return Table(values, argument, names, frame.index)


def _is_polars_number(dtype: Any) -> bool:
    return bool(dtype.is_numeric() or dtype == sys.modules["polars"].Boolean)


def _as_floats(values: Any, argument: str) -> Floats:
    listed = isinstance(values, list | tuple)
    array: Any
    try:
        if listed and any(isinstance(row, np.ma.MaskedArray) for row in values):
            array = np.ma.array(values)
        else:
            array = np.asanyarray(values.compute() if is_dask(values) else values)
    except ValueError as error:
        raise ValueError(f"the rows of {argument} differ in length") from error
    if isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
        cell = np.argwhere(np.atleast_1d(np.ma.getmaskarray(array)))[0]
        raise ValueError(f"{argument} has a masked cell in {_cell_label(tuple(cell), None)}")
    array = np.asarray(array)
    if array.dtype.kind in "OUS":
        return _objects_as_floats(np.asarray(values, dtype=object), argument, None)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{argument} must hold real numbers; got dtype {array.dtype}")
    return array.astype(np.float64, copy=False)


def _objects_as_floats(array: Any, argument: str, names: Names) -> Floats:
    for cell, value in np.ndenumerate(array):
        if value is not None and not isinstance(value, numbers.Real | np.bool_ | Decimal):
            where = f" in {_cell_label(cell, names)}" if cell else ""
            raise TypeError(f"{argument} must be numeric; got {value!r:.60}{where}")
    return array.astype(np.float64)


def _cell_label(cell: tuple[int, ...], names: Names) -> str:
    return f"row {cell[0]}" + (f", {column_label(cell[1], names)}" if len(cell) > 1 else "")
