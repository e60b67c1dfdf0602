"""Nearly collinear columns: reaching least squares, and never turning round."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks import degenerate
from plus_py import MCP, PathWarning, StopReason, SufficientStats, plus_path, plus_path_gram
from plus_py.engine import stopping
from plus_py.engine.linear import reference
from plus_py.engine.state import Direction
from plus_py.engine.turning_points import Trace
from plus_py.paths.base import core_of
from plus_py.problem.prepared import Problem
from tests.support import (
    assert_close,
    assert_complete,
    assert_same_path,
    regression,
    shared_table,
    with_trace,
)


def spectra(seed, n=100, p=40, noise=1e-4):
    rng = np.random.default_rng(seed)
    X = degenerate.spectra(rng, n, p, noise)
    return X, X[:, 0] + 0.3 * rng.standard_normal(n)


def assert_ends_at_least_squares(path, X, y):
    assert_complete(path, X, y, 1e-8)
    Z, centred = (X - X.mean(0)) / X.std(0), y - y.mean()
    least = ((centred - Z @ np.linalg.lstsq(Z, centred, rcond=1e-12)[0]) ** 2).sum()
    assert ((y - path.predict(X, 0)) ** 2).sum() == pytest.approx(least, rel=1e-7)
    assert path.rss(0) == pytest.approx(least, rel=1e-6)


@pytest.fixture(scope="module")
def meatspec():
    table = shared_table("meatspec").to_numpy()
    return table[:, 1:], table[:, 0]


@pytest.mark.parametrize("noise", [1e-3, 1e-4, 1e-5, 1e-6])
@pytest.mark.parametrize("seed", range(3))
def test_the_lasso_on_spectra(engine, seed, noise):
    X, y = spectra(seed, noise=noise)
    path = plus_path(X, y, "lasso", engine=engine)
    assert (np.diff(path.lambdas) <= 0).all()
    assert_ends_at_least_squares(path, X, y)


def test_the_engines_take_the_same_steps_on_spectra():
    X, y = spectra(0, noise=1e-5)
    paths = [plus_path(X, y, "lasso", engine=engine) for engine in ("compiled", "reference")]
    assert_same_path(*paths, 1e-6)


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize("at_folds", ["jump", "auto"])
def test_concave_penalties_on_spectra(engine, penalty, at_folds):
    X, y = spectra(1, p=25, noise=1e-5)
    path = plus_path(X, y, penalty, at_folds=at_folds, max_steps=400, engine=engine)
    assert_ends_at_least_squares(path, X, y)


@pytest.mark.parametrize("degree", [8, 10, 12])
def test_polynomials(engine, degree):
    rng = np.random.default_rng(0)
    t = rng.random(200)
    X, y = t[:, None] ** np.arange(1, degree + 1), np.sin(6 * t) + 0.3 * rng.standard_normal(200)
    assert_ends_at_least_squares(plus_path(X, y, "lasso", engine=engine), X, y)


def test_copies_and_sums_among_spectra(engine):
    x, y = spectra(2, p=20, noise=1e-5)
    X = np.hstack([x, x[:, :3] + x[:, 10:13], -x[:, ::4]])
    path = plus_path(X, y, "lasso", engine=engine)
    assert_ends_at_least_squares(path, X, y)
    assert not path.coefs[:, :20:4].nnz


@pytest.mark.parametrize(
    "options",
    [
        {"ridge": 1e-11},
        {"positive": True},
        {"standardize": False, "fit_intercept": False},
        {"sample_weight": np.arange(100) % 3},
        {"penalty_factor": np.arange(20) % 7},
    ],
    ids=lambda options: next(iter(options)),
)
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_options_on_spectra(options, container):
    X, y = spectra(3, p=20, noise=1e-5)
    for penalty in ("lasso", "scad"):
        path = plus_path(container(X), y, penalty, at_folds="jump", **options)
        assert_complete(path, X, y, 1e-8)


def test_sufficient_statistics_of_spectra():
    X, y = spectra(0)
    assert_ends_at_least_squares(plus_path_gram(SufficientStats.from_data(X, y), "lasso"), X, y)


@pytest.mark.parametrize("rows", [None, 0, 1, 2])
def test_the_lasso_on_meatspec(meatspec, rows):
    chosen = slice(None) if rows is None else np.random.default_rng(rows).permutation(215)[:170]
    X, y = meatspec[0][chosen], meatspec[1][chosen]
    assert_ends_at_least_squares(plus_path(X, y, "lasso"), X, y)


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_auto_on_meatspec(meatspec, penalty):
    assert_ends_at_least_squares(plus_path(*meatspec, penalty, at_folds="auto"), *meatspec)


# Past the first 120: long ways back, false ties, jumps onto spanned columns, and noiseless ends.
@pytest.mark.parametrize(
    "seeds", [range(120), [168, 244, 384, 488, 532, 552, 810, 912, 1596, 2321]]
)
@pytest.mark.parametrize("at_folds", ["auto", "jump"])
@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
def test_slice_of_the_realistic_sweep(seeds, at_folds):
    for seed in seeds:
        _, X, y, penalty, intercept, standardize = degenerate.realistic(seed)
        options = {"fit_intercept": intercept, "standardize": standardize, "at_folds": at_folds}
        path = plus_path(X, y, penalty, lam_min=0, max_steps=400, **options)
        assert path.verify(X, y) <= 1e-8 * path.lambdas[0]
        if path.stop_reason is not StopReason.LEAST_SQUARES:
            Z = X - intercept * X.mean(axis=0)
            assert np.linalg.cond(Z / np.linalg.norm(Z, axis=0)) > 1e7


def test_a_step_that_would_turn_round_is_not_taken(monkeypatch):
    X, y = regression()
    expected = plus_path(X, y, "lasso", engine="reference")
    direction = reference.direction

    def back_the_way_it_came(problem, turn):
        if np.count_nonzero(turn.eta) != 3:
            return direction(problem, turn)
        return Direction(turn.eta, -reference.slope(problem, turn.eta), -1.0)

    monkeypatch.setattr(reference, "direction", back_the_way_it_came)
    assert_same_path(plus_path(X, y, "lasso", engine="reference"), expected)
    monkeypatch.setattr(Problem, "root", None)
    with pytest.warns(PathWarning, match="cannot be computed accurately"):
        path = plus_path(X, y, "lasso", engine="reference")
    assert_close(path.lambdas, expected.lambdas[:4])


def with_points(path, order):
    return with_trace(path, core_of(path).trace.take(np.array(order)))


@pytest.mark.parametrize("penalty", ["lasso", MCP(50), MCP(1.2)], ids=repr)
def test_verify_refuses_a_path_that_retraces_itself(penalty):
    X, y = regression(40, 8, 0.8)
    path = plus_path(X, y, penalty)
    assert path.verify(X, y) < 1e-12
    for k in range(1, path.n_steps):
        assert with_points(path, [*range(k + 1), k - 1]).verify(X, y) == np.inf


@pytest.mark.parametrize("penalty", ["lasso", MCP(50)], ids=repr)
def test_verify_refuses_a_rise_where_the_loss_is_convex(penalty):
    X, y = regression()
    assert with_points(plus_path(X, y, penalty), [3, 2, 1]).verify(X, y) == np.inf


def test_segments_that_meet_in_the_limit_of_a_tie_are_no_retrace():
    _, X, y, penalty, _, _ = degenerate.problem(5530)
    path = plus_path(X, y, penalty, lam_min=0, fit_intercept=False, standardize=False)
    assert_close(path.coefs[[5, 6]].toarray(), path.coefs[[11, 10]].toarray())
    assert_complete(path, X, y)


def test_a_loop_is_cut_where_it_closes():
    trace = core_of(plus_path(*regression(40, 8, 0.8), MCP(1.2))).trace.head(9)
    looped = Trace.joined([trace, trace.take(np.arange(4, 9))])
    cut, reason = stopping.without_loop(looped, StopReason.MAX_STEPS)
    assert (len(cut), reason) == (9, StopReason.DEGENERATE)
    assert stopping.without_loop(trace, StopReason.MAX_STEPS)[1] is StopReason.MAX_STEPS
