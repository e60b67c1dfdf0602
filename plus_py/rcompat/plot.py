"""R's plots, in matplotlib."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plus_py import plotting
from plus_py._types import Floats, Ints
from plus_py.problem import inputs
from plus_py.rcompat.fit import PlusFit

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


def plot_fit(
    fit: PlusFit,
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
        levels, beta = fit.lam_path, fit.beta_path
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
        shown = (x >= x[x <= low].max(initial=x.min())) & (x <= x[x >= high].min(initial=x.max()))
    curves, labels = _curves(fit, yvar, levels[shown], beta[shown], newx, predictors)

    ax = plotting.axes(ax)
    lines = ax.plot(x[shown], curves, **line_options) if curves.size else []
    for line, label in zip(lines, labels, strict=False):
        line.set_label(label)
    ax.set(title=fit.method, xlabel="step", ylabel=_Y_LABELS[yvar])
    if interval is not None:
        ax.set_xlim(max(low, x.min()), min(high, x.max()))
    if xvar == "lam":
        plotting.falling_lambda(ax)
    if labels:
        plotting.name_lines(ax, [lines[i] for i in np.argsort(-np.abs(curves[-1]))[:_MOST_NAMED]])
    return ax


def _curves(
    fit: PlusFit, yvar: str, levels: Floats, beta: Floats, newx: Any, predictors: Any
) -> tuple[Any, list[str]]:
    """The values to draw, a column for each line, and the lines' names."""
    names = fit.path.feature_names
    if yvar == "coef":
        columns = np.flatnonzero(beta.any(0)) if predictors is None else _columns(fit, predictors)
        return beta[:, columns], [names[j] if names else str(j + 1) for j in columns]
    if yvar == "newy":
        rows = inputs.as_rows(newx, beta.shape[1], names, "newx")
        return (rows @ beta.T).T, [str(i + 1) for i in range(rows.shape[0])]
    if yvar == "lam":
        return levels, []
    return np.count_nonzero(beta, axis=1) if yvar == "dim" else fit._r_square(beta), []


def _columns(fit: PlusFit, predictors: Any) -> Ints:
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
