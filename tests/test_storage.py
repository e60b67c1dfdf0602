import json
import pickle

import numpy as np
import pandas as pd
import pytest

from plus_py import (
    MCP,
    SCAD,
    cross_validate,
    glm_path,
    load_path,
    plus,
    plus_path,
    plus_path_gram,
    storage,
)
from tests.support import PENALTIES, ROOT, assert_close, assert_same_path, regression

X, Y = regression(30, 10, 0.8)
FRAME = pd.DataFrame(X, columns=[f"größe {j}" for j in range(10)])
OPTIONS = {
    "sample_weight": np.arange(30) % 3,
    "penalty_factor": np.arange(10) % 3,
    "adaptive_weights": np.linspace(1, 2, 10),
    "ridge": 0.01,
    "at_folds": "jump",
}


def assert_identical(path, other):
    assert repr(path) == repr(other)
    assert (path.events, path.feature_names) == (other.events, other.feature_names)
    levels = np.linspace(path.lambdas.min(), path.lambdas[0], 9)
    for method in ("coef", "intercept", "rss", "df"):
        np.testing.assert_array_equal(getattr(path, method)(levels), getattr(other, method)(levels))


@pytest.mark.parametrize("penalty", [*PENALTIES, SCAD(np.linspace(2, 4, 10))], ids=repr)
def test_round_trips(tmp_path, penalty):
    path = plus_path(FRAME, Y, penalty, lam_min=0.1, **OPTIONS)
    path.save(tmp_path / "fit")
    assert [file.name for file in tmp_path.iterdir()] == ["fit"]
    for copy in (load_path(tmp_path / "fit"), pickle.loads(pickle.dumps(path))):
        assert_identical(copy, path)
        assert copy.verify(FRAME, Y) < 1e-10
        assert_same_path(copy.extend(X=FRAME, y=Y), path.extend())
        with pytest.raises(ValueError, match="pass X and y again"):
            copy.extend()
        with pytest.raises(ValueError, match="not the data"):
            copy.extend(X=FRAME, y=-Y)


def test_the_null_path_round_trips(tmp_path):
    plus_path(X, np.ones(30)).save(tmp_path / "null")
    assert load_path(tmp_path / "null").predict(X[:2], 0).tolist() == [1, 1]


def test_fits_pickle():
    fit = plus(X, Y, lam=[1, 0.0], bug_compatible=True)
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(copy.lam_path, fit.lam_path)
    np.testing.assert_array_equal(copy.r_square, fit.r_square)


def test_version_1_opens_for_good():
    """tests/released/v0_1/path_v1.npz is frozen. Never write it again."""
    path = load_path(ROOT / "tests/released/v0_1/path_v1.npz")
    data = np.loadtxt(ROOT / "tests/released/v0_1/path_v1_data.csv", delimiter=",")
    x, y = data[:, 1:], data[:, 0]
    assert (path.penalty, path.feature_names[9], path.at_folds) == (MCP(2), "größe 9", "jump")
    assert len(path.jumps)
    assert path.verify(x, y) < 1e-10
    refitted = plus_path(x, y, MCP(2), lam_min=0.1, **OPTIONS)
    assert_same_path(path, refitted)
    for method in ("intercept", "rss", "df"):
        assert_close(getattr(path, method)([0.5, 0.1]), getattr(refitted, method)([0.5, 0.1]))
    assert_same_path(path.extend(X=x, y=y), refitted.extend())


def test_damage_is_refused_or_harmless(tmp_path):
    path, file = plus_path(X, Y, lam_min=0.3, **OPTIONS), tmp_path / "fit"
    path.save(file)
    whole, refused = file.read_bytes(), 0
    flipped = [
        whole[:i] + bytes([whole[i] ^ 0x55]) + whole[i + 1 :] for i in range(0, len(whole), 7)
    ]
    for content in [b"", b"a,b\n1,2\n", whole[: len(whole) // 2], whole[:-1], *flipped]:
        file.write_bytes(content)
        try:
            loaded = load_path(file)
        except ValueError as error:
            refused += "is damaged, or is not a path" in str(error)
        else:
            assert_identical(loaded, path)
            assert loaded.verify(X, Y) < 1e-10
    assert refused > len(flipped) / 2


def test_newer_foreign_and_pickled_content_is_refused(tmp_path):
    arrays, file = storage.encode(plus_path(X, Y)), tmp_path / "fit.npz"
    header = json.dumps(json.loads(arrays["header"].tobytes()) | {"version": 2})
    for content, message in [
        (arrays | {"header": np.frombuffer(header.encode(), np.uint8)}, "version 2.*upgrade"),
        ({"a": np.ones(3)}, "'header' is missing"),
        (arrays | {"beta": arrays["beta"].astype(object)}, "allow_pickle"),
        (arrays | {"column": arrays["column"] + 5}, "inconsistent"),
    ]:
        np.savez(file, **content)
        with pytest.raises(ValueError, match=message):
            load_path(file)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    file = tmp_path / "fit"
    file.write_bytes(b"old")

    def fill_the_disk(stream, **_):
        stream.write(b"half")
        raise OSError("no space left")

    monkeypatch.setattr(np, "savez_compressed", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        plus_path(X, Y).save(file)
    assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], b"old")


def test_the_first_releases_pickles_open_for_good():
    """tests/released/v0_1/fits_v1.pickle is frozen too."""
    data = np.loadtxt(ROOT / "tests/released/v0_1/path_v1_data.csv", delimiter=",")
    x, y = data[:, 1:], data[:, 0]
    fit, logistic, validation, stats = pickle.loads(
        (ROOT / "tests/released/v0_1/fits_v1.pickle").read_bytes()
    )
    assert_close(fit.r_square, plus(x, y).r_square)
    assert_close(logistic.coef(0.1), glm_path(x, y > 2, penalty="lasso", lam_min=0.05).coef(0.1))
    assert validation.lam_1se == pytest.approx(cross_validate(x, y, "lasso", cv=3).lam_1se)
    assert_same_path(plus_path_gram(stats), plus_path(x, y))
