"""The levels at which the grid solver works."""

import numbers
from typing import Any

import numpy as np

from plus_py._util.types import Floats
from plus_py.engine.request import WIDE_LAM_MIN_RATIO
from plus_py.problem import inputs

TALL_LAM_MIN_RATIO = 0.001  # the default end, over lambda_max, if n > p. It is ncvreg's.
# Each level is at least 0.89 of the one it is solved from: 20 to a decade. A longer step would
# let far too many columns in, and with a concave penalty could land on another branch.
WIDEST_STEP = 10 ** (-1 / 20)
_NARROWEST_STEP = 0.99  # the largest ratio of successive levels when a path is extended
_ROUNDING = 1e-9  # of a count of steps


def as_levels(levels: Any, lam_min_ratio: Any) -> tuple[int | Floats, float | None]:
    """Check a user's `levels` (a count, or values, returned falling) and `lam_min_ratio`."""
    if lam_min_ratio is not None:
        lam_min_ratio = inputs.as_number(lam_min_ratio, "lam_min_ratio", positive=True)
        if lam_min_ratio > 1:
            raise ValueError(f"lam_min_ratio must be between 0 and 1; got {lam_min_ratio}")
    if isinstance(levels, numbers.Real) or (isinstance(levels, np.ndarray) and not levels.ndim):
        if not isinstance(levels, numbers.Integral):
            raise TypeError(
                f"levels must be a count or a list of levels; for one level write [{levels}]"
            )
        return inputs.as_count(levels, "levels"), lam_min_ratio
    if lam_min_ratio is not None:
        raise ValueError("give the values of the levels or lam_min_ratio, not both")
    values = inputs.as_levels(levels, "levels")
    if not values.size:
        raise ValueError("levels must hold at least one level")
    if np.isinf(values).any():
        raise ValueError("levels must be finite; got inf")
    return np.unique(values)[::-1], None


def counted(lam_max: float, count: int, lam_min_ratio: float | None, is_tall: bool) -> Floats:
    """`count` levels from lambda_max down, evenly spaced on the log scale."""
    ratio = lam_min_ratio or (TALL_LAM_MIN_RATIO if is_tall else WIDE_LAM_MIN_RATIO)
    return np.unique(lam_max * np.geomspace(1, ratio, count))[::-1]


def standard_levels(lam_max: float) -> Floats:
    """The levels of a search: 20 to a decade, for 13 decades, when lambda is lost in rounding."""
    return lam_max * 10 ** -(np.arange(13 * 20 + 1) / 20)


def with_steps_between(start: float, levels: Floats, floor: float) -> Floats:
    """`levels`, with more put in so that no step from `start` to `floor` exceeds `WIDEST_STEP`."""
    ends = np.maximum(np.append(start, levels), floor)
    counts = np.ceil(np.diff(np.log(ends)) / np.log(WIDEST_STEP) - _ROUNDING)
    between = [
        np.geomspace(ends[k], ends[k + 1], int(counts[k]) + 1)[1:-1]
        for k in np.flatnonzero(counts > 1)
    ]
    return np.sort(np.concatenate([levels, *between]))[::-1]


def down_to(lam_min: float, so_far: Floats, lam_max: float, floor: float) -> Floats:
    """Levels below those `so_far`, as far apart as their last two, and ending at `lam_min`.

    If `lam_min` is below `floor`, a single step covers the part below `floor`.
    """
    last = min(float(so_far[-1]), lam_max)
    if lam_min >= last:
        return np.array([lam_min] if lam_min < so_far[-1] else [])
    step = float(so_far[-1] / so_far[-2]) if len(so_far) > 1 else WIDEST_STEP
    step = min(step, _NARROWEST_STEP)
    end = max(lam_min, floor)
    count = int(np.ceil(np.log(end / last) / np.log(step) - _ROUNDING))
    return np.append(last * step ** np.arange(1, count), lam_min)
