"""Where a path first reaches a level, (2.8), and its coefficients there."""

from typing import NamedTuple

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.engine.turning_points import Trace

try:
    from plus_py.paths import _lookup
except ImportError:
    _lookup = None  # type: ignore[assignment]

# Levels that differ by less than this share are one level. On step-function designs a path comes
# back to the same lambda again and again, and rounding spreads those visits over 1e-11 of it.
SAME_LEVEL = 1e-10


class Places(NamedTuple):
    """Points on a path: each lies `share` of the way along the segment that ends at `step`."""

    step: Ints
    share: Floats

    def along(self, values: Floats) -> Floats:
        """At these places, a quantity that is linear between its `values` at the turning points."""
        start = values[np.maximum(self.step - 1, 0)]
        return (1 - self.share) * start + self.share * values[self.step]


def first_visits(lambdas: Floats, levels: Floats) -> Places:
    """Where a path through `lambdas` first falls to each level. It must reach them all."""
    if _lookup is not None:
        return Places(*_lookup.first_visits(lambdas, levels, SAME_LEVEL))
    step = np.searchsorted(-np.minimum.accumulate(lambdas), -levels * (1 + SAME_LEVEL))
    start = lambdas[np.maximum(step - 1, 0)]
    end = lambdas[step]
    inside = (step > 0) & (end < levels * (1 - SAME_LEVEL))
    return Places(step, np.divide(start - levels, start - end, np.ones(len(step)), where=inside))


def interpolated(trace: Trace, to_user: Floats, places: Places) -> Floats:
    """The coefficients (L, p) on the chords between turning points."""
    if _lookup is not None:
        return _lookup.interpolated(trace, to_user, *places)
    out = np.zeros((len(places.step), len(to_user)))
    starts = np.maximum(places.step - 1, 0)
    for points, weight in ((places.step, places.share), (starts, 1 - places.share)):
        entries, row = trace.entries_of(points)
        column = trace.column[entries]
        out[row, column] += trace.beta[entries] * to_user[column] * weight[row]
    return out
