"""Reading numbers out of lists, arrays and sparse matrices."""

import numbers
import sys
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import sparse

from plus_py._util.types import Floats

Names = tuple[str, ...] | None

# The types of a dense X that are used without a copy. Arithmetic is still in float64.
READ_IN_PLACE = tuple(map(np.dtype, (np.float64, np.float32, np.int8, np.uint8, np.bool_)))


class NotNumericError(TypeError, ValueError):
    """Data that is not real numbers. scikit-learn's users expect either base class."""


def column_label(j: int, names: Names) -> str:
    """How messages refer to column j."""
    return f"column {j}" if names is None else f"column {names[j]!r}"


def as_names(labels: Any) -> Names:
    """Column labels as text. The default labels 0, 1, 2, ... give None."""
    labels = list(labels)
    return None if labels == list(range(len(labels))) else tuple(map(str, labels))


def require_same_names(given: Names, fitted: Names, argument: str) -> None:
    """Columns that have names on both sides must have the same names in the same order."""
    if given is not None and fitted is not None and given != fitted:
        j = next(j for j, (a, b) in enumerate(zip(given, fitted, strict=True)) if a != b)
        order = "; the columns are in another order" if sorted(given) == sorted(fitted) else ""
        raise ValueError(
            f"column {j} of {argument} is {given[j]!r}, where {fitted[j]!r} is expected{order}"
        )


def matrix_labels(X: Any) -> list[Any] | None:
    """The column labels of an xarray matrix, which is how rdata returns an R matrix."""
    if is_a(X, "xarray", "DataArray") and X.ndim == 2 and X.dims[1] in X.coords:
        return X.coords[X.dims[1]].values.tolist()
    return None


def matrix_names(X: Any) -> Names:
    return as_names(matrix_labels(X) or ())


def is_dask(value: Any) -> bool:
    """Whether this is a Dask collection, without importing Dask."""
    return type(value).__module__.startswith("dask.")


def is_a(value: Any, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def as_csc(X: Any, argument: str) -> Any:
    if X.dtype.kind not in "biuf":
        raise NotNumericError(f"{argument} must hold real numbers; got dtype {X.dtype}")
    if X.ndim != 2:
        return X
    matrix = sparse.csc_array(X.astype(np.float64, copy=False))
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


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
        return objects_as_floats(np.asarray(values, dtype=object), argument, None)
    if array.dtype.kind not in "biuf":
        raise NotNumericError(f"{argument} must hold real numbers; got dtype {array.dtype}")
    if keep_type and array.dtype in READ_IN_PLACE:
        return array
    return array.astype(np.float64, copy=False)


def objects_as_floats(array: Any, argument: str, names: Names) -> Floats:
    for cell, value in np.ndenumerate(array):
        if value is not None and not isinstance(value, numbers.Real | np.bool_ | Decimal):
            where = f" in {_cell_label(cell, names)}" if cell else ""
            raise NotNumericError(
                f"{argument} must be numeric; got {value!r:.60}{where}{_why_no_float(value)}"
            )
    return array.astype(np.float64)


def _why_no_float(value: Any) -> str:
    try:
        float(value)
    except TypeError as error:
        return f" ({error})"
    except ValueError:
        pass
    return ""


def _cell_label(cell: tuple[int, ...], names: Names) -> str:
    return f"row {cell[0]}" + (f", {column_label(cell[1], names)}" if len(cell) > 1 else "")
