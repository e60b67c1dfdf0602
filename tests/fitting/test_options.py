"""Weights, penalty factors, adaptive penalties, ridge and positivity."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from benchmarks import degenerate
from plus_py import MCP, SCAD, plus_path
from tests import support
from tests.support import assert_close, assert_complete, assert_same_path, regression

X, Y = regression(40, 8, 0.6)
OPTIONS = {
    "sample_weight": np.random.default_rng(0).uniform(0, 2, 40) * (np.arange(40) % 7 > 0),
    "penalty_factor": np.array([0, 1, 2, 0.5, 1, 0, 3, 1]),
    "adaptive_weights": np.linspace(0.5, 1.5, 8),
    "ridge": 0.2,
    "positive": True,
    "standardize": False,
}
SUBSETS = [names for size in range(1, 7) for names in itertools.combinations(OPTIONS, size)]


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
def test_kkt_on_the_whole_path_alone_and_combined(engine, names):
    for penalty in [*support.PENALTIES, MCP(np.linspace(1.5, 5, 8))]:
        options = {name: OPTIONS[name] for name in names}
        assert_complete(plus_path(X, Y, penalty, lam_min=0, engine=engine, **options), X, Y)


@pytest.mark.parametrize("at_folds", ["trace", "jump"])
def test_options_on_degenerate_designs(engine, at_folds):
    for seed in range(200):
        _, x, y, penalty, intercept, standardize = degenerate.problem(seed)
        rng = np.random.default_rng(seed)
        path = plus_path(
            x, y, penalty, lam_min=0, fit_intercept=intercept, standardize=standardize,
            sample_weight=np.append(1, rng.integers(0, 3, len(y) - 1)),
            penalty_factor=rng.choice([0, 1, 1, 2], x.shape[1]), ridge=rng.choice([0, 0, 0.5]),
            positive=bool(rng.integers(2)), at_folds=at_folds, engine=engine,
        )  # fmt: skip
        assert path.lambdas[-1] == 0
        assert path.verify(x, y) <= 1e-9 * np.abs(y).max()


@given(support.regressions(), support.penalties, st.data())
def test_integer_weights_equal_repeated_rows(engine, data, penalty, draws):
    x, y = data
    counts = draws.draw(st.lists(st.integers(0, 3), min_size=len(y) - 4, max_size=len(y) - 4))
    counts = [1, 2, 1, 3, *counts]
    weighted = plus_path(x, y, penalty, sample_weight=counts, engine=engine)
    repeated = plus_path(np.repeat(x, counts, axis=0), np.repeat(y, counts), penalty, engine=engine)
    assert_same_path(weighted, repeated, 1e-8)
    assert_close(weighted.intercepts, repeated.intercepts, 1e-8)
    assert_close(weighted.rss(weighted.lambdas[:2]), repeated.rss(weighted.lambdas[:2]))


def test_adaptive_weights_are_a_change_of_scale(engine):
    Z, r = (X - X.mean(0)) / X.std(0), OPTIONS["adaptive_weights"]
    adaptive = plus_path(Z, Y, SCAD(), adaptive_weights=r, engine=engine)
    rescaled = plus_path(Z / r, Y, SCAD(), standardize=False, engine=engine)
    assert_close(adaptive.coefs.toarray() * r, rescaled.coefs.toarray())


def test_each_column_thresholds_by_its_own_gamma_factor_and_weight(engine):
    Z, z = support.orthonormal(30, 4), np.array([2.0, -1.5, 1.2, 3.0])
    gamma, m, r = np.array([1.5, 2, 4, 8]), np.array([1, 0.5, 1, 2]), np.array([1, 1, 0.8, 1.2])
    path = plus_path(Z, Z @ z, MCP(gamma), penalty_factor=m, adaptive_weights=r, engine=engine)
    firm = np.minimum(abs(z), np.maximum(abs(z) - 0.9 * m * r, 0) / (1 - r**2 / gamma))
    assert_close(path.coef(0.9), np.sign(z) * firm)


def test_unpenalised_columns_start_at_their_own_fit(engine):
    free = OPTIONS["penalty_factor"] == 0
    path = plus_path(X, Y, penalty_factor=OPTIONS["penalty_factor"], engine=engine)
    assert_close(path.coef(1e6)[free], np.linalg.lstsq((X - X.mean(0))[:, free], Y)[0])
    assert not path.coef(1e6)[~free].any()
    none = plus_path(X, Y, penalty_factor=np.zeros(8), engine=engine)
    assert none.n_steps == 0
    assert_close(none.coef(1), path.coef(0))


def test_ridge_ends_at_ridge_regression(engine):
    Z = (X - X.mean(0)) / X.std(0)
    expected = np.linalg.solve(Z.T @ Z / 40 + 0.2 * np.eye(8), Z.T @ Y / 40)
    path = plus_path(X, Y, ridge=0.2, engine=engine)
    assert_close(path.coef(0) * X.std(0), expected)
    assert_close(path.rss([0.7, 0.1]), ((Y - path.predict(X, [0.7, 0.1])) ** 2).sum(axis=1))


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_an_unpenalised_column_that_is_orthogonal_to_y_is_fitted(engine, form):
    arm, y = np.repeat([0.0, 1.0], 16), np.tile([0.0, 1.0], 16)
    others = np.random.default_rng(0).normal(size=(32, 3)) + (arm + y)[:, None]
    x = np.column_stack([arm, np.ones(32), others])
    path = plus_path(form(x), y, "lasso", penalty_factor=[0, 0, 1, 1, 1], engine=engine)
    assert_complete(path, x, y)
    assert_close(path.coef(0), np.linalg.lstsq(x - x.mean(0), y)[0])
