"""The model returned is the one that was scored, and no far better one lies on its path."""

import numpy as np
import pytest
from scipy import special
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.model_selection import KFold, RepeatedKFold, ShuffleSplit, TimeSeriesSplit

from benchmarks import tuning_sweep
from plus_py import PathWarning, cross_validate, datasets, glm_path, plus_path, selection
from plus_py.estimators import (
    PlusClassifier,
    PlusClassifierCV,
    PlusPoissonRegressor,
    PlusPoissonRegressorCV,
    PlusRegressor,
    PlusRegressorCV,
)
from plus_py.losses.families import as_family
from plus_py.paths.piecewise import Piecewise
from plus_py.tuning import by_rule, scout
from tests.engine.smooth.test_glm import simulated
from tests.support import assert_close, regression, shared_table


def hidden_pair(seed, n, gap):
    """Columns 0 and 1 say nothing alone. Their difference has unit variance."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 6))
    X[:, 1] = X[:, 0] + gap * X[:, 1]
    return rng, X, (X[:, 0] - X[:, 1]) / gap


def unpenalised_logistic(X, y):
    return LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10).fit(X, y)


@pytest.mark.parametrize("one_se", [False, True])
@pytest.mark.parametrize("scoring", [None, "roc_auc"])
def test_the_refit_is_not_empty_where_the_splits_have_a_variable(scoring, one_se):
    rng = np.random.default_rng(4)
    X = rng.normal(size=(300, 4))
    y = rng.random(300) < special.expit(2.5 * X[:, 0])
    model = PlusClassifierCV(cv=TimeSeriesSplit(5), scoring=scoring, one_se=one_se).fit(X, y)
    assert model.coef_[0, 0] == pytest.approx(unpenalised_logistic(X[:, :1], y).coef_[0, 0], 0.05)


@pytest.mark.parametrize("one_se", [False, True])
@pytest.mark.parametrize("gamma", [3.7, "auto"])
def test_the_refit_has_the_pair_that_the_splits_have(gamma, one_se):
    rng, X, signal = hidden_pair(1, 200, 0.02)
    y = signal + 0.5 * X[:, 2] + 0.2 * rng.normal(size=200)
    model = PlusRegressorCV(gamma=gamma, one_se=one_se).fit(X, y)
    assert np.mean((y - model.predict(X)) ** 2) < model.cv_.error(model.alpha_) < 0.06


def test_where_the_null_model_was_scored_the_refit_is_null():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 3)), rng.normal(size=60)
    y[40:] -= 3 * np.sign(X[:40].T @ y[:40]) @ X[40:].T  # every trend reverses
    result = cross_validate(X, y, cv=[(np.arange(40), np.arange(40, 60))])
    assert result.lam == result.path.lambdas[0] > plus_path(X[:40], y[:40]).lambdas[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "variant"),
    [(seed, "plain") for seed in range(0, 1000, 23)]
    + [(seed, variant) for variant in tuning_sweep.VARIANTS[1:] for seed in range(1, 50, 8)],
)
def test_a_slice_of_the_sweep(seed, variant):
    outcome = tuning_sweep.outcome(seed, variant)
    assert outcome.over_scored < tuning_sweep.MUCH_WORSE
    assert outcome.over_best < tuning_sweep.MUCH_WORSE
    assert outcome.over_null < 1 or outcome.kind not in ("one strong", "several")


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@pytest.mark.parametrize("model", [PlusRegressor("bic"), PlusRegressorCV()], ids=repr)
def test_least_squares_finds_a_pair_behind_hundreds_of_columns(model):
    rng, X, signal = hidden_pair(0, 1000, 0.02)
    X = np.c_[X, rng.normal(size=(1000, 494))]
    y = signal + X[:, 2] + 0.3 * rng.normal(size=1000)
    assert model.fit(X, y).score(X, y) > 0.9


def test_rounding_y_does_not_hide_a_pair():
    rng, X, signal = hidden_pair(3, 200, 0.02)
    y = (2 * signal + 0.5 * rng.normal(size=200)).round()
    found, right = (cross_validate(X, y, cv=5, lam_min=lowest) for lowest in (None, 0))
    assert found.error(found.lam) < 1.1 * right.error(right.lam) < 0.5


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("solver", ["path", "grid"])
def test_the_null_model_is_a_candidate_with_its_own_error(family, solver):
    loss = as_family(family)
    folds = np.arange(100) % 4
    nulls = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(100, 8)), 1.0 * (rng.random(100) < 0.4)
        means = np.array([y[folds != k].mean() for k in folds])
        linear = {"gaussian": means, "binomial": special.logit(means), "poisson": np.log(means)}
        null_error = 2 * loss.value(y, linear[family]).mean()
        result = cross_validate(X, y, family=family, cv=folds, solver=solver)
        assert result.error(1e9) == pytest.approx(null_error)
        assert result.error(result.lam) <= null_error * (1 + 1e-9)
        if not result.path.coef(result.lam).any():
            nulls += 1
            assert result.error(result.lam) == pytest.approx(null_error)
    assert nulls >= 3


@pytest.mark.parametrize("max_steps", [20, 30, 50])
def test_a_split_that_uses_up_its_steps_is_reported(max_steps):
    X, y, _ = datasets.autoregressive(100, 50, 10, correlation=0.5, seed=0)
    with pytest.warns(PathWarning, match="max_steps"):
        result = cross_validate(X, y, cv=5, max_steps=max_steps)
    assert result.path.coef(result.lam).any()


def test_a_score_that_has_levelled_off_ends_the_search():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 8))
    y = rng.random(600) < special.expit(1.5 * X[:, 0] - X[:, 1] - 3)

    def auc(model, rows, truth):
        risk = model.decision_function(rows)
        return np.mean(risk[truth][:, None] > risk[~truth])

    model = PlusClassifierCV("lasso", class_weight="balanced", scoring=auc).fit(X, y)
    assert model.alphas_[-1] > 1e-5 * model.alphas_[0]


def test_the_scout_of_a_large_problem_is_no_larger_than_the_search(monkeypatch):
    scouts = []
    scouted = by_rule.scouted
    monkeypatch.setattr(by_rule, "scouted", lambda *a: scouts.append(scouted(*a)) or scouts[-1])
    monkeypatch.setitem(scout._LEAST_BUDGET, "other", 0)
    model = PlusClassifier().fit(*simulated("binomial", 1000, 150))
    largest = model.path_.coefs.count_nonzero(axis=1).max()
    assert 0 < max(each.trace.points["size"].max() for each in scouts) <= 2 * largest + 1


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@pytest.mark.parametrize("rule", ["aic", "bic", "ebic"])
@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
@pytest.mark.parametrize("sigma", [None, 0.5])
def test_a_rule_finds_its_minimum_below_a_plateau(rule, penalty, sigma):
    rng, X, signal = hidden_pair(1, 200, 0.05)
    y = signal + 0.5 * rng.normal(size=200)
    expected = selection.select(plus_path(X, y, penalty), rule, sigma)
    model = PlusRegressor(rule, penalty, sigma=sigma).fit(X, y)
    assert (model.alpha_, model.sigma_) == pytest.approx((expected.lam, expected.sigma))
    assert model.coef_[:2].all()


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@pytest.mark.parametrize("rule", ["aic", "bic", "ebic"])
@pytest.mark.parametrize("name", ["meatspec", "prostate", "gasoline", "crime", "heart", "colon"])
def test_a_rule_is_select_on_the_whole_path_of_real_data(name, rule):
    table = shared_table(name)
    X, y = table.iloc[:, 1:], table.iloc[:, 0]
    if name in ("heart", "colon"):
        path, model = glm_path(X, y, penalty="lasso"), PlusClassifier(rule, "lasso")
    else:
        path, model = plus_path(X, y, "lasso", lam_min=0), PlusRegressor(rule, "lasso")
    assert model.fit(X, y).alpha_ == pytest.approx(selection.select(path, rule).lam)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "model", [PlusClassifier(), PlusClassifier("bic", "lasso"), PlusClassifierCV()], ids=repr
)
def test_a_logistic_search_finds_a_hidden_pair(model, seed):
    rng, X, signal = hidden_pair(seed, 400, 0.05)
    y = rng.random(400) < special.expit(2.5 * signal)
    assert model.fit(X, y).score(X, y) > unpenalised_logistic(X, y).score(X, y) - 0.02


@pytest.mark.parametrize("model", [PlusClassifier(), PlusClassifierCV()], ids=repr)
def test_a_hidden_pair_that_separates_the_classes_is_found(model):
    _, X, signal = hidden_pair(0, 400, 0.1)
    with pytest.warns(PathWarning, match="so the fit uses ridge"):
        assert model.fit(X, signal > 0).score(X, signal > 0) > 0.9


def test_splits_that_separate_do_not_hide_a_far_better_fit():
    table = shared_table("spam")
    with pytest.warns(PathWarning, match="so the fit uses ridge"):
        model = PlusClassifierCV().fit(table.iloc[:, 1:], table.iloc[:, 0])
    assert model.cv_.error(model.alpha_) < 0.65


def two_scales():
    rng = np.random.default_rng(2)
    big = np.arange(300) % 3 == 0
    X = np.c_[big, rng.normal(size=300) * ~big, rng.normal(size=300)]
    return X, rng.poisson(np.exp(0.5 + np.log(1e6) * big + 0.8 * X[:, 1]))


@pytest.mark.parametrize("penalty", ["mcp", "lasso"])
def test_a_search_has_no_floor(penalty):
    X, y = two_scales()
    right = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10).fit(X, y)
    assert_close(PlusPoissonRegressorCV(penalty).fit(X, y).coef_, right.coef_, 0.01)


@pytest.mark.parametrize("estimator", [PlusPoissonRegressorCV, PlusRegressorCV])
def test_a_floor_that_is_given_holds_and_warns(estimator):
    with pytest.warns(PathWarning, match="least at the lowest level allowed, lambda = 1000"):
        assert estimator("lasso", alpha_min=1e5).fit(*two_scales()).alpha_ == 1e5


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("factor", [1e-9, 1 / 3, 7e6])
def test_the_unit_of_the_weights_does_not_matter(family, factor):
    rng, X, signal = hidden_pair(3, 200, 0.05)
    y = {
        "gaussian": signal + 0.3 * rng.normal(size=200),
        "binomial": rng.random(200) < special.expit(2 * signal),
        "poisson": rng.poisson(np.exp(signal / 2)),
    }[family]
    weights = rng.uniform(0.5, 2, 200)
    first, second = (
        cross_validate(X, y, family=family, cv=4, sample_weight=w)
        for w in (weights, factor * weights)
    )
    assert (second.lam, second.lam_1se) == pytest.approx((first.lam, first.lam_1se))
    assert second.path.coef(second.lam)[:2].all()


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@pytest.mark.parametrize("estimator", [PlusPoissonRegressor, PlusPoissonRegressorCV])
def test_the_rescue_ridge_spares_small_rates(estimator):
    rng = np.random.default_rng(0)
    none = np.arange(300) % 10 == 0
    X = np.c_[rng.normal(size=(300, 3)), none]
    people = rng.uniform(0.5, 2, 300) * 1e5
    rate = rng.poisson(people * 3e-5 * np.exp(0.6 * X[:, 0] - 0.4 * X[:, 1])) * ~none / people
    model = estimator().fit(X, rate, people)
    assert_close(model.coef_[:2], np.array([0.6, -0.4]), 0.05)
    assert model.ridge_ == pytest.approx(1e-3 * np.average(rate, weights=people))


def test_the_rescue_ridge_spares_a_rare_class():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=600), np.arange(600) % 5 == 0]
    y = (rng.random(600) < special.expit(X[:, 0])) & (X[:, 1] == 0)
    with pytest.warns(PathWarning, match="so the fit uses ridge"):
        model = PlusClassifier(0).fit(X, y, np.where(y, 1, 10_000))
    rest = X[:, 1] == 0
    right = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12)
    right.fit(X[rest, :1], y[rest], np.where(y, 1, 10_000)[rest])
    assert model.coef_[0, 0] == pytest.approx(right.coef_[0, 0], 0.03)


@pytest.mark.parametrize(
    "splitter", [KFold(5), TimeSeriesSplit(3), ShuffleSplit(3, test_size=0.1, random_state=0)]
)
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_repeating_the_splits_leaves_the_standard_error(family, splitter):
    X, y = simulated("poisson", 80)
    pairs = list(splitter.split(X))
    once, often = (cross_validate(X, y, "lasso", family=family, cv=pairs * k) for k in (1, 6))
    assert often.standard_error(once.lam) == pytest.approx(once.standard_error(once.lam))
    assert often.lam_1se == pytest.approx(once.lam_1se)


def test_new_splits_of_the_same_rows_hardly_shrink_the_standard_error():
    X, y = regression(100)
    few, many = (
        cross_validate(X, y, "lasso", cv=RepeatedKFold(n_repeats=k, random_state=0))
        for k in (4, 40)
    )
    assert many.standard_error(few.lam) > 0.8 * few.standard_error(few.lam)  # not 1 / sqrt(10)


def test_the_larger_of_two_curves():
    rng = np.random.default_rng(0)

    def curve():
        low = np.append(np.sort(rng.random(30))[::-1], 0)
        top, bottom, bend = rng.normal(size=(3, 31)) * [[1], [1], [8]]
        top[0], bend[0] = bottom[0], 0
        return Piecewise(np.append(low[0], low[:-1]), low, top, bottom, bend)

    first, second, levels = curve(), curve(), rng.uniform(0, 1.1, 5000)
    assert_close(first.at_least(second)(levels), np.maximum(first(levels), second(levels)))
