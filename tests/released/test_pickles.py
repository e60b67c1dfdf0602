"""What a release pickled gives the numbers that it gave then."""

import gzip
import io
import json
import pickle

import numpy as np
import pytest

from plus_py import inference, load_path
from plus_py.paths.glm_path import unpickle_glm_path
from plus_py.paths.path import unpickle_path
from plus_py.paths.segments import Segments
from tests.released.names import look_up, public_names
from tests.released.results import RELEASES, X, Y, data_of, file_name, make_all, readings

PICKLES = {}
READINGS = {}
for folder in RELEASES:
    with gzip.open(folder / "pickles.gz") as file:
        PICKLES |= {f"{folder.name} {name}": each for name, each in pickle.load(file).items()}
    with gzip.open(folder / "readings.json.gz") as file:
        READINGS |= {f"{folder.name} {name}": each for name, each in json.load(file).items()}
SAVED = [name for name in PICKLES if (RELEASES[1] / file_name(name.removeprefix("v0_2 "))).exists()]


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


@pytest.mark.parametrize("name", SAVED)
def test_a_released_file_gives_its_numbers(name):
    loaded = load_path(RELEASES[1] / file_name(name.removeprefix("v0_2 ")))
    assert_reads(readings(loaded, name), READINGS[name])


def test_the_released_calls_give_their_numbers():
    made = make_all() | {"intervals": inference.intervals(X, Y, method="debiased")}
    assert len(SAVED) == 12
    made["stop reasons"] = [each for each in made["stop reasons"] if each.value != "not_converged"]
    for name, result in made.items():
        if not is_a_search(name):
            assert_reads(readings(result, name), READINGS[f"v0_2 {name}"], name)


def is_a_search(name):
    """Those keep their choice, but may trace further or less far."""
    return "validation" in name or name.endswith(("cv", "regressor", "poisson estimator"))


@pytest.mark.parametrize("name", [n for n in PICKLES if "regressor" in n or "estimator" in n])
def test_a_released_estimator_can_be_fitted_again(name):
    x, y = data_of(f"logistic {name}" if "unfitted" in name else name)
    estimator = pickle.loads(PICKLES[name]).set_params(ridge=0.1)
    assert np.isfinite(estimator.fit(x, y).predict(x)).all()


class Recorder(pickle.Unpickler):
    """Notes which of our classes and functions a pickle names."""

    def __init__(self, content):
        super().__init__(io.BytesIO(content))
        self.named = []

    def find_class(self, module, name):
        found = super().find_class(module, name)
        if module.startswith("plus_py"):
            self.named.append(found)
        return found


def test_new_pickles_name_nothing_private():
    public = [look_up(name) for name in public_names()]
    allowed = {id(each) for each in [*public, Segments, unpickle_path, unpickle_glm_path]}
    for name, result in make_all().items():
        recorder = Recorder(pickle.dumps(result))
        assert readings(recorder.load(), name) == readings(result, name)
        assert not [each for each in recorder.named if id(each) not in allowed]


def test_a_pickle_from_a_later_release_is_refused():
    versioned = [
        result
        for result in make_all().values()
        if "pickle_version" in (result.__getstate__() or ())
    ]
    assert len(versioned) > 12
    for result in versioned:
        later = result.__getstate__() | {"pickle_version": 99}
        with pytest.raises(ValueError, match=r"version 99.*upgrade"):
            object.__new__(type(result)).__setstate__(later)
