"""Survival curves."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plus_py._util.types import Floats
from plus_py.plotting.frame import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 10  # as many as there are colours


def plot_survival_curves(
    ax: "Axes | None", times: Floats, survival: Floats, labels: Sequence[str]
) -> "Axes":
    """A step curve from 1 at time 0 for each row of `survival`."""
    ax = axes(ax)
    are_few = len(survival) <= _MOST_NAMED
    style: dict[str, Any] = {} if are_few else {"color": "C0", "alpha": 0.3, "linewidth": 0.8}
    for curve, label in zip(survival, labels, strict=True):
        ax.step(np.append(0.0, times), np.append(1.0, curve), where="post", label=label, **style)
    ax.set_xlabel("time")
    ax.set_ylabel("probability of survival")
    ax.set_xlim(left=0)
    ax.set_ylim(0, 1.02)
    if are_few:
        ax.legend(frameon=False)
    return ax
