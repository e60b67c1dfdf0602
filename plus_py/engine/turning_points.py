"""Sparse storage of turning points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plus_py._util.types import Floats, Ints
from plus_py.engine.state import Turn

# A point ends a segment or a jump. On a curved path it may also lie inside a segment.
SEGMENT, JUMP, INSIDE = range(3)

# The layout is shared with _points.pxi.
POINT = np.dtype(
    [
        ("lam", "f8"),
        ("deviance", "f8"),  # twice the mean loss: for least squares, RSS / n
        ("bend", "f8"),  # the mean square of the change in the fit along the segment
        ("df", "f8"),  # (5.10) on the segment
        ("size", "i4"),  # d(eta)
        ("nonpositive", "i4"),  # the number of eigenvalues of Q(eta) that are not positive
        ("j", "i4"),  # this and the next two are as in a Turn
        ("side", "i1"),
        ("tied", "i1"),
        ("kind", "i1"),
    ],
    align=True,
)


@dataclass(frozen=True, slots=True)
class Trace:
    """Points, each with the state of the segment that ends there and its coefficients.

    Point k owns the entries ``starts[k]:starts[k + 1]``, one for each active column, in no order.
    """

    points: NDArray[Any]  # (K,) of POINT
    column: Ints  # int32
    eta: Ints  # int8
    beta: Floats
    starts: Ints = None  # type: ignore[assignment]  # worked out if it is not given

    def __post_init__(self) -> None:
        if self.starts is None:
            starts = np.zeros(len(self.points) + 1, dtype=np.intp)
            starts[1:] = self.points["size"]
            object.__setattr__(self, "starts", np.add.accumulate(starts))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def nbytes(self) -> int:
        return self.points.nbytes + self.column.nbytes + self.eta.nbytes + self.beta.nbytes

    @property
    def has_jumps(self) -> bool:
        return bool((self.points["kind"] == JUMP).any())

    @property
    def lam_max(self) -> float:
        return float(self.points["lam"][0])

    @property
    def lowest(self) -> float:
        """The lowest level reached."""
        lam = self.points["lam"]
        return float(lam[lam.argmin()])

    @property
    def lowest_minimiser(self) -> int:
        """The lowest point at which Q is positive definite."""
        convex = self.points["nonpositive"] == 0
        return int(np.where(convex, self.points["lam"], np.inf).argmin())

    def entries(self, k: int) -> slice:
        """The entries of point k."""
        k = range(len(self))[k]
        return slice(int(self.starts[k]), int(self.starts[k + 1]))

    def entries_of(self, points: Ints) -> tuple[Ints, Ints]:
        """The entries of several points, and which element of `points` each entry belongs to."""
        sizes = self.points["size"][points]
        owner = np.repeat(np.arange(len(points)), sizes)
        offset = self.starts[points + 1] - np.cumsum(sizes)
        return np.arange(len(owner)) + offset[owner], owner

    def head(self, count: int) -> "Trace":
        """The first `count` points."""
        if count >= len(self):
            return self
        end = self.starts[count]
        points = self.points[:count]
        starts = self.starts[: count + 1]
        return Trace(points, self.column[:end], self.eta[:end], self.beta[:end], starts)

    def take(self, points: Ints) -> "Trace":
        """A trace of only the points with these indices."""
        entries, _ = self.entries_of(points)
        return Trace(
            self.points[points], self.column[entries], self.eta[entries], self.beta[entries]
        )

    def renumbered(self, columns: Ints) -> "Trace":
        """With column j called ``columns[j]``."""
        points = np.frombuffer(bytearray(self.points.tobytes()), POINT)
        points["j"] = np.where(points["j"] >= 0, columns[points["j"]], -1)
        column = columns.astype(np.int32).take(self.column)
        return Trace(points, column, self.eta, self.beta, self.starts)

    def turn(self, k: int, p: int) -> Turn:
        """Point k, for an engine to go on from."""
        lam, _, _, _, size, _, j, side, tied, _ = self.points.item(k)
        tau = 1 / lam if lam else np.inf
        eta = np.zeros(p, dtype=np.intp)
        b = np.zeros(p)
        if size:
            entries = self.entries(k)
            eta[self.column[entries]] = self.eta[entries]
            b[self.column[entries]] = self.beta[entries] * (tau if lam else 1.0)
        return Turn(eta, tau, b, j, side, bool(tied))

    @staticmethod
    def single(
        turn: Turn,
        deviance: float,
        bend: float = 0.0,
        df: float = 0.0,
        nonpositive: int = 0,
        kind: int = SEGMENT,
    ) -> "Trace":
        """One point, with the given fields of POINT."""
        (A,) = turn.eta.nonzero()
        fields = (
            1 / turn.tau,
            deviance,
            bend,
            df,
            len(A),
            nonpositive,
            turn.j,
            turn.side,
            turn.tied,
            kind,
        )
        point = np.zeros(1, POINT)
        point[0] = fields
        starts = np.array([0, len(A)], dtype=np.intp)
        return Trace(point, A.astype(np.int32), turn.eta[A].astype(np.int8), turn.beta[A], starts)

    @staticmethod
    def joined(parts: Sequence["Trace"]) -> "Trace":
        if len(parts) == 1:
            return parts[0]
        # As bytes, since NumPy is slow to reconcile structured types.
        points = bytearray().join([part.points.tobytes() for part in parts])
        return Trace(
            np.frombuffer(points, POINT),
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.eta for part in parts]),
            np.concatenate([part.beta for part in parts]),
        )
