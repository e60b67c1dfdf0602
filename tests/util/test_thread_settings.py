"""No call changes a thread setting, even for a moment, and the inner loops leave BLAS asleep."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from plus_py import cross_validate
from tests.support import ROOT, regression


def limits():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.parametrize("solver", ["path", "grid"])
def test_a_search_changes_no_limit_while_it_runs(solver):
    seen = []

    def scorer(model, X, y):
        if not seen:
            seen.append(limits())
        return -((model.predict(X) - y) ** 2).mean()

    with threadpool_limits(2):
        before = limits()
        cross_validate(*regression(), scoring=scorer, solver=solver, cv=2)
        assert seen == [before] == [limits()]


def test_after_a_search_another_thread_can_still_set_a_limit():
    def limited():
        with threadpool_limits(3):
            return limits()

    with ThreadPoolExecutor(1) as pool:
        before = pool.submit(limited).result()
        cross_validate(*regression())
        assert pool.submit(limited).result() == before


WAKINGS = """
import os, time, numpy as np, plus_py
from benchmarks import degenerate

def wakings():
    time.sleep(0.3)
    tasks = set(os.listdir("/proc/self/task")) - {str(os.getpid())}
    return sum(int(open(f"/proc/self/task/{task}/schedstat").read().split()[2]) for task in tasks)

X, y, _ = plus_py.datasets.autoregressive(n=400, p=500, n_nonzero=60, size=0.2)
tall, response, _ = plus_py.datasets.autoregressive(n=12_000, p=10, n_nonzero=3)
spectra = degenerate.spectra(np.random.default_rng(0), 200, 100, 1e-5)
before = wakings()
plus_py.glm_path(X, y > 0, "binomial", "lasso", lam_min_ratio=0.05)
plus_py.glm_path(X, y > 0, "binomial", max_active=45, at_folds="jump")
plus_py.plus_path(spectra, y[:200], at_folds="jump", max_active=40)
plus_py.cross_validate(X, y, cv=2, at_folds="jump")
plus_py.cross_validate(tall, response > 0, "lasso", family="binomial", cv=2, solver="grid")
print(wakings() - before)
"""


@pytest.mark.skipif(not os.path.exists("/proc/self/schedstat"), reason="counts Linux's time slices")
def test_fits_do_not_wake_the_threads_of_blas():
    """On a busy machine each waking can cost a time slice."""
    result = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", WAKINGS],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2"},
    )
    assert result.stdout == "0\n", result.stderr
