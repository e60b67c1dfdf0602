"""Other ways of holding the data give the dense path."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from plus_py import MCP, SufficientStats, plus_path, plus_path_gram
from tests.support import assert_close, assert_same_path, regression

OPTIONS = [{}, {"fit_intercept": False}, {"standardize": False}, {"ridge": 0.1, "positive": True}]


def sparse_problem(n=80, p=30, density=0.2):
    rng = np.random.default_rng(0)
    X = sparse.random_array((n, p), density=density, random_state=rng, format="csc") * 4
    return X, X[:, :4] @ [3, -2, 2, 1] + 0.3 * rng.standard_normal(n)


@pytest.mark.parametrize("options", [*OPTIONS, {"sample_weight": np.arange(80) % 3}], ids=list)
@pytest.mark.parametrize("kind", [sparse.csc_array, sparse.csr_matrix, sparse.coo_array])
def test_sparse_equals_dense(engine, kind, options):
    X, y = sparse_problem()
    path = plus_path(kind(X), y, engine=engine, **options)
    dense = plus_path(X.toarray(), y, **options)
    assert_same_path(path, dense)
    assert_close(path.predict(kind(X), [0.3, 0.1]), dense.predict(X.toarray(), [0.3, 0.1]))
    assert path.verify(kind(X), y) < 1e-10


def test_sparse_columns_that_are_empty_constant_tiny_or_far_from_zero():
    X, y = sparse_problem()
    X = X.toarray()
    X[:, 0] = np.round(X[:, 0] * 64) / 64 + 2.0**36
    X[:, 1] *= 1e-200
    X[:, 10], X[:, 11], X[:, -1] = 0, 0.1, 0
    path, dense = plus_path(sparse.csc_array(X), y), plus_path(X, y)
    assert_close(path.lambdas, dense.lambdas)
    assert_close(path.coef(0.05)[2:], dense.coef(0.05)[2:])
    assert path.verify(sparse.csc_array(X), y) < 1e-10


def test_repeated_sparse_entries_are_summed_and_left_alone():
    X = sparse.csc_array(([1.0, 2.0, 5.0, 1.0], [0, 0, 2, 1], [0, 3, 4]), shape=(4, 2))
    y = np.array([1.0, 2, 4, 0])
    path = plus_path(X, y)
    assert X.data.tolist() == [1, 2, 5, 1]
    assert_same_path(path, plus_path(X.toarray(), y))


def test_a_wide_sparse_design_is_never_made_dense():
    X, y = sparse_problem(5000, 100_000, 0.002)
    tracemalloc.start()
    path = plus_path(X, y, MCP(3), max_active=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000 * 100_000 / 20
    assert path.verify(X, y) < 1e-10


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_dense_design_is_not_copied(order):
    X, y = regression(1000, 5000, 0.0)
    X = np.asarray(X, order=order)
    tracemalloc.start()
    plus_path(X, y, lam_min=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4


@pytest.mark.parametrize("options", OPTIONS, ids=list)
def test_sufficient_statistics_give_the_path(engine, options):
    X, y = regression(200, 12)
    expected = plus_path(X, y, **options)
    for stats in (
        SufficientStats.from_data(X, y, chunk_rows=7),
        SufficientStats.from_products(X.T @ X, X.T @ y, y @ y, 200, x_sum=X.sum(0), y_sum=y.sum()),
    ):
        path = plus_path_gram(stats, engine=engine, **options)
        assert_same_path(path, expected)
        assert_close(path.intercepts, expected.intercepts)
        assert_close(path.rss([0.5, 0]), expected.rss([0.5, 0]))


def test_sufficient_statistics_of_many_columns():
    X, y = regression(60, 1100)
    assert_same_path(
        plus_path_gram(SufficientStats.from_data(X, y), lam_min=0.15), plus_path(X, y, lam_min=0.15)
    )
