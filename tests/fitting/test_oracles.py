"""Grid solvers must agree with the path wherever the objective is strictly convex."""

import numpy as np
import pytest
from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers
from sklearn.linear_model import ElasticNet, Lasso, LassoLars

from plus_py import MCP, SCAD, convexity, plus_path
from plus_py.parity import bridge
from tests.support import assert_close, regression, require_r, shared_table

X, Y = regression(120, 8, 0.3)
Z = (X - X.mean(0)) / X.std(0)
LEVELS = np.array([1.0, 0.5, 0.2, 0.05])
FACTORS = np.array([0, 1, 2, 0.5, 1, 1, 3, 1.0])
WEIGHTS = np.random.default_rng(0).uniform(0.2, 2, 120)


def skglm_path(penalty_at, datafit=None, x=Z, y=Y):
    solver = solvers.AndersonCD(tol=1e-12, fit_intercept=True)
    fits = [
        GeneralizedLinearEstimator(datafit, penalty_at(lam), solver).fit(x, y) for lam in LEVELS
    ]
    return np.array([fit.coef_ for fit in fits])


def test_the_problem_is_convex():
    assert convexity.is_globally_convex(X, SCAD(4))


@pytest.mark.slow
def test_mcp_scad_and_positivity_against_skglm():
    for penalty, positive, theirs in [
        (MCP(3), False, lambda lam: penalties.MCPenalty(lam, 3.0)),
        (MCP(3), True, lambda lam: penalties.MCPenalty(lam, 3.0, positive=True)),
        (SCAD(4), False, lambda lam: penalties.SCAD(lam, 4.0)),
    ]:
        assert_close(
            plus_path(Z, Y, penalty, positive=positive).coef(LEVELS), skglm_path(theirs), 1e-6
        )


def test_weighted_mcp_against_skglm():
    path = plus_path(Z, Y, MCP(4), sample_weight=WEIGHTS, standardize=False)
    theirs = skglm_path(
        lambda lam: penalties.MCPenalty(lam, 4.0), datafits.WeightedQuadratic(WEIGHTS)
    )
    assert_close(path.coef(LEVELS), theirs, 1e-6)


@pytest.mark.parametrize("positive", [False, True])
def test_weights_ridge_and_positivity_against_scikit_learn(positive):
    path = plus_path(
        X, Y, "lasso", sample_weight=WEIGHTS, ridge=0.3, positive=positive, standardize=False
    )
    for lam in LEVELS:
        net = ElasticNet(lam + 0.3, l1_ratio=lam / (lam + 0.3), positive=positive, tol=1e-14)
        net.fit(X, Y, sample_weight=WEIGHTS)
        assert_close(path.coef(lam), net.coef_, 1e-6)
        assert path.intercept(lam) == pytest.approx(net.intercept_, rel=1e-6)


@pytest.mark.parametrize("solver", [Lasso(0.2, tol=1e-14), LassoLars(0.2)])
def test_alpha_is_lambda(solver):
    assert_close(
        plus_path(X, Y, "lasso", standardize=False).coef(0.2), solver.fit(X, Y).coef_, 1e-6
    )


@pytest.mark.parametrize(
    ("name", "penalty"), [("lasso", "lasso"), ("MCP", MCP(8)), ("SCAD", SCAD(8))]
)
@pytest.mark.parametrize("data", ["simulated", "prostate"])
def test_penalty_factors_against_ncvreg(name, penalty, data):
    require_r("ncvreg")
    table = np.column_stack([Y, X]) if data == "simulated" else shared_table(data).to_numpy()
    x, y = table[:, 1:], table[:, 0]
    theirs = bridge.call(
        "function(x, y, name, l, m) coef(ncvreg::ncvreg(x, y, penalty = name, gamma = 8, "
        "lambda = l, penalty.factor = m, eps = 1e-12, max.iter = 1e6))",
        x, y, name, LEVELS, FACTORS,
    )  # fmt: skip
    path = plus_path(x, y, penalty, penalty_factor=FACTORS)
    assert_close(np.vstack([path.intercept(LEVELS), path.coef(LEVELS).T]), theirs, 1e-6)


def test_the_lambda_of_r_lars_is_root_n_times_ours():
    require_r("lars")
    theirs = bridge.call("function(x, y) lars::lars(x, y)$lambda", X, Y)
    assert_close(plus_path(X, Y, "lasso").lambdas[:-1] * np.sqrt(120), theirs)
