"""Reading numbers out of lists, arrays, sparse matrices and data frames."""

import numbers
import sys
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import sparse

from plus_py._util.types import Floats

Names = tuple[str, ...] | None

# The types of a dense X that are read where they lie. Arithmetic is in float64 all the same.
READ_IN_PLACE = tuple(map(np.dtype, (np.float64, np.float32, np.int8, np.uint8, np.bool_)))


def column_label(j: int, names: Names) -> str:
    """How messages refer to column j."""
    return f"column {j}" if names is None else f"column {names[j]!r}"


def as_names(labels: Any) -> Names:
    """Column labels as text. 0, 1, 2, ... are no names."""
    labels = list(labels)
    return None if labels == list(range(len(labels))) else tuple(map(str, labels))


def matrix_names(X: Any) -> Names:
    """The column names of an xarray matrix, as which rdata gives one of R's with dimnames."""
    if is_a(X, "xarray", "DataArray") and X.ndim == 2 and X.dims[1] in X.coords:
        return as_names(X.coords[X.dims[1]].values.tolist())
    return None


def is_dask(value: Any) -> bool:
    """Whether this is a Dask collection, without importing Dask."""
    return type(value).__module__.startswith("dask.")


def is_a(value: Any, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_frame(value: Any) -> bool:
    if type(value) is np.ndarray:
        return False
    return is_a(value, "pandas", "DataFrame") or is_a(value, "polars", "DataFrame")


def as_csc(X: Any, argument: str) -> Any:
    if X.dtype.kind not in "biuf":
        raise TypeError(f"{argument} must hold real numbers; got dtype {X.dtype}")
    if X.ndim != 2:
        return X
    matrix = sparse.csc_array(X.astype(np.float64, copy=False))
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def as_vector(values: Any, argument: str) -> Floats:
    if type(values) is np.ndarray and values.ndim == 1:
        return as_floats(values, argument)
    if is_a(values, "pandas", "Series") or is_a(values, "polars", "Series"):
        values = values.to_frame()
    if sparse.issparse(values):
        values = values.toarray()
    framed = is_frame(values)
    array = frame_values(values, argument) if framed else as_floats(values, argument)
    if array.ndim != 1 and array.shape[1:] != (1,):
        raise ValueError(f"{argument} must be a vector or one column; got shape {array.shape}")
    return array.reshape(-1)


def frame_values(frame: Any, argument: str, keep_type: bool = False) -> Floats:
    """As `as_floats`. A frame can keep its type only if all its columns have the same."""
    names = as_names(frame.columns)
    from_pandas = is_a(frame, "pandas", "DataFrame")
    objects = False
    for j, dtype in enumerate(frame.dtypes):
        if from_pandas and str(dtype) == "object":
            objects = True
        elif not (dtype.kind in "biuf" if from_pandas else _is_polars_number(dtype)):
            raise TypeError(
                f"{column_label(j, names)} of {argument} has type {dtype}, which is not numeric; "
                "encode it as numbers, for instance as dummy columns"
            )
    if keep_type and _is_one_block(frame, from_pandas):
        return frame.to_numpy()
    if not from_pandas:
        return frame.cast(sys.modules["polars"].Float64).to_numpy()
    if objects:
        values = _objects_as_floats(frame.to_numpy(object, na_value=np.nan), argument, names)
    elif all(isinstance(dtype, np.dtype) for dtype in frame.dtypes):
        values = frame.to_numpy(np.float64)
    else:
        values = frame.to_numpy(np.float64, na_value=np.nan)
    return values


def as_floats(values: Any, argument: str, keep_type: bool = False) -> Floats:
    """An array of float64, or with `keep_type` of any type in READ_IN_PLACE."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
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
    if keep_type and array.dtype in READ_IN_PLACE:
        return array
    return array.astype(np.float64, copy=False)


def _is_one_block(frame: Any, from_pandas: bool) -> bool:
    """Whether all the columns have one type that is read in place, and no cell is null."""
    types = set(frame.dtypes)
    if len(types) != 1:
        return False
    (dtype,) = types
    if from_pandas:
        return isinstance(dtype, np.dtype) and dtype in READ_IN_PLACE
    has_nulls = any(frame.null_count().row(0))
    return str(dtype) in ("Float32", "Int8", "UInt8") and not has_nulls


def _is_polars_number(dtype: Any) -> bool:
    return bool(dtype.is_numeric() or dtype == sys.modules["polars"].Boolean)


def _objects_as_floats(array: Any, argument: str, names: Names) -> Floats:
    for cell, value in np.ndenumerate(array):
        if value is not None and not isinstance(value, numbers.Real | np.bool_ | Decimal):
            where = f" in {_cell_label(cell, names)}" if cell else ""
            raise TypeError(f"{argument} must be numeric; got {value!r:.60}{where}")
    return array.astype(np.float64)


def _cell_label(cell: tuple[int, ...], names: Names) -> str:
    return f"row {cell[0]}" + (f", {column_label(cell[1], names)}" if len(cell) > 1 else "")
