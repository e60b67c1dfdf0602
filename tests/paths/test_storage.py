import io
import json
import pickle
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from plus_py import (
    SCAD,
    GLMPath,
    glm_path,
    load_path,
    plus,
    plus_path,
)
from plus_py.glm import Binomial
from plus_py.paths import formats
from plus_py.paths.base import core_of
from tests.released.results import make_all, readings
from tests.support import PENALTIES, assert_same_path, regression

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
    arrays, file = formats.encode_linear(core_of(plus_path(X, Y))), tmp_path / "fit.npz"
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


GLM_PATHS = {name: path for name, path in make_all().items() if isinstance(path, GLMPath)}


@pytest.mark.parametrize("name", [name for name in GLM_PATHS if "own loss" not in name])
def test_a_glm_path_round_trips(tmp_path, name):
    GLM_PATHS[name].save(tmp_path / "fit")
    assert readings(load_path(tmp_path / "fit"), name) == readings(GLM_PATHS[name], name)


def test_an_own_loss_is_pickled_but_not_saved(tmp_path):
    class Tilted(Binomial):
        pass

    for path in (GLM_PATHS["dense own loss"], glm_path(X, Y > 2, Tilted(), lam_min_ratio=1)):
        with pytest.raises(TypeError, match="pickle this path"):
            path.save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())
    assert pickle.loads(pickle.dumps(GLM_PATHS["dense own loss"])).family.width == 2


@pytest.mark.parametrize("name", ["dense poisson with offset", "sparse poisson with offset"])
def test_a_glm_file_with_a_member_cut_short_is_refused(tmp_path, name):
    arrays = formats.encode_smooth(core_of(GLM_PATHS[name]))
    for member in arrays.keys() - {"knots", "curvatures"}:
        np.savez(tmp_path / "fit.npz", **arrays | {member: arrays[member][:-1]})
        with pytest.raises(ValueError, match="is damaged"):
            load_path(tmp_path / "fit.npz")


def with_member(source, target, name, content):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for member in {*old.namelist(), name}:
            new.writestr(member, content if member == name else old.read(member))


def declaring(shape, descr="<f8"):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": descr, "fortran_order": False, "shape": shape}
    )
    return stream.getvalue()


@pytest.mark.parametrize("shape", [(10**12,), (2**70,), (-1,), (0, 2**70), (2**40, 2**40), (3,)])
def test_a_declared_shape_is_checked_before_it_is_read(tmp_path, shape):
    for path in (plus_path(X, Y), GLM_PATHS["sparse poisson with offset"]):
        path.save(tmp_path / "fit")
        for name in zipfile.ZipFile(tmp_path / "fit").namelist():
            with_member(tmp_path / "fit", tmp_path / "bad", name, declaring(shape))
            with pytest.raises(ValueError, match="is damaged"):
                load_path(tmp_path / "bad")


def test_only_the_members_that_fit_and_are_used_are_unpacked(tmp_path):
    path, large = plus_path(X, Y), declaring((10**7,)) + bytes(8 * 10**7)
    path.save(tmp_path / "fit")
    with_member(tmp_path / "fit", tmp_path / "extra", "unused.npy", large)
    with_member(tmp_path / "fit", tmp_path / "long", "beta.npy", large)
    tracemalloc.start()
    assert_identical(load_path(tmp_path / "extra", max_bytes=10**6), path)
    with pytest.raises(ValueError, match=r"beta is not \d+ finite numbers"):
        load_path(tmp_path / "long")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7
    with pytest.raises(ValueError, match="more than max_bytes=500; if you trust"):
        load_path(tmp_path / "fit", max_bytes=500)


def test_a_read_only_file_is_not_replaced(tmp_path):
    file = tmp_path / "fit"
    file.write_bytes(b"old")
    file.chmod(0o444)
    with pytest.raises(PermissionError, match="it is read-only"):
        plus_path(X, Y).save(file)
    assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], b"old")
