"""The columns of each kind of data frame, behind one small interface."""

import json
import re
import sys
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from plus_py._util.types import Ints
from plus_py.problem.containers import READ_IN_PLACE, as_floats, is_a, objects_as_floats

# What pandas and Dask call an index without a name, when they store it as a column
_STORED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


class FrameColumns(Protocol):
    """A frame without any index that it stores as columns."""

    labels: list[Any]
    dtypes: list[Any]
    index: Any  # a pandas index, or None

    def kind_of(self, dtype: Any) -> str:
        """One of "number", "category", "text", "object" and "other"."""

    def numbers(self, columns: list[int], argument: str, keep_type: bool) -> Any:
        """These columns (n, k) as float64. With `keep_type`, as `read_frame` says."""

    def coded(self, column: int) -> tuple[Sequence[Any], Ints]:
        """A column's distinct labels, and each row's position among them; -1 if it is missing."""

    def cells(self, column: int) -> Any:
        """A column (n,) as an array of whatever type holds it."""

    def conversion(self, labels: list[Any]) -> str:
        """Code, for an error message, that makes these columns of X categorical."""


class PandasColumns:
    def __init__(self, frame: Any) -> None:
        self.labels = list(frame.columns)
        stored = _stored_index(self.labels)
        self.frame = frame.set_index(stored) if stored else frame
        self.labels = list(self.frame.columns) if stored else self.labels
        self.dtypes = list(self.frame.dtypes)
        self.index = self.frame.index

    def kind_of(self, dtype: Any) -> str:
        if hasattr(dtype, "pyarrow_dtype"):
            return _kind_in_arrow(dtype.pyarrow_dtype)
        by_name = {"category": "category", "object": "object", "string": "text", "str": "text"}
        return "number" if dtype.kind in "biuf" else by_name.get(str(dtype), "other")

    def numbers(self, columns: list[int], argument: str, keep_type: bool) -> Any:
        frame = self.frame if len(columns) == len(self.labels) else self.frame.iloc[:, columns]
        distinct = set(frame.dtypes)
        if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in distinct):
            is_one_block = keep_type and len(distinct) == 1 and distinct <= set(READ_IN_PLACE)
            return frame.to_numpy() if is_one_block else frame.to_numpy(np.float64)
        names = tuple(map(str, frame.columns))
        if any(str(dtype) == "object" for dtype in distinct):
            return objects_as_floats(frame.to_numpy(object, na_value=np.nan), argument, names)
        arrays = [column.array for _, column in frame.items()]
        if keep_type and any(map(_leaves_out_zeros, distinct)):
            return _sparse_matrix(arrays, len(frame))
        return np.array(list(map(_pandas_floats, arrays))).T

    def coded(self, column: int) -> tuple[Sequence[Any], Ints]:
        series = self.frame.iloc[:, column]
        if str(series.dtype) == "category":
            return series.cat.categories.tolist(), series.cat.codes.to_numpy(np.intp)
        return _factorised(series.astype(object).where(series.notna(), None).tolist())

    def cells(self, column: int) -> Any:
        return np.asarray(self.frame.iloc[:, column])

    def conversion(self, labels: list[Any]) -> str:
        return f"X = X.astype(dict.fromkeys({labels}, 'category'))"


class ArrowColumns:
    def __init__(self, table: Any) -> None:
        described = json.loads((table.schema.metadata or {}).get(b"pandas", "{}"))
        given = described.get("index_columns", [])
        stored = [name for name in table.column_names if name in given]
        stored = stored or _stored_index(table.column_names)
        self.index = _index_of([table[name].to_pylist() for name in stored])
        for span in (each for each in given if isinstance(each, dict)):
            numbers = range(span["start"], span["stop"], span["step"])
            self.index = _index_of([numbers]) if len(numbers) == len(table) else None
        self.table = table.drop_columns(stored)
        self.labels = self.table.column_names
        self.dtypes = list(self.table.schema.types)

    def kind_of(self, dtype: Any) -> str:
        return _kind_in_arrow(dtype)

    def numbers(self, columns: list[int], argument: str, keep_type: bool) -> Any:
        chosen = [self.table.column(j) for j in columns]
        types = {str(column.type) for column in chosen}
        is_one_block = types in ({"float"}, {"int8"}, {"uint8"})
        if keep_type and is_one_block and not any(column.null_count for column in chosen):
            return np.array([np.asarray(column) for column in chosen]).T
        return np.array(list(map(_arrow_floats, chosen))).reshape(len(chosen), len(self.table)).T

    def coded(self, column: int) -> tuple[Sequence[Any], Ints]:
        cells = self.table.column(column).to_pylist()
        # An interval of pandas comes as a dict, which cannot be looked up.
        return _factorised([str(cell) if isinstance(cell, dict | list) else cell for cell in cells])

    def cells(self, column: int) -> Any:
        return np.asarray(self.table.column(column))

    def conversion(self, labels: list[Any]) -> str:
        return (
            f"X = pyarrow.table({{name: X[name].dictionary_encode() if name in {labels} else "
            "X[name] for name in X.column_names})"
        )


class NarwhalsColumns:
    """The columns of a polars frame, or of any other frame that narwhals reads."""

    def __init__(self, frame: Any) -> None:
        stored = _stored_index(frame.columns)
        self.index = _index_of([frame[name].to_list() for name in stored])
        self.frame = frame.drop(stored)
        self.labels = self.frame.columns
        self.dtypes = list(self.frame.schema.values())

    def kind_of(self, dtype: Any) -> str:
        by_name = {"Boolean": "number", "Categorical": "category", "Enum": "category"}
        by_name["String"] = "text"
        return "number" if dtype.is_numeric() else by_name.get(type(dtype).__name__, "other")

    def numbers(self, columns: list[int], argument: str, keep_type: bool) -> Any:
        nw = sys.modules["narwhals"]
        if not columns:
            return np.empty((len(self.frame), 0))
        frame = self.frame.select([self.labels[j] for j in columns])
        distinct = set(frame.schema.values())
        is_one_block = len(distinct) == 1 and self.dtypes[columns[0]] in (
            nw.Float32,
            nw.Int8,
            nw.UInt8,
        )
        keeps_type = keep_type and is_one_block and not any(frame.null_count().row(0))
        if not keeps_type and distinct != {nw.Float64}:
            frame = frame.select(nw.all().cast(nw.Float64))
        return frame.to_numpy()

    def coded(self, column: int) -> tuple[Sequence[Any], Ints]:
        return _factorised(self.frame[self.labels[column]].to_list())

    def cells(self, column: int) -> Any:
        return self.frame[self.labels[column]].to_numpy()

    def conversion(self, labels: list[Any]) -> str:
        return f"X = X.cast(dict.fromkeys({labels}, polars.Categorical))"


class NumPyColumns:
    """The named vectors of a structured array or an xarray Dataset."""

    def __init__(self, columns: dict[Any, Any], index: Any, argument: str) -> None:
        shapes = {column.shape for column in columns.values()}
        if len(shapes) != 1 or len(min(shapes)) != 1:
            raise ValueError(
                f"the columns of {argument} must be vectors of one length; got {shapes}"
            )
        self.labels = list(columns)
        self.columns = list(columns.values())
        self.dtypes = [column.dtype for column in self.columns]
        self.index = index

    def kind_of(self, dtype: Any) -> str:
        return "number" if dtype.kind in "biuf" else "text" if dtype.kind in "OUS" else "other"

    def numbers(self, columns: list[int], argument: str, keep_type: bool) -> Any:
        values = np.array([as_floats(self.columns[j], argument) for j in columns])
        return values.reshape(len(columns), len(self.columns[0])).T

    def coded(self, column: int) -> tuple[Sequence[Any], Ints]:
        return _factorised(self.columns[column].tolist())

    def cells(self, column: int) -> Any:
        return self.columns[column]

    def conversion(self, labels: list[Any]) -> str:
        return f"X = pandas.DataFrame(dict(X)).astype(dict.fromkeys({labels}, 'category'))"


def _stored_index(labels: list[Any]) -> list[Any]:
    return [each for each in labels if isinstance(each, str) and _STORED_INDEX.fullmatch(each)]


def _index_of(levels: list[Any]) -> Any:
    """A pandas index. Without pandas no other argument has one to compare it with."""
    if not levels or "pandas" not in sys.modules:
        return None
    pandas = sys.modules["pandas"]
    return pandas.Index(levels[0]) if len(levels) == 1 else pandas.MultiIndex.from_arrays(levels)


def _factorised(cells: list[Any]) -> tuple[Sequence[Any], Ints]:
    labels = sorted({cell for cell in cells if cell is not None and cell == cell}, key=str)
    position = {label: k for k, label in enumerate(labels)}
    return labels, np.array([position.get(cell, -1) for cell in cells], dtype=np.intp)


def _kind_in_arrow(dtype: Any) -> str:
    types = sys.modules["pyarrow"].types
    numeric = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    if any(is_it(dtype) for is_it in numeric):
        return "number"
    if types.is_dictionary(dtype):
        return "category"
    return "text" if "string" in str(dtype) else "other"


def _arrow_floats(column: Any) -> Any:
    """An integer too long for float64 is rounded, as it is in every other container."""
    return np.asarray(column.cast("float64", safe=False))


def _pandas_floats(array: Any) -> Any:
    if hasattr(array.dtype, "pyarrow_dtype"):
        return _arrow_floats(array.__arrow_array__())
    return array.to_numpy(np.float64, na_value=np.nan)


def _leaves_out_zeros(dtype: Any) -> bool:
    """Whether this is a sparse type whose unstored cells are 0. By default they are NaN."""
    return is_a(dtype, "pandas", "SparseDtype") and (dtype.fill_value == 0) in (True,)


def _sparse_matrix(arrays: list[Any], n: int) -> Any:
    """pandas's own conversion takes only columns that are all sparse, and of one type."""
    rows = []
    values = []
    for array in arrays:
        if _leaves_out_zeros(array.dtype):
            rows.append(array.sp_index.to_int_index().indices)
            values.append(array.sp_values.astype(np.float64))
        else:
            full = _pandas_floats(array)
            rows.append(np.flatnonzero(full))
            values.append(full[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    parts = (np.concatenate(values), np.concatenate(rows), starts)
    return sparse.csc_array(parts, shape=(n, len(arrays)))
