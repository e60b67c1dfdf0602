"""Sufficient statistics of a least squares problem, accumulated in one stable pass."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from plus_py._util.pickling import Versioned, fields_of
from plus_py.problem import inputs
from plus_py.problem.accumulated import Accumulated
from plus_py.problem.chunks import from_arrays, from_dask, from_iterable
from plus_py.problem.containers import Names, is_dask


@dataclass(frozen=True, eq=False, repr=False)
class SufficientStats(Versioned):
    """All that `plus_path_gram` needs to know of (X, y), in O(p^2) memory.

    Build one with `from_data`, `from_chunks` or `from_products`. Adding two gives the statistics
    of their rows together. The moments are stored centred and scaled, so that large means and
    extreme scales cost no accuracy.
    """

    _accumulated: Accumulated

    @property
    def n(self) -> float:
        """The number of rows, or the sum of their weights."""
        return self._accumulated.n

    @property
    def feature_names(self) -> Names:
        """The column names of X, or None."""
        return self._accumulated.names

    @classmethod
    def from_data(
        cls, X: Any, y: Any, sample_weight: Any = None, *, chunk_rows: int | None = None
    ) -> "SufficientStats":
        """Accumulate over the rows of arrays, which may be memory-mapped or Dask arrays.

        Parameters
        ----------
        X : array_like, data frame or Dask array of shape (n, p)
        y, sample_weight : array_like of shape (n,)
        chunk_rows : int, optional
            Rows to read at a time; by default about 32 MB, or a Dask array's own chunks.
        """
        if chunk_rows is not None:
            chunk_rows = inputs.as_count(chunk_rows, "chunk_rows")
        read = from_dask if is_dask(X) else from_arrays
        return cls(read(X, y, sample_weight, chunk_rows))

    @classmethod
    def from_chunks(cls, chunks: Iterable[Sequence[Any]]) -> "SufficientStats":
        """Accumulate over an iterable of ``(X, y)`` or ``(X, y, sample_weight)``, read once."""
        return cls(from_iterable(chunks))

    @classmethod
    def from_products(
        cls,
        xtx: ArrayLike,
        xty: ArrayLike,
        yty: float,
        n: float,
        *,
        x_sum: ArrayLike | None = None,
        y_sum: float | None = None,
    ) -> "SufficientStats":
        """Build from the uncentred products X'X, X'y and y'y of n rows.

        Warns if a mean is so large, relative to the spread, that centring loses 8 digits or more.

        Parameters
        ----------
        xtx : array_like of shape (p, p)
        xty : array_like of shape (p,)
        yty, n : float
        x_sum : array_like of shape (p,), optional
        y_sum : float, optional
            The column sums of X, and the sum of y. Without them no intercept can be fitted.
        """
        table = inputs.as_table(xtx, "xtx")
        table.require_finite()
        p = table.values.shape[1]
        n = inputs.as_number(n, "n", positive=True)
        if table.values.shape[0] != p:
            raise ValueError(f"xtx must be square; got shape {table.values.shape}")
        if (x_sum is None) != (y_sum is None):
            raise ValueError("give both x_sum and y_sum, or neither")
        products = np.empty((p + 1, p + 1))
        products[:p, :p] = table.values.toarray() if sparse.issparse(xtx) else table.values
        products[p, :p] = products[:p, p] = inputs.as_row_values(xty, "xty", table)
        products[p, p] = inputs.as_number(yty, "yty")
        sums = None
        if y_sum is not None:
            sums = np.append(inputs.as_row_values(x_sum, "x_sum", table), y_sum)
        return cls(Accumulated.of_products(n, products, sums, table.names))

    def __add__(self, other: "SufficientStats") -> "SufficientStats":
        if not isinstance(other, SufficientStats):
            return NotImplemented
        return SufficientStats(self._accumulated + accumulated_of(other))

    def __repr__(self) -> str:
        return f"SufficientStats(n={self.n:g}, p={self._accumulated.p})"

    def _to_plain(self) -> dict[str, Any]:
        return fields_of(self._accumulated)

    @classmethod
    def _from_plain(cls, plain: dict[str, Any], version: int) -> dict[str, Any]:
        if version == 0:
            plain = {name.lstrip("_"): value for name, value in plain.items()}
            plain["names"] = plain.pop("feature_names")
        return {"_accumulated": Accumulated(**plain)}


def accumulated_of(stats: SufficientStats) -> Accumulated:
    """The inside of `stats`, for the rest of the package."""
    return stats._accumulated  # noqa: SLF001 (the one way in)
