"""Cross-validation of a small design holds BLAS to one thread, and gives the others back."""

import pytest
from threadpoolctl import threadpool_limits

from plus_py import cross_validate, datasets
from plus_py._util import threads


def limits():
    return {library.num_threads for library in threads._numerical_libraries()}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2):
        if limits() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        yield


def test_a_large_design_keeps_its_threads():
    with threads.one_thread_if_small(threads.SMALL_DESIGN):
        assert limits() == {2}


def test_the_last_of_overlapping_calls_restores_the_limit():
    first, second = threads.one_thread_if_small(1), threads.one_thread_if_small(1)
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert limits() == {1}
    second.__exit__(None, None, None)
    assert limits() == {2}


def test_a_search_that_fails_restores_the_limit():
    def failing(model, X, y):
        raise RuntimeError(f"limits {limits()}")

    X, y, _ = datasets.autoregressive(n=40, p=10, n_nonzero=2)
    with pytest.raises(RuntimeError, match=r"limits \{1\}"):
        cross_validate(X, y, scoring=failing)
    assert limits() == {2}
