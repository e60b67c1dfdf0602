"""X known by its correlation matrix alone."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from plus_py._util.types import Floats, Ints

# What rounding in Sigma can leave of the mean square of a column that others span.
_ROUNDED_PIVOT = 1e-14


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
