"""Forest plots."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from plus_py._util.types import Bools, Floats
from plus_py.plotting.frame import axes, log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FARTHEST = 100  # the log of the largest ratio that is drawn


def plot_forest(
    ax: "Axes | None",
    labels: Sequence[str],
    ends: Floats,
    is_marked: Bools,
    confidence: float,
    ratio: str,
) -> "Axes":
    """An interval for each label, the first at the top. The marked ones have filled dots.

    `ends` (3, k) holds the lower ends, the estimates and the upper ends. If `ratio` names their
    exponentials, those are drawn, on a log axis.
    """
    ax = axes(ax)
    height = np.arange(len(labels))
    ends = np.where(np.isfinite(ends), ends, np.nan)
    lower, estimate, upper = np.exp(ends.clip(-_FARTHEST, _FARTHEST)) if ratio else ends
    ax.axvline(1 if ratio else 0, color="0.5", linewidth=1)
    ax.hlines(height, lower, upper, color="C0")
    fill = np.where(is_marked, "C0", "white").tolist()
    ax.scatter(estimate, height, facecolor=fill, edgecolor="C0", zorder=3)
    ax.set_yticks(height, labels, parse_math=False)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.set_xlabel(f"{ratio or 'coefficient'}, with its {100 * confidence:g}% interval")
    if ratio:
        log_axis(ax)
    return ax
