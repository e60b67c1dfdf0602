"""`GridPath`: its levels, look-ups, storage, and use in the statistics."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from plus_py import (
    MCP,
    GLMPath,
    GridPath,
    LevelNotReachedError,
    Path,
    PathWarning,
    StopReason,
    convexity,
    glm_path,
    grid_path,
    inference,
    load_path,
    plus_path,
    risk,
    selection,
)
from tests.engine.grid.test_solutions import FAMILIES, PseudoHuber, data, thinned
from tests.support import assert_close, regression

X, Y = regression(100, 20)
EXACT = plus_path(X, Y, "lasso")


def lasso(**options):
    return grid_path(X, Y, penalty="lasso", **options)


def test_it_has_the_members_of_the_other_paths():
    members = {name for kind in (Path, GLMPath) for name in dir(kind) if not name.startswith("_")}
    assert members <= set(dir(GridPath))


@pytest.mark.parametrize(("p", "ratio"), [(20, 0.001), (200, 0.01)])
def test_the_default_levels(p, ratio):
    X, y = regression(100, p)
    top = plus_path(X, y, lam_min_ratio=1).lambdas[0]
    assert_close(grid_path(X, y).lambdas, top * np.geomspace(1, ratio, 100))


@pytest.mark.parametrize("levels", [[0.3], [0.01, 50, 0.3, 0.3, 9], [99], [0], [0.5, 0]])
def test_given_levels_are_the_paths_levels(levels):
    path = lasso(levels=levels)
    assert path.lambdas.tolist() == sorted(set(levels), reverse=True)
    assert path.stop_reason is (StopReason.LAM_MIN if min(levels) else StopReason.LEAST_SQUARES)
    asked = [*path.lambdas, 1.3 * min(levels) + 0.01, np.inf]
    np.testing.assert_allclose(path.coef(asked), EXACT.coef(asked), atol=1e-7)
    np.testing.assert_allclose(path.intercept(asked), EXACT.intercept(asked), atol=1e-6)


def test_a_constant_y_has_one_level():
    path = grid_path(X, np.full(100, 3.0))
    assert path.lambdas.tolist() == [0]
    assert path.intercept(0) == 3
    assert not grid_path(X, np.full(100, 3.0), levels=[1, 0]).coefs.nnz


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 0}, "levels must"),
        ({"levels": 0.5}, r"for one level write \[0.5\]"),
        ({"levels": []}, "at least one level"),
        ({"levels": [1, -1]}, "negative"),
        ({"levels": [np.inf]}, "finite"),
        ({"levels": [1], "lam_min_ratio": 0.1}, "not both"),
        ({"lam_min_ratio": 0}, "positive"),
        ({"lam_min_ratio": 2}, "between 0 and 1"),
        ({"tol": 0}, "tol must be finite and positive"),
        ({"tol": 1}, "tol must be below 1"),
        ({"strata": np.zeros(100)}, "only for family='cox'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lasso(**options)


def test_between_levels_it_solves_and_below_them_it_refuses():
    path = lasso(levels=3, lam_min_ratio=0.01)
    between = np.geomspace(*path.lambdas[[0, -1]], 17)
    assert_close(path.coef(between), EXACT.coef(between), 1e-7)
    assert_close(path.rss(between), EXACT.rss(between), 1e-7)
    assert_close(path.predict(X, between), EXACT.predict(X, between), 1e-7)
    with pytest.raises(LevelNotReachedError, match="extend"):
        path.coef(path.lambdas[-1] / 2)


def test_max_active_and_extend():
    short = lasso(max_active=4)
    assert short.stop_reason is StopReason.MAX_ACTIVE
    assert short.coefs[[-1]].nnz <= 4
    longer = short.extend(lam_min=0.02)
    assert longer.lambdas[-1] == 0.02
    assert_close(longer.lambdas[:-1], lasso().lambdas[: len(longer.lambdas) - 1])
    assert_close(longer.extend().coef(0), EXACT.coef(0), 1e-7)
    with pytest.warns(PathWarning, match="max_steps"):
        assert len(short.extend(max_steps=2).lambdas) == len(short.lambdas) + 2


def test_names_reach_its_tables_and_plot():
    frame = pd.DataFrame(X).add_prefix("gene ")
    path = grid_path(frame, Y)
    first = plus_path(frame, Y).events[0]
    assert path.events[0][2:5] == first[2:5]
    assert first.name in repr(path.summary(0.3))
    assert first.name in path._repr_html_()
    assert "levels=100" in repr(path)
    assert path.plot(log=True, first_visits=True).lines


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_a_stored_path_solves_between_its_levels_and_extends(tmp_path, family, container):
    X, y = data(family, 80, 900)
    X = container(thinned(X, 0.5))
    options = {"offset": np.linspace(0, 1, 80), "sample_weight": np.arange(80) % 3, "ridge": 0.2}
    path = grid_path(X, y, family, MCP(8), levels=20, lam_min_ratio=0.5, **options)
    exact = glm_path(X, y, family, MCP(8), lam_min_ratio=0.3, **options)
    path.save(tmp_path / "grid.npz")
    between = np.sqrt(path.lambdas[1:] * path.lambdas[:-1])
    lower = 0.4 * path.lambdas[0]
    stored = load_path(tmp_path / "grid.npz"), pickle.loads(pickle.dumps(path)), copy.copy(path)
    for each in stored:
        assert repr(each) == repr(path)
        assert_close(each.coefs.toarray(), path.coefs.toarray(), 0)
        assert_close(each.coef(between), exact.coef(between), 1e-6)
        assert_close(each.df(between), exact.df(between), 1e-6)
        assert_close(each.extend(lam_min=lower, X=X, y=y).coef(lower), exact.coef(lower), 1e-6)


def test_a_wide_path_keeps_few_columns_and_does_not_see_later_changes_to_x():
    X, y = regression(100, 5000)
    path = grid_path(X, y, penalty="lasso", levels=20, lam_min_ratio=0.4)
    between = np.sqrt(path.lambdas[-1] * path.lambdas[-2])
    expected = plus_path(X, y, "lasso", lam_min=between).coef(between)
    assert len(pickle.dumps(path)) < X.nbytes / 4
    X[:] = 0
    assert_close(path.coef(between), expected, 1e-7)


def test_a_stored_path_says_when_it_cannot_vouch_for_the_columns_that_it_lacks():
    X, y = regression(100, 3000)
    factor = np.append(np.ones(2999), 1e-3)
    y = X[:, :5] @ [5, 4, 3, 2, 1]
    basis = np.linalg.qr(np.column_stack([X[:, :5], np.ones(100)]))[0]
    X[:, 5:] -= basis @ (basis.T @ X[:, 5:])
    path = grid_path(X, y, penalty="lasso", levels=4, lam_min_ratio=0.1, penalty_factor=factor)
    levels = np.geomspace(*path.lambdas[[0, -1]], 50)
    stored = pickle.loads(pickle.dumps(path))
    with pytest.warns(PathWarning, match="checked only on the columns"):
        unproved = stored.coef(levels)
    assert_close(unproved, path.coef(levels), 1e-7)
    assert_close(stored.extend(X=X, y=y, lam_min_ratio=1).coef(levels), unproved, 1e-7)


def test_a_path_with_a_users_loss_is_pickled_but_not_saved(tmp_path):
    path = grid_path(X, Y, PseudoHuber(), levels=10)
    assert_close(pickle.loads(pickle.dumps(path)).coef(0.1), path.coef(0.1))
    with pytest.raises(TypeError, match="pickle this path"):
        path.save(tmp_path / "grid.npz")


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("kept", lambda kept: kept + 1, "damaged"),
        ("point_lam", lambda lam: lam[::-1], "levels do not fall"),
        ("dense_columns", lambda Z: Z[1:], "damaged"),
        (
            "header",
            lambda text: np.frombuffer(text.tobytes().replace(b'n": 1,', b'n": 2,'), np.uint8),
            "upgrade",
        ),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, name, change, message):
    lasso().save(tmp_path / "grid.npz")
    arrays = dict(np.load(tmp_path / "grid.npz"))
    np.savez(tmp_path / "changed.npz", **arrays | {name: change(arrays[name])})
    with pytest.raises(ValueError, match=message):
        load_path(tmp_path / "changed.npz")


@pytest.mark.parametrize("rule", ["universal", "scaled", "mfdr", "cp", "aic", "bic", "ebic"])
@pytest.mark.parametrize("penalty", ["lasso", MCP(8)])
def test_least_squares_rules_choose_as_on_the_exact_path(rule, penalty):
    path = grid_path(X, Y, penalty=penalty, levels=400)
    exact = plus_path(X, Y, penalty)
    chosen, expected = selection.select(path, rule), selection.select(exact, rule)
    assert chosen.sigma == pytest.approx(expected.sigma, rel=0.005)
    assert chosen.lam == pytest.approx(expected.lam, rel=1e-6 if rule == "scaled" else 0.02)
    assert_close(chosen.coef, exact.coef(chosen.lam), 1e-6)
    assert chosen.plot().lines
    if rule in ("cp", "aic", "bic", "ebic"):
        values = [selection.criterion(each, [0.3, 0.1], rule, 1.0) for each in (path, exact)]
        assert_close(*values, 1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_rules_and_false_discoveries_of_the_other_families(family):
    X, y = data(family, 200, 30)
    path = grid_path(X, y, family, "lasso", lam_min_ratio=0.03)
    exact = glm_path(X, y, family, "lasso", lam_min_ratio=0.02)
    levels = path.lambdas[1:]
    rates = inference.marginal_fdr(exact, levels)
    assert_close(inference.marginal_fdr(path, levels), rates, 1e-6)
    assert selection.select(path, "mfdr").lam == path.lambdas[np.argmax(rates > 0.1)]
    assert selection.select(path).lam == pytest.approx(selection.select(exact).lam)
    chosen = selection.select(path, "bic")
    values = selection.criterion(exact, np.append(exact.lambdas[0], levels), "bic")
    assert chosen.lam == path.lambdas[values.argmin()]
    assert chosen.plot().lines


def test_what_needs_the_exact_path_traces_it():
    path = lasso()
    stored = pickle.loads(pickle.dumps(path))
    assert_close(inference.marginal_fdr(stored, 0.2), inference.marginal_fdr(EXACT, 0.2), 1e-6)
    assert_close(risk.residual_variance(stored, 0.2), risk.residual_variance(EXACT, 0.2), 1e-7)
    assert_close(risk.cp(path, 0.2), risk.cp(EXACT, 0.2))
    assert_close(risk.cp(stored, 0.2, X=X, y=Y), risk.cp(EXACT, 0.2))
    assert (path.segments[3].eta == EXACT.segments[3].eta).all()
    assert convexity.local_minimisers(path).all()
    (solution,) = selection.solutions(stored, 0.2)
    assert_close(solution.coef, EXACT.coef(0.2))
    with pytest.raises(ValueError, match="pass X and y again"):
        risk.cp(stored, 0.2)


def test_sparse_columns_stay_sparse_when_active_or_unpenalised():
    rng = np.random.default_rng(0)
    X = sparse.csc_array((rng.random(40_000), rng.integers([[20_000], [1000]], size=(2, 40_000))))
    y = X @ rng.normal(size=1000) + rng.normal(size=20_000)
    factor = np.arange(1000) >= 300
    tracemalloc.start()
    path = grid_path(X, y, penalty="lasso", levels=20, lam_min_ratio=0.02, penalty_factor=factor)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert path.coefs[[-1]].nnz > 900
    assert peak < 8 * 20_000 * 1000 / 10
