"""The lines that a plot draws for a path: levels (L,) and coefficients (L, d) to be joined."""

import numpy as np

from plus_py._util.types import Floats
from plus_py.paths.lookup import SAME_LEVEL
from plus_py.paths.piecewise import visits

# On a log axis a straight segment is a curve, drawn in this many parts for the whole axis.
_PARTS = 300
_IN_PLACE_OF_0 = 0.5  # lambda = 0 is drawn at half the lowest positive level


def first_visited(levels: Floats, coefs: Floats) -> tuple[Floats, Floats]:
    """The parts of the lines that reach new lows of lambda, (2.8), joined by vertical lines."""
    parts = visits(levels)
    share = parts.start[:, None]
    starts = (1 - share) * coefs[np.maximum(parts.step - 1, 0)] + share * coefs[parts.step]
    lines = np.stack([starts, coefs[parts.step]], axis=1).reshape(2 * len(starts), -1)
    return np.column_stack([parts.high, parts.low]).ravel(), lines


def for_a_log_axis(levels: Floats, coefs: Floats) -> tuple[Floats, Floats]:
    """The same lines with more points, and ending above 0."""
    logs = np.log(np.maximum(levels, _IN_PLACE_OF_0 * levels[levels > 0].min()))
    counts = np.ceil(_PARTS * np.abs(np.diff(logs)) / (np.ptp(logs) or 1.0)).clip(1).astype(np.intp)
    step = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(step)) + 1 - np.repeat(np.cumsum(counts) - counts, counts)) / counts[
        step
    ]
    finer = np.exp((1 - share) * logs[step] + share * logs[step + 1])
    fall = levels[step + 1] - levels[step]
    is_long = np.abs(fall) > SAME_LEVEL * finer
    along = np.divide(finer - levels[step], fall, out=share, where=is_long)[:, None]
    lines = (1 - along) * coefs[step] + along * coefs[step + 1]
    return np.append(levels[0], finer), np.vstack([coefs[0], lines])
