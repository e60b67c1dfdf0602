"""The compiled products with X, at every edge of their tiles."""

import itertools
import multiprocessing
import subprocess
import sys

import numpy as np
import pytest

from plus_py import _threads, plus_path
from plus_py.problem import _passes, dense, inputs
from plus_py.problem.gram import GramColumns
from tests.support import ROOT, assert_close, assert_same_path, regression


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kernels", [True, False])
def test_cross_is_the_matrix_product(order, kernels, monkeypatch):
    monkeypatch.setattr(_passes, "THIN", _passes.THIN * kernels)
    rng = np.random.default_rng(0)
    for n, p, k in itertools.product([1, 3, 4, 17, 2051], [1, 2, 12, 13, 38], [1, 4, 7, 24, 25]):
        X, V = np.array(rng.random((n, p)), order=order), rng.random((k, n))
        scale, out = rng.random(p), np.full((k, p), np.nan)
        _passes.cross(X, V, scale, out)
        assert_close(out, V @ X * scale, 1e-13)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("shape", [(30, 14), (4200, 29), (2000, 1001), (4200, 400)])
def test_cached_columns_are_those_of_sigma(shape, weighted, order):
    rng, (n, p) = np.random.default_rng(0), shape
    X, w = np.array(rng.random(shape), order=order), rng.dirichlet(np.ones(n)) if weighted else None
    mean = np.average(X, axis=0, weights=w)
    Sigma = np.cov(X.T, aweights=w, bias=True)
    scale = Sigma.diagonal() ** -0.5
    chi, columns = GramColumns(dense.DenseDesign(X, mean, scale, w), p, None), rng.permutation(p)
    for block in (columns[:1], columns[1:13], columns[13:14]):
        chi.add(block)
    assert_close(chi(columns[:14]), (Sigma * scale * scale[:, None])[:, columns[:14]], 1e-13)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    X, y = regression(5000, 400)
    paths = []
    for threads in (1, 3):
        for module in (_threads, dense):
            monkeypatch.setattr(module, "thread_count", lambda threads=threads: threads)
        paths.append(plus_path(X, y, max_active=30))
    assert_same_path(*paths, tolerance=0)


def helped():
    return _threads._pool().submit(int, 7).result(timeout=60)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_gets_threads_of_its_own():
    helped()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(helped) == 7


@pytest.mark.parametrize("order", "CF")
def test_an_outlying_first_row_does_not_force_a_copy(order):
    x, y = regression(1000, 5)
    X = np.array(np.column_stack([x, np.arange(1000) == 0, np.full(1000, 0.1)]), order=order)
    design, *_ = dense.summarise_dense(inputs.as_table(X), y - y.mean(), None, True)
    assert design.X is X
    assert_same_path(plus_path(X, y), plus_path(X[::-1], y[::-1]))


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
