"""The helper threads: how many, for how long, and that they change nothing."""

import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

from plus_py import grid_path, plus_path
from plus_py._util import _team
from plus_py._util import threads as thread_limits
from tests.support import ROOT, assert_same_path, regression

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.fixture
def eight_free_cores(monkeypatch):
    for name in thread_limits._VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(thread_limits, "cpu_quota", lambda *_: None)
    with threadpool_limits(8):
        yield


@pytest.fixture
def helpers(monkeypatch):
    """How many helpers each team had."""
    monkeypatch.setattr(thread_limits, "MAY_REST", False)
    counts, close = [], _team.close_team
    monkeypatch.setattr(_team, "close_team", lambda: counts.append(close()))
    return counts


@pytest.mark.usefixtures("eight_free_cores")
@pytest.mark.parametrize("limit", [1, 2, 3])
def test_threadpoolctl_limits_the_threads(helpers, limit):
    with threadpool_limits(limit):
        plus_path(*regression(5000, 400), max_active=30)
    assert sum(helpers) == limit - 1


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("shape", "options"), [((5000, 400), {}), ((300, 4500), {"at_folds": "jump"})]
)
def test_the_number_of_threads_changes_nothing(monkeypatch, helpers, order, shape, options):
    X, y = regression(*shape)
    paths = []
    for threads in (1, 3):
        monkeypatch.setattr(thread_limits, "thread_count", lambda threads=threads: threads)
        paths.append(plus_path(np.array(X, order=order), y, max_active=150, **options))
    assert helpers == [2]
    assert_same_path(*paths, tolerance=0)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(("container", "n"), [(np.asarray, 1200), (sparse.csc_array, 4000)])
def test_the_number_of_threads_changes_no_grid_solution(monkeypatch, helpers, family, container, n):
    X, y = regression(n, 900, noise=5.0)
    X = container(X * (X > 0))  # a sparse pass is shared from about a million entries
    y = y > y.mean() if family == "binomial" else y
    paths = []
    for threads in (1, 3):
        monkeypatch.setattr(thread_limits, "thread_count", lambda threads=threads: threads)
        paths.append(grid_path(X, y, family, "lasso", levels=12, lam_min_ratio=0.005))
    assert max(helpers) == 2
    assert_same_path(*paths, tolerance=0)


@linux_only
def test_helpers_rest_if_they_have_no_core():
    code = """if True:
        import os, numpy, plus_py
        from plus_py._util import _team, threads
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        threads.thread_count = lambda: 3
        X = numpy.random.default_rng(0).normal(size=(3000, 400))
        def rests():
            plus_py.plus_path(X, X[:, 0] + X[0, 0], max_active=30)
            return _team.is_resting()
        print(any(rests() for _ in range(100)))"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert result.stdout == "True\n", result.stderr


@pytest.mark.usefixtures("eight_free_cores")
@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"])
@pytest.mark.parametrize(("value", "count"), [("3", 3), ("2,4", 2), ("99", 8), ("0", 8), ("x", 8)])
def test_environment_variables(monkeypatch, name, value, count):
    monkeypatch.setenv(name, value)
    assert thread_limits.thread_count() == count


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({}, None),
        ({"cpu.max": "max 100000"}, None),
        ({"cpu.max": "150000 100000"}, 2),
        ({"pod/cpu.max": "300000 100000", "pod/job/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_container_quotas(tmp_path, files, quota):
    for name, text in (files | {"own": "0::/pod/job"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert thread_limits.cpu_quota(tmp_path, tmp_path / "own") == quota


def first_to_enter():
    X, _ = regression(2000, 400)
    return plus_path(X, X[:, 7]).events[0].column


@linux_only
def test_no_thread_is_left_to_make_fork_warn(monkeypatch, helpers):
    monkeypatch.setattr(thread_limits, "thread_count", lambda: 3)
    first_to_enter()
    before = len(os.listdir("/proc/self/task"))
    for _ in range(20):
        first_to_enter()
    assert helpers == [2] * 21
    assert len(os.listdir("/proc/self/task")) <= before + 2  # two may be on their way out
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(first_to_enter) == 7


def test_a_fit_outlives_the_main_thread():
    code = """if True:
        import threading, numpy, plus_py
        X = numpy.random.default_rng(0).normal(size=(5000, 400))
        def job():
            threading.main_thread().join()
            print(plus_py.plus_path(X, X[:, 0]).events[0].column)
        threading.Thread(target=job).start()"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert result.stdout == "0\n", result.stderr
