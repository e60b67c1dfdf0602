"""The scaled rule, and the paper's own noise estimate."""

import numpy as np
import pytest

from plus_py import (
    MCP,
    LevelNotReachedError,
    NoiseWarning,
    PathWarning,
    datasets,
    plus_path,
    risk,
    selection,
)
from plus_py.estimators import PlusRegressor
from plus_py.parity import bridge
from tests.support import assert_close, require_r, shared_table

X, Y, _ = datasets.autoregressive(100, 300, 5, 1.0, 0.3)
LAM_0 = np.sqrt(2 * np.log(300) / 100)


@pytest.mark.parametrize("penalty", ["lasso", MCP(1.5), "scad"], ids=repr)
def test_the_scaled_level_is_the_highest_fixed_point(penalty):
    path = plus_path(X, Y, penalty, lam_min=0.2)
    chosen = selection.select(path, "scaled")
    assert chosen.lam == pytest.approx(LAM_0 * np.sqrt(path.rss(chosen.lam) / 100), 1e-11)
    assert chosen.lam == pytest.approx(LAM_0 * chosen.sigma, 1e-11)
    above = np.linspace(1.0001 * chosen.lam, 3, 500)
    assert (above > LAM_0 * np.sqrt(path.rss(above) / 100)).all()
    assert PlusRegressor("scaled", penalty).fit(X, Y).alpha_ == pytest.approx(chosen.lam)
    assert chosen.plot().lines


def test_the_scaled_rule_at_the_two_ends():
    noise = np.random.default_rng(5).normal(size=100)
    null = selection.select(plus_path(X, noise, lam_min_ratio=1), "scaled")
    assert (null.lam, null.coef.any()) == (pytest.approx(LAM_0 * noise.std()), False)
    x, y, beta = datasets.sparse_recovery(100, 300, 3)
    assert_close(PlusRegressor("scaled").fit(x, y).coef_, beta, 1e-6)
    with pytest.raises(LevelNotReachedError, match="above the level of the scaled rule"):
        selection.select(plus_path(X, Y, lam_min_ratio=1), "scaled")


@pytest.mark.parametrize("name", ["simulated", "eye"])
def test_the_scaled_lasso_is_scalregs(name):
    require_r("scalreg")
    x, y = (X, Y) if name == "simulated" else np.split(shared_table(name).to_numpy(), [1], 1)[::-1]
    x, y = (x - x.mean(0)) / x.std(0), (y.ravel() - y.mean()) / y.std()
    code = "function(x, y, lam0) { library(scalreg); scalreg(x, y, lam0)$hsigma }"
    expected = bridge.call(code, x, y, float(np.sqrt(2 * np.log(x.shape[1]) / len(y))))
    assert PlusRegressor("scaled", "lasso").fit(x, y).sigma_ == pytest.approx(expected[0], abs=1e-4)


def test_the_papers_rule_is_the_literal_one_above_the_bound_on_size():
    bounded = plus_path(X, Y, lam_min=0, max_active=int(100 / np.log(300)))
    expected = risk.estimate_sigma(bounded, rule="literal")
    for lam_min in (0.15, 0.08):
        path = plus_path(X, Y, lam_min=lam_min, at_folds="auto")
        assert risk.estimate_sigma(path, rule="paper") == pytest.approx(expected)
    assert selection.select(path, "bic", "paper").sigma == pytest.approx(expected)
    assert PlusRegressor(sigma="paper").fit(X, Y).sigma_ == pytest.approx(expected)
    with pytest.raises(LevelNotReachedError, match=r"before it has n / log\(p\) variables"):
        risk.estimate_sigma(plus_path(X, Y, lam_min=0.4), rule="paper")


@pytest.mark.parametrize("seed", range(3))
def test_a_model_that_is_not_sparse_is_never_passed_in_silence(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(100, 50))
    y = x[:, :40].sum(axis=1) + 0.1 * rng.normal(size=100)
    short, whole = plus_path(x, y, max_active=30), plus_path(x, y)
    with pytest.warns(PathWarning, match="may not be sparse") as caught:
        sigmas = [risk.estimate_sigma(path, rule="paper") for path in (short, whole)]
    assert (len(caught), sigmas[0]) == (2, pytest.approx(sigmas[1]))
    with pytest.warns(PathWarning, match="may not be sparse"):
        assert risk.estimate_sigma(short) > 4
    with pytest.warns(NoiseWarning, match="a fit further down the path"):
        assert risk.estimate_sigma(whole) == pytest.approx(0.1, 0.3)
    with pytest.warns(NoiseWarning, match="a fit further down the path"):
        assert PlusRegressor().fit(x, y).sigma_ == pytest.approx(0.1, 0.3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("n", "p", "d"), [(40, 30, 3), (100, 50, 5), (100, 500, 5), (200, 20, 15)])
def test_sparse_models_get_no_warning(n, p, d):
    for seed in range(15):
        x, y, _ = datasets.autoregressive(n, p, d, 2.0, seed=seed)
        assert PlusRegressor(sigma="paper").fit(x, y).sigma_ < 1.6
