"""Our own products and factors, beside NumPy's."""

import numpy as np
import pytest

from plus_py._util import matrices
from tests.support import assert_close


@pytest.fixture(params=["compiled", "without"], autouse=True)
def kernels(request, monkeypatch):
    if request.param == "without":
        monkeypatch.setattr(matrices, "_matrices", None)


@pytest.mark.parametrize("k", [1, 2, 7, 49, 130])
def test_each_agrees_with_numpy(k):
    rng = np.random.default_rng(k)
    V = rng.normal(size=(k, 601))
    Q = V @ V.T
    assert_close(matrices.row_products(V, V[::-2]), V @ V[::-2].T, 1e-13)
    assert_close(matrices.gram(np.asfortranarray(V)), Q, 1e-13)
    L = matrices.cholesky(Q)
    assert_close(L, np.linalg.cholesky(Q), 1e-13)
    assert_close(matrices.divided(V.T, L), np.linalg.solve(L, V).T, 1e-13)
    assert_close(matrices.inverse_from(L), np.linalg.inv(Q), 1e-12)

    indefinite = Q - np.trace(Q) / k * 1.01 * np.eye(k)
    assert matrices.cholesky(indefinite) is None
    squared = matrices.spectral_product(indefinite, np.square, V[:, 0])
    assert_close(squared, indefinite @ indefinite @ V[:, 0], 1e-11)

    count = (k + 1) // 2
    rotated = matrices.triangularised(V.T, count)
    assert not np.tril(rotated[:, :count], -1).any()
    assert_close(rotated.T @ rotated, Q, 1e-13)


def test_a_column_of_zeros_is_left_alone():
    A = np.array([[0.0, 1.0], [0.0, 2.0], [0.0, 2.0]])
    rotated = matrices.triangularised(A, 2)
    assert_close(rotated.T @ rotated, A.T @ A)
