"""Several outputs as one: their rows are stacked, and each has its own copy of the columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from plus_py._util.types import Floats, Ints
from plus_py.problem.designs.dense import DenseDesign
from plus_py.problem.designs.sparse import SparseDesign


@dataclass(frozen=True)
class StackedDesign:
    """Column j K + k is column j of X in the k-th of K runs of rows, and 0 in the others."""

    columns_of_x: DenseDesign
    outputs: int  # K

    @property
    def nbytes(self) -> int:
        return self.columns_of_x.nbytes

    def columns(self, columns: Ints) -> Floats:
        own = self.columns_of_x.columns(columns // self.outputs)
        stacked = np.zeros((len(columns), self.outputs, own.shape[1]))
        stacked[np.arange(len(columns)), columns % self.outputs] = own
        return stacked.reshape(len(columns), self.outputs * own.shape[1])

    def combine(self, columns: Ints, coef: Floats) -> Floats:
        column, output = np.divmod(columns, self.outputs)
        masks = output == np.arange(self.outputs)[:, None]
        return np.concatenate([self.columns_of_x.combine(column[own], coef[own]) for own in masks])

    def correlate(self, V: Floats) -> Floats:
        products = self.columns_of_x.correlate(V.reshape(len(V) * self.outputs, -1))
        return products.reshape(len(V), self.outputs, -1).transpose(0, 2, 1).reshape(len(V), -1)

    def take(self, columns: Ints) -> "StackedDesign":
        """`columns` must hold all K copies of each column of X that it includes."""
        own = self.columns_of_x.take(columns[:: self.outputs] // self.outputs)
        return StackedDesign(own, self.outputs)

    def arrays(self) -> dict[str, Any]:
        return self.columns_of_x.arrays()


def stacked_sparse(X: Any, w: Floats, outputs: int) -> SparseDesign:
    """`StackedDesign` for uncentred sparse columns, built as one explicit sparse matrix."""
    by_output = sparse.kron(sparse.eye_array(outputs), X, format="csc")
    order = np.arange(by_output.shape[1]).reshape(outputs, -1).T.ravel()
    return SparseDesign(
        sparse.csc_array(by_output[:, order]), np.zeros(len(order)), np.tile(w, outputs)
    )
