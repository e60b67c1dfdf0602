"""The saved path and the pickles that the first release's own tests froze."""

import pickle

import numpy as np
import pytest

from plus_py import MCP, cross_validate, glm_path, load_path, plus, plus_path, plus_path_gram
from tests.paths.test_storage import OPTIONS
from tests.released.results import FROZEN
from tests.support import assert_close, assert_same_path


def test_version_1_opens_for_good():
    path = load_path(FROZEN / "path_v1.npz")
    data = np.loadtxt(FROZEN / "path_v1_data.csv", delimiter=",")
    x, y = data[:, 1:], data[:, 0]
    assert (path.penalty, path.feature_names[9], path.at_folds) == (MCP(2), "größe 9", "jump")
    assert len(path.jumps)
    assert path.verify(x, y) < 1e-10
    refitted = plus_path(x, y, MCP(2), lam_min=0.1, **OPTIONS)
    assert_same_path(path, refitted)
    for method in ("intercept", "rss", "df"):
        assert_close(getattr(path, method)([0.5, 0.1]), getattr(refitted, method)([0.5, 0.1]))
    assert_same_path(path.extend(X=x, y=y), refitted.extend())


def test_the_first_releases_pickles_open_for_good():
    data = np.loadtxt(FROZEN / "path_v1_data.csv", delimiter=",")
    x, y = data[:, 1:], data[:, 0]
    fit, logistic, validation, stats = pickle.loads((FROZEN / "fits_v1.pickle").read_bytes())
    assert_close(fit.r_square, plus(x, y).r_square)
    assert_close(logistic.coef(0.1), glm_path(x, y > 2, penalty="lasso", lam_min=0.05).coef(0.1))
    assert validation.lam_1se == pytest.approx(cross_validate(x, y, "lasso", cv=3).lam_1se)
    assert_same_path(plus_path_gram(stats), plus_path(x, y))
