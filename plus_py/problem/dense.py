"""Dense X, standardised implicitly so that it need not be copied or converted."""

import functools
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from plus_py._threads import for_each, ranges, shares
from plus_py._types import Floats, Ints
from plus_py.problem.design import root_of_rows

try:
    from plus_py.problem import _passes
except ImportError:
    _passes = None  # type: ignore[assignment]

# Work is cut into parts that take well under a second, so that Ctrl-C is heard.
_PART_FLOPS = 2**32
_PART_ROWS = 2048
_CONVERTED_ENTRIES = 2**18  # at a time, for BLAS
_THIN = 24  # vectors: a product with no more is made from blocks of rows, if X is tall


@dataclass(frozen=True)
class DenseDesign:
    """The columns ``(X - shift - mean) * scale``, with row weights w that sum to 1 or are None.

    X may be the user's own array, of any type in `containers.READ_IN_PLACE`.
    """

    X: Any
    mean: Floats
    scale: Floats
    w: Floats | None
    # A typical value of each column, or None for 0. Subtracting it is exact, unlike the mean.
    shift: Floats | None = None
    # Whether some mean is so large that both factors of a product must be shifted.
    centre_first: bool = False
    among: Ints | None = None  # the columns of X that are in the design, if not all

    def __getstate__(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    def __setstate__(self, state: list[Any]) -> None:
        # The pickles of version 0.1 hold the first four fields.
        self.__dict__.update(zip((field.name for field in fields(self)), state, strict=False))

    @property
    def nbytes(self) -> int:
        """The size of the columns as float64, which is what a pass over them costs."""
        return 8 * len(self.X) * len(self.scale)

    def gram(self, columns: Ints, mix: Floats | None = None, known: Ints | None = None) -> Floats:
        # One factor is centred, which centres the product.
        n = len(self.X)
        if self._kernels is None:
            V = self.columns(columns) * (1 / n if self.w is None else self.w)
            return self._cross(V if mix is None else mix @ V)
        if mix is not None:
            return self._cross(product(mix, self._kernels.weighted(columns, 0, n)))
        if n > 2 * _PART_ROWS and len(columns) <= _THIN:
            return self._tall_gram(columns, known)
        return self._cross(self._kernels.weighted(columns, 0, n), known)

    def columns(self, columns: Ints) -> Floats:
        centred = self._shifted(slice(None), columns).T - self.mean[columns, None]
        return centred * self.scale[columns, None]

    def correlate(self, V: Floats) -> Floats:
        mean = self.mean if self.shift is None or self.centre_first else self.mean + self.shift
        return self._cross(V) - np.outer(V.sum(axis=1), mean * self.scale)

    def take(self, columns: Ints) -> "DenseDesign":
        X, own = self.X, self._in_x(columns)
        copy = X.T[own].T if self._runs_by_column else X[:, own].copy(order="C")
        return self._with(copy, columns, None)

    def view(self, columns: Ints) -> "DenseDesign":
        if self._kernels is None or not self._runs_by_column:
            return self.take(columns)
        return self._with(self.X, columns, np.array(self._in_x(columns), dtype=np.intp))

    def root(self) -> Floats | None:
        n, p = len(self.X), len(self.scale)
        weight = np.sqrt(np.full(n, 1 / n) if self.w is None else self.w)[:, None]

        def standardised(rows: slice) -> Floats:
            return (self._shifted(rows, slice(None)) - self.mean) * weight[rows] * self.scale

        return root_of_rows(standardised, n, p)

    @functools.cached_property
    def _kernels(self) -> Any:
        if _passes is None or not _passes.HAS_KERNELS:
            return None
        shift = np.zeros(len(self.scale)) if self.shift is None else self.shift
        reader = _passes.Reader(self.X, self.among)
        return _passes.Columns(reader, shift, self.mean, self.scale, self.w, self.centre_first)

    @property
    def _runs_by_column(self) -> bool:
        return bool(abs(self.X.strides[0]) <= abs(self.X.strides[1]))

    def _in_x(self, columns: Any) -> Any:
        return columns if self.among is None else self.among[columns]

    def _with(self, X: Any, columns: Ints, among: Ints | None) -> "DenseDesign":
        shift = None if self.shift is None else self.shift[columns]
        mean, scale = self.mean[columns], self.scale[columns]
        return DenseDesign(X, mean, scale, self.w, shift, self.centre_first, among)

    def _shifted(self, rows: slice, columns: Any) -> Floats:
        block = self.X[rows, self._in_x(columns)]
        return block - (np.float64(0) if self.shift is None else self.shift[columns])

    def _tall_gram(self, columns: Ints, known: Ints | None) -> Floats:
        """As a sum over blocks of rows, so that each block's factor is made and used in cache."""
        n, p = len(self.X), len(self.scale)
        parts = ranges(n, _PART_ROWS)
        terms = {rows.start: np.zeros((len(columns), p)) for rows in parts}

        def multiply(rows: slice) -> None:
            V = self._kernels.weighted(columns, rows.start, rows.stop)
            self._kernels.cross(V, terms[rows.start], rows.start, 0, p, known)

        for_each(multiply, parts, pass_cost(n * p, len(columns)))
        return functools.reduce(np.add, terms.values())

    def _cross(self, V: Floats, known: Ints | None = None) -> Floats:
        """``V @ X * scale``, with X less `shift` if it must be centred first."""
        kernels, p = self._kernels, len(self.scale)
        if kernels is None:
            return self._cross_by_blas(V)
        return _cross(kernels, V, p, known)

    def _cross_by_blas(self, V: Floats) -> Floats:
        n, p = len(self.X), len(self.scale)
        in_place = self.X.dtype == np.float64 and self.X.flags.forc and not self.centre_first
        width = _PART_FLOPS // max(V.size, 1) if in_place else _CONVERTED_ENTRIES // n
        out = np.empty((len(V), p))
        for part in ranges(p, width):
            block = self._shifted(slice(None), part) if self.centre_first else self.X[:, part]
            out[:, part] = V @ block.astype(np.float64, copy=False)
        out *= self.scale
        return out


def pass_cost(entries: int, vectors: int) -> int:
    """The multiplications that take as long as a product does. Reading an entry counts for 4."""
    return entries * (4 + vectors)


def product(A: Floats, B: Floats) -> Floats:
    """``A @ B``. After a call BLAS's threads spin on the cores, and would slow ours."""
    if _passes is None or not _passes.HAS_KERNELS or not B.size:
        return A @ B
    ones = np.ones(B.shape[1])
    kernels = _passes.Columns(_passes.Reader(B), ones, ones, ones, None, False)
    return _cross(kernels, np.ascontiguousarray(A), len(ones), None)


def _cross(kernels: Any, V: Floats, p: int, known: Ints | None) -> Floats:
    out = np.empty((len(V), p))
    cost = pass_cost(V.shape[1] * p, len(V))
    for_each(
        lambda part: kernels.cross(V, out, 0, part.start, part.stop, known), shares(p, cost), cost
    )
    return out
