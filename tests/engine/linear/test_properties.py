"""What the paper proves of the path, on drawn problems and both engines."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import lars_path

from benchmarks import degenerate
from plus_py import MCP, plus_path
from plus_py.engine.linear import numpy_steps
from plus_py.paths.base import core_of
from tests import support
from tests.support import assert_close, kkt_violation, penalties, regressions, seeds


@given(regressions(), penalties, st.floats(0, 1))
def test_kkt_at_and_between_turning_points(engine, data, penalty, share):
    path = plus_path(*data, penalty, lam_min=0, engine=engine)
    points = np.column_stack([path.lambdas, path.intercepts, path.coefs.toarray()])
    share = round(share, 6)
    for lam, intercept, *coef in [*points, *(share * points[1:] + (1 - share) * points[:-1])]:
        assert kkt_violation(*data, penalty, lam, np.array(coef), intercept) < 1e-9 * points[0, 0]


@given(regressions(), penalties)
def test_each_segment_starts_where_the_last_ended(engine, data, penalty):
    """Solve (3.5) afresh in each state, and compare with the turning points at both its ends."""
    X, y = data
    path = plus_path(X, y, penalty, lam_min_ratio=1e-3, engine=engine)
    Z = (X - X.mean(0)) / X.std(0)
    b = path.coefs.toarray() * X.std(0)
    for k, segment in enumerate(path.segments[1:], 1):
        A = segment.eta != 0
        piece, sign = np.abs(segment.eta[A]) - 1, np.sign(segment.eta[A])
        Q = Z[:, A].T @ Z[:, A] / len(y) - np.diag(penalty.v[piece])
        for end in (k - 1, k):
            right = Z[:, A].T @ y / len(y) - path.lambdas[end] * sign * penalty.u[piece]
            np.testing.assert_allclose(Q @ b[end, A], right, atol=1e-9 * path.lambdas[0])
            assert not b[end, ~A].any()


@given(regressions(), penalties)
def test_the_end_is_least_squares(engine, data, penalty):
    X, y = data
    path = plus_path(X, y, penalty, lam_min=0, engine=engine)
    with_ones = np.column_stack([np.ones(len(y)), X])
    assert_close(path.predict(X, 0), with_ones @ np.linalg.lstsq(with_ones, y)[0], 1e-8)


@given(regressions(tall=True))
def test_mcp_tends_to_the_lasso(engine, data):
    lasso = plus_path(*data, "lasso", engine=engine)
    levels = lasso.lambdas[0] * np.linspace(0.02, 1, 30)
    gaps = [
        np.abs(plus_path(*data, MCP(gamma), engine=engine).coef(levels) - lasso.coef(levels)).max()
        for gamma in (1e3, 1e5, 1e7)
    ]
    assert gaps[1] < gaps[0] / 50
    assert gaps[2] < gaps[1] / 50


@given(seeds, st.integers(1, 8), st.floats(1.05, 10), st.floats(0.01, 3))
def test_firm_thresholding_on_orthonormal_designs(engine, seed, p, gamma, lam):
    X = support.orthonormal(20, p, seed)
    z = 2 * np.random.default_rng(seed).standard_normal(p)
    firm = np.sign(z) * np.minimum(abs(z), gamma * np.maximum(abs(z) - lam, 0) / (gamma - 1))
    path = plus_path(X, X @ z, MCP(gamma), engine=engine)
    np.testing.assert_allclose(path.coef(lam), firm, atol=1e-10)


@given(regressions(), penalties)
def test_the_engines_agree(data, penalty):
    paths = [plus_path(*data, penalty, lam_min=0, engine=e) for e in ("compiled", "reference")]
    assert [path.engine for path in paths] == ["compiled", "reference"]
    support.assert_same_path(*paths, 1e-8)
    for field in ("deviance", "bend", "df", "nonpositive"):
        assert_close(*(core_of(path).trace.points[field] for path in paths), 1e-6)


@pytest.mark.parametrize("shape", [(60, 15), (25, 60)])
def test_lasso_turning_points_are_those_of_lars(engine, shape):
    X, y = support.regression(*shape, rho=0.7)
    levels, _, coefs = lars_path((X - X.mean(0)) / X.std(0), y - y.mean(), method="lasso")
    path = plus_path(X, y, "lasso", lam_min=0, engine=engine)
    assert_close(path.lambdas, levels)
    assert_close(path.coefs.toarray() * X.std(0), coefs.T, 1e-8)


@pytest.fixture
def no_step_in_python(monkeypatch):
    monkeypatch.setattr(numpy_steps, "step", lambda *_: pytest.fail("a step was taken in Python"))


@pytest.mark.usefixtures("no_step_in_python")
def test_ordinary_steps_jumps_and_ends_stay_in_compiled_code():
    X, y = support.regression(100, 300, 0.8)
    assert plus_path(X, y, MCP(2), lam_min_ratio=0.05).n_steps > 100
    assert len(plus_path(X, y, MCP(2), at_folds="jump").jumps) > 10
    assert plus_path(X[:, :10], y).lambdas[-1] == 0


@pytest.mark.parametrize("penalty", support.PENALTIES, ids=repr)
@pytest.mark.parametrize("at_folds", ["trace", "jump"])
def test_copies_and_ordinary_ties_stay_in_compiled_code(request, penalty, at_folds):
    x, y = support.regression(60, 12, 0.8)
    # With two like blocks that share no row, every event is a tie of different columns too. But
    # two folds at one level are no ordinary tie: the second jump has to be nudged, in Python.
    blocks = 2 if at_folds == "trace" else 1
    X, y = np.kron(np.eye(blocks), np.hstack([x, -x[:, ::2], 3 * x[:, ::3]])), np.tile(y, blocks)
    options = {"at_folds": at_folds, "fit_intercept": False, "lam_min_ratio": 0.05}
    expected = plus_path(X, y, penalty, engine="reference", **options)
    request.getfixturevalue("no_step_in_python")
    path = plus_path(X, y, penalty, **options)
    assert core_of(path).trace.points["tied"].sum() > 2
    support.assert_same_path(path, expected)


def test_the_engines_resolve_ties_alike():
    for seed in range(400, 800):
        _, X, y, penalty, intercept, standardize = degenerate.problem(seed)
        options = {"fit_intercept": intercept, "standardize": standardize, "lam_min": 0}
        paths = [plus_path(X, y, penalty, engine=e, **options) for e in ("compiled", "reference")]
        support.assert_same_path(*paths, 1e-8)
