"""Tables and plots."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from plus_py import MCP, SCAD, convexity, cross_validate, glm_path, plotting, plus_path, selection
from tests.support import assert_close, regression

X, Y = regression(40, 12, 0.8)
NAMES = [f"<b>$x_{j}^^$ & co" for j in range(12)]
PATH = plus_path(pd.DataFrame(X, columns=NAMES), Y, MCP(2))


def test_the_summary_lists_the_selected_by_size():
    summary, coef = PATH.summary(0.3), PATH.coef(0.3)
    order = np.argsort(-np.abs(coef * X.std(0)))[: np.count_nonzero(coef)]
    assert summary.names == tuple(NAMES[j] for j in order)
    assert_close(summary.standardized_coef, (coef * X.std(0))[order])
    entries = [next(event.lam for event in PATH.events if event.column == j) for j in order]
    assert summary.entered_at.tolist() == entries
    assert repr(summary).splitlines()[3].startswith(NAMES[order[0]])
    assert repr(PATH.summary(100)).startswith("0 of 12 variables selected")


def test_names_stay_text_in_html():
    for shown in (PATH._repr_html_(), PATH.summary(0.3)._repr_html_()):
        assert "&lt;b&gt;" in shown
        assert "<b>" not in shown


def test_the_path_plot_names_lines_and_shades_non_convex_stretches():
    _, ax = plt.subplots()
    assert PATH.plot(ax, max_labels=5) is ax
    ax.figure.canvas.draw()  # would fail if the names were read as TeX
    for line in ax.lines:
        assert_close(line.get_ydata(), PATH.coefs.toarray()[:, NAMES.index(line.get_label())])
    assert len(ax.texts) == 5
    assert ax.xaxis_inverted()
    middles = (PATH.lambdas[1:] + PATH.lambdas[:-1])[~convexity.local_minimisers(PATH)[1:]] / 2
    assert len(middles)
    for level in middles:
        assert any(0 <= level - patch.get_x() <= patch.get_width() for patch in ax.patches)
    assert not plus_path(X, Y, "lasso").plot().patches
    assert not plus_path(X, np.ones(40)).plot().lines


def test_the_cv_plot():
    result = cross_validate(X, Y, [MCP(3), "lasso"], cv=4)
    lines = result.plot().lines
    for line, each in zip(lines, result.candidates, strict=False):
        assert_close(line.get_ydata(), each.error(line.get_xdata()))
    assert [line.get_xdata()[0] for line in lines[2:]] == [result.lam, result.lam_1se]


@pytest.mark.parametrize("rule", selection.RULES)
def test_the_criterion_plot(rule):
    chosen = selection.select(PATH, rule)
    curve, mark = chosen.plot().lines
    assert mark.get_xdata()[0] == chosen.lam
    if rule != "universal":
        least = selection.criterion(PATH, chosen.lam, rule)
        assert np.nanmin(curve.get_ydata()) == pytest.approx(least)


@pytest.mark.parametrize("kind", ["value", "derivative", "threshold"])
def test_the_penalty_plot(kind):
    (line,) = plotting.plot_penalties([SCAD(3)], kind=kind).lines
    assert_close(line.get_ydata(), getattr(SCAD(3), kind)(line.get_xdata()))


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    "path", [PATH, glm_path(X[:, :4], Y > 2, ridge=0.01)], ids=["linear", "glm"]
)
def test_the_estimator_alone_has_no_backward_segment(path, log):
    assert (np.diff(path.lambdas) > 0).any()
    ax = path.plot(log=log, first_visits=True)
    assert (ax.get_xscale(), ax.xaxis_inverted()) == ("log" if log else "linear", True)
    names = path.feature_names or [f"x{j}" for j in range(4)]
    for line in ax.lines:
        levels, drawn = line.get_data()
        assert (np.diff(levels) <= 1e-12).all()
        middles = np.geomspace(0.99 * levels[0], 1.01 * levels[levels > 0].min(), 30)
        expected = path.coef(middles)[:, names.index(line.get_label())]
        assert_close(np.interp(-middles, -levels, drawn), expected, 1e-9 if path is PATH else 0.05)


def test_a_log_axis_follows_the_same_lines():
    line = PATH.plot(log=True).lines[0]
    assert line.get_xdata().min() > 0
    assert (np.diff(line.get_xdata()) > 0).any()
    assert np.abs(np.diff(np.log(line.get_xdata()))).max() < 0.05
    assert not plus_path(X, np.ones(40)).plot(log=True, first_visits=True).lines


@pytest.mark.parametrize(("p", "max_labels"), [(10, 12), (10_000, 12), (10_000, 10_000)])
@pytest.mark.parametrize("height", [2, 4.8])
def test_labels_do_not_collide(p, max_labels, height):
    x, y = regression(60, p, 0.0)
    _, ax = plt.subplots(figsize=(6, height), layout="constrained")
    plus_path(x, y, "lasso").plot(ax, max_labels=max_labels, log=True)
    ax.figure.canvas.draw()
    boxes = sorted((text.get_window_extent() for text in ax.texts), key=lambda box: box.y0)
    assert len(boxes) >= 8
    assert all(below.y1 <= above.y0 for below, above in itertools.pairwise(boxes))
    assert 0 <= boxes[0].y0 < boxes[-1].y1 <= ax.figure.bbox.y1
