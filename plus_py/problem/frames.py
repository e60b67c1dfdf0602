"""Reading data frames: their numbers, their categories and their index."""

import contextlib
import re
import sys
from typing import Any, NamedTuple

import numpy as np

from plus_py._util.types import Bools
from plus_py.problem.categories import Categories, encoded, levels_in
from plus_py.problem.containers import (
    Names,
    NotNumericError,
    as_names,
    column_label,
    is_a,
    is_dask,
    require_same_names,
)
from plus_py.problem.frame_columns import (
    ArrowColumns,
    FrameColumns,
    NarwhalsColumns,
    NumPyColumns,
    PandasColumns,
)

_AS_DUMMIES = "encode it as numbers, by pandas.get_dummies(X, drop_first=True) or OneHotEncoder"
_WHO_TAKES_CATEGORIES = "grid_path, cross_validate and the estimators take categorical columns"


class Frame(NamedTuple):
    """What a data frame holds."""

    values: Any  # (n, p)
    labels: list[Any]
    dtypes: list[Any]  # as given
    index: Any = None  # a pandas index
    categories: Categories | None = None  # if any columns were encoded

    @property
    def is_float32(self) -> Bools:
        return self._have_type(r"float32|^float\b")  # the second is Arrow's name

    @property
    def is_boolean(self) -> Bools:
        return self._have_type("bool")

    def _have_type(self, pattern: str) -> Bools:
        has_it = {dtype: bool(re.search(pattern, str(dtype).lower())) for dtype in set(self.dtypes)}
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


def row_index(values: Any) -> Any:
    """The row labels of any container that has them, as a pandas index; else None."""
    if type(values) is np.ndarray:
        return None
    if is_a(values, "pandas", "Series"):
        return values.index
    if is_a(values, "xarray", "DataArray") or is_a(values, "xarray", "Dataset"):
        return values.indexes.get(next(iter(values.dims), None))
    if is_dask(values):
        return values.index.compute() if hasattr(values, "index") else None
    is_at_hand = is_frame(values) and not hasattr(values, "collect")
    return _columns_of(values, "X").index if is_at_hand else None


def read_frame(
    frame: Any, argument: str, keep_type: bool = False, categories: Categories | bool = False
) -> Frame:
    """Read a frame's values as float64.

    With `keep_type`, sparse columns stay sparse, and a frame all of one type in `READ_IN_PLACE` may
    keep that type. `categories` is True to encode categorical columns, or a fit's `Categories` to
    encode them as in that fit.
    """
    columns = _columns_of(frame, argument)
    labels = columns.labels
    kind_by_type = {dtype: columns.kind_of(dtype) for dtype in set(columns.dtypes)}
    kinds = [kind_by_type[dtype] for dtype in columns.dtypes]
    if isinstance(categories, Categories):
        _require_columns(labels, categories, argument)
        is_coded = [levels is not None for levels in categories.levels]
    else:
        is_coded = [categories and kind == "category" for kind in kinds]
    numeric = [j for j in range(len(labels)) if not is_coded[j]]
    for j in numeric:
        if kinds[j] not in ("number", "object"):
            cause = (
                f"{column_label(j, as_names(labels))} of {argument} has type {columns.dtypes[j]}"
            )
            advice = _advice(columns, kinds, kinds[j], categories)
            raise NotNumericError(f"{cause}, which is not numeric{advice}")
    try:
        numbers = columns.numbers(numeric, argument, keep_type)
    except NotNumericError as error:
        raise NotNumericError(f"{error}{_advice(columns, kinds, 'text', categories)}") from None
    if not any(is_coded):
        return Frame(numbers, labels, columns.dtypes, columns.index)

    coded = {j: columns.coded(j) for j in np.flatnonzero(is_coded).tolist()}
    for j, (_, codes) in coded.items():
        if (codes < 0).any():
            raise ValueError(
                f"{argument} has a missing value in row {codes.argmin()}, "
                f"{column_label(j, as_names(labels))}; if that is a level, give it a label"
            )
    if not isinstance(categories, Categories):
        levels = (levels_in(*coded[j]) if j in coded else None for j in range(len(labels)))
        categories = Categories(tuple(map(str, labels)), tuple(levels))
    values = encoded(numbers, list(coded.values()), categories)
    dtypes = [columns.dtypes[j] for j in categories.source]
    return Frame(values, labels, dtypes, columns.index, categories)


def cells_by_column(values: Any, argument: str) -> list[Any]:
    """The columns of a frame or a matrix, each in its own type. There are none if it is neither."""
    if is_frame(values):
        columns = _columns_of(values, argument)
        return [columns.cells(j) for j in range(len(columns.labels))]
    cells = np.asanyarray(values, dtype=object if isinstance(values, list | tuple) else None)
    return list(cells.T) if cells.ndim == 2 else []


def column_names(values: Any, argument: str) -> Names:
    return as_names(_columns_of(values, argument).labels) if is_frame(values) else None


def _columns_of(frame: Any, argument: str) -> FrameColumns:
    if is_dask(frame):
        frame = frame.compute()
    if is_a(frame, "pandas", "DataFrame"):
        return PandasColumns(frame)
    if is_a(frame, "pyarrow", "RecordBatch"):
        return ArrowColumns(sys.modules["pyarrow"].Table.from_batches([frame]))
    if is_a(frame, "pyarrow", "Table"):
        return ArrowColumns(frame)
    if is_a(frame, "xarray", "Dataset"):
        vectors = {name: np.asarray(frame[name].values) for name in frame.data_vars}
        return NumPyColumns(vectors, row_index(frame), argument)
    if isinstance(frame, np.ndarray):
        return NumPyColumns({name: frame[name] for name in frame.dtype.names or ()}, None, argument)

    import narwhals as nw

    known = nw.from_native(frame, pass_through=True)
    if isinstance(known, nw.LazyFrame):
        known = known.collect()
    if isinstance(known, nw.DataFrame):
        return NarwhalsColumns(known)
    labels = list(frame.columns if hasattr(frame, "columns") else frame.column_names)
    values = np.asarray(frame)  # it may still convert itself to an array
    if values.shape[1:] != (len(labels),):
        raise TypeError(f"{argument} is a {type(frame).__name__}, which cannot be read")
    return NumPyColumns(dict(zip(labels, values.T, strict=True)), None, argument)


def _require_columns(labels: list[Any], fitted: Categories, argument: str) -> None:
    given = tuple(map(str, labels))
    if len(given) != len(fitted.names):
        raise ValueError(
            f"{argument} has {len(given)} columns, but the fit has {len(fitted.names)}"
        )
    require_same_names(given, fitted.names, argument)


def _advice(columns: FrameColumns, kinds: list[str], kind: str, categories: Any) -> str:
    """Advice for a non-numeric column. Text is never encoded: it may be mistyped numbers."""
    if kind == "other" or isinstance(categories, Categories):
        return ""
    if kind == "category":
        return f"; {_WHO_TAKES_CATEGORIES}; or {_AS_DUMMIES}"
    text = [
        label
        for j, label in enumerate(columns.labels)
        if kinds[j] == "text" or (kinds[j] == "object" and _holds_text(columns, j))
    ]
    if not text:
        return ""
    advice = f"if the text is categories, say so by {columns.conversion(text)}"
    who = "" if categories else f" {_WHO_TAKES_CATEGORIES}, and"
    return f"; {_AS_DUMMIES}. Or:{who} {advice}"


def _holds_text(columns: FrameColumns, j: int) -> bool:
    with contextlib.suppress(TypeError):  # cells such as lists cannot be labels
        return any(isinstance(label, str) for label in columns.coded(j)[0])
    return False
