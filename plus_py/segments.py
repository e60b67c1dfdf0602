"""The segments of a least squares path, in the terms of section 3.2."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, overload

import numpy as np

from plus_py._types import Floats, Ints
from plus_py.engine import Trace
from plus_py.problem import Scale


class Segment(NamedTuple):
    """Step k of the PLUS algorithm, on the scale that the penalty acts on.

    Attributes
    ----------
    eta : ndarray of shape (p,)
        The state, (3.10).
    slope : ndarray of shape (p,)
        db / dtau, (3.12). NaN for the active variables where lambda stands still.
    xi : int
        The sign of dtau, (3.13): -1 where lambda rises, 0 where it stands still.
    delta : float
        The length, (3.15). Infinite on the last segment of a complete path.
    tau : float
        1 / lambda at the end of the segment.
    """

    eta: Ints
    slope: Floats
    xi: int
    delta: float
    tau: float


@dataclass(frozen=True, repr=False)
class Segments(Sequence[Segment]):
    """Built on access, since each is dense."""

    _trace: Trace
    _scale: Scale

    def __len__(self) -> int:
        return len(self._trace)

    @overload
    def __getitem__(self, k: int) -> Segment: ...
    @overload
    def __getitem__(self, k: slice) -> list[Segment]: ...
    def __getitem__(self, k: int | slice) -> Segment | list[Segment]:
        if isinstance(k, slice):
            return [self[i] for i in range(len(self))[k]]
        k, scale = range(len(self))[k], self._scale
        end = self._trace.turn(k, len(scale.to_user))
        tau = end.tau / scale.y_unit
        if k == 0:
            slope, start_tau = end.beta, 0.0
        else:
            start = self._trace.turn(k - 1, len(scale.to_user))
            start_tau = start.tau / scale.y_unit
            if end.tau == np.inf:
                slope = end.beta
            elif end.tau == start.tau:
                slope = np.where(end.eta != 0, np.nan, 0.0)
            else:
                slope = (end.b - start.b) / (end.tau - start.tau)
        slope = slope * scale.to_user * scale.to_penalised
        return Segment(end.eta, slope, int(np.sign(tau - start_tau)), abs(tau - start_tau), tau)

    def __repr__(self) -> str:
        return f"<segments 0 to {len(self) - 1}>"
