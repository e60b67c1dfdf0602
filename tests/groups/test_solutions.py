"""Groups, classes and outputs on the grid solver."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from plus_py import L1, MCP, SCAD, glm_path, grid_path, load_path, plus_path
from plus_py.engine.state import DIVERGED
from tests import support
from tests.engine.grid.test_solutions import thinned
from tests.groups.support import FAMILIES, problem, violation
from tests.support import assert_close

GROUPS = np.array([0, 1, 0, 2, 2, 2, 3, 1, 4, 4, 5, 0])
CONTAINERS = [np.asarray, sparse.csc_array]


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@pytest.mark.parametrize("family", FAMILIES)
@given(
    st.integers(12, 70), st.integers(3, 30), support.seeds,
    st.sampled_from([L1(), MCP(3), MCP(20), SCAD(4)]), st.sampled_from([0, 0.05]),
    st.sampled_from(CONTAINERS), st.booleans(),
)  # fmt: skip
def test_the_optimality_conditions_hold(family, n, p, seed, penalty, ridge, container, is_weighted):
    X, y, name = problem(family, n, p, seed)
    rng = np.random.default_rng(seed)
    groups = rng.integers(0, rng.integers(1, p), p)
    X = thinned(X, rng.choice([0.3, 1]), seed)
    X[:, -1] = X[:, groups == groups[-1]][:, :2].sum(axis=1)  # which lowers that group's rank
    weights = np.append(np.ones(4), rng.integers(0, 3, n - 4)) if is_weighted else None
    options = {"column_groups": groups, "sample_weight": weights, "ridge": ridge}
    path = grid_path(container(X), y, name, penalty, levels=8, lam_min_ratio=0.1, **options)
    may_diverge = name != "gaussian" and penalty != L1() and not ridge
    assert (
        len(path.lambdas) == 8
        or not path.lambdas[0]
        or (may_diverge and path.stop_reason in DIVERGED)
    )
    bound = 1e-8 * path.lambdas[0] + 1e-12
    assert path.verify(container(X), y) <= bound
    if family != "cox":
        for lam in (path.lambdas[-1], path.lambdas[-2:].mean()):
            assert violation(path, X, y, name, groups, lam, weights, ridge) <= bound


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"standardize": False},
        {"fit_intercept": False},
        {"ridge": 0.1, "penalty_factor": [0, 1, 2, 1, 0.5, 1]},
        {"adaptive_weights": {"3": 2.0}, "offset": True},
    ],
    ids=str,
)
def test_the_engines_agree(family, container, options):
    X, y, name = problem(family)
    X = container(thinned(X, 0.6))
    if "offset" in options:
        shape = (90, 4) if family in FAMILIES[-2:] else 90
        options = options | {"offset": np.random.default_rng(0).normal(size=shape) / 3}
    options = options | {"column_groups": GROUPS, "levels": 6, "lam_min_ratio": 0.05}
    path, expected = (
        grid_path(X, y, name, "lasso", engine=engine, **options)
        for engine in ("compiled", "reference")
    )
    assert len(path.summary(path.lambdas[-1]).names) > 3
    assert_close(path.coef(path.lambdas), expected.coef(expected.lambdas), 1e-6)
    assert max(each.verify(X, y) for each in (path, expected)) < 1e-8 * path.lambdas[0]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", ["lasso", MCP(40)], ids=repr)
def test_recoding_a_group_changes_no_prediction(family, penalty):
    X, y, name = problem(family)
    rng = np.random.default_rng(0)
    recoded = X.copy()
    recoded[:, GROUPS == 0] = X[:, GROUPS == 0] @ rng.normal(size=(3, 3)) * 1e3 + 7
    recoded = np.c_[recoded, X[:, 3:5] @ [1, -2], np.ones(90)]
    order = rng.permutation(14)
    groups = np.append(GROUPS, [2, 4])[order]
    options = {"family": name, "penalty": penalty, "levels": 10, "lam_min_ratio": 0.1, "tol": 1e-10}
    path = grid_path(X, y, column_groups=GROUPS, **options)
    for container in CONTAINERS:
        other = grid_path(container(recoded[:, order]), y, column_groups=groups, **options)
        assert_close(other.lambdas, path.lambdas)
        linear, others = (
            each.predict(x, path.lambdas[5:] * 1.001, kind="link")
            for each, x in ((path, X), (other, recoded[:, order]))
        )
        if family == "cox":  # which has no intercept
            linear, others = linear - linear[:, :1], others - others[:, :1]
        assert_close(others, linear, 1e-7)


@pytest.mark.parametrize("family", FAMILIES[:4])
def test_groups_of_one_column_give_the_ungrouped_fit(family):
    X, y, _ = problem(family)
    factors = np.linspace(0, 2, 12)
    plain = grid_path(X, y, family, "lasso", penalty_factor=factors, levels=10)
    single = grid_path(
        X,
        y,
        family,
        "lasso",
        penalty_factor=factors[::-1],
        column_groups=range(12, 0, -1),
        levels=10,
    )
    assert_close(single.coef(plain.lambdas), plain.coef(plain.lambdas), 0)
    # A constant beside each column takes the fit through the code for groups.
    padded = grid_path(
        np.c_[X, np.ones((90, 12))], y, family, "lasso",
        penalty_factor=factors, column_groups=np.arange(24) % 12, levels=plain.lambdas,
    )  # fmt: skip
    assert_close(padded.coef(plain.lambdas)[:, :12], plain.coef(plain.lambdas), 1e-6)


def test_two_classes_are_logistic_regression():
    X, y, _ = problem("binomial")
    path = grid_path(X, y, "multinomial", "lasso", levels=10)
    expected = glm_path(X, y, "binomial", "lasso")
    level = path.lambdas[4]
    assert_close(path.predict(X, level)[:, 1], expected.predict(X, level / np.sqrt(2)), 1e-7)


def test_renaming_the_classes_only_reorders_them():
    X, y, _ = problem("multinomial")
    renamed = np.array([{"a": 3, "b": 1, "c": 0, "d": 2}[label] for label in y])
    first, second = (
        grid_path(X, each, "multinomial", MCP(30), levels=20, lam_min_ratio=0.1)
        for each in (y, renamed)
    )
    assert (first.outputs, second.outputs) == (("a", "b", "c", "d"), (0, 1, 2, 3))
    level = first.lambdas[-2]
    assert first.coef(level).shape == (12, 4)
    assert_close(second.predict(X, level)[:, [3, 1, 0, 2]], first.predict(X, level), 1e-7)
    assert np.abs(first.coef(level).sum(axis=1)).max() < 1e-14
    assert (first.coef(level).all(axis=1) == first.coef(level).any(axis=1)).all()


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("family", ["gaussian", "outputs", "multinomial"])
def test_a_group_may_be_wider_than_the_rows(container, family):
    X, y, name = problem(family, 20, 70)
    groups = np.minimum(np.arange(70) // 3, 5)
    path = grid_path(container(X), y, name, "lasso", column_groups=groups, levels=10)
    assert path.coef(path.lambdas[-1])[15:].all()
    assert violation(path, X, y, name, groups, path.lambdas[-1]) < 1e-8 * path.lambdas[0]


@pytest.mark.parametrize("family", ["binomial", "multinomial"])
def test_separation_is_a_named_stop(family):
    X = problem("gaussian")[0]
    y = np.digitize(X[:, 0], np.quantile(X[:, 0], [0.5] if family == "binomial" else [0.3, 0.6]))
    with pytest.warns(UserWarning, match="without bound"):
        path = grid_path(X, y, family, MCP(8), column_groups=GROUPS)
    assert path.stop_reason in DIVERGED


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("container", CONTAINERS)
def test_a_path_is_saved_pickled_and_extended(family, container, tmp_path):
    X, y, name = problem(family, 200, 300)
    X = container(thinned(X, 0.5))
    groups = [f"g{j // 3}" for j in range(300)]
    options = {"column_groups": groups, "sample_weight": 1 + np.arange(200) % 2}
    path = grid_path(X, y, name, "lasso", levels=8, lam_min_ratio=0.6, **options)
    path.save(tmp_path / "path.npz")
    between = path.lambdas[-2:].mean()
    lower = 0.8 * path.lambdas[-1]
    expected = grid_path(X, y, name, "lasso", levels=[lower], **options)
    for stored in (load_path(tmp_path / "path.npz"), pickle.loads(pickle.dumps(path))):
        assert (repr(stored), stored.events, stored.outputs) == (
            repr(path),
            path.events,
            path.outputs,
        )
        assert_close(stored.predict(X, path.lambdas), path.predict(X, path.lambdas), 0)
        assert_close(stored.coef(between), path.coef(between), 1e-7)
        assert repr(stored.summary(path.lambdas[-1])) == repr(path.summary(path.lambdas[-1]))
        assert_close(stored.extend(lam_min=lower, X=X, y=y).coef(lower), expected.coef(lower), 1e-6)


def test_groups_are_shown_by_name():
    X, y, _ = problem("gaussian")
    path = grid_path(X, y, "gaussian", "lasso", column_groups={"size": [0, 2], "age": ["x1", "x3"]})
    assert list(path.groups)[:3] == ["size", "age", "x4"]
    assert path.groups["age"].tolist() == [1, 3]
    assert {event.name for event in path.events} == set(path.groups)
    assert {line.get_label() for line in path.plot().lines} >= {"size", "age"}
    summary = path.summary(path.lambdas[-1])
    assert summary.groups[summary.names.index("x3")] == "age"
    assert "10 of 10 groups selected" in repr(summary)
    assert grid_path(X, y, column_groups=GROUPS, max_active=2).summary(np.float64(1e9)).names == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column_groups": [1, 2]}, "has 2 labels, but X has 12 columns"),
        ({"column_groups": "auto"}, "a label for each column, or a dict"),
        ({"column_groups": [None] * 12}, "needs one label for 'x0'"),
        ({"column_groups": {"a": [0], "b": [0]}}, "cannot overlap"),
        ({"column_groups": {"a": ["nope"]}}, "'nope' in 'a', which is no column"),
        ({"column_groups": GROUPS, "penalty_factor": np.ones(12)}, "there are 6 groups"),
        ({"column_groups": GROUPS, "penalty_factor": {"z": 0}}, "names no group"),
        ({"column_groups": GROUPS, "positive": True}, "positive=True is for single coefficients"),
        ({"family": "multinomial"}, "y is continuous"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        grid_path(*problem("gaussian")[:2], **options)


def test_the_exact_paths_name_grid_path():
    X, y, _ = problem("binomial")
    for call in (
        lambda: plus_path(X, y, column_groups=GROUPS),
        lambda: glm_path(X, y, column_groups=GROUPS),
        lambda: glm_path(X, y, "multinomial"),
    ):
        with pytest.raises(ValueError, match="use grid_path"):
            call()
