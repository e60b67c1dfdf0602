"""Signals that hide below the level at which a rule would stop."""

import numpy as np
import pytest

from plus_py import PathWarning, cross_validate, load_path, plus_path, risk, selection
from plus_py.estimators import PlusRegressor
from plus_py.paths.base import core_of
from plus_py.stats.closer_fits import closer_fit
from tests.support import assert_close


def equal_effects(n, p, d, noise, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, X[:, :d].sum(axis=1) + noise * rng.standard_normal(n)


@pytest.mark.parametrize("rule", selection.RULES)
@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
@pytest.mark.parametrize(("p", "d"), [(50, 25), (80, 60), (200, 20)])
def test_many_equal_effects_without_noise_are_recovered(p, d, penalty, rule):
    X, y = equal_effects(100, p, d, 0)
    assert_close(PlusRegressor(rule, penalty).fit(X, y).coef_, 1.0 * (np.arange(p) < d))
    assert selection.select(plus_path(X, y, penalty, lam_min=0), rule).sigma == 0


@pytest.mark.parametrize("penalty", ["lasso", "mcp", "scad"])
def test_the_noise_under_many_equal_effects(penalty):
    X, y = equal_effects(100, 50, 40, 0.1)
    assert risk.estimate_sigma(plus_path(X, y, penalty)) == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_a_pair_that_acts_only_together_is_found(penalty):
    X, noise = equal_effects(200, 100, 0, 0.1)
    X[:, :2] = np.random.default_rng(1).standard_normal((200, 1)) + 0.05 * X[:, :2]
    y = 14 * (X[:, 0] - X[:, 1]) + noise
    result = cross_validate(X, y, penalty, cv=5)
    assert result.lam == pytest.approx(cross_validate(X, y, penalty, cv=5, lam_min=0).lam)
    assert PlusRegressor(penalty=penalty).fit(X, y).sigma_ == pytest.approx(0.1, rel=0.25)


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@pytest.mark.parametrize(
    ("n", "p", "copies"), [(60, 30, 1), (60, 300, 1), (60, 300, 2), (60, 100, 3)]
)
def test_the_true_noise_level_is_not_refuted(n, p, copies):
    for seed in range(50):
        X, y = equal_effects(n, p, 3, 1.0, seed)
        path = plus_path(X, y, lam_min=0, max_steps=1000, sample_weight=copies)
        assert closer_fit(core_of(path), 1.0) is None


def rare_dummies(share):
    rng = np.random.default_rng(0)
    return 1.0 * (rng.random((200, 1000)) < 0.01), 1.0 * (rng.random(200) < share)


def test_a_perfect_fit_to_a_tied_response_proves_nothing(tmp_path):
    X, y = rare_dummies(0.2)
    assert PlusRegressor().fit(X, y).sigma_ == pytest.approx(0.4, rel=0.2)
    plus_path(X, y, lam_min=0).save(tmp_path / "fit.npz")
    assert risk.estimate_sigma(load_path(tmp_path / "fit.npz")) == pytest.approx(0.4, rel=0.2)


def test_a_noise_level_of_0_that_may_be_chance_warns():
    X, y = rare_dummies(0.1)
    with pytest.warns(PathWarning, match="y takes only 2 values"):
        PlusRegressor().fit(X, y)
    with pytest.warns(PathWarning, match="y takes only 2 values"):
        selection.select(plus_path(X, y, lam_min=0))
