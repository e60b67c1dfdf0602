import pickle

import numpy as np
import pytest
from scipy import sparse, special

from benchmarks.inference import noise_share
from plus_py import MCP, LevelNotReachedError, datasets, glm_path, plus_path, selection
from plus_py.estimators import PlusClassifier, PlusCoxRegressor, PlusRegressor
from plus_py.inference import marginal_fdr
from plus_py.parity import bridge
from tests.engine.smooth.test_compiled import generic
from tests.engine.smooth.test_cox import by_definition
from tests.support import assert_close, require_r, shared_table

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]
MFDR = """function(x, y, family, penalty, levels, factor) {
    fit <- ncvreg::ncvreg(x, y, family, penalty, gamma = 30, lambda = levels, eps = 1e-14,
                          max.iter = 1e7, penalty.factor = factor, returnX = TRUE)
    ncvreg::mfdr(fit)$mFDR
}"""


def fitted(X, y, family, penalty="lasso", **options):
    if family == "gaussian":
        return plus_path(X, y, penalty, **options)
    return glm_path(X, y, family, penalty, **options)


@pytest.mark.parametrize("has_factors", [False, True])
@pytest.mark.parametrize(
    ("name", "family", "penalty"),
    [
        ("simulated", "gaussian", "MCP"),
        ("simulated", "binomial", "lasso"),
        ("prostate", "gaussian", "MCP"),
        ("eye", "gaussian", "lasso"),
        ("heart", "binomial", "lasso"),
        ("singh", "binomial", "lasso"),
    ],
)
def test_it_is_ncvregs(name, family, penalty, has_factors):
    require_r("ncvreg")
    X, y = generic(family, 150, 30)
    if name != "simulated":
        y, X = np.split(shared_table(name).to_numpy(), [1], axis=1)
    factor = 1 + has_factors * np.sin(np.arange(X.shape[1])) / 2
    factor[0] = not has_factors
    own = MCP(30) if penalty == "MCP" else "lasso"
    path = fitted(X, y, family, own, penalty_factor=factor, lam_min_ratio=0.1)
    levels = path.lambdas[0] * np.geomspace(1.01, 0.15, 12)
    expected = bridge.call(MFDR, X, 1.0 * y.ravel(), family, penalty, levels, factor)
    np.testing.assert_allclose(marginal_fdr(path, levels), expected, rtol=0, atol=1e-8)
    assert ((expected > 1e-4) & (expected < 1)).any()


@pytest.mark.parametrize("family", ["poisson", "cox"])
def test_the_curvature_is_that_of_the_loss(family):
    X, y = generic(family, 80, 12)
    X = X * (np.abs(X) > 0.5)
    path = fitted(X, y, family)
    Z, coef = (X - X.mean(0)) / X.std(0), path.coef(0.1)
    linear = X @ coef + path.intercept(0.1)
    W = by_definition(linear, y, "efron")[2] if family == "cox" else np.diag(np.exp(linear))
    tau = np.sqrt(np.diag(Z.T @ W @ Z) / 80)
    if family == "poisson":
        means = np.exp(linear)
        dispersion = np.sum((y - means) ** 2) / means.mean() / (79 - np.count_nonzero(coef))
        tau *= np.sqrt(max(dispersion, 1))
    expected = 2 * special.ndtr(-np.sqrt(80) * 0.1 / tau).sum() / np.count_nonzero(coef)
    assert marginal_fdr(path, 0.1) == pytest.approx(expected)
    assert marginal_fdr(fitted(sparse.csr_array(X), y, family), 0.1) == pytest.approx(expected)
    stored = pickle.loads(pickle.dumps(path))
    assert marginal_fdr(stored, 0.1, X=X, y=y) == pytest.approx(expected)
    with pytest.raises(ValueError, match="pass X and y again"):
        marginal_fdr(stored, 0.1)


def test_scales_and_signs_enter_as_they_enter_the_thresholds():
    X, y = generic("gaussian", 100, 40)
    plain = marginal_fdr(plus_path(X, y, "lasso"), 0.2)
    doubled = plus_path(np.c_[2 * X, np.ones(100)], y, "lasso", standardize=False)
    assert marginal_fdr(doubled, 0.4) == pytest.approx(plain)
    weighted = plus_path(X, y, "lasso", adaptive_weights=np.full(40, 4))
    assert marginal_fdr(weighted, 0.05) == pytest.approx(plain)
    positive = plus_path(X, y, "lasso", positive=True)
    size = np.count_nonzero(positive.coef(0.3))
    ratio = 10 * 0.3 / np.sqrt(positive.rss(0.3) / (99 - size))
    assert marginal_fdr(positive, 0.3) == pytest.approx(40 * special.ndtr(-ratio) / size)


@pytest.mark.parametrize("target", [0.02, 0.1, 0.5])
@pytest.mark.parametrize("penalty", ["lasso", MCP(2)], ids=repr)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_rule_is_the_first_crossing(family, penalty, target):
    path = fitted(*generic(family, 300, 25), family, penalty, at_folds="jump")
    chosen = selection.select(path, "mfdr", target=target)
    above = np.linspace(chosen.lam, path.lambdas[0], 100)
    assert marginal_fdr(path, above).max() <= target * (1 + 1e-8)
    assert marginal_fdr(path, chosen.lam * (1 - 1e-6)) > target
    assert chosen.coef.any()


@pytest.mark.parametrize(
    ("estimator", "family"),
    [(PlusRegressor, "gaussian"), (PlusClassifier, "binomial"), (PlusCoxRegressor, "cox")],
)
def test_the_estimators_trace_as_far_as_the_rule_needs(estimator, family):
    X, y = generic(family, 300, 25)
    chosen = selection.select(fitted(X, y, family), "mfdr")
    assert_close(estimator("mfdr", "lasso").fit(X, y).coef_.ravel(), chosen.coef)
    assert chosen.plot().get_ylabel() == "marginal FDR"
    with pytest.raises(LevelNotReachedError, match=r"still under 0\.1"):
        selection.select(fitted(X, y, family, max_active=2), "mfdr")


def test_the_share_of_noise_is_at_most_the_rate():
    shares, rates = [], []
    for seed in range(200):
        X, y, beta = datasets.autoregressive(100, 200, 5, 0.6, seed=seed)
        path = plus_path(X, y, "lasso", lam_min=0.25)
        selected = path.coef(0.25) != 0
        shares.append((selected & (beta == 0)).sum() / selected.sum())
        rates.append(marginal_fdr(path, 0.25))
    assert np.mean(rates) / 2 < np.mean(shares) <= np.mean(rates)


def test_counts_that_a_shrunk_fit_leaves_overdispersed():
    rate, share, _ = np.mean([noise_share("poisson", "lasso", seed) for seed in range(40)], axis=0)
    assert share <= rate <= 0.1 + 1e-9


def test_arguments_that_would_have_no_effect_are_refused():
    path = plus_path(*generic("gaussian", 50, 5))
    for arguments, message in [
        ({"rule": "mfdr", "sigma": 1.0}, "finds its own noise level"),
        ({"rule": "scaled", "sigma": 1.0}, "finds its own noise level"),
        ({"rule": "bic", "target": 0.2}, "target is for the rule 'mfdr'"),
        ({"rule": "mfdr", "target": 10}, "between 0 and 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            selection.select(path, **arguments)
