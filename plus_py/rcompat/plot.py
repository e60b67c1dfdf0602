"""R's plots, in matplotlib."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.paths.path import Path
from plus_py.plotting.frame import axes, falling_lambda, name_lines
from plus_py.problem import inputs
from plus_py.rcompat.levels import r_square

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Y_LABELS = {
    "coef": "coefficients",
    "newy": "newy",
    "lam": "lambda",
    "dim": "dimension",
    "R-sq": "R-square",
}
_MOST_NAMED = 15


class Fit(Protocol):
    """What is drawn of a `PlusFit`."""

    @property
    def x(self) -> Any: ...
    @property
    def y(self) -> Floats: ...
    @property
    def path(self) -> Path: ...
    @property
    def method(self) -> str: ...
    @property
    def lam_path(self) -> Floats: ...
    @property
    def beta_path(self) -> Floats: ...
    def coef(self) -> Floats: ...


def plot_fit(
    fit: Fit,
    xvar: str,
    yvar: str,
    newx: Any,
    interval: Sequence[float] | None,
    predictors: Sequence[int | str] | None,
    ax: "Axes | None",
    line_options: dict[str, Any],
) -> "Axes":
    """See `PlusFit.plot`."""
    if xvar not in ("lam", "step"):
        raise ValueError(f"xvar must be 'lam' or 'step'; got {xvar!r}")
    if yvar not in _Y_LABELS:
        raise ValueError(f"yvar must be one of {', '.join(map(repr, _Y_LABELS))}; got {yvar!r}")
    if yvar == "newy" and newx is None:
        raise ValueError("yvar='newy' needs newx")
    if xvar == "lam":
        x = levels = -np.sort(-fit.lam_path)
        beta = np.atleast_2d(fit.coef())
    else:
        levels = fit.lam_path
        beta = fit.beta_path
        x = np.arange(len(levels), dtype=float)
    shown = np.ones(len(x), dtype=bool)
    if interval is not None:
        bounds = inputs.as_levels(interval, f"{xvar}_interval")
        if bounds.shape != (2,):
            raise ValueError(f"{xvar}_interval must be a pair of numbers; got {interval!r}")
        low, high = np.sort(bounds)
        low = max(low - 1, 0) if xvar == "step" else low  # step k starts at point k - 1
        if not (low < high and low < x.max() and high > x.min()):
            raise ValueError(f"{xvar}_interval={interval!r} holds no part of the path")
        # With one point beyond each end, so that the lines reach the frame
        first = x[x <= low].max(initial=x.min())
        last = x[x >= high].min(initial=x.max())
        shown = (first <= x) & (x <= last)
    curves, labels = _curves(fit, yvar, levels[shown], beta[shown], newx, predictors)

    ax = axes(ax)
    lines = ax.plot(x[shown], curves, **line_options) if curves.size else []
    for line, label in zip(lines, labels, strict=False):
        line.set_label(label)
    ax.set(title=fit.method, xlabel="step", ylabel=_Y_LABELS[yvar])
    if interval is not None:
        ax.set_xlim(max(low, x.min()), min(high, x.max()))
    if xvar == "lam":
        falling_lambda(ax)
    if labels:
        name_lines(ax, [lines[i] for i in np.argsort(-np.abs(curves[-1]))[:_MOST_NAMED]])
    return ax


def _curves(
    fit: Fit, yvar: str, levels: Floats, beta: Floats, newx: Any, predictors: Any
) -> tuple[Any, list[str]]:
    """The values to draw, a column for each line, and the lines' names."""
    names = fit.path.feature_names
    if yvar == "coef":
        columns = np.flatnonzero(beta.any(0)) if predictors is None else _columns(fit, predictors)
        return beta[:, columns], [names[j] if names else str(j + 1) for j in columns]
    if yvar == "newy":
        rows = inputs.as_new_rows(newx, beta.shape[1], names, "newx")
        return (rows @ beta.T).T, [str(i + 1) for i in range(rows.shape[0])]
    if yvar == "lam":
        return levels, []
    if yvar == "dim":
        return np.count_nonzero(beta, axis=1), []
    return r_square(fit.x, fit.y, beta), []


def _columns(fit: Fit, predictors: Any) -> Ints:
    p = fit.path.n_features
    known: dict[Any, int] = {name: j for j, name in enumerate(fit.path.feature_names or ())}
    known |= {j + 1: j for j in range(p)}
    wanted = [predictors] if np.isscalar(predictors) else list(predictors)
    for predictor in wanted:
        if predictor not in known:
            raise ValueError(
                f"predictors must be column names or numbers from 1 to {p}; got {predictor!r}"
            )
    return np.array([known[predictor] for predictor in wanted], dtype=np.intp)
