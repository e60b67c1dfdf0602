"""Plots. Each takes and returns matplotlib Axes, and needs the 'plot' extra."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plus_py._extras import require
from plus_py._types import Floats
from plus_py.curve import Curve
from plus_py.penalties import Spline, as_penalty

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from plus_py.selection import Selection

__all__ = ["plot_penalties"]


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
    gaps = np.arange(len(lines)) * min(0.04, 1 / max(len(lines), 1))
    # Halfway between pushing the labels apart upward and downward.
    up = np.maximum.accumulate(heights - gaps)
    down = np.minimum.accumulate((heights - gaps)[::-1])[::-1]
    for line, height in zip(lines, (up + down) / 2 + gaps, strict=True):
        ax.text(
            1.01, height, line.get_label(), color=line.get_color(), transform=ax.transAxes,
            va="center", fontsize="small", parse_math=False,
        )  # fmt: skip


def plot_path(path: Curve, ax: "Axes | None", *, max_labels: int, standardized: bool) -> "Axes":
    """See `Path.plot`."""
    ax, (lambdas, used, coefs) = axes(ax), path._outline()
    scaled = coefs * path._scale.summary.x_rms[used]
    order = np.lexsort((np.abs(scaled).max(axis=0), np.abs(scaled[-1])))[::-1]
    named = []
    for rank, i in enumerate(order):
        style: dict[str, Any] = {"color": "0.7", "linewidth": 0.6, "zorder": 1.5}
        values, label = (scaled if standardized else coefs)[:, i], path._label(used[i])
        (line,) = ax.plot(lambdas, values, label=label, **(style if rank >= max_labels else {}))
        named += [line] if rank < max_labels else []
    for low, high in _non_convex_spans(path):
        ax.axvspan(low, high, color="0.9", linewidth=0, zorder=0)
    ax.margins(x=0)
    falling_lambda(ax)
    ax.set_ylabel("standardised coefficient" if standardized else "coefficient")
    name_lines(ax, named)
    return ax


def _non_convex_spans(path: Curve) -> list[list[float]]:
    """The ranges of lambda that non-convex segments cover, merged."""
    ends = np.sort(np.column_stack([path.lambdas[:-1], path.lambdas[1:]])[~path._convex[1:]])
    spans: list[list[float]] = []
    for low, high in sorted(ends.tolist()):
        if spans and low <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], high)
        else:
            spans.append([low, high])
    return spans


def _levels_between(low: float, high: float, marks: Sequence[float]) -> Floats:
    """Enough levels, evenly spread on a log axis, to draw a curve that passes through `marks`."""
    if not high:
        raise ValueError("the path is the null path, so there is no curve to draw")
    low = low or min(high / 1000, *(mark or high for mark in marks))
    levels = np.concatenate([np.geomspace(low, max(high, *marks), 1000), marks])
    return np.unique(levels[levels >= low])


def _falling_log_lambda(ax: "Axes") -> None:
    """With plain numbers as labels, since powers of ten collide on a short range."""
    ticker = require("matplotlib.ticker", "plot")
    ax.set_xscale("log")
    low, high = sorted(ax.get_xlim())
    if high < 100 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    falling_lambda(ax)


def _mark(ax: "Axes", level: float, label: str, style: str) -> None:
    if level:
        ax.axvline(level, color="0.3", linestyle=style, linewidth=1, label=f"{label} = {level:.3g}")


def plot_cross_validation(
    result: Any, ax: "Axes | None", loss: str = "mean squared error"
) -> "Axes":
    """See `CrossValidation.plot`."""
    ax = axes(ax)
    for each in result.candidates or [result]:
        levels = _levels_between(each.lowest, each.path.lambdas[0], [each.lam, each.lam_1se])
        error = each.error(levels)
        (line,) = ax.plot(levels, error, label=repr(each.penalty))
        if each.penalty == result.penalty:
            band = each.standard_error(levels)
            ax.fill_between(
                levels, error - band, error + band, color=line.get_color(), alpha=0.2, lw=0
            )
    _mark(ax, result.lam, "lam", "--")
    _mark(ax, result.lam_1se, "lam_1se", ":")
    ax.set_ylabel(f"held-out {loss}")
    _falling_log_lambda(ax)
    ax.legend(frameon=False)
    return ax


def plot_selection(chosen: "Selection", ax: "Axes | None") -> "Axes":
    """See `Selection.plot`."""
    from plus_py.selection import criterion

    path = chosen.path
    levels = _levels_between(path._lowest, path.lambdas[0], [chosen.lam])
    step = path._locate(levels)[0].step
    left = path.n_samples - path._df[step]
    if chosen.rule == "universal" or not chosen.sigma:
        label, values = "RSS / (n - df)", path.rss(levels) / np.where(left > 0, left, np.nan)
    else:
        label, values = chosen.rule.upper(), criterion(path, levels, chosen.rule, chosen.sigma)
    if chosen.rule not in ("bic", "ebic"):
        values = np.where(path._convex[step] & (left > 0), values, np.nan)
    ax = axes(ax)
    ax.plot(levels, values)
    _mark(ax, chosen.lam, chosen.rule, "--")
    ax.set_ylabel(label)
    _falling_log_lambda(ax)
    if chosen.lam:
        ax.legend(frameon=False)
    return ax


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
    x: Floats = np.linspace(0, 1.4 * max(2.0, *(spline.t[-1] for spline in splines)), 701)
    for spline in splines:
        ax.plot(x, getattr(spline, kind)(x), label=repr(spline))
    ax.set(xlabel="z" if kind == "threshold" else "t", ylabel=labels[kind])
    ax.legend(frameon=False)
    return ax
