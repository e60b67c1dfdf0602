"""The argument `solver` of `cross_validate` and the estimators."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from plus_py import MCP, GLMPath, GridPath, Path, PathWarning, cross_validate, estimators, selection
from plus_py.paths.gridded import Gridded
from plus_py.paths.piecewise import Piecewise
from plus_py.tuning import cross_validation, solvers
from tests.engine.grid.test_solutions import FAMILIES, data, thinned
from tests.support import assert_close, regression

ESTIMATORS = {
    "gaussian": "PlusRegressor",
    "binomial": "PlusClassifier",
    "poisson": "PlusPoissonRegressor",
    "cox": "PlusCoxRegressor",
}


@pytest.fixture
def all_is_large(monkeypatch):
    monkeypatch.setattr(solvers, "_small_model", lambda task: 1)
    monkeypatch.setattr(cross_validation, "exactly_if_cheap", lambda task, path, *others: path)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_both_solvers_give_one_lasso_search(family, container):
    X, y = data(family, 120, 30)
    X = container(thinned(X, 0.7))
    options = {"sample_weight": np.arange(120) % 3, "offset": np.linspace(0, 0.5, 120), "cv": 4}
    grid, exact = (
        cross_validate(X, y, "lasso", family=family, solver=solver, **options)
        for solver in ("grid", "path")
    )
    assert isinstance(grid.path, GridPath)
    assert grid.lam == pytest.approx(exact.lam, rel=0.13 if family == "gaussian" else 1e-9)
    levels = grid.path.lambdas[grid.path.lambdas >= max(grid.lowest, exact.lowest)]
    assert_close(grid.error(levels), exact.error(levels), 1e-6)
    assert_close(grid.standard_error(levels), exact.standard_error(levels), 1e-5)
    assert_close(grid.path.coef(grid.lam_1se), exact.path.coef(grid.lam_1se), 1e-6)
    assert grid.plot(against="variables").lines


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("solver", ["grid", "auto"])
@pytest.mark.usefixtures("all_is_large")
def test_a_fit_at_a_level_keeps_its_numbers(family, solver):
    X, y = data(family, 120, 30)
    kind = getattr(estimators, ESTIMATORS[family])
    grid, exact = (kind(0.03, "lasso", solver=each).fit(X, y) for each in (solver, "path"))
    assert isinstance(grid.path_, GridPath)
    assert grid.alpha_ == 0.03
    assert_close(grid.coef_, exact.coef_, 1e-8 if solver == "auto" else 1e-6)
    stored = pickle.loads(pickle.dumps(grid))
    assert_close(stored.path_.coef(0.05), exact.path_.coef(0.05), 1e-6)
    assert_close(stored.predict(X), exact.predict(X), 1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("rule", ["universal", "bic", "ebic", "mfdr"])
def test_a_rule_on_the_grid_is_select_on_its_path(family, rule):
    X, y = data(family, 200, 30)
    model = getattr(estimators, ESTIMATORS[family])(rule, "lasso", solver="grid").fit(X, y)
    longer = model.path_.extend(lam_min_ratio=0.001, X=X, y=y)
    assert model.alpha_ == pytest.approx(selection.select(longer, rule).lam, rel=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_searching_estimators_take_the_grid(family):
    X, y = data(family, 120, 30)
    kind = getattr(estimators, ESTIMATORS[family] + "CV")
    model = kind(gamma="auto", ridge="auto", solver="grid", cv=3).fit(X, y)
    assert all(isinstance(each.path, GridPath) for each in model.cv_.candidates)
    stored = pickle.loads(pickle.dumps(model))
    assert_close(stored.predict(X), model.predict(X), 0)
    assert_close(stored.cv_.path.coef(model.alpha_), np.ravel(model.coef_), 0)


def test_candidates_share_one_copy_of_the_columns():
    X, y = regression(2000, 40)
    model = estimators.PlusRegressorCV(gamma="auto", ridge="auto", solver="grid", cv=3).fit(X, y)
    assert len(pickle.dumps(model)) < 2 * X.nbytes


@pytest.mark.usefixtures("all_is_large")
@pytest.mark.parametrize(("family", "exact"), [("gaussian", Path), ("binomial", GLMPath)])
def test_auto_takes_the_grid_only_where_the_answer_is_not_the_paths_own(family, exact):
    X, y = data(family, 120, 10)

    def searched(penalty, **options):
        return type(cross_validate(X, y, penalty, family=family, cv=3, **options).path)

    assert searched("lasso") is searched("auto") is searched("mcp", ridge="auto") is GridPath
    assert searched(MCP(30), ridge=1.0) is searched("lasso", max_steps=5000) is exact
    kind = getattr(estimators, ESTIMATORS[family])
    assert type(kind(0.02, "mcp").fit(X, y).path_) is exact
    assert type(kind("bic", "lasso").fit(X, y).path_) is exact
    assert type(kind(10.0, "lasso").fit(X, y).path_) is exact


@pytest.mark.parametrize(
    ("p", "container", "kind"),
    [(500, np.asarray, Piecewise), (501, np.asarray, Gridded), (201, sparse.csc_array, Gridded)],
)
def test_least_squares_keeps_its_exact_curve_up_to_the_documented_size(p, container, kind):
    X, y = regression(520, p)
    result = cross_validate(container(X), y, "lasso", cv=2)
    assert type(result._errors.mean) is kind
    assert type(result.path) is Path  # since the model chosen is small


def default_and_exact(X, y, penalty="lasso", **options):
    return [cross_validate(X, y, penalty, cv=3, solver=s, **options) for s in ("auto", "path")]


def test_a_search_on_the_grid_returns_the_exact_path_of_a_small_model():
    default, exact = default_and_exact(*data("binomial", 300, 80), family="binomial")
    assert default.lam == exact.lam
    assert default.path.events[:10] == exact.path.events[:10]


@pytest.mark.parametrize("penalty", ["lasso", "auto"])
def test_a_column_of_huge_scale_does_not_end_a_search_on_its_plateau(penalty):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 60))
    y = X[:, :5].sum(axis=1) > rng.logistic(size=500)
    X[:, 0] *= 1e8
    result = cross_validate(X, y, penalty, family="binomial", standardize=False, cv=3)
    assert result.path.coef(result.lam)[:5].all()


def test_a_search_on_separable_data_adds_the_ridge():
    X, _ = regression(400, 60, plain=True)
    y = X[:, 0] > 0
    X[:, 0] += 2 * y - 1
    with pytest.warns(PathWarning, match="separation"):
        default, exact = default_and_exact(X, y, family="binomial")
    assert (default.lam, default.ridge) == (exact.lam, exact.ridge)
    assert default.ridge > 0


@pytest.mark.usefixtures("all_is_large")
def test_a_minimum_below_the_grids_resolution_is_found_on_the_exact_path():
    X, y = regression(200, 30)
    default, exact = default_and_exact(X, y + 1e7 * X[:, 0])
    assert default.lam == pytest.approx(exact.lam)


@pytest.mark.parametrize("alpha", [0.005, 0])
def test_where_the_lasso_has_many_solutions_auto_keeps_the_exact_paths(alpha):
    columns, y = data("binomial", 2000, 10)
    quartile = columns.argsort(axis=0).argsort(axis=0) // 500
    X = np.eye(4)[quartile].reshape(2000, -1)
    default, exact = (
        estimators.PlusClassifier(alpha, "lasso", solver=solver).fit(X, y)
        for solver in ("auto", "path")
    )
    assert_close(default.coef_, exact.coef_)


@pytest.mark.usefixtures("all_is_large")
def test_copied_columns_do_not_keep_a_fit_off_the_grid():
    X, y = regression(100, 10)
    X = np.hstack([X, -X[:, :5]])
    default, exact = (
        estimators.PlusRegressor(0.01, "lasso", solver=solver).fit(X, y)
        for solver in ("auto", "path")
    )
    assert isinstance(default.path_, GridPath)
    assert_close(default.coef_, exact.coef_, 1e-8)


@pytest.mark.usefixtures("all_is_large")
def test_auto_goes_back_to_the_exact_path_if_the_grid_cannot_converge(monkeypatch):
    monkeypatch.setattr(solvers, "AS_IF_EXACT", 1e-18)
    X, y = regression(60, 10)
    assert isinstance(estimators.PlusRegressor(0.01, "lasso").fit(X, y).path_, Path)
    assert isinstance(cross_validate(X, y, "lasso", cv=3).path, Path)


def test_separation_on_the_grid_is_rescued_by_a_ridge():
    X, _ = regression(60, 5)
    with pytest.warns(PathWarning, match="separation"):
        model = estimators.PlusClassifier(0.01, solver="grid").fit(X, X[:, 0] > X[:, 0].mean())
    assert model.ridge_ > 0
    assert model.alpha_ == 0.01


def test_the_splits_may_run_in_other_processes():
    joblib = pytest.importorskip("joblib")
    X, y = regression(60, 10)
    with joblib.parallel_config(backend="loky"):
        apart = cross_validate(X, y, solver="grid", cv=3, n_jobs=2)
    assert apart.lam == cross_validate(X, y, solver="grid", cv=3).lam


def test_an_unknown_solver_is_refused():
    X, y = regression()
    with pytest.raises(ValueError, match="solver must be 'auto', 'path' or 'grid'"):
        cross_validate(X, y, solver="cd")
    with pytest.raises(ValueError, match="solver must be"):
        estimators.PlusRegressor(solver=None).fit(X, y)
