"""The penalty of each column, looked up by state as in (3.4)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.penalties import Spline

LOWER, UPPER, SIGNED_U, V = range(4)


@dataclass(frozen=True)
class Pieces:
    """The penalties ``(factor * lam)**2 * rho(abs(beta) * r / (factor * lam))``.

    Each array has one row for each column, or a single row for all.
    """

    t: Floats  # (p or 1, m)
    u: Floats
    v: Floats
    factor: Floats  # (p or 1,) 0 for an unpenalised column
    r: Floats  # (p or 1,) as in (7.2)
    positive: bool

    @classmethod
    def of(cls, penalty: Spline, factor: Floats, r: Floats, positive: bool) -> "Pieces":
        m = penalty.t.shape[-1]
        t, u, v = (array.reshape(-1, m) for array in (penalty.t, penalty.u, penalty.v))
        return cls(t, u, v, factor, r, positive)

    @staticmethod
    @lru_cache(maxsize=64)
    def plain(penalty: Spline, positive: bool) -> "Pieces":
        """Pieces without factors or weights. Cached, as `table` costs as much as a small fit."""
        return Pieces.of(penalty, np.ones(1), np.ones(1), positive)

    @cached_property
    def is_concave(self) -> bool:
        return bool(self.v.max() > 0)

    @cached_property
    def has_unpenalised(self) -> bool:
        return not self.factor.all()

    @property
    def m(self) -> int:
        return self.t.shape[1]

    def take(self, columns: Ints) -> "Pieces":
        """The pieces of these columns alone."""
        arrays = (self.t, self.u, self.v, self.factor, self.r)
        if all(len(array) == 1 for array in arrays):
            return self
        t, u, v, factor, r = (array if len(array) == 1 else array[columns] for array in arrays)
        return Pieces(t, u, v, factor, r, self.positive)

    def thresholds(self, p: int) -> tuple[Floats, Floats]:
        """The bounds (p,) on the gradient of an inactive column: -1 and 1 in (3.5)."""
        upper = np.empty(p)
        upper[:] = self.factor * self.r
        if self.positive:
            return np.full(p, -np.inf), upper
        if self.has_unpenalised:  # inactive only if other unpenalised columns span it
            upper[upper == 0] = np.inf
        return -upper, upper

    @cached_property
    def table(self) -> Floats:
        """Shape (p or 1, 2m + 1, 4): by column and ``eta + m``, the four terms of (3.5).

        They are the lower and the upper bound, ``sgn(eta) u(eta)`` and ``v(eta)``. The bounds
        apply to b, or to the gradient where eta is 0.
        """
        m = self.m
        factor = self.factor[:, None]
        r = self.r[:, None]
        table = np.zeros((max(len(self.t), len(factor), len(r)), 2 * m + 1, 4))
        above = table[:, m + 1 :]
        above[..., LOWER] = self.t * (factor / r)
        above[:, :-1, UPPER] = above[:, 1:, LOWER]
        above[:, -1, UPPER] = np.inf
        above[..., SIGNED_U] = self.u * (factor * r)
        above[..., V] = self.v * r**2
        if self.has_unpenalised:
            # An unpenalised column stays in state 1, on one flat piece.
            free = np.broadcast_to(self.factor == 0, len(table))
            above[free, 0] = (0.0 if self.positive else -np.inf, np.inf, 0.0, 0.0)
        table[:, :m] = above[:, ::-1, [UPPER, LOWER, SIGNED_U, V]] * (-1.0, -1.0, -1.0, 1.0)
        table[:, m, LOWER], table[:, m, UPPER] = self.thresholds(len(table))
        return table

    def at(self, eta: Ints, columns: Ints | None = None) -> Floats:
        """Shape (4, len(eta)): the terms of `table` for these columns, by default all."""
        if len(self.table) == 1:
            return self.table[0, eta.astype(np.intp) + self.m].T
        rows = np.arange(len(eta)) if columns is None else columns
        return self.table[rows, eta.astype(np.intp) + self.m].T
