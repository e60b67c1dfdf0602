"""A frame's categorical columns as indicators, one for each level."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from plus_py._util.types import Ints
from plus_py.exceptions import warn

# The encoded matrix is sparse if at most 10% of it is nonzero. Above that, dense is faster.
_SPARSE_BELOW = 0.1
_WHOLE_IN_FLOAT32 = 2**24  # float32 holds each whole number below this


class Categories(NamedTuple):
    """The columns of a frame before encoding."""

    names: tuple[str, ...]
    levels: tuple[tuple[str, ...] | None, ...]  # of each, as `label_text`; None for numbers

    @property
    def source(self) -> Ints:
        """For each encoded column, the frame's column that it comes from."""
        widths = [1 if levels is None else len(levels) for levels in self.levels]
        return np.repeat(np.arange(len(widths)), widths)

    @property
    def encoded_names(self) -> list[str]:
        return [
            name if level is None else f"{name}[{level}]"
            for name, levels in zip(self.names, self.levels, strict=True)
            for level in levels or [None]
        ]

    @property
    def is_indicator(self) -> Any:
        return np.array([levels is not None for levels in self.levels])[self.source]


def label_text(label: Any) -> str:
    """A label as text, by which it can be stored and matched. 1, 1.0 and True are one label."""
    is_number = isinstance(label, int | float | np.number | np.bool_)
    return str(int(label) if is_number and np.isfinite(float(label)) and label % 1 == 0 else label)


def levels_in(labels: Sequence[Any], codes: Ints) -> tuple[str, ...]:
    """The levels that occur, in the order of `labels`."""
    return tuple(dict.fromkeys(label_text(labels[k]) for k in np.unique(codes)))


def encoded(numbers: Any, coded: list[tuple[Sequence[Any], Ints]], categories: Categories) -> Any:
    """The numeric columns (n, k), with each categorical one's indicators in its place.

    `coded` holds, for each categorical column, its labels and each row's index into them. A label
    that is not in `categories` gets no indicator.
    """
    n = numbers.shape[0]
    parts = [sparse.csc_array(numbers, dtype=np.float64)]
    named = zip(categories.names, categories.levels, strict=True)
    fitted = [(name, levels) for name, levels in named if levels]
    for (labels, codes), (name, levels) in zip(coded, fitted, strict=True):
        column = _positions(labels, levels)[codes]
        rows = np.flatnonzero(column >= 0)
        if not len(rows) and (codes != codes[:1]).any():
            warn(
                f"column {name!r} has none of the fitted levels, so it has no effect: it has "
                f"{labels[codes[0]]!r}, where the fit had {levels[0]!r} and the like",
                UserWarning,
            )
        entries = (np.ones(len(rows)), (rows, column[rows]))
        parts.append(sparse.csc_array(entries, shape=(n, len(levels))))
    as_stacked = np.argsort(categories.is_indicator, kind="stable")
    matrix = sparse.hstack(parts, format="csc")[:, np.argsort(as_stacked)]
    is_sparse = matrix.nnz <= _SPARSE_BELOW * n * matrix.shape[1] or sparse.issparse(numbers)
    return sparse.csc_array(matrix) if is_sparse else matrix.toarray(order="F")


def _positions(labels: Sequence[Any], levels: tuple[str, ...]) -> Ints:
    """The index of each label in `levels`, or -1 if it is absent."""
    position = {level: k for k, level in enumerate(levels)}
    found = np.array([position.get(label_text(label), -1) for label in labels], dtype=np.intp)
    new_numbers = [
        i for i, label in enumerate(labels) if found[i] < 0 and isinstance(label, int | float)
    ]
    if new_numbers:
        # A file's reader may have made 1 of "01", and float32 makes 0.10000000149 of 0.1.
        by_value: dict[float, int] = {}
        for k, level in enumerate(levels):
            with contextlib.suppress(ValueError):
                value = _as_compared(float(level))
                by_value[value] = -1 if value in by_value else k
        found[new_numbers] = [by_value.get(_as_compared(labels[i]), -1) for i in new_numbers]
    return found


def _as_compared(number: float) -> float:
    """Round to float32 for matching. Numbers from 2**24 up may be codes, so keep every digit."""
    return float(np.float32(number)) if abs(number) < _WHOLE_IN_FLOAT32 else number
