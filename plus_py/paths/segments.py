"""The segments of a least squares path, in the terms of section 3.2."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import numpy as np

from plus_py._util.pickling import Versioned, fields_of
from plus_py._util.types import Floats, Ints
from plus_py.engine.state import Turn
from plus_py.engine.turning_points import Trace
from plus_py.paths import formats
from plus_py.paths.core import PathCore
from plus_py.paths.first_release import trace_from_0_1


class Segment(NamedTuple):
    """Step k of the PLUS algorithm, on the scale that the penalty acts on.

    Attributes
    ----------
    eta : ndarray of shape (p,)
        The state (3.10): 0 if a variable is inactive, else its sign times its penalty piece number.
    slope : ndarray of shape (p,)
        db / dtau, (3.12). NaN for the active variables where lambda stands still.
    xi : int
        The sign of dtau, (3.13): -1 where lambda rises, 0 where it stands still.
    delta : float
        The length in tau, (3.15). Infinite on the last segment of a complete path.
    tau : float
        1 / lambda at the end of the segment.
    """

    eta: Ints
    slope: Floats
    xi: int
    delta: float
    tau: float


@dataclass(frozen=True, repr=False)
class Segments(Versioned, Sequence[Segment]):
    """A path's segments. Each is built on access, since it holds dense vectors of length p."""

    _trace: Trace
    _y_unit: float
    _to_penalised: Floats  # (p,) the coefficient that the penalty acts on, over the engine's

    @classmethod
    def of(cls, core: PathCore) -> "Segments":
        return cls(core.trace, core.scale.y_unit, core.scale.to_user * core.scale.to_penalised)

    def __len__(self) -> int:
        return len(self._trace)

    @overload
    def __getitem__(self, k: int) -> Segment: ...
    @overload
    def __getitem__(self, k: slice) -> list[Segment]: ...
    def __getitem__(self, k: int | slice) -> Segment | list[Segment]:
        if isinstance(k, slice):
            return [self[i] for i in range(len(self))[k]]
        k = range(len(self))[k]
        p = len(self._to_penalised)
        end = self._trace.turn(k, p)
        start = self._trace.turn(k - 1, p) if k else Turn(end.eta, 0.0, np.zeros(p))
        if k == 0 or end.tau == np.inf:
            slope = end.beta
        elif end.tau == start.tau:
            slope = np.where(end.eta != 0, np.nan, 0.0)
        else:
            slope = (end.b - start.b) / (end.tau - start.tau)
        tau = end.tau / self._y_unit
        dtau = tau - start.tau / self._y_unit
        return Segment(end.eta, slope * self._to_penalised, int(np.sign(dtau)), abs(dtau), tau)

    def __repr__(self) -> str:
        return f"<segments 0 to {len(self) - 1}>"

    def _to_plain(self) -> dict[str, Any]:
        units = {"y_unit": self._y_unit, "to_penalised": self._to_penalised}
        return formats.encode_trace(self._trace) | units

    @classmethod
    def _from_plain(cls, plain: dict[str, Any], version: int) -> dict[str, Any]:
        if version == 0:
            scale = plain["_scale"]
            trace = trace_from_0_1(plain["_trace"])
            return fields_of(cls(trace, scale.y_unit, scale.to_user * scale.to_penalised))
        return fields_of(cls(formats.decode_trace(plain), plain["y_unit"], plain["to_penalised"]))
