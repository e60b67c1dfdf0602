"""Vectors of labels, which need not be numbers: classes, groups and fold numbers."""

from typing import Any

import numpy as np

from plus_py._util.types import Bools, Ints
from plus_py.problem import inputs
from plus_py.problem.containers import is_dask
from plus_py.problem.frames import row_index
from plus_py.problem.inputs import Table


def as_labels(values: Any, argument: str, table: Table) -> tuple[Any, Ints]:
    """The distinct labels in order, and for each row of `table` the index of its label."""
    index = row_index(values)
    if is_dask(values):
        values = values.compute()
    labels = np.asarray(values)
    n = table.values.shape[0]
    if labels.shape not in ((n,), (n, 1)):
        raise ValueError(f"{argument} must have one entry for each of {n} rows; got {labels.shape}")
    labels = labels.reshape(-1)
    inputs.require_same_index(index, argument, table)
    missing = _are_missing(values, labels)
    if missing.any():
        row = inputs.row_label(int(missing.argmax()), index)
        raise ValueError(f"{argument} has NaN, inf or a missing value in {row}")
    try:
        return np.unique(labels, return_inverse=True)
    except TypeError:
        kinds = sorted({type(label).__name__ for label in labels})
        raise TypeError(f"{argument} mixes labels of the types {' and '.join(kinds)}") from None


def _are_missing(given: Any, labels: Any) -> Bools:
    if np.ma.is_masked(given):
        return np.ma.getmaskarray(given).reshape(-1)
    if labels.dtype.kind in "fMm":
        return ~np.isfinite(labels)
    if labels.dtype.kind not in "OUS":
        return np.zeros(len(labels), dtype=bool)
    # Look at the original values, since among strings NumPy turns NaN into "nan".
    cells = np.asarray(given, dtype=object).reshape(-1)
    return np.array([cell is None or not inputs.is_true(cell == cell) for cell in cells])
