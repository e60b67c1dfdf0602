"""Dense X, standardised implicitly so that it need not be copied or converted."""

import functools
import weakref
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from plus_py._util.blocks import ranges
from plus_py._util.pickling import fields_of
from plus_py._util.threads import Team
from plus_py._util.types import Floats, Ints
from plus_py.problem.designs.protocol import root_of_rows

try:
    from plus_py.problem.designs import _passes
except ImportError:
    _passes = None  # type: ignore[assignment]

_HAS_KERNELS = _passes is not None and _passes.HAS_KERNELS

# Work is cut into parts that take well under a second, so that Ctrl-C acts promptly.
_PART_FLOPS = 2**32
_CONVERTED_ENTRIES = 2**18  # entries converted to float64 at a time, for BLAS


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

    @property
    def nbytes(self) -> int:
        """The size of the columns as float64, which is what a pass over them costs."""
        return 8 * len(self.X) * len(self.scale)

    def gram(self, columns: Ints, mix: Floats | None = None, known: Ints | None = None) -> Floats:
        # One factor is centred, which centres the product.
        kernels = self._kernels
        if kernels is None:
            V = self.columns(columns) * (1 / len(self.X) if self.w is None else self.w)
            return self._cross(V if mix is None else mix @ V)
        columns = np.ascontiguousarray(columns, dtype=np.intp)
        if known is not None:  # called by a fit, whose threads are already set up
            return kernels.gram(columns, known)
        with Team(self.X.size):
            if mix is None:
                return kernels.gram(columns, None)
            return kernels.cross(product(mix, kernels.weighted(columns)))

    def columns(self, columns: Ints) -> Floats:
        if _passes is not None and len(columns) * len(self.X) > _CONVERTED_ENTRIES // 16:
            out = np.empty((len(columns), len(self.X)))
            self.write_columns(columns.astype(np.intp), np.arange(len(self.X)), out)
            return out
        centred = self._shifted(slice(None), columns).T - self.mean[columns, None]
        return centred * self.scale[columns, None]

    def combine(self, columns: Ints, coef: Floats) -> Floats:
        total = np.zeros(len(self.X))
        for part in ranges(len(columns), _CONVERTED_ENTRIES // len(self.X)):
            total += np.einsum("j,ji->i", coef[part], self.columns(columns[part]))
        return total

    def write_columns(self, columns: Ints, rows: Ints, out: Floats) -> None:
        """``out[:] = self.columns(columns)[:, rows]``, by compiled code and in one pass."""
        shift = np.zeros(len(self.scale)) if self.shift is None else self.shift
        reader = _passes.Reader(self.X, self.among)
        reader.standardise(columns, rows, shift, self.mean, self.scale, out)

    def correlate(self, V: Floats) -> Floats:
        mean = self.mean
        if self.shift is not None and not self.centre_first:
            mean = mean + self.shift
        products = self._cross(V)
        scaled_mean = mean * self.scale
        for row, total in zip(products, V.sum(axis=1), strict=True):
            row -= total * scaled_mean
        return products

    def take(self, columns: Ints) -> "DenseDesign":
        own = self._in_x(columns)
        if _passes is None or self.runs_by_column:
            return self._with(self.X.T[own].T, columns, None)
        copy = np.empty((len(own), len(self.X)), dtype=self.X.dtype)
        _passes.Reader(self.X).gather(own.astype(np.intp), copy)
        return self._with(copy.T, columns, None)

    def view(self, columns: Ints) -> "DenseDesign":
        if _HAS_KERNELS and self.runs_by_column:
            return self._with(self.X, columns, np.array(self._in_x(columns), dtype=np.intp))
        return self.take(columns)

    def arrays(self) -> dict[str, Any]:
        # Paths that share the design then share the array, which a pickle stores only once.
        Z = self._stored.get("columns")
        if Z is None:
            Z = self._stored["columns"] = self.columns(np.arange(len(self.scale)))
        return {"dense_columns": Z}

    @functools.cached_property
    def _stored(self) -> MutableMapping[str, Floats]:
        return weakref.WeakValueDictionary()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], w: Floats) -> "DenseDesign":
        Z = arrays["dense_columns"].astype(np.float64, casting="equiv", copy=False)
        if Z.shape[1:] != w.shape or not np.isfinite(Z).all():
            raise ValueError(f"dense_columns is not rows of {len(w)} finite numbers")
        return cls(Z.T, np.zeros(len(Z)), np.ones(len(Z)), w)

    def root(self) -> Floats | None:
        n = len(self.X)
        p = len(self.scale)
        weight = np.sqrt(np.full(n, 1 / n) if self.w is None else self.w)[:, None]

        def standardised(rows: slice) -> Floats:
            return (self._shifted(rows, slice(None)) - self.mean) * weight[rows] * self.scale

        return root_of_rows(standardised, n, p)

    def __getstate__(self) -> dict[str, Any]:
        return fields_of(self)  # what is cached cannot be pickled

    @functools.cached_property
    def _kernels(self) -> Any:
        if not _HAS_KERNELS:
            return None
        shift = np.zeros(len(self.scale)) if self.shift is None else self.shift
        reader = _passes.Reader(self.X, self.among)
        return _passes.Columns(reader, shift, self.mean, self.scale, self.w, self.centre_first)

    @property
    def runs_by_column(self) -> bool:
        return bool(abs(self.X.strides[0]) <= abs(self.X.strides[1]))

    def _in_x(self, columns: Any) -> Any:
        return columns if self.among is None else self.among[columns]

    def _with(self, X: Any, columns: Ints, among: Ints | None) -> "DenseDesign":
        shift = None if self.shift is None else self.shift[columns]
        mean = self.mean[columns]
        scale = self.scale[columns]
        return DenseDesign(X, mean, scale, self.w, shift, self.centre_first, among)

    def _shifted(self, rows: slice, columns: Any) -> Floats:
        block = self.X[rows, self._in_x(columns)]
        return block - (np.float64(0) if self.shift is None else self.shift[columns])

    def _cross(self, V: Floats) -> Floats:
        """``V @ X * scale``, with X less `shift` if it must be centred first."""
        if self._kernels is None:
            return self._cross_by_blas(V)
        with Team(self.X.size):
            return self._kernels.cross(np.ascontiguousarray(V))

    def _cross_by_blas(self, V: Floats) -> Floats:
        n = len(self.X)
        p = len(self.scale)
        in_place = self.X.dtype == np.float64 and self.X.flags.forc and not self.centre_first
        width = _PART_FLOPS // max(V.size, 1) if in_place else _CONVERTED_ENTRIES // n
        out = np.empty((len(V), p))
        for part in ranges(p, width):
            block = self._shifted(slice(None), part) if self.centre_first else self.X[:, part]
            out[:, part] = V @ block.astype(np.float64, copy=False)
        out *= self.scale
        return out


def product(A: Floats, B: Floats) -> Floats:
    """``A @ B``. Prefers our kernels, since BLAS's idle threads spin and slow ours."""
    if not _HAS_KERNELS or not B.size:
        return A @ B
    ones = np.ones(B.shape[1])
    kernels = _passes.Columns(_passes.Reader(B), ones, ones, ones, None, False)
    return kernels.cross(np.ascontiguousarray(A))
