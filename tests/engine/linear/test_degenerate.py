"""Ties, dependent columns and extreme scales."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import hadamard

from benchmarks import degenerate
from plus_py import L1, MCP, SCAD, PathWarning, StopReason, plus_path
from plus_py.engine.linear import ties
from tests.support import PENALTIES, assert_close, assert_complete, assert_same_path, regression

every_penalty = pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
LEVELS = np.array([1.5, 0.8, 0.3, 0.1, 0.0])


def fit(X, y, penalty, engine, **options):
    path = plus_path(X, y, penalty, lam_min=0, engine=engine, **options)
    assert_complete(path, X, y, 1e-8)
    return path


@pytest.mark.parametrize("at_folds", ["trace", "jump"])
@pytest.mark.parametrize("first", range(0, 400, 100))
def test_slice_of_the_sweep(engine, at_folds, first):
    # 1816 is all but singular; 2481 and 3466 have ties whose rates differ a millionfold.
    for seed in [*range(first, first + 100), *([1816, 2481, 3466] if not first else [])]:
        _, X, y, penalty, intercept, standardize = degenerate.problem(seed)
        options = {"fit_intercept": intercept, "standardize": standardize, "at_folds": at_folds}
        path = fit(X, y, penalty, engine, **options)
        states = [tuple(segment.eta) for segment in path.segments]
        assert at_folds == "jump" or len(set(states)) == len(states)


@pytest.mark.parametrize(
    ("penalty", "lambdas"),
    [(L1(), [1, 0]), (MCP(4), [1, 0.25, 0]), (SCAD(4), [1, 0.5, 0.25, 0])],
)
def test_two_hundred_tied_columns_cross_together(engine, penalty, lambdas):
    X = hadamard(256)[:, 1:201].astype(float)
    path = fit(X, X.sum(axis=1), penalty, engine)
    assert_close(path.lambdas, np.array(lambdas, dtype=float))
    assert_close(path.coef(0.6), np.full(200, penalty.threshold(1, 0.6)))


@pytest.mark.parametrize("gamma", [0.5, 1 - 1e-9, 1, 1 + 1e-9, 1.001])
def test_gamma_around_one_thresholds_hard(engine, gamma):
    X = hadamard(8)[:, 1:6].astype(float)
    z = np.array([3, -2, 2, 1, 0.5])
    assert_close(fit(X, X @ z, MCP(gamma), engine).coef(1.5), z * (abs(z) > 1.5))
    fit(*regression(), MCP(gamma), engine)


def test_singular_q_gives_a_segment_of_constant_lambda(engine):
    path = fit(np.array([[1.0], [-1.0]]), np.array([2.0, -2.0]), MCP(1), engine)
    assert path.lambdas.tolist() == [2, 2, 0]
    assert (path.segments[1].xi, path.segments[1].delta) == (0, 0)


def test_a_non_convex_tie_is_the_limit_of_untied_paths(engine):
    X = np.ones((16, 2))
    X[0, 0] = X[1, 1] = -1
    options = {"fit_intercept": False, "standardize": False}
    tied = fit(X, np.ones(16), MCP(2), engine, **options)
    nudged = fit(X, np.ones(16), MCP(2), engine, penalty_factor=[1 + 1e-7, 1], **options)
    levels = np.linspace(0.01, 0.9, 37)
    assert_close(tied.coef(levels), nudged.coef(levels), 1e-5)


@every_penalty
def test_of_copies_only_the_last_enters(engine, penalty):
    X, y = regression()
    copies = fit(np.hstack([X, -X, 3 * X + 1]), y, penalty, engine)
    assert not copies.coefs[:, :16].nnz
    assert_close(3 * copies.coef(LEVELS)[:, 16:], fit(X, y, penalty, engine).coef(LEVELS))


@every_penalty
def test_dependent_columns_and_full_dummies(engine, penalty):
    X, y = regression()
    dummies = np.eye(4)[np.arange(40) % 4]
    wide = np.column_stack([X, X[:, 0] + X[:, 1], X[:, 2] - 2 * X[:, 3], dummies])
    basis = np.hstack([X, dummies])
    assert_close(
        fit(wide, y, penalty, engine).predict(wide, 0), basis @ np.linalg.lstsq(basis, y)[0]
    )


@every_penalty
def test_constant_columns_get_zero(engine, penalty):
    X, y = regression()
    rounded = (X[:, 0] * 0.1) / X[:, 0]
    assert np.ptp(rounded) > 0
    for constants in ([np.zeros(40), np.full(40, 0.1)], [rounded], [np.full(40, 1e300)]):
        path = fit(np.column_stack([X, *constants]), y, penalty, engine)
        assert not path.coefs[:, 8:].nnz
        assert_close(path.coef(LEVELS)[:, :8], fit(X, y, penalty, engine).coef(LEVELS))


@every_penalty
def test_repeating_every_row_changes_nothing(engine, penalty):
    X, y = regression(6, 10)
    repeated = fit(np.tile(X, (3, 1)), np.tile(y, 3), penalty, engine)
    assert_close(repeated.coef(LEVELS), fit(X, y, penalty, engine).coef(LEVELS))


@every_penalty
@pytest.mark.parametrize("shape", [(30, 1), (2, 1), (2, 5)])
def test_smallest_shapes(engine, penalty, shape):
    X, y = regression(*shape)
    path = fit(X, y, penalty, engine)
    assert np.count_nonzero(path.coef(0)) == 1


@pytest.mark.parametrize("value", [0.0, 0.1, 1e200])
def test_a_constant_response_gives_the_null_path(engine, value):
    X, _ = regression()
    path = fit(X, np.full(40, value), MCP(), engine)
    assert (path.lambdas.tolist(), path.events, path.coefs.nnz) == ([0], (), 0)
    assert path.intercept(0.5) == value


def test_an_orthogonal_response_gives_the_null_path(engine):
    X, y = regression()
    basis = np.column_stack([np.ones(40), X])
    residual = y - basis @ np.linalg.lstsq(basis, y)[0]
    assert fit(X, residual, MCP(), engine).n_steps == 0


@every_penalty
def test_noiseless_paths_end_at_the_truth(engine, penalty):
    X, _ = regression(40, 100, 0.0)
    beta = np.zeros(100)
    beta[[3, 50, 77]] = [1, -2, 1.5]
    path = fit(X, X @ beta, penalty, engine)
    assert np.flatnonzero(path.coef(0)).tolist() == [3, 50, 77]
    assert_close(path.coef(0), beta)
    assert path.lambdas[-2] > 1e-6 * path.lambdas[0]


@every_penalty
def test_saturated_paths_end_at_a_perfect_fit(engine, penalty):
    X, y = regression(15, 40)
    path = fit(X, y, penalty, engine)
    assert_close(path.predict(X, 0), y)
    assert path.lambdas[-2] > 1e-7 * path.lambdas[0]


@pytest.mark.parametrize(
    ("x_scale", "y_scale"), list(itertools.product([1e-100, 1, 1e100], repeat=2))
)
def test_rescaling_only_rescales(engine, x_scale, y_scale):
    X, y = regression()
    scales = x_scale ** np.linspace(-1, 1, 8)
    path, plain = fit(X * scales, y * y_scale, MCP(2), engine), fit(X, y, MCP(2), engine)
    assert_close(path.lambdas / y_scale, plain.lambdas)
    assert_close(path.coefs.toarray() * scales / y_scale, plain.coefs.toarray())


@pytest.mark.parametrize(
    ("penalty", "scales"),
    [
        (L1(), 1e-100),
        (L1(), 1e100),
        (MCP(), 1e100),
        (MCP(), 1e-3),
        (L1(), np.logspace(-8, 8, 8)),
        (MCP(), np.logspace(-3, 6, 8)),
    ],
)
def test_unstandardised_columns_of_any_scale(engine, penalty, scales):
    X, y = regression()
    path = fit(X * scales, y, penalty, engine, standardize=False)
    assert_close(path.coef(0) * scales, fit(X, y, L1(), engine).coef(0))


def test_a_huge_mean_with_a_small_spread(engine):
    X, y = regression()
    X, y = np.round(X * 64) / 64, np.round(y * 64) / 64  # so that the shifts below are exact
    assert_same_path(fit(X + 2.0**40, y + 2.0**40, MCP(), engine), fit(X, y, MCP(), engine), 1e-12)


@pytest.mark.parametrize("gap", [1e-4, 1e-6, 1e-7, 1e-8, 1e-9, 1e-11, 1e-13])
@pytest.mark.parametrize("penalty", [L1(), MCP()], ids=repr)
def test_near_copies_are_right_or_stop_with_a_reason(engine, penalty, gap, recwarn):
    X, y = regression()
    X = np.hstack([X, X[:, :3] + gap * np.random.default_rng(1).standard_normal((40, 3))])
    path = plus_path(X, y, penalty, engine=engine)
    assert path.verify(X, y) < 1e-8 * path.lambdas[0]
    assert path.lambdas.min() < 1e-5
    assert (path.stop_reason is not StopReason.LEAST_SQUARES) == bool(len(recwarn))


def test_what_float64_cannot_trace_stops_with_a_reason(engine):
    X, y = regression()
    with pytest.warns(PathWarning, match="cannot be computed accurately"):
        path = plus_path(X * 1e-100, y, MCP(), standardize=False, engine=engine)
    assert path.stop_reason is StopReason.ILL_CONDITIONED


def test_a_tie_that_exhausts_its_pivots_stops_with_a_reason(engine, monkeypatch):
    monkeypatch.setattr(ties, "pivot_limit", lambda tied: 2)
    X = hadamard(8)[:, 1:].astype(float)
    with pytest.warns(PathWarning, match="no way on was found from a tie"):
        # With gamma = 1, Q is singular, so the compiled engine too leaves the tie to `ties`.
        path = plus_path(X, X.sum(axis=1), MCP(1), engine=engine)
    assert path.stop_reason is StopReason.DEGENERATE


@pytest.mark.parametrize("penalty", ["lasso", "mcp", "scad"])
def test_thousands_of_copies_need_no_square_matrix(engine, penalty):
    x, y = regression(20, 5)
    signs = np.random.default_rng(0).choice([-1, 1], 6000)
    X = np.repeat(x, [1, 3000, 1, 2997, 1], axis=1) * signs
    tracemalloc.start()
    path = plus_path(X, y, penalty, lam_min=0, engine=engine)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2
    last = [0, 3000, 3001, 5998, 5999]
    assert_close(
        path.coefs.toarray()[:, last] * signs[last], plus_path(x, y, penalty).coefs.toarray()
    )


def test_a_perfect_fit_on_dependent_columns_is_the_end(engine):
    _, X, y, penalty, intercept, standardize = degenerate.problem(1337)
    path = fit(X, y, penalty, engine, fit_intercept=intercept, standardize=standardize)
    assert path.n_steps == 154
    assert_close(path.predict(X, 0), y)
