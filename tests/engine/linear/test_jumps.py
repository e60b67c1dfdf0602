import numpy as np
import pytest
from hypothesis import given

from benchmarks import degenerate
from plus_py import MCP, PathWarning, datasets, plus_path
from r_reference.cases import with_gram
from tests import support
from tests.support import assert_close, assert_same_path, penalties, regression, regressions


@given(regressions(), penalties)
def test_every_point_is_a_local_minimiser_and_jumps_descend(engine, data, penalty):
    X, y = data
    path = plus_path(X, y, penalty, lam_min=0, at_folds="jump", engine=engine)
    support.assert_complete(path, X, y)
    assert (np.diff(path.lambdas) <= 0).all()
    Z, b = (X - X.mean(0)) / X.std(0), path.coefs.toarray() * X.std(0)
    for segment in path.segments[1:]:
        A = segment.eta != 0
        Q = Z[:, A].T @ Z[:, A] / len(y) - np.diag(penalty.v[np.abs(segment.eta[A]) - 1])
        assert np.linalg.eigvalsh(Q)[0] > 0
    loss = ((y - y.mean() - b @ Z.T) ** 2).mean(axis=1) / 2
    loss += penalty.value(b, path.lambdas[:, None]).sum(axis=1)
    assert (loss[path.jumps] <= loss[path.jumps - 1] + 1e-12 * loss[0]).all()
    assert_close(path.lambdas[path.jumps], path.lambdas[path.jumps - 1], 1e-14)


def test_figure_3_jumps_where_it_would_fold(engine):
    X, y = with_gram([[1, 0.25], [0.25, 1]], [1, -0.5])
    path = plus_path(X, y, MCP(0.5), fit_intercept=False, lam_min=0, at_folds="jump", engine=engine)
    assert_close(path.lambdas, np.array([1, 1, 0.75, 0.75, 0]))
    assert path.jumps.tolist() == [1, 3]
    assert_close(path.coef([0.9, 0.5]), np.array([[1, 0], [1.2, -0.8]]))


def test_it_is_the_main_branch_until_the_first_fold(engine):
    X, y = regression(40, 30, 0.8)
    traced = plus_path(X, y, MCP(2.5), lam_min=0.05, engine=engine)
    jumped = plus_path(X, y, MCP(2.5), lam_min=0.05, at_folds="jump", engine=engine)
    fold = np.argmax(np.diff(traced.lambdas) > 0)
    assert fold > 0
    assert traced.left_main_branch_at is None
    assert jumped.left_main_branch_at == pytest.approx(traced.lambdas[fold])
    assert_close(jumped.coefs[: fold + 1].toarray(), traced.coefs[: fold + 1].toarray())


def test_a_convex_problem_has_no_jumps(engine):
    X, y = regression(100, 6, 0.0)
    path = plus_path(X, y, at_folds="jump", engine=engine)
    assert not len(path.jumps)
    assert_same_path(path, plus_path(X, y, engine=engine))


def test_the_engines_jump_alike():
    X, y, _ = datasets.autoregressive(100, 1200, 10, correlation=0.9)
    paths = [plus_path(X, y, at_folds="jump", engine=e) for e in ("compiled", "reference")]
    assert len(paths[0].jumps) > 20
    assert_same_path(*paths)


def test_an_exploding_path_goes_on_by_jumps():
    X, y, _ = datasets.autoregressive(100, 400, 10, correlation=0.95)
    with pytest.warns(PathWarning, match="max_steps"):
        short = plus_path(X, y, MCP(2), max_steps=500)
    path = short.extend(lam_min_ratio=0.01, at_folds="jump")
    assert path.lambdas[-1] <= 0.01 * path.lambdas[0]
    assert short.lambdas.min() <= path.left_main_branch_at < 0.2 * path.lambdas[0]
    assert path.verify(X, y) < 1e-9 * path.lambdas[0]
    levels = np.linspace(1.001 * path.left_main_branch_at, short.lambdas[0], 20)
    assert_close(path.coef(levels), short.coef(levels))


def test_of_identical_columns_a_jump_takes_the_last(engine):
    for seed in range(30):
        x, y = regression(12, 20, 0.8, seed)
        path = plus_path(np.hstack([x, -x]), y, MCP(1.5), at_folds="jump", engine=engine)
        assert len(path.jumps)
        assert not path.coefs[:, :20].nnz


@pytest.mark.parametrize("seed", [98838, 157673])
def test_a_coefficient_that_lands_on_zero_is_exactly_zero(engine, seed):
    _, X, y, penalty, intercept, standardize = degenerate.problem(seed)
    options = {"fit_intercept": intercept, "standardize": standardize, "engine": engine}
    support.assert_complete(plus_path(X, y, penalty, lam_min=0, at_folds="jump", **options), X, y)
