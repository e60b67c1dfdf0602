"""The compiled passes over X, in every type and order and at every edge of their tiles."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest

from benchmarks import degenerate
from plus_py import MCP, cross_validate, glm_path, plus_path
from plus_py.estimators import PlusRegressor
from plus_py.paths.base import core_of
from plus_py.problem import inputs
from plus_py.problem.designs import dense, scanning
from plus_py.problem.designs.gram_columns import GramColumns
from tests.support import assert_close, assert_same_path, regression, shared_table

LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "reversed": lambda X: np.ascontiguousarray(X[::-1, ::-1])[::-1, ::-1],
    "strided": lambda X: np.asfortranarray(X.repeat(2, axis=0))[::2],
}
every_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
NARROW = [np.float32, np.int8, np.uint8, np.bool_]


@pytest.fixture(params=[True, False], ids=["kernels", "BLAS"])
def kernels(request, monkeypatch):
    monkeypatch.setattr(dense, "_HAS_KERNELS", dense._HAS_KERNELS and request.param)


@every_layout
@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("dtype", [np.float64, *NARROW])
def test_correlate_is_the_matrix_product(layout, dtype):
    rng = np.random.default_rng(0)
    for n, p, k in itertools.product([1, 3, 4, 17, 2051], [1, 2, 12, 13, 205], [1, 4, 7, 25]):
        X, V = layout((200 * rng.random((n, p)) ** 4).astype(int).astype(dtype)), rng.random((k, n))
        mean, scale, shift = rng.random((3, p))
        for centre_first in (False, True):
            design = dense.DenseDesign(X, mean, scale, None, shift, centre_first)
            assert_close(design.correlate(V), V @ (X - shift - mean) * scale, 1e-12)


@every_layout
@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("shape", [(30, 14), (4200, 29), (700, 1601), (4200, 100)])
def test_cached_columns_are_those_of_sigma(shape, weighted, layout):
    rng, (n, p) = np.random.default_rng(0), shape
    X, w = layout(rng.random(shape)), rng.dirichlet(np.ones(n)) if weighted else None
    mean = np.average(X, axis=0, weights=w)
    Sigma = np.cov(X.T, aweights=w, bias=True)
    scale = Sigma.diagonal() ** -0.5
    Sigma *= np.outer(scale, scale)
    chi, columns = GramColumns(dense.DenseDesign(X, mean, scale, w), p, None), rng.permutation(p)
    for block in (columns[:1], columns[1:13], columns[13:14]):
        chi.add(block)
    assert_close(chi(columns[:14]), Sigma[:, columns[:14]], 1e-13)
    mix = rng.random((6, 14))
    assert_close(chi.mixed(columns[:14], mix), mix @ Sigma[columns[:14]], 1e-13)
    some = np.sort(columns[5:25])
    assert_close(chi.take(some)(np.arange(len(some))), Sigma[np.ix_(some, some)], 1e-13)


@every_layout
@pytest.mark.parametrize("shift", [0, 1e6])
def test_outlying_rows_and_large_means_do_not_force_a_copy(layout, shift):
    x, y = regression(1000, 5)
    X = layout(np.column_stack([x + shift, np.arange(1000) == 0, np.full(1000, 0.1)]))
    design, *_ = scanning.summarise_dense(inputs.as_table(X), y - y.mean(), None, True)
    assert design.X is X
    assert_same_path(plus_path(X, y), plus_path(X[::-1] - X[0], y[::-1]))


def genotypes(n, p):
    rng = np.random.default_rng(0)
    X = np.hstack([degenerate.linkage(rng, n, 20) for _ in range(p // 20)])
    return X, X[:, :: p // 8].sum(axis=1) + rng.standard_normal(n)


@every_layout
@pytest.mark.parametrize("dtype", NARROW)
@pytest.mark.parametrize("shape", [(60, 40), (200, 4400)])
def test_narrow_types_give_the_path_of_their_float64_values(shape, dtype, layout):
    X, y = genotypes(*shape)
    X = layout((X / 3 + 8 if dtype is np.float32 else X).astype(dtype))
    options = {"at_folds": "jump", "lam_min_ratio": 0.1, "sample_weight": 1 + np.arange(len(y)) % 3}
    path, wide = plus_path(X, y, **options), plus_path(X.astype(float), y, **options)
    assert core_of(path).source.table.values is X
    assert_same_path(path, wide, 1e-12)
    assert path.verify(X, y) < 1e-12 * path.lambdas[0]
    assert_close(path.predict(X, path.lambdas), wide.predict(X.astype(float), path.lambdas), 1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.int8])
def test_every_fit_computes_narrow_types_in_float64(dtype, engine):
    X, y = genotypes(80, 40)
    X = (X * 60 / (7 if dtype is np.float32 else 1)).astype(dtype)  # squares overflow int8
    fits = [
        lambda X: plus_path(X, y, MCP(9), engine=engine).extend(X=X, y=y).coef(0.1),
        lambda X: cross_validate(X, y, "lasso", cv=3, engine=engine).error(0.5),
        lambda X: glm_path(X, y > np.median(y), penalty="lasso", lam_min=0.05).predict(X, 0.05),
        lambda X: PlusRegressor(engine=engine).fit(X, y).predict(X),
    ]
    for fit, container in itertools.product(fits, [np.asarray, pd.DataFrame, pl.DataFrame]):
        assert_close(fit(container(X)), fit(X.astype(float)), 1e-10)


def peak_bytes(run):
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.int8])
def test_a_memory_map_is_read_in_place(tmp_path, dtype, order):
    X, y = genotypes(1000, 5000)
    np.save(tmp_path / "X.npy", X.astype(dtype, order=order))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert peak_bytes(lambda: plus_path(mapped, y, lam_min_ratio=0.5)) < X.nbytes / 8


def test_the_mice_as_int8():
    table = shared_table("mice")
    X, y = table.iloc[:, 1:].to_numpy(np.int8), table.iloc[:, 0].to_numpy()
    assert peak_bytes(lambda: plus_path(X, y, lam_min_ratio=0.5)) < 8 * X.size / 4
    path = plus_path(X, y, "lasso", lam_min_ratio=0.3)
    assert path.verify(X, y) < 1e-12 * path.lambdas[0]


def test_a_missing_float32_cell_is_named():
    X, y = regression()
    X = X.astype(np.float32)
    X[3, 2] = np.nan
    with pytest.raises(ValueError, match="NaN or a missing value in row 3, column 2"):
        plus_path(X, y)
