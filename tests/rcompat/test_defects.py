"""The right answer for each of R's listed defects."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

from plus_py import MCP, PathWarning, plus, plus_path
from r_reference.cases import with_gram
from tests.support import assert_close, assert_complete, regression

X, Y = regression()
FIGURE_2 = with_gram([[1, 0.25], [0.25, 1]], [1, -0.883])


def test_d1_the_last_lambda_is_the_turning_points_own(sp500):
    with pytest.warns(PathWarning, match="max_steps=500"):
        fit, buggy = plus(*sp500, "mc+"), plus(*sp500, "mc+", bug_compatible=True)
    assert fit.path.engine == "compiled"
    known = [2.1178294993675, 0.5723863511804, 0.0171940831171]
    np.testing.assert_allclose(fit.lam_path[[0, 1, 499]], known, rtol=0, atol=1e-12)
    assert fit.lam_path[500] == pytest.approx(0.0172, abs=1e-3)
    assert buggy.lam_path[500] == pytest.approx(1.405, abs=1e-3)
    moves = [line.split()[-2:] for line in str(fit).splitlines()[3:8]]
    assert moves == [*(["added", name] for name in ("UTX", "EQ", "XOM", "AXP")), ["removed", "EQ"]]


@pytest.mark.parametrize("normalize", [True, False])
def test_d1_a_stopped_path_is_the_start_of_the_whole(normalize):
    with pytest.warns(PathWarning):
        stopped = plus(X, Y, normalize=normalize, max_steps=4)
    assert_close(stopped.lam_path, plus(X, Y, normalize=normalize).lam_path[:5])


def test_d2_levels_are_looked_up_on_the_true_path():
    fit = plus(*FIGURE_2, gamma=2, intercept=False)
    np.testing.assert_allclose(fit.lam_path, [1, 0.922, 0.640667, 0], atol=1e-6)
    np.testing.assert_allclose(fit.coef(0.3), [1.3021, -1.2085], atol=1e-4)
    buggy = plus(*FIGURE_2, gamma=2, intercept=False, bug_compatible=True)
    np.testing.assert_allclose(buggy.coef(0.3), [1.2924, -1.1696], atol=1e-4)


def test_d3_lambda_may_rise_above_lambda_max():
    fit = plus(*FIGURE_2, gamma=0.5, intercept=False)
    np.testing.assert_allclose(fit.path.lambdas, [1, 2, 1.133, 2.417067, 0], atol=1e-6)
    y = np.array([3, -1, 0.5, 2, -4, 0.2])
    assert_close(plus(np.eye(6), y, normalize=False, intercept=False).beta_path[-1], y)
    assert_complete(plus(X, Y, gamma=1).path, X, Y)


def test_d4_one_level_and_one_step():
    fit = plus(X, Y, lam=0.5)
    assert_close(fit.beta, plus_path(X, Y).coef([0.5]))
    assert fit.predict(0.5, X[:3]).newy.shape == (1, 3)
    with pytest.warns(PathWarning):
        assert plus(X, Y, max_steps=1).beta_path.shape == (2, 8)


def test_d5_labels_match_rows():
    whole = plus_path(X, Y)
    high, higher = whole.lambdas[2], whole.lambdas[1]
    with pytest.warns(PathWarning, match="max_steps=3.*dropped 1 of lam") as caught:
        fit = plus(X, Y, lam=[1e-4, high, higher], max_steps=3)
    assert len(caught) == 1
    assert fit.lam.tolist() == [high, higher]
    assert_close(fit.beta, whole.coef(fit.lam))


def test_d6_general_uses_v_and_t():
    assert_close(plus(X, Y, "general", t=[0, 2], v=[0.5, 0]).lam_path, plus(X, Y, gamma=2).lam_path)


def test_d7_unknown_methods_are_errors():
    assert plus(X, Y, "mc").method == plus(X, Y, "mcp").method == "MC+"
    for method in ("LASSO", "SCAD", "ridge"):
        with pytest.raises(ValueError, match=r"R would have .* fitted MC\+"):
            plus(X, Y, method)


def test_d8_forty_tied_variables_cross_in_one_step():
    x = hadamard(64)[:, 1:41]
    fit = plus(x, x.sum(axis=1))
    assert fit.eta.tolist() == [[0] * 40, [1] * 40]
    assert "Step" not in str(fit)


def test_d9_unusual_data():
    fit = plus(X, Y)
    assert not plus(np.column_stack([X, np.ones(40)]), Y).beta_path[:, -1].any()
    null = plus(X, np.ones(40))
    assert (null.lam_path.tolist(), null.dim.tolist(), null.full_path) == ([0], [0], True)
    assert plus(X, np.zeros(40)).r_square.tolist() == [0]
    assert_close(plus(X, Y * 1e-16).beta_path * 1e16, fit.beta_path)
    assert plus(X[:, :1], Y).beta_path[-1, 0] == pytest.approx(np.polyfit(X[:, 0], Y, 1)[0])
    assert_close(plus(pd.DataFrame(X), Y).beta_path, fit.beta_path)
    with pytest.raises(ValueError, match="x has NaN or a missing value in row 0, column 0"):
        plus(X * np.nan, Y)


@pytest.mark.parametrize("method", ["lasso", "mc+", "scad"])
def test_d10_wide_paths_end_at_the_perfect_fit(method):
    x, y = regression(15, 40)
    fit = plus(x, y, method, max_steps=5000)
    assert (fit.full_path, fit.forced_stop, fit.singular_q) == (True, False, False)
    assert fit.lam_path[-2] > 1e-7
    assert_close(fit.path.predict(x, 0), y)


def test_d11_a_biased_spline_is_followed_to_least_squares():
    fit = plus(X, Y, m=4, t=[0, 1, 2, 3], v=[0.1, 0.1, 0.1, 0])
    assert_close(fit.beta_path[-1], np.linalg.lstsq(X - X.mean(0), Y)[0])


def test_d12_a_variable_that_leaves_is_exactly_zero():
    x, y = regression(40, 12, 0.8)
    fit = plus(x, y, gamma=2)
    leaving = [event for event in plus_path(x, y, MCP(2)).events if event.kind == "leave"]
    assert leaving
    assert all(fit.beta_path[event.step - 1, event.column] == 0 for event in leaving)
