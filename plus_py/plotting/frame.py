"""What the plots share: the Axes, the lambda axis, and labels for lines."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plus_py._util.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL_HEIGHT = 0.04  # of the Axes


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or the Axes of a new figure."""
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def falling_lambda(ax: "Axes") -> None:
    """Label the horizontal axis as lambda, falling from left to right as the path runs."""
    ax.set_xlabel("lambda")
    if not ax.xaxis_inverted():
        ax.invert_xaxis()


def name_lines(ax: "Axes", lines: Sequence[Any]) -> None:
    """Write each line's label in the right margin, near its last value and clear of the others."""
    low, high = ax.get_ylim()
    lines = sorted(lines, key=lambda line: line.get_ydata()[-1])
    heights = np.array([(line.get_ydata()[-1] - low) / (high - low) for line in lines])
    gaps = np.arange(len(lines)) * min(_LABEL_HEIGHT, 1 / max(len(lines), 1))
    # Halfway between pushing the labels apart upward and downward.
    up = np.maximum.accumulate(heights - gaps)
    down = np.minimum.accumulate((heights - gaps)[::-1])[::-1]
    for line, height in zip(lines, (up + down) / 2 + gaps, strict=True):
        ax.text(
            1.01, height, line.get_label(), color=line.get_color(), transform=ax.transAxes,
            va="center", fontsize="small", parse_math=False,
        )  # fmt: skip
