"""Forest plots."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from plus_py._util.types import Bools, Floats
from plus_py.plotting.frame import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_forest(
    ax: "Axes | None",
    labels: Sequence[str],
    lower: Floats,
    estimate: Floats,
    upper: Floats,
    is_marked: Bools,
    level: float,
) -> "Axes":
    """An interval for each label, the first at the top. The marked ones have filled dots."""
    ax = axes(ax)
    height = np.arange(len(labels))
    ax.axvline(0, color="0.5", linewidth=1)
    ax.hlines(height, lower, upper, color="C0")
    fill = np.where(is_marked, "C0", "white").tolist()
    ax.scatter(estimate, height, facecolor=fill, edgecolor="C0", zorder=3)
    ax.set_yticks(height, labels, parse_math=False)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.set_xlabel(f"coefficient, with its {100 * level:g}% interval")
    return ax
