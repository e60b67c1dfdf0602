"""What every way of holding X offers: column summaries, and columns of the Gram matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from plus_py._threads import ranges
from plus_py._types import Floats, Ints

EPS = float(np.finfo(np.float64).eps)

# A column whose spread is below this share of its mean is constant up to rounding.
CONSTANT = 4 * EPS
CONSTANT_IN_FLOAT32 = 4 * float(np.finfo(np.float32).eps)

# Centring after the product loses (mean / spread)**2 units in the last place, so a column
# with a larger ratio than this is centred before it.
LARGE_MEAN = 16.0

# Outside these magnitudes, squares may overflow or underflow.
SAFE_RANGE = (1e-120, 1e120)

_ROOT_ENTRIES = 2**26  # 512 MiB
_BLOCK_ENTRIES = 2**20


class Design(Protocol):
    """Columns that are centred if there is an intercept, of mean square 1 or else constant."""

    @property
    def nbytes(self) -> int:
        """The size of the data."""

    def gram(self, columns: Ints, mix: Floats | None = None, known: Ints | None = None) -> Floats:
        """``Sigma[columns]``, or `mix` times that, as a new C-ordered array.

        The row and the column of a constant are 0. Columns at which `known` is not 0 may be unset.
        """

    def take(self, columns: Ints) -> Self:
        """The design of these columns alone, which does not refer to the others' data."""

    def view(self, columns: Ints) -> Self:
        """The same, sharing the data if that is cheaper."""

    def root(self) -> Floats | None:
        """A matrix (k, p) with k <= p and ``root.T @ root = Sigma``; None if it is too large."""


class RowDesign(Design, Protocol):
    """A design whose rows are at hand, as a general loss needs. It applies no row weights."""

    def columns(self, columns: Ints) -> Floats:
        """These columns, as the rows of a new array."""

    def correlate(self, V: Floats) -> Floats:
        """``V @`` the columns, for a V with rows of length n."""


@dataclass(frozen=True, slots=True)
class Summary:
    """Weighted summaries of the data on the user's scale. Means are 0 without an intercept."""

    n: float  # the number of rows, or the sum of their weights
    x_mean: Floats  # (p,)
    x_rms: Floats  # (p,) about the mean; 0 for a constant column
    y_mean: float
    y_rms: float
    correlation: Floats  # (p,) of each column with y; 0 where either is constant


def root_of_rows(rows: Callable[[slice], Floats], n: int, p: int) -> Floats | None:
    """`Design.root` from the centred, scaled and weighted rows, without squaring them."""
    if min(n, p) * p > _ROOT_ENTRIES:
        return None
    root: Any = np.empty((0, p))
    for block in ranges(n, max(p, _BLOCK_ENTRIES // p)):
        root = np.vstack([root, rows(block)])
        if len(root) > p:
            root = np.linalg.qr(root, mode="r")
    return np.asfortranarray(root)


def reciprocal(values: Floats) -> Floats:
    """1 / values, and 0 for 0, so that constant columns drop out."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values != 0)


def power_of_two(values: Floats | float) -> Floats:
    """The largest power of two that is at most each value; dividing by it is exact."""
    return np.ldexp(1.0, np.frexp(values)[1] - 1)


def standardised(
    X: Floats, w: Floats | None, centre: bool, constant: Floats | float = CONSTANT
) -> tuple[Floats, Floats, Floats]:
    """A standardised copy of finite X with the means and root mean squares, at any magnitude.

    The weights w sum to 1, or are None.
    """
    Z = np.array(X, dtype=np.float64, order="F")
    if w is not None:
        Z[w == 0] = 0.0
    unit = power_of_two(np.maximum(Z.max(0), -Z.min(0)))
    Z /= unit
    mean = np.zeros(Z.shape[1])
    # The second pass removes what the rounding of a large mean left behind.
    for _ in range(2 if centre else 0):
        shift = Z.sum(0) / len(Z) if w is None else np.einsum("i,ij->j", w, Z)
        Z -= shift
        mean += shift
    square = np.einsum("ij,ij->j", Z, Z) / len(Z) if w is None else np.einsum("i,ij,ij->j", w, Z, Z)
    rms = np.sqrt(square)
    rms[rms <= constant * np.abs(mean)] = 0.0
    Z *= reciprocal(rms)
    return Z, mean * unit, rms * unit
