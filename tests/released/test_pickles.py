"""What a release pickled gives the numbers that it gave then."""

import gzip
import json
import pickle

import numpy as np
import pytest

from tests.released.results import FROZEN, data_of, readings

with gzip.open(FROZEN / "pickles.gz") as file:
    PICKLES = pickle.load(file)
with gzip.open(FROZEN / "readings.json.gz") as file:
    READINGS = json.load(file)


def assert_reads(now, then, where=""):
    """`now` holds all that `then` does."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_reads(now[key], value, f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for own, value in zip(now, then, strict=True):
            assert_reads(own, value, where)
    elif isinstance(then, float):
        np.testing.assert_allclose(now, then, rtol=1e-9, atol=1e-11, err_msg=where)
    else:
        assert now == then, where


@pytest.mark.parametrize("name", PICKLES)
def test_a_released_pickle_gives_its_numbers(name):
    loaded = pickle.loads(PICKLES[name])
    assert_reads(readings(loaded, name), READINGS[name])
    assert_reads(readings(pickle.loads(pickle.dumps(loaded)), name), READINGS[name])


@pytest.mark.parametrize("name", [n for n in PICKLES if "regressor" in n or "estimator" in n])
def test_a_released_estimator_can_be_fitted_again(name):
    x, y = data_of(f"logistic {name}" if "unfitted" in name else name)
    estimator = pickle.loads(PICKLES[name]).set_params(ridge=0.1)
    assert np.isfinite(estimator.fit(x, y).predict(x)).all()
