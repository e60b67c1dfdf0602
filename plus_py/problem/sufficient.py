"""Sufficient statistics of a least squares problem, accumulated in one stable pass."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import lapack

from plus_py._extras import require
from plus_py._threads import ranges
from plus_py._types import Floats, Ints
from plus_py.exceptions import warn
from plus_py.problem import inputs
from plus_py.problem.containers import Names, column_label, is_dask
from plus_py.problem.design import CONSTANT, Summary, reciprocal, standardised

_CHUNK_ENTRIES = 2**22
# Subtracting the means from raw products leaves errors of this share of their size.
_CANCELLED = 1e-13
_IMPRECISE = 1e-8
# What rounding in Sigma can leave of the mean square of a column that others span.
_ROUNDED_PIVOT = 1e-14


@dataclass(frozen=True, eq=False, repr=False)
class SufficientStats:
    """All that `plus_path_gram` needs to know of (X, y), in O(p^2) memory.

    Build one with `from_data`, `from_chunks` or `from_products`. Adding two gives the statistics
    of their rows together. They hold centred and scaled moments, merged by the pairwise formula
    of Chan, Golub and LeVeque, so that large means and extreme scales lose nothing.

    Attributes
    ----------
    n : float
        The number of rows, or the sum of their weights.
    feature_names : tuple of str or None
    """

    n: float
    _mean: Floats  # (p + 1,) of the columns and then y
    _mean_error: Floats  # what rounding left out of _mean
    _rms: Floats  # (p + 1,) about the mean
    _correlation: Floats  # (p + 1, p + 1)
    feature_names: Names = None
    _has_means: bool = True
    _constant: Floats | float = CONSTANT  # as in a Table, for the columns and then y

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
        if is_dask(X):
            return _from_dask(X, y, sample_weight, chunk_rows)
        if not isinstance(X, np.ndarray) or X.ndim != 2 or np.ma.isMaskedArray(X) or not X.size:
            table = inputs.as_table(X)
        else:  # left as it is, so that only one chunk at a time is converted
            table = inputs.Table(X, "X")
        table = table.indexed_like(y, "y")
        y = inputs.as_row_values(y, "y", table)
        weights = inputs.as_sample_weight(sample_weight, table)
        X = table.values.tocsr() if sparse.issparse(table.values) else table.values
        parts = (
            _of_chunk(X[rows], y[rows], None if weights is None else weights[rows], rows.start,
                      table.names)
            for rows in ranges(len(y), chunk_rows or _CHUNK_ENTRIES // X.shape[1])
        )  # fmt: skip
        total = functools.reduce(cls.__add__, parts)
        return replace(total, _constant=np.maximum(total._constant, _with_y(table)))

    @classmethod
    def from_chunks(cls, chunks: Iterable[Sequence[Any]]) -> "SufficientStats":
        """Accumulate over an iterable of ``(X, y)`` or ``(X, y, sample_weight)``, read once."""
        total, first_row = None, 0
        for chunk in chunks:
            if not isinstance(chunk, tuple | list) or len(chunk) not in (2, 3):
                raise TypeError("each chunk must be a tuple (X, y) or (X, y, sample_weight)")
            X, y, weights = (*chunk, None)[:3]
            if np.shape(y)[:1] == np.shape(X)[:1] == (0,):
                continue
            part = _of_chunk(X, y, weights, first_row)
            total, first_row = part if total is None else total + part, first_row + len(y)
        if total is None or not total.n:
            raise ValueError("chunks holds no row of positive weight")
        return total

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
        """From raw sums of products. Warns if a large mean has cost these half their digits.

        Parameters
        ----------
        xtx : array_like of shape (p, p)
        xty : array_like of shape (p,)
        yty, n : float
        x_sum : array_like of shape (p,), optional
        y_sum : float, optional
            The column sums. Without them no intercept can be fitted.
        """
        table = inputs.as_table(xtx, "xtx")
        table.require_finite()
        p, n = table.values.shape[1], inputs.as_number(n, "n", positive=True)
        if table.values.shape[0] != p:
            raise ValueError(f"xtx must be square; got shape {table.values.shape}")
        if (x_sum is None) != (y_sum is None):
            raise ValueError("give both x_sum and y_sum, or neither")
        moments = np.empty((p + 1, p + 1))
        moments[:p, :p] = table.values.toarray() if sparse.issparse(xtx) else table.values
        moments[p, :p] = moments[:p, p] = inputs.as_row_values(xty, "xty", table)
        moments[p, p] = inputs.as_number(yty, "yty")
        moments /= n
        mean = np.zeros(p + 1)
        if y_sum is not None:
            mean = np.append(inputs.as_row_values(x_sum, "x_sum", table), y_sum) / n
        size = reciprocal(np.sqrt(np.abs(moments.diagonal())))
        moments -= np.outer(mean, mean)
        relative = moments * size * size[:, None]
        if not (
            np.abs(relative - relative.T).max() <= 1e-10
            and np.linalg.eigvalsh(relative)[0] >= -1e-10 * (p + 1)
        ):
            raise ValueError(
                "xtx, xty, yty and the sums are not those of any data: their covariance matrix "
                "is not symmetric and positive semi-definite"
            )
        _warn_of_cancellation(relative.diagonal(), mean, table.names)
        rms = np.sqrt(moments.diagonal() * (relative.diagonal() > _CANCELLED))
        correlation = (moments + moments.T) / 2 * reciprocal(rms) * reciprocal(rms)[:, None]
        return cls(n, mean, np.zeros(p + 1), rms, correlation, table.names, x_sum is not None)

    def __add__(self, other: "SufficientStats") -> "SufficientStats":
        if not isinstance(other, SufficientStats):
            return NotImplemented
        if len(self._mean) != len(other._mean):
            raise ValueError(
                f"cannot combine rows of {len(self._mean) - 1} and {len(other._mean) - 1} columns"
            )
        inputs.require_same_names(other.feature_names, self.feature_names, "X")
        if not self.n or not other.n:
            return self if self.n else other
        n = self.n + other.n
        own, others = self.n / n, other.n / n
        gap = (other._mean - self._mean) + (other._mean_error - self._mean_error)
        shift = self._mean_error + others * gap
        mean = self._mean + shift
        parts = (own**0.5 * self._rms, others**0.5 * other._rms, (own * others) ** 0.5 * gap)
        rms = np.hypot(np.hypot(parts[0], parts[1]), parts[2])
        a, b, between = (part * reciprocal(rms) for part in parts)
        correlation = np.outer(a, a) * self._correlation + np.outer(b, b) * other._correlation
        return SufficientStats(
            n,
            mean,
            shift - (mean - self._mean),
            rms,
            correlation + np.outer(between, between),
            self.feature_names or other.feature_names,
            self._has_means and other._has_means,
            np.maximum(self._constant, other._constant),
        )

    def __repr__(self) -> str:
        return f"SufficientStats(n={self.n:g}, p={len(self._mean) - 1})"


@dataclass(frozen=True, slots=True)
class GramDesign:
    """A design known by its correlation matrix alone."""

    Sigma: Floats

    @property
    def nbytes(self) -> int:
        return self.Sigma.nbytes

    def gram(self, columns: Ints, mix: Floats | None = None, known: Ints | None = None) -> Floats:
        block = np.ascontiguousarray(self.Sigma[columns])
        return block if mix is None else mix @ block

    def take(self, columns: Ints) -> "GramDesign":
        return GramDesign(self.Sigma[np.ix_(columns, columns)])

    view = take

    def root(self) -> Floats:
        # The rows are gone, so this is no more accurate than Sigma. But it is one fixed problem.
        R, pivots, rank, _ = lapack.dpstrf(self.Sigma, tol=_ROUNDED_PIVOT)
        return np.asfortranarray(np.triu(R)[:rank, np.argsort(pivots)])


def column_count(stats: SufficientStats) -> int:
    """The p of `stats`."""
    return len(stats._mean) - 1


def summarise_stats(stats: SufficientStats, centre: bool) -> tuple[GramDesign, Summary]:
    """As `summarise`, from sufficient statistics."""
    if centre and not stats._has_means:
        raise ValueError(
            "an intercept needs the column sums: give x_sum and y_sum to from_products, or use "
            "fit_intercept=False"
        )
    mean, rms, correlation = stats._mean, stats._rms, stats._correlation
    if centre:
        varies = rms > stats._constant * np.abs(mean)
        rms, correlation = rms * varies, correlation * np.outer(varies, varies)
    else:
        total = np.hypot(rms, mean)
        spread, offset = rms * reciprocal(total), mean * reciprocal(total)
        correlation = correlation * np.outer(spread, spread) + np.outer(offset, offset)
        mean, rms = np.zeros_like(mean), total
    summary = Summary(
        stats.n, mean[:-1], rms[:-1], float(mean[-1]), float(rms[-1]), correlation[-1, :-1].copy()
    )
    return GramDesign(correlation[:-1, :-1]), summary


def _warn_of_cancellation(kept: Floats, mean: Floats, names: Names) -> None:
    """`kept` is the share of each mean square, the columns' and y's, that centring leaves."""
    (lost,) = np.nonzero((kept < _IMPRECISE) & (mean != 0))
    if len(lost):
        j = int(lost[kept[lost].argmin()])
        label = "y" if j == len(kept) - 1 else column_label(j, names)
        others = f" (and {len(lost) - 1} more)" if len(lost) > 1 else ""
        fate = "is taken for constant" if kept[j] <= _CANCELLED else "keeps under eight digits"
        warn(
            f"{label}{others} has so little spread beside its mean that in raw products it "
            f"{fate}; subtract a typical value before multiplying, or use from_data"
        )


def _of_chunk(X: Any, y: Any, weights: Any, first_row: int, names: Names = None) -> SufficientStats:
    try:
        table = inputs.as_table(X)
        table = replace(table, names=table.names or names)
        table.require_finite()
        y = inputs.as_row_values(y, "y", table)
        if weights is not None:
            weights = inputs.as_row_values(weights, "sample_weight", table)
            weights = inputs.as_sample_weight(weights, table) if weights.any() else weights
    except (TypeError, ValueError) as error:
        if not first_row:
            raise
        raise type(error)(f"{error}, in the chunk that starts at row {first_row}") from None
    data = np.column_stack([table.values.toarray() if sparse.issparse(X) else table.values, y])
    n = float(len(y) if weights is None else weights.sum())
    w = np.full(len(y), 1 / len(y)) if weights is None or not n else weights / n
    # Measured from a row of its own, a chunk keeps whatever spread it has.
    base = data[w.argmax()].copy()
    data -= base
    Z, offset, rms = standardised(data, w, centre=True)
    Z *= np.sqrt(w)[:, None]
    mean = base + offset
    return SufficientStats(
        n, mean, offset - (mean - base), rms, Z.T @ Z, table.names, _constant=_with_y(table)
    )


def _with_y(table: inputs.Table) -> Floats:
    return np.append(np.broadcast_to(table.constant, table.values.shape[1]), CONSTANT)


def _from_dask(X: Any, y: Any, weights: Any, chunk_rows: int | None) -> SufficientStats:
    dask, array = require("dask", "dask"), require("dask.array", "dask")
    if not isinstance(X, array.Array) or X.ndim != 2 or np.isnan(X.shape).any():
        raise ValueError(
            "a Dask X must be a two-dimensional Dask array with known chunk sizes; see "
            "to_dask_array(lengths=True) and compute_chunk_sizes()"
        )
    X = X.rechunk({0: chunk_rows or X.chunks[0], 1: -1})
    blocks = [X.to_delayed().ravel()]
    rows = inputs.rows_like(X, len(X)).indexed_like(y, "y")
    for argument, values in (("y", y), ("sample_weight", weights)):
        if values is None and argument != "y":
            blocks.append([None] * X.numblocks[0])
            continue
        if not is_dask(values):
            values = inputs.as_row_values(values, argument, rows)
        values = array.asarray(values)
        if values.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(f"{argument} has shape {values.shape}, but X has {len(X)} rows")
        blocks.append(values.ravel().rechunk((X.chunks[0],)).to_delayed())
    starts = np.cumsum((0, *X.chunks[0])).tolist()
    parts = [
        dask.delayed(_of_chunk)(*chunk, start)
        for *chunk, start, size in zip(*blocks, starts[:-1], X.chunks[0], strict=True)
        if size
    ]
    while len(parts) > 1:
        pairs = [a + b for a, b in zip(parts[::2], parts[1::2], strict=False)]
        parts = pairs + parts[2 * len(pairs) :]
    total = parts[0].compute() if parts else None
    if total is None or not total.n:
        raise ValueError("X holds no row of positive weight")
    return total
