"""Sparse X, centred and scaled implicitly."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from plus_py._util.types import Floats, Ints
from plus_py.problem.designs.protocol import root_of_rows
from plus_py.problem.inputs import Table
from plus_py.problem.scaling import LARGE_MEAN, power_of_two, reciprocal, standardised


@dataclass(frozen=True, slots=True)
class SparseDesign:
    """The columns ``X - mean`` of a scaled CSC array, with row weights w that sum to 1."""

    X: Any
    mean: Floats
    w: Floats

    @property
    def nbytes(self) -> int:
        return int(self.X.data.nbytes + self.X.indices.nbytes)

    def gram(self, columns: Ints, mix: Floats | None = None, known: Ints | None = None) -> Floats:
        V = self.X[:, columns]
        V.data *= self.w[V.indices]
        if mix is not None:
            centred = V @ mix.T - np.outer(self.w, mix @ self.mean[columns])
            return np.ascontiguousarray((self.X.T @ centred).T)
        product = (self.X.T @ V).tocoo()
        out = np.multiply.outer(-self.mean[columns], self.mean)
        out[product.col, product.row] += product.data
        return out

    def columns(self, columns: Ints) -> Floats:
        return self.X[:, columns].T.toarray() - self.mean[columns, None]

    def combine(self, columns: Ints, coef: Floats) -> Floats:
        return self.X[:, columns] @ coef - (self.mean[columns] * coef).sum()

    def correlate(self, V: Floats) -> Floats:
        return (self.X.T @ V.T).T - np.outer(V.sum(axis=1), self.mean)

    def weighted_squares(self, h: Floats) -> Floats:
        """``h @`` the squares of the columns."""
        return self.X.power(2).T @ h - 2 * self.mean * (self.X.T @ h) + self.mean**2 * h.sum()

    def take(self, columns: Ints) -> "SparseDesign":
        return SparseDesign(self.X[:, columns], self.mean[columns], self.w)

    view = take

    def arrays(self) -> dict[str, Any]:
        return {
            "sparse_values": self.X.data,
            "sparse_rows": self.X.indices,
            "sparse_starts": self.X.indptr,
            "sparse_means": self.mean,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], w: Floats) -> "SparseDesign":
        mean = arrays["sparse_means"].astype(np.float64, casting="equiv")
        values = arrays["sparse_values"].astype(np.float64, casting="equiv")
        parts = (values, arrays["sparse_rows"], arrays["sparse_starts"])
        X = sparse.csc_array(parts, shape=(len(w), len(mean)))
        X.check_format(full_check=True)
        if mean.ndim != 1 or not (np.isfinite(mean).all() and np.isfinite(values).all()):
            raise ValueError("its sparse columns are not finite numbers")
        return cls(X, mean, w)

    def root(self) -> Floats | None:
        X = self.X.tocsr()
        weight = np.sqrt(self.w)[:, None]
        return root_of_rows(lambda rows: (X[rows].toarray() - self.mean) * weight[rows], *X.shape)


def summarise_sparse(
    table: Table, wy: Floats, w: Floats | None, centre: bool
) -> tuple[SparseDesign, Floats, Floats, Floats]:
    """As `summarise_dense`. Only the stored values are copied."""
    table.require_finite()
    X = table.values
    n, p = X.shape
    w = np.full(n, 1 / n) if w is None else w
    stored = np.diff(X.indptr)

    def like_x(data: Floats) -> Any:
        return sparse.csc_array((data, X.indices, X.indptr), shape=X.shape)

    data = np.where((w > 0)[X.indices], X.data, 0.0)
    largest = np.zeros(p)
    largest[stored > 0] = np.maximum.reduceat(np.abs(data), X.indptr[:-1][stored > 0])
    unit = power_of_two(largest)
    data /= np.repeat(unit, stored)
    mean = like_x(data).T @ w if centre else np.zeros(p)
    variance = like_x(data**2).T @ w - mean**2
    # A mean can be this large only in a column with few zeros, so centring costs no sparsity.
    full = np.flatnonzero(mean**2 > LARGE_MEAN**2 * variance)
    variance[full] = 0.0
    rms = np.sqrt(variance)
    scale = reciprocal(rms)
    data *= np.repeat(scale, stored)
    Z = like_x(data)
    offset = mean * scale
    mean = mean * unit
    rms = rms * unit
    if full.size:
        block, mean[full], rms[full] = standardised(X[:, full].toarray(), w, centre, table.constant)
        placing = sparse.csc_array(
            (np.ones(full.size), (np.arange(full.size), full)), shape=(full.size, p)
        )
        Z = sparse.csc_array(Z + sparse.csc_array(block) @ placing)
    return SparseDesign(Z, offset, w), mean, rms, Z.T @ wy
