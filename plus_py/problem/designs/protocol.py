"""What every way of holding X offers: column summaries, and columns of the Gram matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from plus_py._util.blocks import ranges
from plus_py._util.matrices import triangularised
from plus_py._util.types import Floats, Ints

_ROOT_ENTRIES = 2**26  # 512 MiB
_QR_ENTRIES = 2**20  # at a time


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
        """As `take`, but sharing the data if that is cheaper."""

    def root(self) -> Floats | None:
        """A matrix (k, p) with k <= p and ``root.T @ root = Sigma``; None if it is too large."""


class RowDesign(Design, Protocol):
    """A design whose rows are at hand, as a general loss needs. It applies no row weights."""

    def columns(self, columns: Ints) -> Floats:
        """These columns, as the rows of a new array."""

    def combine(self, columns: Ints, coef: Floats) -> Floats:
        """``coef @ self.columns(columns)``, without holding all the columns at once."""

    def correlate(self, V: Floats) -> Floats:
        """``V @`` the columns, for a V with rows of length n."""

    def arrays(self) -> dict[str, Any]:
        """The columns as plain arrays, which the class's `from_arrays` takes."""


@dataclass(frozen=True, slots=True)
class Moments:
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
    for block in ranges(n, max(p, _QR_ENTRIES // p)):
        root = np.vstack([root, rows(block)])
        if len(root) > p:
            root = triangularised(root, p)[:p]
    return np.asfortranarray(root)
