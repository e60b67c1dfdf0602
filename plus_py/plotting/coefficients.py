"""The coefficients along a path."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plus_py._util.types import Floats
from plus_py.plotting.frame import falling_lambda, name_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes


UNNAMED_STYLE: dict[str, Any] = {"color": "0.7", "linewidth": 0.6, "zorder": 1.5}


def draw_coefficients(
    ax: "Axes",
    levels: Floats,
    coefs: Floats,
    rms: Floats,
    labels: Sequence[str],
    max_labels: int,
    standardized: bool,
) -> None:
    """A line for each column of `coefs` (L, d). Those that end largest, times `rms`, are named."""
    scaled = coefs * rms
    drawn = scaled if standardized else coefs
    order = np.lexsort((np.abs(scaled).max(axis=0), np.abs(scaled[-1])))[::-1]
    lines = []
    for rank, i in enumerate(order):
        style = {} if rank < max_labels else UNNAMED_STYLE
        lines += ax.plot(levels, drawn[:, i], label=labels[i], **style)
    ax.margins(x=0)
    falling_lambda(ax)
    ax.set_ylabel("standardised coefficient" if standardized else "coefficient")
    name_lines(ax, lines[: max(max_labels, 0)])


def shade_ranges(ax: "Axes", ends: Floats) -> None:
    """Shade the union of these ranges of lambda (K, 2)."""
    spans: list[list[float]] = []
    for low, high in sorted(np.sort(ends).tolist()):
        if spans and low <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], high)
        else:
            spans.append([low, high])
    for low, high in spans:
        ax.axvspan(low, high, color="0.9", linewidth=0, zorder=0)
