import dataclasses

import numpy as np
import pytest
from scipy import sparse

from plus_py import MCP, LevelNotReachedError, PathWarning, StopReason, plus_path
from plus_py.paths.base import core_of
from r_reference.cases import with_gram
from tests.support import assert_close, assert_same_path, regression, with_trace

X, Y = regression(40, 12, 0.8)
PATH = plus_path(X, Y, MCP(2))


def test_shapes():
    assert isinstance(PATH.coefs, sparse.csr_array)
    assert PATH.coefs.shape == (len(PATH.lambdas), 12) == (len(PATH.intercepts), 12)
    assert (PATH.coef(0.5).shape, PATH.coef([0.5]).shape) == ((12,), (1, 12))
    assert (PATH.predict(X, 0.5).shape, PATH.predict(X, [1, 2]).shape) == ((40,), (2, 40))
    assert PATH.coef([]).shape == (0, 12)
    assert all(isinstance(f(0.5), float) for f in (PATH.intercept, PATH.rss, PATH.df))


def test_levels_in_any_order_and_above_lambda_max():
    levels = [0.2, np.inf, 0.9, 0.0, 50, 0.2]
    assert_close(PATH.coef(levels), np.array([PATH.coef(level) for level in levels]))
    assert not PATH.coef(50).any()
    assert PATH.intercept(50) == pytest.approx(Y.mean())


def test_a_level_is_looked_up_where_it_is_first_reached():
    path = plus_path(*with_gram([[1, 0.25], [0.25, 1]], [1, -0.883]), MCP(0.5),
                     fit_intercept=False, lam_min=0)  # fmt: skip
    assert not path.coef([2.2, 1.5, 1.05]).any()
    assert_close(path.coef(0.99), path.coef(0))


def test_rss_is_that_of_the_predictions(engine):
    path, levels = plus_path(X, Y, MCP(2), engine=engine), np.linspace(0, 3, 50)
    assert_close(path.rss(levels), ((Y - path.predict(X, levels)) ** 2).sum(axis=1), 1e-12)


def test_segments_follow_the_papers_recursion():
    b, tau = np.zeros(12), PATH.segments[0].tau
    assert tau == pytest.approx(1 / PATH.lambdas[0])
    for k, segment in enumerate(PATH.segments[1:-1], 1):
        tau += segment.xi * segment.delta
        b += segment.xi * segment.delta * segment.slope
        assert tau == pytest.approx(segment.tau)
        assert_close(b / tau / X.std(0), PATH.coefs[[k]].toarray()[0])
    assert PATH.segments[-1].delta == np.inf


def test_events_rebuild_the_states():
    eta = np.zeros(12, dtype=int)
    for event in PATH.events:
        assert (eta[event.column], event.lam) == (event.before, PATH.lambdas[event.step - 1])
        eta[event.column] = event.after
        np.testing.assert_array_equal(eta, PATH.segments[event.step].eta)
    assert {event.kind for event in PATH.events} == {"enter", "leave", "knot"}


def test_where_paths_stop(engine):
    wide = plus_path(*regression(20, 30), "lasso", engine=engine)
    assert wide.lambdas[-1] <= 0.01 * wide.lambdas[0] < wide.lambdas[-2]
    assert plus_path(X, Y, engine=engine).stop_reason is StopReason.LEAST_SQUARES
    level = plus_path(X, Y, lam_min=0.4, engine=engine)
    assert level.lambdas[-1] <= 0.4 < level.lambdas[:-1].min()
    assert level.stop_reason is StopReason.LAM_MIN
    assert plus_path(X, Y, lam_min=100, engine=engine).n_steps == 0
    few = plus_path(X, Y, max_active=4, engine=engine)
    assert few.stop_reason is StopReason.MAX_ACTIVE
    assert np.diff(few.coefs.indptr).max() == np.count_nonzero(few.segments[-1].eta) == 4


def test_an_unreached_level_is_an_error_that_says_how_to_go_on():
    path = plus_path(X, Y, lam_min=0.4)
    with pytest.raises(
        LevelNotReachedError, match=rf"{path.lambdas[-1]:.6g}.*extend\(lam_min=0.01\)"
    ):
        path.coef([1, 0.01])
    with pytest.raises(ValueError, match="lam must not be negative or NaN; got -1 at position 1"):
        path.coef([1, -1])


def test_extend_continues_without_changing_the_original(engine):
    with pytest.warns(PathWarning):
        short = plus_path(X, Y, MCP(2), max_steps=7, engine=engine)
    assert_same_path(short.extend(lam_min=0.1).extend(), PATH)
    assert short.n_steps == 7
    with pytest.warns(PathWarning):
        assert short.extend(max_steps=2).n_steps == 9
    assert PATH.extend().n_steps == PATH.n_steps


def test_extend_notices_changed_data():
    mine = X.copy()
    path = plus_path(mine, Y, lam_min=0.5)
    mine[3, 3] += 1
    with pytest.raises(ValueError, match="have changed"):
        path.extend()


def test_cached_fields_cannot_corrupt_the_path():
    path = plus_path(X, Y, MCP(2))
    path.coefs.data[:] = 0
    assert_close(path.coef(0.3), PATH.coef(0.3))
    with pytest.raises(ValueError, match="read-only"):
        path.lambdas[0] = 1


def test_verify_sees_what_is_wrong():
    assert PATH.verify(X, Y) < 1e-12
    assert PATH.verify(X, Y + 1e-3 * X[:, 0]) > 1e-4
    assert PATH.verify(X, Y + 1e-3) > 1e-4
    trace = core_of(PATH).trace
    beta = trace.beta.copy()
    beta[len(beta) // 2] += 1e-5
    altered = with_trace(PATH, dataclasses.replace(trace, beta=beta))
    assert altered.verify(X, Y) > 1e-6


def test_verify_sees_a_skipped_turning_point():
    skipping = core_of(PATH).trace.take(np.delete(np.arange(PATH.n_steps + 1), 2))
    assert with_trace(PATH, skipping).verify(X, Y) > 1e-4


def test_repr():
    assert repr(PATH).startswith(f"Path(penalty=MCP(gamma=2.0), n=40, p=12, steps={PATH.n_steps}, ")
