import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from skglm import datafits, penalties, solvers
from sksurv.util import Surv

from plus_py import MCP, PathWarning, StopReason, glm_path, load_path
from plus_py.losses.cox import Cox, PartialLikelihood
from plus_py.parity import bridge
from plus_py.problem.survival import FollowUp
from tests import support
from tests.support import assert_close, assert_same_path, require_r, shared_survival, survival

may_stop = pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
TIES = ["efron", "breslow"]
X, Y = survival(60, 5, distinct_times=12)


def by_definition(linear, y, ties, w=None, strata=None):
    """The log partial likelihood and its two derivatives, one event at a time."""
    n = len(y)
    w = np.ones(n) if w is None else w
    strata = np.zeros(n) if strata is None else strata
    time, is_event = y[:, -2], (y[:, -1] == 1) & (w > 0)
    start = y[:, 0] if y.shape[1] == 3 else -np.inf
    value, gradient, hessian = w @ (is_event * linear), w * is_event, np.zeros((n, n))
    for t, stratum in set(zip(time[is_event], strata[is_event], strict=True)):
        at_risk = (start < t) & (time >= t) & (strata == stratum) & (w > 0)
        tied = is_event & (time == t) & (strata == stratum)
        largest = linear[at_risk].max()
        for rank in range(tied.sum()):
            risk = w * np.exp(np.where(at_risk, linear - largest, -np.inf))
            risk = risk * (1 - (ties == "efron") * tied * rank / tied.sum())
            share, weight = risk / risk.sum(), w[tied].mean()
            value -= weight * (np.log(risk.sum()) + largest)
            gradient = gradient - weight * share
            hessian += weight * (np.diag(share) - np.outer(share, share))
    return value, gradient, hessian


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("spread", [1, 3000])
def test_the_likelihood_and_its_derivatives(ties, spread):
    rng = np.random.default_rng(0)
    w, strata = rng.integers(0, 4, 60) / 1.0, rng.integers(0, 3, 60)
    w /= w.sum()
    likelihood = PartialLikelihood(Cox(ties), Y[:, 1], w, FollowUp(Y[:, 0], strata))
    linear, v = spread * rng.normal(size=60), rng.normal(size=60)
    value, gradient, hessian = by_definition(linear, Y, ties, w, strata)
    null = by_definition(0 * linear, Y, ties, w, strata)[0]
    assert likelihood.value(linear) - likelihood.value(0 * linear) == pytest.approx(null - value)
    assert_close(likelihood.pull(linear), gradient)
    np.testing.assert_allclose(likelihood.hessian(linear).times(v), hessian @ v, atol=1e-13)
    root = likelihood.hessian(linear).root(np.eye(60))
    np.testing.assert_allclose(root @ root.T, hessian, atol=1e-13)
    assert likelihood.value(-100 * Y[:, 0] + 50 * Y[:, 1]) == pytest.approx(0, abs=1e-12)


@may_stop
@pytest.mark.parametrize("at_folds", ["trace", "jump"])
@pytest.mark.parametrize("ties", TIES)
@given(
    st.integers(15, 60), st.integers(1, 10), support.seeds, support.penalties,
    st.sampled_from([None, 3, 10]), st.lists(st.floats(0, 1), min_size=3, max_size=3),
)  # fmt: skip
def test_7_3_holds_at_random_levels(ties, at_folds, n, p, seed, penalty, distinct_times, shares):
    x, y = survival(n, p, seed, distinct_times)
    path = glm_path(x, y, "cox", penalty, ties=ties, at_folds=at_folds, max_steps=300)
    # Only a concave penalty lets coefficients run off at the first step.
    assert path.n_steps or penalty.max_concavity > 0 or not path.lambdas[0]
    for lam in path.lambdas.min() + np.array(shares) * (path.lambdas[0] - path.lambdas.min()):
        linear = x @ path.coef(lam)
        as_least_squares = linear + by_definition(linear, y, ties)[1]
        assert support.kkt_violation(x, as_least_squares, penalty, lam, path.coef(lam), 0) < 1e-8
    assert path.verify(x, y) < 1e-8


def data(name):
    x, y = survival(150, 8, 1, 40) if name == "simulated" else shared_survival(name)
    x = np.asarray(x)
    return (x - x.mean(0)) / x.std(0), y


@pytest.mark.parametrize("name", ["simulated", "lung", "sorlie"])
def test_the_lasso_agrees_with_glmnet(name):
    require_r("glmnet")
    x, y = data(name)
    path = glm_path(x, y, "cox", "lasso", ties="breslow", lam_min_ratio=0.2)
    levels = path.lambdas[0] * np.array([0.8, 0.5, 0.3, 0.2])
    code = """function(x, y, levels) t(as.matrix(glmnet::glmnet(
        x, cbind(time = y[, 1], status = y[, 2]), "cox", lambda = levels, thresh = 1e-22)$beta))"""
    np.testing.assert_allclose(path.coef(levels), bridge.call(code, x, y, levels), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "ratio"), [("lung", 0.05), ("sorlie", 0.4)])
def test_mcp_with_efron_ties_agrees_with_skglm_where_convex(name, ratio):
    x, y = data(name)
    path = glm_path(x, y, "cox", MCP(60), lam_min_ratio=ratio)
    assert (np.diff(path.lambdas) < 0).all()
    lam = ratio * path.lambdas[0]
    datafit = datafits.Cox(use_efron=True)
    datafit.initialize(x, y)
    solver = solvers.ProxNewton(tol=1e-12, max_iter=500, fit_intercept=False, ws_strategy="subdiff")
    expected = solver.solve(np.asfortranarray(x), y, datafit, penalties.MCPenalty(lam, 60.0))[0]
    np.testing.assert_allclose(path.coef(lam), expected, atol=1e-6)


@pytest.mark.parametrize("ties", TIES)
def test_the_gradient_holds_with_every_option(ties):
    rng = np.random.default_rng(1)
    w, strata, offset = rng.uniform(0, 2, 60), rng.integers(0, 2, 60), rng.normal(size=60)
    factor = np.array([0, 1, 2, 1, 0.5])
    options = {"sample_weight": w, "strata": np.array(["a", "b"])[strata], "offset": offset}
    options |= {"ties": ties, "penalty_factor": factor, "ridge": 0.1, "standardize": False}
    path = glm_path(X, Y, "cox", "lasso", **options)
    coef = path.coef(0.05)
    gradient = by_definition(X @ coef + offset, Y, ties, w, strata)[1] @ X / w.sum() - 0.1 * coef
    assert_close(gradient[coef != 0], (0.05 * factor * np.sign(coef))[coef != 0])
    assert (np.abs(gradient) <= 0.05 * factor + 1e-12).all()
    assert_same_path(glm_path(sparse.csr_array(X), Y, "cox", "lasso", **options), path)
    assert path.verify(X, Y) < 1e-10
    assert (glm_path(X, Y, "cox", "lasso", positive=True).coefs.data > 0).all()


def test_by_breslows_rule_a_weight_repeats_its_row():
    w = np.arange(60) % 3
    repeated = glm_path(X.repeat(w, 0), Y.repeat(w, 0), "cox", MCP(9), ties="breslow")
    path = glm_path(X, Y, "cox", MCP(9), ties="breslow", sample_weight=w)
    assert_same_path(path, repeated)
    assert path.deviance(0.1) == pytest.approx(repeated.deviance(0.1))


@pytest.mark.parametrize(
    "y",
    [
        Y.tolist(),
        Surv.from_arrays(Y[:, 1], Y[:, 0]),
        pd.DataFrame({"days": Y[:, 0], "died": Y[:, 1].astype(int)}),
        pd.DataFrame({"died": Y[:, 1] == 1, "days": Y[:, 0]}),
        pl.DataFrame({"days": Y[:, 0], "died": Y[:, 1] == 1}),
    ],
    ids=["lists", "records", "frame", "event first", "polars"],
)
def test_every_form_of_y(y):
    assert_same_path(glm_path(X, y, "cox", "lasso"), glm_path(X, Y, "cox", "lasso"))


def test_there_is_no_intercept_and_the_summary_has_hazard_ratios():
    path = glm_path(X, Y, "cox", "lasso")
    assert not path.intercepts.any()
    assert_close(path.predict(X, 0.05), np.exp(X @ path.coef(0.05)))
    summary = path.summary(0.05)
    assert_close(summary.hazard_ratio, np.exp(summary.coef))
    assert "hazard ratio" in repr(summary)
    assert "intercept" not in repr(summary)


def test_it_is_stored_whole(tmp_path):
    options = {"ties": "breslow", "strata": np.arange(60) % 2 == 0}
    path = glm_path(X, Y, "cox", MCP(9), lam_min_ratio=0.5, **options)
    path.save(tmp_path / "cox.npz")
    for copy in (load_path(tmp_path / "cox.npz"), pickle.loads(pickle.dumps(path))):
        assert copy.family.ties == "breslow"
        assert_same_path(copy.extend(X=X, y=Y), glm_path(X, Y, "cox", MCP(9), **options))
        assert copy.verify(X, Y) < 1e-10


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize("column", [-np.arange(200.0), np.arange(200) < 20], ids=["all", "some"])
def test_a_monotone_likelihood_is_a_named_stop(column, engine):
    x = np.c_[column, np.random.default_rng(0).normal(size=200)]
    y = np.c_[np.arange(200), np.ones(200)]
    with pytest.warns(PathWarning, match="partial likelihood is monotone"):
        path = glm_path(x, y, "cox", at_folds="jump", engine=engine)
    assert path.stop_reason is StopReason.MONOTONE_LIKELIHOOD
    assert glm_path(x, y, "cox", ridge=0.01, at_folds="jump", engine=engine).lambdas[-1] == 0


def changed(column, value):
    y = Y.copy()
    y[7, column] = value
    return y


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y * [1, 0], {}, "every row is censored"),
        (Y, {"sample_weight": 1 - Y[:, 1]}, "every row is censored"),
        (changed(0, -2), {}, "time in y must not be negative; got -2 in row 7"),
        (changed(0, np.nan), {}, "time in y has NaN or a missing value in row 7"),
        (changed(1, 3), {}, "event in y must be 0 or 1; got 3 in row 7"),
        (Y + np.array([0, 1]), {}, "coded 1 and 2.*subtract 1"),
        (Y[:, ::-1], {}, "seem to be swapped"),
        (Y[:, 0], {}, "y must be two columns"),
        (Y, {"ties": "exact"}, "ties must be 'efron' or 'breslow'"),
        (Y, {"strata": [1, 2]}, "strata must have one entry for each of 60 rows"),
        (Y[:, 1], {"family": "binomial", "strata": Y[:, 1]}, "only for family='cox'"),
        (Y[:, 1], {"family": "binomial", "ties": "breslow"}, "only for family='cox'"),
    ],
)
def test_bad_input_names_its_cause(y, options, message):
    with pytest.raises(ValueError, match=message):
        glm_path(X, y, **{"family": "cox"} | options)
