"""Selection frequencies along the path."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from plus_py._util.types import Floats
from plus_py.plotting.coefficients import UNNAMED_STYLE
from plus_py.plotting.frame import axes, falling_log_lambda, name_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_frequencies(
    ax: "Axes | None", levels: Floats, frequencies: Floats, labels: Sequence[str], named: int
) -> "Axes":
    """A line for each column of `frequencies` (L, d). The first `named` lines get labels."""
    ax = axes(ax)
    lines = []
    for rank, label in enumerate(labels):
        style = {} if rank < named else UNNAMED_STYLE
        lines += ax.plot(levels, frequencies[:, rank], label=label, **style)
    ax.axhline(0.5, color="0.3", linewidth=0.8, linestyle=":")
    ax.set(
        xlim=(levels[0], levels[-1]), ylim=(0, 1.02), ylabel="share of the halves that select it"
    )
    falling_log_lambda(ax)
    name_lines(ax, lines[:named])
    return ax
