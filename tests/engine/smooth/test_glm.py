import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special
from skglm import datafits, penalties, solvers
from sklearn.datasets import load_breast_cancer

from benchmarks import degenerate
from plus_py import (
    L1,
    MCP,
    SCAD,
    LevelNotReachedError,
    PathWarning,
    StopReason,
    convexity,
    glm_path,
    plus_path,
)  # fmt: skip
from plus_py.engine.state import DIVERGED
from plus_py.glm import Loss, Poisson
from plus_py.parity import bridge
from tests import support
from tests.support import assert_close, assert_same_path, regression

may_stop = pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
MEANS = {"binomial": special.expit, "poisson": np.exp}


def simulated(family, n=120, p=8, rho=0.4, seed=0):
    X, signal = regression(n, p, rho, seed, noise=0)
    linear, rng = (signal - signal.mean()) / signal.std(), np.random.default_rng(seed)
    if family == "poisson":
        return X, np.append(1.0, rng.poisson(np.exp(0.5 + 0.7 * linear[1:])))
    return X, np.append([0.0, 1.0], rng.random(n - 2) < special.expit(1.5 * linear[2:]))


def violation(X, y, family, penalty, lam, coef, intercept):
    """(7.3) is (2.6) for the response whose residuals are those of the GLM."""
    linear = intercept + X @ coef
    return support.kkt_violation(
        X, linear + y - MEANS[family](linear), penalty, lam, coef, intercept
    )


def assert_solves(path, X, y, family, shares):
    low, high = path.lambdas.min(), path.lambdas[0]
    for lam in low + np.array(shares) * (high - low):
        assert (
            violation(X, y, family, path.penalty, lam, path.coef(lam), path.intercept(lam)) < 1e-8
        )


@may_stop
@pytest.mark.parametrize("at_folds", ["trace", "jump"])
@pytest.mark.parametrize("family", MEANS)
@given(
    st.integers(20, 120), st.integers(1, 12), support.seeds, support.penalties,
    st.lists(st.floats(0, 1), min_size=5, max_size=5),
)  # fmt: skip
def test_7_3_holds_at_random_levels(family, at_folds, n, p, seed, penalty, shares):
    X, y = simulated(family, n, p, 0.5, seed)
    path = glm_path(X, y, family, penalty, at_folds=at_folds, max_steps=300)
    assert path.stop_reason not in (StopReason.ILL_CONDITIONED, StopReason.DEGENERATE)
    # Only a concave penalty lets coefficients run off at the first step.
    assert path.n_steps or penalty.max_concavity > 0 or not path.lambdas[0]
    assert_solves(path, X, y, family, shares)
    assert path.verify(X, y) < 1e-8


@given(support.regressions(), support.penalties)
def test_the_gaussian_family_gives_the_least_squares_turning_points(data, penalty):
    path, expected = glm_path(*data, "gaussian", penalty), plus_path(*data, penalty)
    assert_same_path(path, expected, 1e-8)
    assert_close(path.intercepts, expected.intercepts, 1e-8)
    levels = expected.lambdas[0] * np.array([2, 0.6, 0.1])
    assert_close(path.coef(levels), expected.coef(levels), 1e-8)
    assert_close(path.deviance(levels), expected.rss(levels), 1e-8)
    assert (
        convexity.local_minimisers(path).tolist() == convexity.local_minimisers(expected).tolist()
    )


def test_the_gaussian_family_resolves_ties_alike():
    for seed in range(200):
        _, X, y, penalty, intercept, standardize = degenerate.problem(seed)
        options = {"fit_intercept": intercept, "standardize": standardize, "lam_min": 0}
        path, expected = (
            glm_path(X, y, "gaussian", penalty, **options),
            plus_path(X, y, penalty, **options),
        )
        levels = expected.lambdas[0] * np.array([0.91, 0.53, 0.17, 0.011, 0])
        np.testing.assert_allclose(path.predict(X, levels), expected.predict(X, levels), atol=1e-7)


@may_stop
@pytest.mark.parametrize("at_folds", ["trace", "jump"])
@pytest.mark.parametrize("family", MEANS)
def test_degenerate_designs_are_solved_or_diverge(family, at_folds):
    for seed in range(120):
        _, X, y, penalty, intercept, standardize = degenerate.problem(seed)
        y = np.append([0, 1], y[2:] > 0 if family == "binomial" else np.abs(np.round(y[2:])))
        options = {"fit_intercept": intercept, "standardize": standardize, "at_folds": at_folds}
        path = glm_path(X, y, family, penalty, ridge=0.01 * (seed % 3 == 0), **options)
        stuck = path.stop_reason in (StopReason.ILL_CONDITIONED, StopReason.DEGENERATE)
        # One main branch meets the limit that docs/glm.md states for exactly symmetric designs.
        assert stuck == ((family, seed, at_folds) == ("poisson", 58, "trace")), seed
        assert seed % 3 or path.stop_reason not in DIVERGED, seed  # it has a ridge
        assert path.verify(X, y) < 1e-8


def test_lambda_turns_back_inside_a_segment():
    X, y = simulated("binomial")
    path = glm_path(X, y, "binomial", MCP(5))
    changed = {event.step for event in path.events}
    folds = [k for k in range(1, path.n_steps) if k + 1 not in changed]
    assert folds
    for k in folds:
        before, after = np.diff(path.lambdas[k - 1 : k + 2])
        assert before * after < 0
        near = path.lambdas[k] * (1 + np.array([0, 1e-13, 1e-9, 1e-5]))
        for lam in near:
            assert (
                violation(X, y, "binomial", MCP(5), lam, path.coef(lam), path.intercept(lam))
                < 1e-10
            )
    assert path.stop_reason is StopReason.LEAST_SQUARES


def test_jumps_keep_to_local_minimisers():
    X, y = simulated("binomial", 200, 30)
    path = glm_path(X, y, at_folds="jump")
    assert len(path.jumps) > 10
    assert (np.diff(path.lambdas) <= 0).all()
    assert convexity.local_minimisers(path).all()
    assert_solves(path, X, y, "binomial", np.linspace(0, 1, 200))


@pytest.mark.parametrize("at_folds", ["trace", "jump"])
@pytest.mark.parametrize("family", MEANS)
@pytest.mark.parametrize(
    "options",
    [
        {"sample_weight": np.arange(120) % 3},
        {"penalty_factor": [0, 1, 2, 0, 1, 1, 0.5, 1]},
        {"penalty_factor": [0, 1, 2, 0, 1, 1, 0.5, 1], "positive": True, "ridge": 0.02},
        {"offset": np.linspace(-1, 1, 120), "fit_intercept": False},
        {"standardize": False, "ridge": 0.05, "adaptive_weights": np.linspace(0.5, 2, 8)},
    ],
    ids=list,
)
def test_options(family, at_folds, options):
    X, y = simulated(family)
    path = glm_path(X, y, family, SCAD(5), at_folds=at_folds, **options)
    assert path.lambdas[-1] == 0
    assert path.verify(X, y) < 1e-9
    assert_same_path(
        glm_path(sparse.csr_array(X), y, family, SCAD(5), at_folds=at_folds, **options), path, 1e-7
    )


def test_weights_repeat_rows_and_an_offset_is_an_exposure():
    X, y = simulated("poisson")
    counts = np.arange(120) % 3 + 1
    weighted = glm_path(X, y, "poisson", sample_weight=counts)
    assert_same_path(weighted, glm_path(np.repeat(X, counts, 0), np.repeat(y, counts), "poisson"))
    exposed = glm_path(X, y * counts, "poisson", offset=np.log(counts))
    assert_close(exposed.coef(0), weighted.coef(0))
    assert_close(exposed.predict(X, 0, offset=np.log(counts)), counts * weighted.predict(X, 0))
    assert_close(np.log(weighted.predict(X, [0.1])), weighted.predict(X, [0.1], kind="link"))
    with pytest.raises(ValueError, match="fitted with an offset"):
        exposed.predict(X, 0)


def test_a_loss_of_the_users_own():
    class LogCosh(Loss):
        def value(self, y, linear):
            return np.logaddexp(linear - y, y - linear) - np.log(2)

        def gradient(self, y, linear):
            return np.tanh(linear - y)

        def hessian(self, y, linear):
            return 1 - np.tanh(linear - y) ** 2

    X, y = regression(80, 6)
    path = glm_path(X, y, LogCosh(), MCP(8))
    for lam in (0.3, 0.05, 0):
        linear = path.predict(X, lam)
        response = linear + np.tanh(y - linear)
        assert (
            support.kkt_violation(X, response, MCP(8), lam, path.coef(lam), path.intercept(lam))
            < 1e-10
        )


def real_data(name):
    if name.startswith("cancer"):
        X, y = load_breast_cancer(return_X_y=True)
        return X if name == "cancer" else X[:, [0, 1, 4, 8, 11]], y
    if name == "heart":
        table = support.shared_table("heart").to_numpy()
        return table[:, 1:], table[:, 0]
    return simulated(name, 200)


@pytest.mark.parametrize("data", ["heart", "cancer", "binomial", "poisson"])
def test_the_lasso_agrees_with_glmnet(data):
    support.require_r("glmnet")
    (X, y), family = real_data(data), "poisson" if data == "poisson" else "binomial"
    path = glm_path(X, y, family, "lasso", lam_min_ratio=0.005)
    levels = path.lambdas[0] * np.geomspace(0.9, 0.005, 12)
    theirs = bridge.call(
        "function(x, y, f, l) as.matrix(coef(glmnet::glmnet(x, y, f, lambda = l, thresh = 1e-22, "
        "maxit = 1e8)))",
        X, y, family, levels,
    )  # fmt: skip
    assert_close(path.coef(levels) * X.std(0), theirs[1:].T * X.std(0), 1e-6)
    assert_close(path.intercept(levels), theirs[0], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["MCP", "SCAD"])
@pytest.mark.parametrize(
    ("data", "gamma"),
    [("heart", 50), ("cancer", 1e6), ("cancer, 5 columns", 250), ("binomial", 30)],
)
def test_concave_penalties_agree_with_skglm_where_convex(name, data, gamma):
    X, y = real_data(data)
    Z = np.asfortranarray((X - X.mean(0)) / X.std(0))
    path = glm_path(Z, y, "binomial", (MCP if name == "MCP" else SCAD)(gamma), lam_min_ratio=0.05)
    solver, w = (
        solvers.AndersonCD(tol=1e-11, max_iter=500, fit_intercept=True),
        np.zeros(Z.shape[1] + 1),
    )
    for lam in np.geomspace(0.95 * path.lambdas[0], 0.05 * path.lambdas[0], 6):
        fitted = path.predict(Z, lam)
        spread = np.cov(Z.T, aweights=fitted * (1 - fitted), ddof=0) * np.mean(
            fitted * (1 - fitted)
        )
        assert np.linalg.eigvalsh(spread)[0] > path.penalty.max_concavity
        theirs = (penalties.MCPenalty if name == "MCP" else penalties.SCAD)(lam, float(gamma))
        w = solver.solve(Z, 2.0 * y - 1, datafits.Logistic(), theirs, w, Z @ w[:-1] + w[-1])[0]
        np.testing.assert_allclose(np.append(path.coef(lam), path.intercept(lam)), w, atol=1e-6)


def separable():
    X, _ = regression(60, 4)
    return X, (X[:, 0] + 0.5 * X[:, 1] > np.median(X[:, 0] + 0.5 * X[:, 1])).astype(float)


@pytest.mark.parametrize(
    ("data", "options", "reason", "advice"),
    [
        (separable(), {"penalty": L1()}, StopReason.SEPARATION, "ridge"),
        (separable(), {"at_folds": "jump"}, StopReason.SEPARATION, "larger gamma"),
        (separable(), {}, StopReason.RUNAWAY_FOLD, "at_folds='jump'"),
        (
            simulated("binomial", 20, 60),
            {"penalty": L1(), "lam_min": 0},
            StopReason.SATURATION,
            "ridge",
        ),
    ],
)
def test_divergence_is_a_named_stop_with_one_warning(data, options, reason, advice):
    with pytest.warns(PathWarning, match=advice) as caught:
        path = glm_path(*data, **options)
    assert (len(caught), path.stop_reason) == (1, reason)
    assert path.verify(*data) < 1e-8
    with pytest.raises(LevelNotReachedError, match=advice):
        path.coef(0)
    assert glm_path(*data, ridge=0.01, **options).lambdas[-1] == 0


def test_stopping_rules_extension_and_pickling():
    X, y = simulated("poisson")
    whole = glm_path(X, y, "poisson")
    short = glm_path(X, y, "poisson", lam_min_ratio=0.3)
    assert short.stop_reason is StopReason.LAM_MIN
    assert_same_path(short.extend(), whole)
    stored = pickle.loads(pickle.dumps(short))
    assert_close(stored.coef(0.5 * whole.lambdas[0]), whole.coef(0.5 * whole.lambdas[0]))
    assert_same_path(stored.extend(X=X, y=y), whole)
    assert np.diff(glm_path(X, y, "poisson", max_active=3).coefs.indptr).max() == 3
    with pytest.warns(PathWarning, match="max_steps"):
        assert glm_path(X, y, "poisson", max_steps=4).n_steps == 4
    assert whole.df(0) == pytest.approx(9)
    assert len(whole.summary(0).names) == len(whole.plot().lines) == 8


@pytest.mark.parametrize(
    ("family", "y", "options", "message"),
    [
        ("binomial", [0, 1, 2, 1], {}, "y to be 0 or 1; got 2 in row 2"),
        ("binomial", [-1, 1, -1, 1], {}, "y to be 0 or 1; got -1 in row 0"),
        ("binomial", ["a", "b", "a", "b"], {}, "y must be numeric"),
        ("binomial", [1, 1, 1, 1], {}, "needs both classes"),
        ("binomial", [0, 1, 1, 1], {"sample_weight": [0, 1, 1, 1]}, "needs both classes"),
        ("binomial", [0, 0, 1, 1], {"penalty_factor": [0]}, "has no finite fit"),
        ("poisson", [0, 1, -2, 1], {}, "not to be negative; got -2 in row 2"),
        ("poisson", [0, 0, 0, 0], {}, "some y to be positive"),
        ("poisson", [0, 1, 2, 1], {"offset": [0, 1]}, "offset has 2 rows"),
        ("gamma", [1, 1, 2, 1], {}, "family must be"),
    ],
)
def test_bad_input_is_named(family, y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        glm_path([[1.0], [2.0], [3.0], [4.0]], y, family, **options)


def test_a_jump_may_keep_its_state():
    rng = np.random.default_rng(30)
    X = rng.standard_t(2, (400, 4))
    y = rng.poisson(np.exp(-2 + np.clip(X[:, 0] / X[:, 0].std() * rng.uniform(0.3, 2), -6, 6)))
    path = glm_path(X, y, "poisson", at_folds="jump")
    assert set(path.jumps) - {event.step for event in path.events}
    assert path.lambdas[-1] == 0
    assert path.verify(X, y) < 1e-8


@pytest.mark.parametrize("at_folds", ["trace", "jump"])
def test_a_full_set_of_dummies_ends_at_the_group_means(at_folds):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = np.eye(12)[rng.integers(12, size=400)]
        y = rng.poisson(np.exp(3 + X[:, :3] @ [2, -1, 1]))
        path = glm_path(X, y, "poisson", at_folds=at_folds)
        assert_close(path.predict(np.eye(12), 0), y @ X / X.sum(axis=0))


@pytest.mark.parametrize("family", MEANS)
@pytest.mark.parametrize("shift", [22, -40, 800])
def test_the_intercept_absorbs_a_large_offset(family, shift):
    X, y = simulated(family)
    plain, shifted = (glm_path(X, y, family, MCP(8), offset=offset) for offset in (None, shift))
    assert_close(shifted.coef(0.03), plain.coef(0.03), 1e-8)
    assert_close(shifted.intercept(0.03) + shift, plain.intercept(0.03), 1e-8)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_poisson_lasso_is_free_of_the_scale_of_y(scale):
    X, y = simulated("poisson")
    plain, scaled = (glm_path(X, size * y, "poisson", "lasso") for size in (1, scale))
    assert_close(scaled.coef(0.1 * scale), plain.coef(0.1), 1e-8)


def test_the_plot_draws_the_curve_and_not_its_chords():
    X, y = simulated("binomial", p=2)
    path = glm_path(X, y, "binomial", "lasso")
    levels = np.linspace(0, path.lambdas[0], 50)
    lines = path.plot().lines
    assert len(lines) == 2
    for line in lines:
        drawn = np.interp(levels, line.get_xdata()[::-1], line.get_ydata()[::-1])
        assert_close(drawn, path.coef(levels)[:, int(line.get_label()[1:])], 2e-3)


def test_a_row_of_weight_0_is_dropped_however_far_out():
    X, y = simulated("poisson")
    X[0] = 1e6 * np.sign(glm_path(X, y, "poisson").coef(0))
    path = glm_path(X, y, "poisson", sample_weight=np.arange(len(y)) > 0)
    assert_same_path(path, glm_path(X[1:], y[1:], "poisson"), 1e-8)
    assert path.verify(X, y) < 1e-8


def test_the_poisson_loss_survives_a_mean_that_underflows():
    linear = np.array([-800.0, -800.0])
    assert_close(Poisson().value(np.array([0.0, 2.0]), linear), [0, 2 * np.log(2) + 1600 - 2])
