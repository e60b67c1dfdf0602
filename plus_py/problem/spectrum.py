"""The full least squares fit and the eigenvalues of Sigma, which a sparse path never needs."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from plus_py._util.blocks import BLOCK_ENTRIES, ranges
from plus_py._util.types import Floats
from plus_py.penalties import L1
from plus_py.problem import inputs
from plus_py.problem.designs.protocol import Design, Moments
from plus_py.problem.model import Model
from plus_py.problem.scaling import standardised
from plus_py.problem.source import Rows, Source

_RANK_TOLERANCE = 1e-12  # of the largest eigenvalue


class FullFit(NamedTuple):
    """The least squares fit on all the columns. The rank does not count an intercept."""

    rank: int
    rss: float
    Sigma: Floats | None  # the correlation matrix, if it has full rank


def full_fit(source: Source, design: Design, moments: Moments, model: Model) -> FullFit:
    """The least squares fit on all columns, from X'X or XX', whichever is smaller."""
    p = len(moments.x_rms)
    total = moments.n * moments.y_rms**2
    if not isinstance(source, Rows) or p <= len(source.y):
        Sigma = design.gram(np.arange(p))
        values, vectors = _range_of(Sigma)
        explained = ((moments.correlation @ vectors) ** 2 / values).sum()
        return FullFit(
            len(values), total * max(1 - explained, 0), Sigma if len(values) == p else None
        )
    X = source.table.values
    n = len(source.y)
    w = model.row_weights(n) / moments.n

    def prepared(block: Any) -> Floats:
        block = block.toarray() if sparse.issparse(block) else block
        return standardised(block, w, model.fit_intercept)[0] * np.sqrt(w)[:, None]

    kernel = np.zeros((n, n))
    for columns in ranges(p, BLOCK_ENTRIES // n):
        Z = prepared(X[:, columns]) * (moments.x_rms[columns] > 0)
        kernel += Z @ Z.T
    values, vectors = _range_of(kernel)
    explained = ((prepared(source.y[:, None]).T @ vectors) ** 2).sum()
    return FullFit(len(values), total * max(1 - explained, 0), None)


def design_of(X: Any, fit_intercept: bool) -> tuple[Design, Moments]:
    """The standardised design of X alone."""
    table = inputs.as_table(X, keep_type=True)
    n, p = table.values.shape
    model = Model.checked(p, None, L1(), fit_intercept=fit_intercept)
    return Rows(table, np.zeros(n)).summarised(model)


def _range_of(matrix: Floats) -> tuple[Floats, Floats]:
    values, vectors = linalg.eigh(matrix, driver="evd")
    kept = values > _RANK_TOLERANCE * values[-1]
    return values[kept], vectors[:, kept]
