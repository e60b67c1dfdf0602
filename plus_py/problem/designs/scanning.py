"""One pass over a dense X that checks it and summarises its columns."""

from typing import NamedTuple

import numpy as np

from plus_py._util.blocks import ranges
from plus_py._util.threads import Team
from plus_py._util.types import Floats
from plus_py.problem.designs.dense import DenseDesign
from plus_py.problem.inputs import Table
from plus_py.problem.scaling import CONSTANT, LARGE_MEAN, SAFE_RANGE, standardised

try:
    from plus_py.problem.designs import _passes
except ImportError:
    _passes = None  # type: ignore[assignment]

_CHUNK_ENTRIES = 2**20
_PART_ENTRIES = 2**29  # a pass over more would keep Ctrl-C waiting


class _Scanned(NamedTuple):
    """Summaries of each column, as arrays (p,)."""

    offset: Floats  # the mean less the shift
    rms: Floats
    correlation: Floats
    mean: Floats
    scale: Floats  # 1 / rms, or 0


def weighted_response(y: Floats, w: Floats | None, centre: bool) -> tuple[Floats, float, float]:
    """The standardised y times the weights, and its mean and root mean square."""
    if _passes is not None:
        return _passes.weighted_response(y, w, centre, CONSTANT)
    Y, mean, rms = standardised(y[:, None], w, centre)
    return Y[:, 0] * (1 / len(y) if w is None else w), float(mean[0]), float(rms[0])


def summarise_dense(
    table: Table, wy: Floats, w: Floats | None, centre: bool
) -> tuple[DenseDesign, Floats, Floats, Floats]:
    """The design, and each column's mean, root mean square and correlation with y.

    `wy` is the standardised response times the weights.
    """
    X = table.values
    if _passes is not None and X.flags.aligned:
        # Measuring from a typical row keeps the variance accurate, and exactly 0 for a constant.
        typical = X[0 if w is None else w.argmax()] if centre else np.zeros(X.shape[1])
        if scanned := _scan(table, wy, w, centre, typical.astype(np.float64), tries=2):
            return scanned
    table.require_finite()
    Z, mean, rms = standardised(X, w, centre, table.constant)
    design = DenseDesign(Z, np.zeros_like(mean), np.ones_like(rms), w)
    return design, mean, rms, np.einsum("i,ij->j", wy, Z)


def _scan(
    table: Table, wy: Floats, w: Floats | None, centre: bool, shift: Floats, tries: int
) -> tuple[DenseDesign, Floats, Floats, Floats] | None:
    """As `summarise_dense`; None if X is not finite, or must be rescaled first."""
    X = table.values
    n, p = X.shape
    reader = _passes.Reader(X)
    sums = np.zeros((len(_Scanned._fields), p))
    with Team(X.size):
        for part in ranges(p, _PART_ENTRIES // n):
            reader.scan(shift, w, wy, sums, part.start, part.stop)
    constant = np.array(table.constant, ndmin=1)
    in_range, shift_is_far, mean_is_large, spread_is_tiny = _passes.moments(
        sums, shift, n if w is None else 1, centre, constant, LARGE_MEAN, *SAFE_RANGE
    )
    found = _Scanned(sums[0], sums[1], sums[2], sums[3], sums[4])
    if not in_range:
        return None
    if shift_is_far:  # the row was not typical after all
        return _scan(table, wy, w, centre, found.mean, tries - 1) if tries > 1 else None
    if spread_is_tiny and _has_underflowed(X, w, shift, found.rms):
        return None
    design = DenseDesign(X, found.offset, found.scale, w, shift, mean_is_large)
    return design, found.mean, found.rms, found.correlation


def _has_underflowed(X: Floats, w: Floats | None, shift: Floats, rms: Floats) -> bool:
    """Whether a column's spread looks like 0 only because its squares underflowed."""
    doubtful = np.flatnonzero(rms < SAFE_RANGE[0])
    for part in ranges(len(doubtful), _CHUNK_ENTRIES // len(X)):
        varies = (X[:, doubtful[part]] != shift[doubtful[part]]).any(axis=1)
        if (varies if w is None else varies[w > 0]).any():
            return True
    return False
