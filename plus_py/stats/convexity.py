"""Where the penalised loss is convex: along a path, globally, and on sparse models."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from plus_py._util.blocks import BLOCK_ENTRIES, ranges
from plus_py._util.types import Bools, Floats
from plus_py.paths.base import core_of
from plus_py.paths.glm_path import GLMPath
from plus_py.paths.grid_path import GridPath
from plus_py.paths.path import Path
from plus_py.penalties import Spline
from plus_py.problem import inputs
from plus_py.problem.containers import column_label
from plus_py.problem.model import Model
from plus_py.problem.spectrum import design_of

_SINGULAR = 1e-12  # an eigenvalue of a correlation matrix that is 0 but for rounding


class SparseEigenvalues(NamedTuple):
    """The extreme eigenvalues of Sigma_A, each of shape (sizes, replications)."""

    smallest: Floats
    largest: Floats


def local_minimisers(path: Path | GLMPath | GridPath) -> Bools:
    """For each segment k, whether Q is positive definite: shape (K + 1,).

    The interior of such a segment consists of local minimisers of (1.1), by Theorem 3(v).
    """
    return core_of(path).convex


def locally_convex_down_to(path: Path | GLMPath | GridPath) -> float:
    """The lowest lambda that the path reaches before it jumps or stops being a local minimiser."""
    breaks = ~core_of(path).convex
    breaks[path.jumps] = True
    first = breaks.argmax() if breaks.any() else len(breaks)
    return float(path.lambdas[:first].min(initial=path.lambdas[0]))


def is_globally_convex(
    X: Any, penalty: Spline | str, *, fit_intercept: bool = True, standardize: bool = True
) -> bool:
    """Whether (4.2) holds, so that the path is the unique global minimiser at every level.

    That is when the least eigenvalue of Sigma exceeds the maximum concavity. With one gamma for
    each column, each has its own concavity. The parameters are those of `plus_path`.
    """
    design, moments = design_of(X, fit_intercept)
    p = len(moments.x_rms)
    model = Model.checked(p, None, penalty, standardize=standardize)
    if p > moments.n or not moments.x_rms.all():
        return False
    concavity = model.penalty.v.max(axis=-1) * np.ones(p)
    if not standardize:
        concavity /= moments.x_rms**2
    return bool(linalg.eigvalsh(design.gram(np.arange(p)) - np.diag(concavity))[0] > _SINGULAR)


def sparse_eigenvalues(
    X: Any, sizes: ArrayLike, replications: int = 100, *, fit_intercept: bool = True, seed: Any = 0
) -> SparseEigenvalues:
    """The extreme eigenvalues of Sigma_A for random sets A of standardised columns, section 6.7.

    ``(result.smallest >= 1 / gamma).mean(axis=1)`` estimates the probability (6.1).

    Parameters
    ----------
    X : array_like of shape (n, p)
    sizes : int or array_like of int
        The sizes of A.
    replications : int, default 100
        How many sets to draw of each size.
    """
    design, moments = design_of(X, fit_intercept)
    p = len(moments.x_rms)
    rng = np.random.default_rng(seed)
    counts = [inputs.as_count(size, "sizes") for size in np.ravel(sizes).tolist()]
    if max(counts, default=0) > p:
        raise ValueError(f"sizes must be at most p = {p}; got {max(counts)}")
    extremes = np.empty((2, len(counts), inputs.as_count(replications, "replications")))
    for i, r in np.ndindex(extremes.shape[1:]):
        Sigma = design.take(rng.choice(p, counts[i], replace=False)).gram(np.arange(counts[i]))
        extremes[:, i, r] = linalg.eigvalsh(Sigma)[[0, -1]]
    return SparseEigenvalues(*extremes)


def gamma_from_correlation(X: Any, *, fit_intercept: bool = True) -> float:
    """``2 / (1 - the largest absolute correlation)``: the gamma of experiments 1 and 5.

    It is twice the least gamma for which MC+ is convex on every pair of columns, (2.5).
    """
    design, moments = design_of(X, fit_intercept)
    p = len(moments.x_rms)
    largest = 0.0
    pair = (0, 0)
    for rows in ranges(p, BLOCK_ENTRIES // p):
        columns = np.arange(rows.start, rows.stop)
        block = np.abs(design.gram(columns))
        block[columns - rows.start, columns] = 0.0
        i, j = divmod(int(block.argmax()), p)
        if block[i, j] >= largest:
            largest = float(block[i, j])
            pair = (rows.start + i, j)
    if largest > 1 - _SINGULAR:
        first, second = (column_label(j, inputs.as_table(X).names) for j in sorted(pair))
        raise ValueError(f"{first} and {second} of X are perfectly correlated")
    return 2 / (1 - largest)
