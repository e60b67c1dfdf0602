import _thread
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from plus_py import MCP, PathWarning, StopReason, datasets, plus_path
from plus_py.engine import stopping
from plus_py.problem.designs import gram_columns
from tests.support import assert_complete, assert_same_path, regression


def test_the_sp500_lasso_path_ends_at_zero(sp500):
    assert_complete(plus_path(*sp500, "lasso", lam_min=0), *sp500)


def test_no_drift_over_twenty_thousand_steps(sp500):
    with pytest.warns(PathWarning, match="stopped after 20000 steps"):
        path = plus_path(*sp500, "mcp", lam_min=0)
    assert path.verify(*sp500) < 1e-9 * path.lambdas[0]


def test_max_steps_warns_once_with_the_level(engine):
    with pytest.warns(PathWarning) as caught:
        path = plus_path(*regression(), max_steps=3, engine=engine)
    assert len(caught) == 1
    assert f"{path.lambdas[-1]:.6g}" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert (path.n_steps, path.stop_reason) == (3, StopReason.MAX_STEPS)


def test_the_memory_bound_stops_the_path(engine, monkeypatch):
    monkeypatch.setattr(stopping, "PATH_BYTES", 5000)
    X, y, _ = datasets.autoregressive(100, 400, 10, correlation=0.9)
    with pytest.warns(PathWarning, match="memory bound"):
        assert plus_path(X, y, lam_min=0, engine=engine).stop_reason is StopReason.MEMORY


@pytest.mark.parametrize("at_folds", ["trace", "jump"])
def test_a_full_gram_cache_changes_nothing(monkeypatch, at_folds):
    X, y = regression(30, 300, 0.5)
    expected = plus_path(X, y, MCP(2), lam_min_ratio=0.02, at_folds=at_folds)
    monkeypatch.setattr(gram_columns, "CACHE_BYTES", 0)
    assert_same_path(plus_path(X, y, MCP(2), lam_min_ratio=0.02, at_folds=at_folds), expected)


def test_ctrl_c_interrupts_an_endless_path(engine):
    X, y, _ = datasets.autoregressive(400, 900, 30, correlation=0.95)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            plus_path(X, y, MCP(1.2), lam_min=0, max_steps=10**9, engine=engine)
    finally:
        timer.cancel()


def test_progress_shows_steps_and_level(engine, capsys):
    path = plus_path(*regression(), progress=True, engine=engine)
    shown = capsys.readouterr().err
    assert f"{path.n_steps} steps" in shown
    assert "lambda=0]" in shown


def test_threads_give_the_serial_result():
    problems = [regression(80, p, 0.6, seed) for seed in range(4) for p in (150, 1500)]

    def fit(data):
        return plus_path(*data, MCP(2.5), lam_min_ratio=0.05)

    with ThreadPoolExecutor(4) as pool:
        for parallel, serial in zip(
            pool.map(fit, problems * 3), map(fit, problems * 3), strict=True
        ):
            np.testing.assert_array_equal(parallel.lambdas, serial.lambdas)
            assert (parallel.coefs != serial.coefs).nnz == 0
