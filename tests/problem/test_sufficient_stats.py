import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client

from plus_py import PathWarning, SufficientStats, plus_path, plus_path_gram
from tests.support import assert_close, assert_same_path, regression

X, Y = regression(300, 6)


def test_chunks_are_read_once_and_may_be_empty_or_weightless():
    weights = np.where(np.arange(300) < 50, 0, np.arange(300) % 4)
    cuts = [0, 50, 50, 51, 200, 300]
    chunks = ((X[a:b], Y[a:b], weights[a:b]) for a, b in zip(cuts, cuts[1:], strict=False))  # noqa: RUF007
    stats = SufficientStats.from_chunks(chunks)
    assert stats.n == weights.sum()
    assert_same_path(plus_path_gram(stats), plus_path(X, Y, sample_weight=weights))


def test_large_means_and_extreme_scales_lose_nothing():
    exact, y = np.round(X * 64) / 64, np.round(Y * 64) / 64
    scales = 2.0 ** np.array([-600, -300, 0, 0, 300, 600])
    stats = SufficientStats.from_data((exact + 2.0**40) * scales, y + 2.0**40, chunk_rows=7)
    path, expected = plus_path_gram(stats), plus_path(exact, y)
    assert_close(path.lambdas, expected.lambdas, 1e-12)
    assert_close(path.coefs.toarray() * scales, expected.coefs.toarray(), 1e-12)


def test_a_column_that_is_constant_in_each_chunk_or_in_all():
    wider = np.column_stack([X, np.arange(300) // 100, np.full(300, 0.1)])
    stats = SufficientStats.from_data(wider, Y, chunk_rows=100)
    assert_same_path(plus_path_gram(stats), plus_path(wider, Y))


def test_a_memory_mapped_float32_array(tmp_path):
    np.save(tmp_path / "X.npy", X.astype(np.float32))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    stats = SufficientStats.from_data(mapped, Y, chunk_rows=64)
    assert_same_path(plus_path_gram(stats), plus_path(mapped, Y))


def test_dask_arrays_on_a_local_cluster():
    weights = np.arange(300) % 3
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        stats = SufficientStats.from_data(
            da.from_array(X, chunks=(45, 4)), da.from_array(Y, chunks=70), weights
        )
    assert_same_path(plus_path_gram(stats), plus_path(X, Y, sample_weight=weights))


def test_names_are_kept_and_checked():
    frame = pd.DataFrame(X, columns=list("abcdef"))
    stats = SufficientStats.from_data(frame, Y, chunk_rows=100)
    assert plus_path_gram(stats).feature_names == tuple("abcdef")
    with pytest.raises(ValueError, match="another order"):
        SufficientStats.from_chunks([(frame, Y), (frame[list("bacdef")], Y)])


def test_a_path_from_statistics_extends():
    stats = SufficientStats.from_data(X, Y)
    assert_same_path(plus_path_gram(stats, lam_min=0.5).extend(), plus_path(X, Y))


def test_bad_input_is_named():
    holed = X.copy()
    holed[130, 2] = np.nan
    with pytest.raises(ValueError, match="row 30, column 2, in the chunk that starts at row 100"):
        SufficientStats.from_data(holed, Y, chunk_rows=100)
    with pytest.raises(ValueError, match="no row"):
        SufficientStats.from_chunks([])
    with pytest.raises(ValueError, match="6 and 5 columns"):
        SufficientStats.from_chunks([(X, Y), (X[:, :5], Y)])
    with pytest.raises(ValueError, match="not those of any data"):
        SufficientStats.from_products([[1, 2], [2, 1]], [0, 0], 1, 10)
    with pytest.raises(ValueError, match="needs the column sums"):
        plus_path_gram(SufficientStats.from_products(X.T @ X, X.T @ Y, Y @ Y, 300))
    with pytest.raises(TypeError, match="must be a SufficientStats"):
        plus_path_gram(X.T @ X)


def test_verifying_a_weighted_fit_needs_the_weights():
    weights = np.arange(300) % 4
    path = plus_path_gram(SufficientStats.from_data(X, Y, weights))
    assert path.verify(X, Y, weights) < 1e-12
    with pytest.raises(ValueError, match="pass sample_weight"):
        path.verify(X, Y)


@pytest.mark.parametrize(("mean", "fate"), [(1e5, "under eight digits"), (1e8, "for constant")])
def test_products_that_a_large_mean_has_spoilt_warn(mean, fate):
    Z = X + mean * (np.arange(6) == 2)
    with pytest.warns(PathWarning, match=f"column 2 .* {fate}"):
        SufficientStats.from_products(Z.T @ Z, Z.T @ Y, Y @ Y, 300, x_sum=Z.sum(0), y_sum=Y.sum())


def test_y_and_weights_beside_a_dask_array_are_read_as_usual():
    stats = SufficientStats.from_data(da.from_array(X), pd.DataFrame({"y": Y}, dtype="Float64"))
    assert_same_path(plus_path_gram(stats), plus_path(X, Y))
    with pytest.raises(ValueError, match="indexes of y and sample_weight differ"):
        SufficientStats.from_data(da.from_array(X), pd.Series(Y), pd.Series(np.ones(300))[::-1])
