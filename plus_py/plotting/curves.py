"""Curves against log lambda, on which a level is chosen."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plus_py._util.types import Floats
from plus_py.plotting.frame import axes, falling_log_lambda

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_POINTS = 1000
_IN_PLACE_OF_0 = 1e-3  # of lambda_max: where a log axis ends
_FEW_VARIABLES = 30  # so many get an even axis, on which each size can be read
_FEW_CANDIDATES = 6  # a longer legend is set small
_STYLE_BY_RELAX = {0.0: "-", 0.5: "--", 1.0: ":"}


SQUARED_ERROR = "mean squared error"


def candidate_label(result: Any) -> str:
    """The penalty, with three digits to a number, and any ridge and refit."""
    label = re.sub(r"\d+\.\d{3,}", lambda number: f"{float(number[0]):.3g}", repr(result.penalty))
    label += f", ridge {result.ridge:.3g}" if result.ridge else ""
    return label + (f", relax {result.relax:g}" if result.relax else "")


def _is_same_candidate(first: Any, second: Any) -> bool:
    return (first.penalty, first.ridge, first.relax) == (second.penalty, second.ridge, second.relax)


def plot_trade_offs(result: Any, sizes: Sequence[Any], ax: "Axes | None", loss: str) -> "Axes":
    """A line for each candidate, with a dot at its level and a star for the one chosen.

    `sizes` has for each candidate the `levels` to draw, and its numbers of variables as `values`.
    """
    ax = axes(ax)
    colour: Any = None
    for each, size in zip(result.candidates or [result], sizes, strict=True):
        errors = each.error(size.levels)
        style = _STYLE_BY_RELAX[each.relax]
        # A refitted candidate follows its penalised one, and keeps that colour.
        colour = colour if each.relax else None
        (line,) = ax.plot(size.values, errors, style, color=colour, label=candidate_label(each))
        colour = line.get_color()
        best = np.abs(size.levels - each.lam).argmin()
        point = size.values[best], errors[best]
        if _is_same_candidate(each, result):
            band = each.standard_error(size.levels)
            ax.fill_between(
                size.values, errors - band, errors + band, color=colour, alpha=0.15, lw=0
            )
            ax.scatter(*point, s=220, marker="*", color=colour, edgecolor="black", zorder=4)
        else:
            ax.scatter(*point, s=30, color=colour, zorder=3)
    if max(size.values.max() for size in sizes) > _FEW_VARIABLES:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.locator_params(axis="x", integer=True)
    ax.set_xlim(left=0)
    ax.set_xlabel("variables selected")
    ax.set_ylabel(f"held-out {loss}")
    ax.legend(frameon=False, fontsize="x-small" if len(sizes) > _FEW_CANDIDATES else None)
    return ax


def plot_cross_validation(result: Any, ax: "Axes | None", loss: str = SQUARED_ERROR) -> "Axes":
    """See `CrossValidation.plot`."""
    ax = axes(ax)
    for each in result.candidates or [result]:
        levels = levels_between(each.lowest, each.path.lambdas[0], [each.lam, each.lam_1se])
        error = each.error(levels)
        (line,) = ax.plot(levels, error, label=candidate_label(each))
        if _is_same_candidate(each, result):
            band = each.standard_error(levels)
            ax.fill_between(
                levels, error - band, error + band, color=line.get_color(), alpha=0.2, lw=0
            )
    _mark(ax, result.lam, "lam", "--")
    _mark(ax, result.lam_1se, "lam_1se", ":")
    ax.set_ylabel(f"held-out {loss}")
    falling_log_lambda(ax)
    ax.legend(frameon=False)
    return ax


def plot_criterion(
    ax: "Axes | None", levels: Floats, values: Floats, label: str, chosen: float, rule: str
) -> "Axes":
    """Draw `values`, and mark the level that the rule has chosen."""
    ax = axes(ax)
    ax.plot(levels, values)
    _mark(ax, chosen, rule, "--")
    ax.set_ylabel(label)
    falling_log_lambda(ax)
    if chosen:
        ax.legend(frameon=False)
    return ax


def levels_between(low: float, high: float, marks: Sequence[float]) -> Floats:
    """Enough levels, evenly spread on a log axis, to draw a curve that passes through `marks`."""
    if not high:
        raise ValueError("the path is the null path, so there is no curve to draw")
    low = low or min(high * _IN_PLACE_OF_0, *(mark or high for mark in marks))
    levels = np.concatenate([np.geomspace(low, max(high, *marks), _POINTS), marks])
    return np.unique(levels[levels >= low])


def _mark(ax: "Axes", level: float, label: str, style: str) -> None:
    if level:
        ax.axvline(level, color="0.3", linestyle=style, linewidth=1, label=f"{label} = {level:.3g}")
