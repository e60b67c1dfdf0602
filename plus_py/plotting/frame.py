"""What the plots share: the Axes, the lambda axis, and labels for lines."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plus_py._util.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHORT_RANGE = 100  # an axis that spans a smaller ratio gets ticks at 1, 2 and 5 times 10^k
_NEARLY_LINEAR = 5  # an axis that spans a smaller ratio gets evenly spaced ticks
_LINE_SPACING = 1.3  # of the font size. It leaves room for a layout to shrink the Axes.
_POINTS_PER_INCH = 72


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


def falling_log_lambda(ax: "Axes") -> None:
    log_axis(ax)
    falling_lambda(ax)


def log_axis(ax: "Axes") -> None:
    """Make the x axis logarithmic. A short range gets plain labels, since powers of ten collide."""
    ticker = require("matplotlib.ticker", "plot")
    ax.set_xscale("log")
    low, high = sorted(ax.get_xlim())
    if high < _SHORT_RANGE * low:
        is_nearly_linear = high < _NEARLY_LINEAR * low
        locator = ticker.MaxNLocator(6) if is_nearly_linear else ticker.LogLocator(subs=(1, 2, 5))
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def name_lines(ax: "Axes", lines: Sequence[Any]) -> None:
    """Write each line's label in the right margin, near its last value and clear of the others.

    The first lines are named, as many as there is room for.
    """
    font = require("matplotlib.font_manager", "plot").FontProperties(size="small")
    inches = ax.get_window_extent().height / ax.figure.dpi
    gap = _LINE_SPACING * font.get_size_in_points() / (inches * _POINTS_PER_INCH)
    lines = sorted(lines[: int(1 / gap) + 1], key=lambda line: line.get_ydata()[-1])
    low, high = ax.get_ylim()
    heights = np.array([(line.get_ydata()[-1] - low) / (high - low) for line in lines])
    gaps = np.arange(len(lines)) * gap
    # Halfway between pushing the labels apart upward and downward, and within the Axes
    up = np.maximum.accumulate(heights - gaps)
    down = np.minimum.accumulate((heights - gaps)[::-1])[::-1]
    placed = np.clip((up + down) / 2, 0, 1 - gaps.max(initial=0.0)) + gaps
    for line, height in zip(lines, placed, strict=True):
        ax.text(
            1.01, height, line.get_label(), color=line.get_color(), transform=ax.transAxes,
            va="center", fontsize="small", parse_math=False,
        )  # fmt: skip
