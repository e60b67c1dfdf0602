"""Reading data frames: pandas directly, and the others through narwhals."""

import sys
from typing import Any, NamedTuple

import numpy as np

from plus_py._util.types import Bools
from plus_py.problem.containers import (
    READ_IN_PLACE,
    NotNumericError,
    as_csc,
    as_floats,
    as_names,
    column_label,
    is_a,
    is_dask,
    objects_as_floats,
)

_HOW_TO_ENCODE = (
    "encode it as numbers: a categorical column as dummies, by pandas.get_dummies(X, "
    "drop_first=True) or scikit-learn's OneHotEncoder"
)


class Frame(NamedTuple):
    """What a data frame holds."""

    values: Any  # (n, p)
    labels: list[Any]
    dtypes: list[Any]  # as given

    @property
    def is_float32(self) -> Bools:
        return self._have_type("float32")

    @property
    def is_boolean(self) -> Bools:
        return self._have_type("bool")

    def _have_type(self, name: str) -> Bools:
        has_it = {dtype: name in str(dtype).lower() for dtype in set(self.dtypes)}
        return np.array([has_it[dtype] for dtype in self.dtypes], dtype=bool)


def is_frame(value: Any) -> bool:
    """Whether this has named columns. Nothing is computed or imported to find out."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    kind = type(value)
    if kind.__name__ == "Series":
        return False
    has_columns = hasattr(kind, "columns") or "columns" in getattr(value, "__dict__", ())
    return has_columns or hasattr(kind, "column_names") or is_a(value, "xarray", "Dataset")


def read_frame(frame: Any, argument: str, keep_type: bool = False) -> Frame:
    """The values as float64. With `keep_type`, sparse columns stay so, and one block stays put."""
    if is_dask(frame):
        frame = frame.compute()
    if is_a(frame, "pandas", "DataFrame"):
        return _from_pandas(frame, argument, keep_type)
    if is_a(frame, "xarray", "Dataset"):
        return _from_columns({name: frame[name].values for name in frame.data_vars}, argument)
    if isinstance(frame, np.ndarray):
        return _from_columns({name: frame[name] for name in frame.dtype.names or ()}, argument)
    return _through_narwhals(frame, argument, keep_type)


def _from_pandas(frame: Any, argument: str, keep_type: bool) -> Frame:
    labels = list(frame.columns)
    dtypes = list(frame.dtypes)
    distinct = set(dtypes)
    of_objects = {dtype for dtype in distinct if str(dtype) == "object"}
    refused = {dtype for dtype in distinct - of_objects if dtype.kind not in "biuf"}
    _refuse_types(refused, dtypes, labels, argument)
    is_plain = all(isinstance(dtype, np.dtype) for dtype in distinct)

    if of_objects:
        cells = frame.to_numpy(object, na_value=np.nan)
        try:
            values = objects_as_floats(cells, argument, as_names(labels))
        except NotNumericError as error:
            raise NotNumericError(f"{error}; {_HOW_TO_ENCODE}") from None
    elif keep_type and is_plain and len(distinct) == 1 and dtypes[0] in READ_IN_PLACE:
        values = frame.to_numpy()
    elif keep_type and distinct and all(map(_leaves_out_zeros, distinct)):
        values = as_csc(frame.sparse.to_coo(), argument)
    elif is_plain:
        values = frame.to_numpy(np.float64)
    else:
        values = frame.to_numpy(np.float64, na_value=np.nan)
    return Frame(values, labels, dtypes)


def _leaves_out_zeros(dtype: Any) -> bool:
    """Whether this is a sparse type whose unstored cells are 0. By default they are NaN."""
    return is_a(dtype, "pandas", "SparseDtype") and (dtype.fill_value == 0) in (True,)


def _from_columns(columns: dict[Any, Any], argument: str) -> Frame:
    labels = list(columns)
    dtypes = [column.dtype for column in columns.values()]
    _refuse_types({each for each in dtypes if each.kind not in "biuf"}, dtypes, labels, argument)
    shapes = {column.shape for column in columns.values()}
    if len(shapes) != 1 or len(min(shapes)) != 1:
        raise ValueError(f"the columns of {argument} must be vectors of one length; got {shapes}")
    values = np.array([as_floats(column, argument) for column in columns.values()]).T
    return Frame(values, labels, dtypes)


def _through_narwhals(native: Any, argument: str, keep_type: bool) -> Frame:
    import narwhals as nw

    if is_a(native, "pyarrow", "RecordBatch"):
        native = sys.modules["pyarrow"].Table.from_batches([native])
    frame = nw.from_native(native, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):  # it may still convert itself to an array
        labels = list(native.columns if hasattr(native, "columns") else native.column_names)
        values = as_floats(native, argument)
        if values.shape[1:] != (len(labels),):
            raise TypeError(f"{argument} is a {type(native).__name__}, which cannot be read")
        return Frame(values, labels, [values.dtype] * len(labels))

    labels = frame.columns
    dtypes = list(frame.schema.values())
    distinct = set(dtypes)
    refused = {dtype for dtype in distinct if not (dtype.is_numeric() or dtype == nw.Boolean)}
    _refuse_types(refused, dtypes, labels, argument)
    is_one_block = len(distinct) == 1 and dtypes[0] in (nw.Float32, nw.Int8, nw.UInt8)
    keeps_type = keep_type and is_one_block and not any(frame.null_count().row(0))
    if not keeps_type and distinct != {nw.Float64}:
        frame = frame.select(nw.all().cast(nw.Float64))
    values = frame.to_numpy() if labels else np.empty((0, 0))
    return Frame(values, labels, dtypes)


def _refuse_types(refused: set[Any], dtypes: list[Any], labels: list[Any], argument: str) -> None:
    if refused:
        j = next(j for j, dtype in enumerate(dtypes) if dtype in refused)
        raise NotNumericError(
            f"{column_label(j, as_names(labels))} of {argument} has type {dtypes[j]}, which is "
            f"not numeric; {_HOW_TO_ENCODE}"
        )
