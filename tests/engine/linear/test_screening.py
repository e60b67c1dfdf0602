"""Screening must change no event, even on designs built to defeat it."""

import numpy as np
import pytest

from benchmarks import degenerate
from plus_py import MCP, datasets, plus_path
from plus_py.engine.linear.compiled import arrivals, screening, tracer
from tests.support import PENALTIES, assert_complete, assert_same_path, regression


@pytest.fixture(autouse=True)
def screening_from_the_start(monkeypatch):
    monkeypatch.setattr(tracer, "SMALL_DESIGN_BYTES", 0)
    monkeypatch.setattr(screening, "WASTE_ALLOWED", np.inf)


@pytest.fixture(params=["cached", "compressed"])
def tiny_working_sets(request, monkeypatch):
    monkeypatch.setattr(screening, "FEW_COLUMNS", 0)
    monkeypatch.setattr(screening, "LEAST_CANDIDATES", 1)
    monkeypatch.setattr(arrivals, "_FOLDING", 0 if request.param == "cached" else np.inf)
    monkeypatch.setattr(arrivals, "_POINTS_PER_BASIS", 21)


def assert_unchanged_by_screening(X, y, penalty, **options):
    screened = plus_path(X, y, penalty, **options)
    assert_same_path(screened, plus_path(X, y, penalty, engine="reference", **options), 1e-8)
    return screened


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_suppressors_that_are_uncorrelated_with_y(penalty):
    """The columns that matter second are the very last by marginal correlation."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, 1500))
    y = rng.standard_normal(150)
    y -= y.mean()
    hidden = X[:, -3:] - np.outer(y, y @ X[:, -3:]) / (y @ y)
    X[:, -3:], X[:, 0] = hidden, y + hidden.sum(axis=1) / 2
    path = assert_unchanged_by_screening(X, y + 0.1 * X[:, 1], penalty, lam_min_ratio=0.05)
    assert path.coef(path.lambdas.min())[-3:].all()


@pytest.mark.parametrize("small", [0, 2**30], ids=["at once", "after a while"])
def test_a_long_folding_path(monkeypatch, small):
    monkeypatch.setattr(tracer, "SMALL_DESIGN_BYTES", small)
    X, y, _ = datasets.autoregressive(150, 1200, 12, correlation=0.9)
    path = assert_unchanged_by_screening(X, y, MCP(2.5), lam_min=0.05)
    assert path.n_steps > 600


def test_more_tied_columns_than_a_working_set_holds():
    X, y = regression(30, 4)
    path = assert_unchanged_by_screening(np.tile(X, 300), y, MCP(), lam_min=0)
    assert path.coefs[:, :-4].nnz == 0


@pytest.mark.usefixtures("tiny_working_sets")
@pytest.mark.parametrize("at_folds", ["trace", "jump"])
@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_working_sets_of_one_candidate(penalty, at_folds):
    X, y = regression(25, 70, 0.8)
    assert_unchanged_by_screening(X, y, penalty, lam_min=0, at_folds=at_folds)
    factors = np.resize([0, 1, 2, 0.5, 1, 1, 1, 1, 1, 1], 70)
    options = {"positive": True, "penalty_factor": factors, "ridge": 0.01, "at_folds": at_folds}
    assert_unchanged_by_screening(X, y, penalty, lam_min=0, **options)


@pytest.mark.usefixtures("tiny_working_sets")
def test_ties_across_the_edge_of_the_working_set():
    for seed in range(160):
        _, X, y, penalty, intercept, standardize = degenerate.problem(seed)
        options = {"fit_intercept": intercept, "standardize": standardize, "lam_min": 0}
        assert_complete(assert_unchanged_by_screening(X, y, penalty, **options), X, y, 1e-8)


@pytest.mark.parametrize("waste", [0, 0.5, np.inf], ids=["gives up", "default", "persists"])
@pytest.mark.parametrize("order", "CF")
def test_jumps_land_where_they_would_on_all_the_columns(monkeypatch, waste, order):
    monkeypatch.setattr(screening, "WASTE_ALLOWED", waste)
    X, y, _ = datasets.autoregressive(80, 1500, 10, correlation=0.9)
    path = assert_unchanged_by_screening(np.array(X, order=order), y, MCP(2), at_folds="jump")
    assert len(path.jumps) > 15


@pytest.mark.parametrize("options", [{}, {"ridge": 0.1, "positive": True}])
def test_a_basis_that_has_no_room_to_be_good(monkeypatch, options):
    monkeypatch.setattr(arrivals, "_PRODUCT_BYTES", 0)
    X, y = regression(12, 3000, 0.5)
    assert_unchanged_by_screening(X, y, "lasso", max_active=25, **options)


def test_a_wide_lasso_ends_at_a_perfect_fit():
    X, y = regression(30, 2000, 0.5)
    assert_complete(assert_unchanged_by_screening(X, y, "lasso", lam_min=0), X, y)
