"""Dense X, standardised implicitly so that it need not be copied."""

import functools
from dataclasses import dataclass

import numpy as np

from plus_py._threads import SMALL_JOB, for_each, ranges, thread_count
from plus_py._types import Floats, Ints
from plus_py.problem.design import LARGE_MEAN, SAFE_RANGE, reciprocal, root_of_rows, standardised
from plus_py.problem.inputs import Table

try:
    from plus_py.problem import _passes
except ImportError:
    _passes = None  # type: ignore[assignment]

# Work is cut into parts that take well under a second, so that Ctrl-C is heard.
_PART_FLOPS = 2**32
_PART_ENTRIES = 2**26
_PART_ROWS = 2048
_THREADED_FLOPS = 2 * 10**7


@dataclass(frozen=True, slots=True)
class DenseDesign:
    """The columns ``(X - mean) * scale``, with row weights w that sum to 1 or are None."""

    X: Floats
    mean: Floats
    scale: Floats
    w: Floats | None

    @property
    def nbytes(self) -> int:
        return self.X.nbytes

    def gram(self, columns: Ints, mix: Floats | None = None, known: Ints | None = None) -> Floats:
        # One factor is centred, which centres the product.
        X, scale = self.X, self.scale
        if _passes is None:
            V = (X.T[columns] - self.mean[columns, None]) * scale[columns, None]
            V *= 1 / len(X) if self.w is None else self.w
            return np.ascontiguousarray((V if mix is None else mix @ V) @ X * scale)
        if len(X) > 2 * _PART_ROWS and mix is None and len(columns) <= _passes.THIN:
            return self._tall_gram(columns, known)
        V = _passes.weighted_columns(X, columns, self.mean, scale, self.w, len(X))
        return self._cross(V if mix is None else _passes.product(mix, V), known)

    def columns(self, columns: Ints) -> Floats:
        return (self.X.T[columns] - self.mean[columns, None]) * self.scale[columns, None]

    def correlate(self, V: Floats) -> Floats:
        products = V @ self.X * self.scale if _passes is None else self._cross(V)
        return products - np.outer(V.sum(axis=1), self.mean * self.scale)

    def take(self, columns: Ints) -> "DenseDesign":
        X = self.X.T[columns].T if self.X.flags.f_contiguous else self.X.take(columns, axis=1)
        return DenseDesign(X, self.mean[columns], self.scale[columns], self.w)

    def root(self) -> Floats | None:
        n, p = self.X.shape
        weight = np.sqrt(np.full(n, 1 / n) if self.w is None else self.w)[:, None]
        return root_of_rows(lambda i: (self.X[i] - self.mean) * weight[i] * self.scale, n, p)

    def _tall_gram(self, columns: Ints, known: Ints | None) -> Floats:
        """As a sum over blocks of rows, so that each block's factor is made and used in cache."""
        n, p = self.X.shape
        parts = ranges(n, _PART_ROWS)
        terms = {rows.start: np.empty((len(columns), p)) for rows in parts}

        def multiply(rows: slice) -> None:
            X, w = self.X[rows], None if self.w is None else self.w[rows]
            V = _passes.weighted_columns(X, columns, self.mean, self.scale, w, n)
            _passes.cross(X, V, self.scale, terms[rows.start], known)

        for_each(multiply, parts, self.X.size)
        return functools.reduce(np.add, terms.values())

    def _cross(self, V: Floats, known: Ints | None = None) -> Floats:
        """``V @ X * scale``."""
        X, scale, p = self.X, self.scale, len(self.scale)
        out, work = np.empty((len(V), p)), V.size * p
        if work < _THREADED_FLOPS:
            _passes.cross(X, V, scale, out, known)
            return out

        def multiply(part: slice) -> None:
            skipped = None if known is None else known[part]
            _passes.cross(X[:, part], V, scale[part], out[:, part], skipped)

        width = max(64, _PART_FLOPS // V.size)
        if _passes.is_for_kernels(len(V), X.size):
            for_each(multiply, ranges(p, min(width, -(-p // thread_count()))), work)
        else:  # BLAS has threads of its own
            for_each(multiply, ranges(p, width), 0)
        return out


def summarise_dense(
    table: Table, wy: Floats, w: Floats | None, centre: bool
) -> tuple[DenseDesign, Floats, Floats, Floats]:
    """The design, and each column's mean, root mean square and correlation with y.

    `wy` is the standardised response times the weights.
    """
    X = table.values
    if _passes is not None and X.flags.forc and X.flags.aligned:
        scanned = _scan(X, wy, w, centre)
        if scanned is not None:
            return scanned
    table.require_finite()
    Z, mean, rms = standardised(X, w, centre, table.constant)
    design = DenseDesign(Z, np.zeros_like(mean), np.ones_like(rms), w)
    return design, mean, rms, np.einsum("i,ij->j", wy, Z)


def _scan(
    X: Floats, wy: Floats, w: Floats | None, centre: bool, shift: Floats | None = None
) -> tuple[DenseDesign, Floats, Floats, Floats] | None:
    """Check and summarise X in one pass. None if X is not finite, or must be rescaled first."""
    n, p = X.shape
    first_try, sums = shift is None, np.zeros((3, p))
    if shift is None:
        # Measuring from a typical row keeps the variance accurate, and exactly 0 for a constant.
        shift = X[0 if w is None else w.argmax()].copy() if centre else np.zeros(p)
    width = max(
        8, min(_PART_ENTRIES // n, -(-p // (4 * thread_count())) if X.size > SMALL_JOB else p)
    )
    for_each(
        lambda part: _passes.scan(X, shift, w, wy, sums, part.start, part.stop),
        ranges(p, width),
        X.size,
    )
    smallest, largest = SAFE_RANGE
    if not (sums[1].max() < largest**2 and np.abs(shift).max() < largest):
        return None
    if w is None:
        sums[:2] /= n
    offset = sums[0] if centre else shift
    mean, variance = shift + offset, sums[1] - offset**2
    if (offset**2 > LARGE_MEAN**2 * variance).any():  # the row was not typical after all
        return _scan(X, wy, w, centre, mean) if first_try else None
    rms = np.sqrt(variance)
    doubtful = (rms < smallest) | (np.abs(mean) > LARGE_MEAN * rms)
    if doubtful.any() and any((X[:, j] != shift[j]).any() for j in np.flatnonzero(doubtful)):
        return None
    scale = reciprocal(rms)
    return DenseDesign(X, mean, scale, w), mean, rms, sums[2] * scale
