"""`max_variables`, `relax`, and taking another point of the trade between size and error."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn.linear_model import Lars, LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import tuning_sweep
from plus_py import (
    RelaxedPath,
    cross_validate,
    datasets,
    estimators,
    glm_path,
    plus_path,
    selection,
)
from tests.engine.grid.test_solutions import FAMILIES, data
from tests.support import assert_close, regression, shared_table
from tests.tuning.test_solvers import ESTIMATORS

X, Y = regression(120, 30, 0.7, noise=1.5)
FOLDS = np.arange(120) % 4
AUTO = {"gamma": "auto", "ridge": "auto", "relax": "auto"}


def size(result):
    return np.count_nonzero(result.path.coef(result.lam))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [{}, AUTO, {"solver": "grid", "relax": "auto"}], ids=str)
def test_the_limit_holds_and_the_model_is_that_of_the_path(family, options):
    x, y = data(family, 150, 20)
    kind = getattr(estimators, ESTIMATORS[family] + "CV")
    model = kind(cv=3, max_variables=2, **options).fit(sparse.csr_array(x), y)
    assert 0 < np.count_nonzero(model.coef_) == len(model.summary().names) <= 2
    stored = pickle.loads(pickle.dumps(model))
    assert_close(stored.cv_.path.coef(model.alpha_), np.ravel(model.coef_), 1e-9)
    assert_close(stored.predict(x), model.predict(x), 0)
    assert size(stored.cv_.with_at_most(1)) <= 1


def test_folds_are_scored_at_equal_size():
    x, y = regression(120, 30, 0.0)

    def just_before_one_more_enters(path, count):
        return [event.lam for event in path.events if event.kind == "enter"][count]

    result = cross_validate(x, y, "lasso", cv=FOLDS, max_variables=3)
    whole = plus_path(x, y, "lasso")
    for count in range(4):
        errors = []
        for out in np.arange(4)[:, None] == FOLDS:
            path = plus_path(x[~out], y[~out], "lasso")
            fitted = path.predict(x[out], just_before_one_more_enters(path, count))
            errors.append(np.mean((y[out] - fitted) ** 2))
        level = just_before_one_more_enters(whole, count) if count else 1e9
        assert result.error(level) == pytest.approx(np.mean(errors))


@pytest.mark.parametrize("k", [1, 3, 6])
def test_a_smaller_limit_needs_no_new_search(k):
    larger, own = (
        cross_validate(X, Y, "auto", ridge="auto", relax="auto", cv=FOLDS, max_variables=most)
        for most in (10, k)
    )
    taken = larger.with_at_most(k)
    assert (taken.penalty, taken.ridge, taken.relax) == (own.penalty, own.ridge, own.relax)
    assert_close(taken.path.coef(taken.lam), own.path.coef(own.lam), 1e-8)
    assert taken.error(taken.lam) == pytest.approx(own.error(own.lam))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_any_search_gives_its_smaller_models(family):
    result = cross_validate(*data(family, 150, 20), "lasso", family=family, cv=4)
    limited = [result.with_at_most(k) for k in range(size(result) + 1)]
    assert all(size(each) <= k for k, each in enumerate(limited))
    errors = [each.error(each.lam) for each in limited]
    assert errors == sorted(errors, reverse=True)
    assert limited[-1].lam == pytest.approx(result.lam)
    assert pickle.loads(pickle.dumps(limited[2])).lam == limited[2].lam


REFITTERS = {
    "gaussian": LinearRegression(),
    "binomial": LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12),
    "poisson": PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12),
}


@pytest.mark.parametrize("family", REFITTERS)
def test_relaxed_fits_are_blends_with_the_refit(family):
    x, _, beta = datasets.autoregressive(150, 12, 4, 0.6, seed=0)
    y = tuning_sweep.response(x @ beta, family, False, np.random.default_rng(0))
    weights = 1 + np.arange(150) % 3
    result = cross_validate(x, y, "lasso", family=family, relax="auto", sample_weight=weights, cv=3)
    plain, half, whole = (each.path for each in result.candidates)
    plain = plain.extend()
    assert [each.relax for each in result.candidates] == [0, 0.5, 1]
    level = whole.lambdas[-1]
    used = plain.coef(level) != 0
    assert used.sum() > 1
    refit = REFITTERS[family].fit(x[:, used], y, weights)
    assert_close(whole.coef(level)[used], refit.coef_.ravel(), 1e-7)
    shared = max(level, half.lambdas[-1])
    assert_close(half.coef(shared), (plain.coef(shared) + whole.coef(shared)) / 2, 1e-7)
    means = refit.predict_proba(x[:, used])[:, 1] if family == "binomial" else None
    means = refit.predict(x[:, used]) if means is None else means
    assert_close(whole.predict(x, level), means, 1e-7)
    assert_close(whole.coef(1.01 * level), whole.coef(whole.lambdas[-2]), 0)


def test_a_relaxed_cox_fit_is_the_partial_likelihoods_maximum():
    x, y = data("cox", 150, 12)
    whole = cross_validate(x, y, "lasso", family="cox", relax="auto", cv=3).candidates[2].path
    coef = whole.coef(whole.lambdas[6])
    assert_close(coef[coef != 0], glm_path(x[:, coef != 0], y, "cox", "lasso").coef(0), 1e-7)


def test_the_held_out_error_of_a_refit_equals_refits():
    whole = cross_validate(X, Y, "lasso", cv=FOLDS, relax="auto").candidates[2]
    errors = []
    for out in np.arange(4)[:, None] == FOLDS:
        used = plus_path(X[~out], Y[~out], "lasso").coef(whole.lam) != 0
        refit = LinearRegression().fit(X[~out][:, used], Y[~out])
        errors.append(np.mean((Y[out] - refit.predict(X[out][:, used])) ** 2))
    assert whole.error(whole.lam) == pytest.approx(np.mean(errors))


def test_a_refit_keeps_signs_and_an_offset():
    offset = np.linspace(0, 3, 120)
    result = cross_validate(X, Y, "lasso", positive=True, offset=offset, relax="auto", lam_min=0.01)
    plain, _, whole = (each.path for each in result.candidates)
    level = whole.lambdas[-1]
    used = plain.extend().coef(level) != 0
    centred = X[:, used] - X[:, used].mean(axis=0)
    assert_close(whole.coef(level)[used], optimize.nnls(centred, Y - offset)[0], 1e-7)


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
def test_a_refit_that_separates_is_never_chosen():
    y = X[:, 0] + X[:, 1] > X[:, :2].sum(axis=1).mean()
    plain, *relaxed = cross_validate(X, y, "lasso", family="binomial", relax="auto").candidates
    assert plain.path.coef(plain.lam)[:2].all()
    for each in relaxed:
        assert not each.path.coef(each.lam)[:2].all()
        assert each.lam >= each.path.lambdas.min()


def test_unpenalised_columns_count():
    factor = np.r_[0, 0, np.ones(28)]
    result = cross_validate(X, Y, penalty_factor=factor, max_variables=3, relax="auto")
    assert result.path.coef(result.lam)[:2].all()
    assert size(result) <= 3
    with pytest.raises(ValueError, match="less than the number of unpenalised columns"):
        cross_validate(X, Y, penalty_factor=factor, max_variables=1)
    with pytest.raises(ValueError, match="no model with at most 1 variables"):
        result.with_at_most(1)


def test_the_plot_shows_every_size_of_every_candidate():
    result = cross_validate(X, Y, "lasso", cv=FOLDS, max_variables=4, relax="auto")
    ax = result.plot()
    assert ax.get_xlabel() == "variables selected"
    assert [line.get_label() for line in ax.lines] == ["L1()", "L1(), relax 0.5", "L1(), relax 1"]
    assert all(line.get_xdata().tolist() == [0, 1, 2, 3, 4] for line in ax.lines)


def test_what_needs_the_penalised_path_says_so():
    path = cross_validate(X, Y, "lasso", cv=FOLDS, relax="auto").candidates[1].path
    assert isinstance(path, RelaxedPath)
    assert "relax=0.5" in repr(path)
    with pytest.raises(TypeError, match=r"use its \.penalised"):
        selection.select(path, "bic")
    assert path.penalised.verify(X, Y) < 1e-10


@pytest.mark.parametrize(
    "options", [{"max_variables": 0}, {"max_variables": 2.5}, {"relax": 0.5}, {"relax": "yes"}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        cross_validate(X, Y, **options)


@pytest.mark.parametrize("name", ["meatspec", "solubility"])
def test_five_variables_predict_real_data_a_fifth_better_than_the_first_five(name):
    table = shared_table(name)
    x, y = table.iloc[:, 1:].to_numpy(), table.iloc[:, 0].to_numpy()
    outer = KFold(3, shuffle=True, random_state=0)
    auto, lasso = (
        -cross_val_score(model, x, y, scoring="neg_mean_squared_error", cv=outer).mean()
        for model in (
            estimators.PlusRegressorCV(max_variables=5, **AUTO),
            make_pipeline(StandardScaler(), Lars(n_nonzero_coefs=5)),
        )
    )
    assert auto < 0.8 * lasso


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_lowest_level_holds_beside_the_limit(family):
    x, y = data(family, 150, 20)
    free = cross_validate(x, y, "lasso", family=family, max_variables=3)
    assert (
        cross_validate(x, y, "lasso", family=family, max_variables=3, lam_min=1e-9).lam == free.lam
    )
    for lam_min in (1.1 * free.lowest, 1e3):
        with warnings.catch_warnings(action="ignore"):
            result = cross_validate(x, y, "lasso", family=family, max_variables=3, lam_min=lam_min)
        assert result.lam >= result.lowest >= lam_min


def test_a_limit_can_be_widened_again_but_not_beyond_the_searchs():
    result = cross_validate(X, Y, "lasso", cv=FOLDS, max_variables=6)
    assert result.with_at_most(1).with_at_most(6).lam == result.lam < result.with_at_most(1).lam
    with pytest.raises(ValueError, match="the search had max_variables=6"):
        result.with_at_most(7)


def test_the_grid_finds_sizes_between_its_levels():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 6))
    y = x[:, :4].sum(axis=1) + 0.1 * rng.normal(size=3000)
    for k in (1, 2, 3):
        assert size(cross_validate(x, y, "lasso", max_variables=k, solver="grid", cv=3)) == k


def test_separation_beyond_the_limit_needs_no_ridge():
    y = X[:, 0] + 0.3 * X[:, 9] > X[:, 0].mean() + 0.3 * X[:, 9].mean()
    result = cross_validate(X, y, family="binomial", max_variables=1)
    assert (size(result), result.ridge) == (1, 0)


def test_a_relaxed_path_draws_steps_and_names_its_end():
    path = cross_validate(X, Y, "lasso", cv=FOLDS, relax="auto").candidates[2].path
    levels, drawn = path.plot().lines[0].get_data()
    assert (drawn[:-1:2] == drawn[1::2]).all()
    assert (levels[:-1:2] > levels[1::2]).all()
    with pytest.raises(ValueError, match="lowest level that was refitted"):
        path.coef(1e-9)
