"""Columns of the Gram matrix, computed when first needed and then kept."""

import numpy as np

from plus_py._util.blocks import ranges
from plus_py._util.types import Floats, Ints
from plus_py.problem.designs.protocol import Design
from plus_py.problem.scaling import reciprocal

try:
    from plus_py.problem.designs import _cache
except ImportError:
    _cache = None  # type: ignore[assignment]

# Past this size the cache drops the columns that are not in use.
CACHE_BYTES = 2**29
_FRESH_AT_A_TIME = 96  # columns, which bounds the memory that `inherit` needs


class GramColumns:
    """The columns chi_j of Sigma, with any ridge term, scaled so that the diagonal is 1.

    Attributes
    ----------
    address : ndarray of shape (p,)
        0 for a column that is not cached. Else, for compiled code, where it starts in memory;
        without compiled code, the number of its block, from 1.
    """

    def __init__(self, design: Design, p: int, shrink: Floats | None) -> None:
        self.design = design
        self.p = p
        self.shrink = shrink
        self.address = np.zeros(p, dtype=np.uintp)
        self._blocks: list[tuple[Ints, Floats]] = []  # some columns, and a row for each
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, columns: Ints) -> None:
        """Cache these columns, of which none is cached, in one pass over the data."""
        block = self._computed(columns, self.address)
        if _cache is None:
            block[np.arange(len(columns)), columns] = 1.0
        else:
            _cache.complete(self.address, columns, block)
        self.store(columns, block)

    def fetch(self, columns: Ints) -> None:
        """Make sure that these columns are cached. Others may be dropped for them."""
        missing = self.address[columns] == 0
        if missing.any():
            self.make_room(columns[~missing])
            self.add(columns[missing])

    @property
    def nbytes(self) -> int:
        return self._count * self.p * 8

    @property
    def is_full(self) -> bool:
        return self.nbytes > CACHE_BYTES

    def adopt(self, other: "GramColumns") -> None:
        """Start with what `other` has cached. The two may differ only in the ridge."""
        columns = np.flatnonzero(other.address)
        if not len(columns):
            return
        block = other.rows(columns, slice(None))
        ratio = np.ones(self.p) if self.shrink is None else self.shrink
        if other.shrink is not None:
            ratio = ratio * reciprocal(other.shrink)
        block *= ratio
        block *= ratio[columns, None]
        block[np.arange(len(columns)), columns] = 1.0
        self.store(columns, block)

    def make_room(self, needed: Ints) -> None:
        """If the cache is full, and mostly of other columns than these, drop the others."""
        if self.is_full and len(self) > 2 * len(needed):
            kept = self.rows(needed, slice(None))
            self._blocks.clear()
            self._count = 0
            self.address[:] = 0
            self.store(needed, kept)

    def mixed(self, columns: Ints, mix: Floats) -> Floats:
        """``mix @ Sigma[columns]``, caching nothing. The entries at `columns` may be wrong."""
        if self.address[columns].all():
            return self._combined(columns, mix)
        if self.shrink is None:
            return self.design.gram(columns, mix)
        block = self.design.gram(columns, mix * self.shrink[columns])
        block *= self.shrink
        return block

    def inherit(self, other: "GramColumns", places: Ints) -> None:
        """Copy the cache of `other`, in which our column j is places[j], or absent if -1."""
        is_known_there = (places >= 0) & (other.address[places] != 0)
        (columns,) = (is_known_there & (self.address == 0)).nonzero()
        if not len(columns):
            return
        block = np.empty((len(columns), self.p))
        _cache.copy_known(block, other.address[places[columns]], places)
        (fresh,) = (places < 0).nonzero()
        unwanted = np.ones(self.p, dtype=np.uintp)
        unwanted[columns] = 0
        if len(fresh):
            for part in ranges(len(fresh), _FRESH_AT_A_TIME):
                computed = self._computed(fresh[part], unwanted)
                _cache.copy_transposed(block, fresh[part], computed, columns)
        self.store(columns, block)

    def _computed(self, columns: Ints, unwanted: Ints) -> Floats:
        """``Sigma[columns]`` off the diagonal, and where `unwanted` is 0."""
        block = self.design.gram(columns, None, unwanted)
        if self.shrink is not None:
            block[:, unwanted != 0] = 0.0
            block *= self.shrink
            block *= self.shrink[columns, None]
        return block

    def _combined(self, columns: Ints, mix: Floats) -> Floats:
        """``mix @ Sigma[columns]`` for columns that are cached."""
        if _cache is None or not len(columns):
            return mix @ self.rows(columns, slice(None))
        return _cache.combine(self.address[columns], np.ascontiguousarray(mix), self.p)

    def store(self, columns: Ints, block: Floats) -> None:
        """Cache ``block = Sigma[columns]``."""
        self._blocks.append((columns, block))
        self._count += len(columns)
        if _cache is None:
            self.address[columns] = len(self._blocks)
        else:
            _cache.note(self.address, columns, block)

    def rows(self, columns: Ints, rows: Ints | slice) -> Floats:
        """``Sigma[columns][:, rows]`` for columns that are cached."""
        rows = np.arange(self.p)[rows] if isinstance(rows, slice) else rows
        if _cache is not None:
            return _cache.gather(self.address[columns], rows)
        out = np.empty((len(columns), len(rows)))
        for row, j in zip(out, columns.tolist(), strict=True):
            members, block = self._blocks[int(self.address[j]) - 1]
            row[:] = block[(members == j).argmax(), rows]
        return out

    def times(self, columns: Ints, coef: Floats) -> Floats:
        """``Sigma[:, columns] @ coef``."""
        self.fetch(columns)
        return self._combined(columns, coef[None])[0]

    def __call__(self, columns: Ints, rows: Ints | slice = slice(None)) -> Floats:
        """``Sigma[rows][:, columns]``."""
        self.fetch(columns)
        return self.rows(columns, rows).T

    def take(self, columns: Ints) -> "GramColumns":
        """The Gram matrix of these columns alone, with what is known of it already."""
        shrink = None if self.shrink is None else self.shrink[columns]
        part = GramColumns(self.design.view(columns), len(columns), shrink)
        if len(self):
            known = np.flatnonzero(self.address[columns])
            part.store(known, self.rows(columns[known], columns))
        return part
