"""What weights are worth to a rule."""

import pickle

import numpy as np
import pytest
from scipy import special

from plus_py import PathWarning, glm_path, inference, plus_path, risk, selection
from plus_py.estimators import PlusClassifier, PlusCoxRegressor, PlusRegressor
from tests.support import assert_close, regression

RULES = ["universal", "bic", "ebic", "mfdr"]


def rare_events(seed, n=2000):
    """One real column of 50."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 50))
    return X, rng.random(n) < special.expit(X[:, 0] - 4)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("class_weight", ["balanced", {1: 8}], ids=str)
def test_class_weights_add_no_information(rule, class_weight):
    fits = [PlusClassifier(rule, class_weight=class_weight).fit(*rare_events(s)) for s in range(5)]
    coefs = np.array([fit.coef_[0] for fit in fits])
    assert coefs[:, 0].all()
    assert np.count_nonzero(coefs[:, 1:]) <= 5


def test_the_design_effect_of_class_weights_has_its_closed_form():
    X, y = rare_events(0)
    model = PlusClassifier("universal", class_weight={1: 8}).fit(X, y)
    weight_of_0 = len(y) / (8 * y.sum() + (~y).sum())
    share = 8 * weight_of_0 * y.mean()
    design_effect = 8 * weight_of_0 * (1 - share) + weight_of_0 * share
    level = np.sqrt(share * (1 - share) * design_effect * 2 * np.log(50) / len(y))
    assert model.alpha_ == pytest.approx(level)


@pytest.mark.parametrize("rule", RULES)
def test_counts_stay_counts_beside_class_weights(rule):
    X, y = rare_events(1, 600)
    counts = 1 + 7 * (np.arange(600) % 3)
    model = PlusClassifier(rule, "lasso", class_weight="balanced")
    repeated = model.fit(X.repeat(counts, axis=0), y.repeat(counts)).coef_
    assert_close(model.fit(X, y, counts).coef_, repeated, 1e-7)
    stored = pickle.loads(pickle.dumps(model.path_))
    assert selection.select(stored, "universal").lam == selection.select(model.path_).lam


@pytest.mark.parametrize("rule", RULES)
def test_sampling_weights_bring_no_noise_into_a_cox_model(rule):
    noise = 0
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(1500, 50))
        y = np.column_stack([rng.exponential(np.exp(-X[:, 0])), rng.random(1500) < 0.7])
        weights = rng.lognormal(size=1500)
        coef = PlusCoxRegressor(rule).fit(X, y, weights / weights.mean()).coef_
        assert coef[0]
        noise += np.count_nonzero(coef[1:])
    assert noise <= 5


def test_the_marginal_fdr_allows_for_sampling_weights():
    X, y = rare_events(0)
    weights = np.where(y, 0.5 / y.mean(), 0.5 / (1 - y.mean()))
    path = glm_path(X, y, penalty="lasso", sample_weight=weights, lam_min=0.03)
    selected = np.count_nonzero(path.coef(0.03))
    assert selected > 10
    assert inference.marginal_fdr(path, 0.03) > 0.5 * (selected - 1) / selected


def test_sampling_weights_scaled_as_the_manual_says_keep_least_squares_sparse():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 100))
    y = X[:, 0] + rng.normal(size=2000)
    w = rng.lognormal(sigma=1.2, size=2000)
    assert np.count_nonzero(PlusRegressor().fit(X, y, w / w.mean()).coef_) > 8
    assert np.count_nonzero(PlusRegressor().fit(X, y, w * w.sum() / (w**2).sum()).coef_) <= 3


@pytest.mark.parametrize(
    "call",
    [
        lambda X, y, w: PlusRegressor().fit(X, y, w),
        lambda X, y, w: PlusClassifier(ridge=0.01).fit(X, y > 2, w),
        lambda X, y, w: selection.select(plus_path(X, y, sample_weight=w), "bic"),
        lambda X, y, w: selection.select(glm_path(X, y > 2, ridge=0.1, sample_weight=w), "bic"),
        lambda X, y, w: selection.criterion(plus_path(X, y, sample_weight=w), 1, "bic", 1.0),
        lambda X, y, w: risk.estimate_sigma(plus_path(X, y, sample_weight=w)),
    ],
)
def test_rules_warn_of_fractional_weights_that_are_no_counts(call):
    X, y = regression(200)
    weights = np.linspace(0.5, 1.5, 200)
    for factor, way in ((2000, "much"), (0.1, "little")):
        with pytest.warns(PathWarning, match=f"fractional.*select too {way}"):
            call(X, y, factor * weights)
    call(X, y, weights)
    call(X, y, np.round(2000 * weights))
