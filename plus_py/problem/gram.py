"""Columns of the Gram matrix, computed when first needed and then kept."""

import numpy as np

from plus_py._types import Floats, Ints
from plus_py.problem.design import Design

try:
    from plus_py.problem import _passes
except ImportError:
    _passes = None  # type: ignore[assignment]

# Past this size the cache drops the columns that are not in use.
CACHE_BYTES = 2**29


class GramColumns:
    """The columns chi_j of Sigma, with any ridge term, scaled so that the diagonal is 1.

    Attributes
    ----------
    address : ndarray of shape (p,)
        Where each cached column starts in memory, for the compiled engine; else 0.
    """

    def __init__(self, design: Design, p: int, shrink: Floats | None) -> None:
        self.design, self.p, self.shrink = design, p, shrink
        self.address = np.zeros(p, dtype=np.uintp)
        self._columns: dict[int, Floats] = {}

    def __len__(self) -> int:
        return len(self._columns)

    def compute(self, columns: Ints, rows: slice) -> Floats:
        """``Sigma[columns, rows]``, bypassing the cache."""
        block = self.design.gram(columns, rows)
        if self.shrink is not None:
            block *= self.shrink[rows]
            block *= self.shrink[columns, None]
        own = columns - rows.start
        inside = np.flatnonzero((own >= 0) & (columns < rows.stop))
        block[inside, own[inside]] = 1.0
        return block

    def fetch(self, columns: Ints) -> None:
        """Cache these columns, in one pass over the data. Others may be dropped for them."""
        cached = self.address[columns] != 0
        if cached.all():
            return
        if len(self) * self.p * 8 > CACHE_BYTES and len(self) > 2 * len(columns):
            kept = self.rows(columns[cached], slice(None))
            self._columns.clear()
            self.address[:] = 0
            self.store(columns[cached], kept)
        missing = columns[~cached]
        self.store(missing, self.compute(missing, slice(0, self.p)))

    def store(self, columns: Ints, block: Floats) -> None:
        """Cache the rows of the C-ordered `block` as these columns."""
        self._columns.update(zip(columns.tolist(), block, strict=True))
        self.address[columns] = row_addresses(block)

    def rows(self, columns: Ints, rows: Ints | slice) -> Floats:
        """``Sigma[columns][:, rows]`` for columns that are cached."""
        if not len(columns):
            return np.empty((0, len(self.address[rows])))
        return np.array([self._columns[j][rows] for j in columns.tolist()])

    def column(self, j: int) -> Floats:
        """Column j, which must be cached. Not to be written to."""
        return self._columns[j]

    def times(self, columns: Ints, coef: Floats) -> Floats:
        """``Sigma[:, columns] @ coef``."""
        self.fetch(columns)
        if _passes is None or not len(columns):
            return coef @ self.rows(columns, slice(None))
        out = np.empty(self.p)
        _passes.combine(self.address[columns], coef, out)
        return out

    def __call__(self, columns: Ints, rows: Ints | slice = slice(None)) -> Floats:
        """``Sigma[rows][:, columns]``."""
        self.fetch(columns)
        return self.rows(columns, rows).T

    def take(self, columns: Ints) -> "GramColumns":
        """The Gram matrix of these columns alone, with what is known of it already."""
        shrink = None if self.shrink is None else self.shrink[columns]
        part = GramColumns(self.design.take(columns), len(columns), shrink)
        known = np.flatnonzero(self.address[columns])
        part.store(known, self.rows(columns[known], columns))
        return part


def row_addresses(block: Floats) -> Ints:
    """Where each row of `block` starts in memory."""
    return block.__array_interface__["data"][0] + block.strides[0] * np.arange(len(block))
