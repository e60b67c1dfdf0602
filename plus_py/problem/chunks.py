"""Reading rows a chunk at a time: from arrays, memory maps, iterables and Dask."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from plus_py._util.blocks import BLOCK_ENTRIES, ranges
from plus_py._util.extras import require
from plus_py.problem import inputs
from plus_py.problem.accumulated import Accumulated, constants_with_y
from plus_py.problem.containers import Names, is_dask
from plus_py.problem.inputs import Table


def from_arrays(X: Any, y: Any, sample_weight: Any, chunk_rows: int | None) -> Accumulated:
    """See `SufficientStats.from_data`."""
    is_plain_matrix = isinstance(X, np.ndarray) and X.ndim == 2 and not np.ma.isMaskedArray(X)
    # A plain matrix is left as it is, so that only one chunk at a time is converted.
    table = Table(X, "X") if is_plain_matrix and X.size else inputs.as_table(X)
    table = table.indexed_like(y, "y")
    y = inputs.as_row_values(y, "y", table)
    weights = inputs.as_sample_weight(sample_weight, table)
    X = table.values.tocsr() if sparse.issparse(table.values) else table.values

    def of_rows(rows: slice) -> Accumulated:
        own_weights = None if weights is None else weights[rows]
        return _of_chunk(X[rows], y[rows], own_weights, rows.start, table.names)

    chunks = ranges(len(y), chunk_rows or BLOCK_ENTRIES // X.shape[1])
    total = functools.reduce(Accumulated.__add__, map(of_rows, chunks))
    return replace(total, constant=np.maximum(total.constant, constants_with_y(table)))


def from_iterable(chunks: Iterable[Sequence[Any]]) -> Accumulated:
    """See `SufficientStats.from_chunks`."""
    total = None
    first_row = 0
    for chunk in chunks:
        if not isinstance(chunk, tuple | list) or len(chunk) not in (2, 3):
            raise TypeError("each chunk must be a tuple (X, y) or (X, y, sample_weight)")
        X, y = chunk[:2]
        weights = chunk[2] if len(chunk) == 3 else None
        if np.shape(y)[:1] == np.shape(X)[:1] == (0,):
            continue
        part = _of_chunk(X, y, weights, first_row)
        total = part if total is None else total + part
        first_row += len(y)
    if total is None or not total.n:
        raise ValueError("chunks holds no row of positive weight")
    return total


def from_dask(X: Any, y: Any, sample_weight: Any, chunk_rows: int | None) -> Accumulated:
    """`from_arrays` for a Dask X. The chunks are merged in a tree, on the active scheduler."""
    dask = require("dask", "dask")
    array = require("dask.array", "dask")
    if not isinstance(X, array.Array) or X.ndim != 2 or np.isnan(X.shape).any():
        raise ValueError(
            "a Dask X must be a two-dimensional Dask array with known chunk sizes; see "
            "to_dask_array(lengths=True) and compute_chunk_sizes()"
        )
    X = X.rechunk({0: chunk_rows or X.chunks[0], 1: -1})
    sizes = X.chunks[0]
    rows = inputs.rows_like(X, len(X)).indexed_like(y, "y")

    def chunks_of(values: Any, argument: str) -> Any:
        if not is_dask(values):
            values = inputs.as_row_values(values, argument, rows)
        values = array.asarray(values)
        if values.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(f"{argument} has shape {values.shape}, but X has {len(X)} rows")
        return values.ravel().rechunk((sizes,)).to_delayed()

    y_chunks = chunks_of(y, "y")
    weights = [None] * len(sizes)
    if sample_weight is not None:
        weights = chunks_of(sample_weight, "sample_weight")
    starts = np.cumsum((0, *sizes)).tolist()
    parts = [
        dask.delayed(_of_chunk)(chunk, y_chunks[i], weights[i], starts[i])
        for i, chunk in enumerate(X.to_delayed().ravel())
        if sizes[i]
    ]
    while len(parts) > 1:
        pairs = [a + b for a, b in zip(parts[::2], parts[1::2], strict=False)]
        parts = pairs + parts[2 * len(pairs) :]
    total = parts[0].compute() if parts else None
    if total is None or not total.n:
        raise ValueError("X holds no row of positive weight")
    return total


def _of_chunk(X: Any, y: Any, weights: Any, first_row: int, names: Names = None) -> Accumulated:
    try:
        table = inputs.as_table(X)
        table = replace(table, names=table.names or names)
        table.require_finite()
        y = inputs.as_row_values(y, "y", table)
        if weights is not None:
            weights = inputs.as_row_values(weights, "sample_weight", table)
            if weights.any():  # one chunk may have none that is positive
                weights = inputs.as_sample_weight(weights, table)
    except (TypeError, ValueError) as error:
        if not first_row:
            raise
        raise type(error)(f"{error}, in the chunk that starts at row {first_row}") from None
    return Accumulated.of_rows(table, y, weights)
