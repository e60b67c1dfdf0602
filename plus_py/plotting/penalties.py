"""The penalties themselves."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from plus_py.penalties import Spline, as_penalty
from plus_py.plotting.frame import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_POINTS = 701
_WIDTH = 1.4  # times the last knot


def plot_penalties(
    penalties: Sequence[Spline | str] = ("lasso", "mcp", "scad"),
    ax: "Axes | None" = None,
    *,
    kind: str = "value",
) -> "Axes":
    """Draw penalties at lambda = 1, as in Figures 1 and 9 of the paper.

    Parameters
    ----------
    penalties : sequence of Spline or str
    ax : matplotlib.axes.Axes, optional
    kind : {"value", "derivative", "threshold"}, default "value"
        The method of `Spline` to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    labels = {"value": "penalty", "derivative": "derivative", "threshold": "estimate"}
    if kind not in labels:
        raise ValueError(f"kind must be 'value', 'derivative' or 'threshold'; got {kind!r}")
    given = [penalties] if isinstance(penalties, Spline | str) else penalties
    splines = [as_penalty(penalty) for penalty in given]
    if not splines or any(spline.t.ndim > 1 for spline in splines):
        raise ValueError("penalties must hold at least one penalty, each with a single gamma")
    ax = axes(ax)
    last_knot = max(2.0, *(spline.t[-1] for spline in splines))
    x = np.linspace(0, _WIDTH * last_knot, _POINTS)
    for spline in splines:
        ax.plot(x, getattr(spline, kind)(x), label=repr(spline))
    ax.set(xlabel="z" if kind == "threshold" else "t", ylabel=labels[kind])
    ax.legend(frameon=False)
    return ax
