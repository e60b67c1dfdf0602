"""The compiled continuation against the NumPy one. These also run under AddressSanitizer."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse, special

from benchmarks import glm_sweep
from plus_py import L1, MCP, SCAD, PathWarning, StopReason, datasets, glm_path
from plus_py.engine.smooth import reference
from plus_py.engine.smooth.compiled import rounds
from plus_py.engine.state import DIVERGED
from plus_py.glm import Poisson
from tests.support import assert_close, assert_same_path, shared_table

pytestmark = pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
FAMILIES = ["binomial", "poisson", "cox", "gaussian"]


def generic(family, n, p, seed=0):
    X, y, beta = datasets.autoregressive(n, p, 4, 0.7, 0.4, seed=seed)
    rng, signal = np.random.default_rng(seed), X @ beta
    time = np.ceil(rng.exponential(np.exp(-signal)) * rng.choice([3, 1e6]))
    return X, {
        "binomial": rng.random(n) < special.expit(signal),
        "poisson": rng.poisson(np.exp(signal / 2)),
        "cox": np.c_[time, rng.random(n) < 0.7],
        "gaussian": y,
    }[family]


def assert_engines_agree(X, y, *model, **options):
    path, expected = (
        glm_path(X, y, *model, engine=e, **options) for e in ("compiled", "reference")
    )
    assert (path.engine, expected.engine) == ("compiled", "reference")
    assert path.n_steps > 0 or not path.lambdas[0]
    assert_same_path(path, expected, 1e-7)
    assert (path.stop_reason, path.jumps.tolist()) == (
        expected.stop_reason,
        expected.jumps.tolist(),
    )
    assert (path._core.convex == expected._core.convex).all()
    levels = np.linspace(path.lambdas[0], 1.01 * path.lambdas.min(), 24)
    assert_close(path.coef(levels), expected.coef(levels), 1e-7)
    assert_close(path.deviance(levels), expected.deviance(levels))
    return path


@pytest.fixture
def small_working_set(monkeypatch):
    monkeypatch.setattr(rounds, "CANDIDATES_IF_FEW_ROWS", 3)


@pytest.mark.usefixtures("small_working_set")
@pytest.mark.parametrize("seed", range(60))
def test_the_engines_agree_event_for_event(seed):
    rng, family = np.random.default_rng(seed), FAMILIES[seed % 4]
    n, p = [(61, 8), (100, 30), (43, 150), (25, 60), (150, 90)][seed % 5]
    X, y = generic(family, n, p, seed)
    options = {
        "sample_weight": rng.integers(0, 3, n),
        "penalty_factor": np.r_[0, rng.uniform(0.5, 2, p - 1)],
        "adaptive_weights": rng.uniform(0.5, 2, p),
        "offset": rng.normal(size=n) / 4,
        "positive": True,
        "fit_intercept": False,
        "strata": np.arange(n) % 3 if family == "cox" else None,
    }
    options = {name: value for name, value in options.items() if rng.random() < 0.25}
    options |= {"at_folds": rng.choice(["jump", "trace"]), "ridge": rng.choice([0.01, 0.03, 0.3])}
    X = sparse.csc_array(X * (np.abs(X) > 0.3)) if seed % 7 == 0 else X
    penalty = [L1(), MCP(3.7), MCP(12), SCAD(8)][rng.integers(4)]
    assert_engines_agree(X, y, family, penalty, max_steps=60, **options)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", [L1(), MCP(3)], ids=repr)
def test_more_active_variables_than_rows(family, penalty):
    X, y = generic(family, 14, 70)
    path = assert_engines_agree(X, y, family, penalty, ridge=0.2, at_folds="jump", lam_min=0)
    assert np.count_nonzero(path.coef(0)) == 70


@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_many_rows_and_large_factors(family):
    X, y = generic(family, 1203, 260)
    free = (np.arange(260) >= 230) * 1.0
    assert_engines_agree(X, y, family, MCP(20), penalty_factor=free, ridge=0.01, max_steps=4)
    assert_engines_agree(X, y, family, MCP(3), at_folds="jump", max_steps=14)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("at_folds", ["trace", "jump"])
def test_ordinary_steps_stay_in_compiled_code(family, at_folds, monkeypatch):
    monkeypatch.setattr(reference, "nodes_after", None)
    X, y = generic(family, 200, 15)
    assert glm_path(X, y, family, MCP(2), at_folds=at_folds).lambdas[-1] == 0


@pytest.mark.usefixtures("small_working_set")
@pytest.mark.parametrize("ridge", [0, 0.1])
def test_copies_of_columns_stay_in_compiled_code(ridge, monkeypatch):
    X, y = generic("binomial", 80, 20)
    X, options = np.c_[X, -X, X], {"ridge": ridge, "lam_min_ratio": 0.1}
    expected = glm_path(X, y, penalty="lasso", engine="reference", **options)
    assert expected.stop_reason is StopReason.LAM_MIN
    monkeypatch.setattr(reference, "nodes_after", None)
    assert_same_path(glm_path(X, y, penalty="lasso", **options), expected)


@pytest.mark.parametrize("name", ["heart", "colon", "singh"])
@pytest.mark.parametrize("penalty", [L1(), MCP(15)], ids=repr)
def test_real_data(name, penalty):
    table = shared_table(name).to_numpy()
    options = {"ridge": 0.02, "lam_min_ratio": 0.25, "at_folds": "jump"}
    assert_engines_agree(table[:, 1:], table[:, 0], "binomial", penalty, **options)


@pytest.mark.parametrize("limit", [{"max_steps": 7}, {"max_active": 5}, {"lam_min_ratio": 0.3}])
def test_a_limit_inside_a_round_can_be_gone_on_from(limit):
    X, y = generic("poisson", 100, 30)
    short = assert_engines_agree(X, y, "poisson", MCP(3), **limit)
    assert_same_path(short.extend(), glm_path(X, y, "poisson", MCP(3)))


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize("budget", [3, 9, 14, 25])
def test_auto_keeps_the_main_branch_and_then_jumps(budget, engine):
    X, y = generic("binomial", 200, 15)
    traced = glm_path(X, y, max_steps=budget, engine=engine)
    path = glm_path(X, y, max_steps=budget, at_folds="auto", engine=engine)
    assert path.stop_reason is StopReason.LEAST_SQUARES
    assert path.verify(X, y) < 1e-10
    kept = min(path.jumps[0], budget + 1)
    assert_close(path.lambdas[:kept], traced.lambdas[:kept])
    assert path.left_main_branch_at <= traced.lambdas[traced._core.convex].min()


def test_the_default_budget_is_enough_for_a_plain_problem():
    X, _, beta = datasets.autoregressive(300, 60, 5, 0.5)
    y = np.random.default_rng(1).random(300) < special.expit(X @ beta)
    assert glm_path(X, y).stop_reason is StopReason.LEAST_SQUARES


@pytest.mark.parametrize("first", range(0, 240, 60))
def test_a_slice_of_the_degenerate_sweep(first):
    reasons = []
    for seed in range(first, first + 60):
        outcome = glm_sweep.outcome(seed)
        assert outcome.violation < 1e-8, seed
        has_a_ridge = glm_sweep.problem(seed)[-1]["ridge"] > 0
        assert not (has_a_ridge and outcome.reason in DIVERGED), seed
        reasons.append(outcome.reason)
    # docs/limits.md has the few that stop early, at exact symmetries.
    assert sum(each not in (StopReason.LEAST_SQUARES, *DIVERGED) for each in reasons) <= 1


@pytest.mark.parametrize("engine", ["compiled", "reference"])
def test_a_step_does_not_slip_to_a_branch_close_by(engine):
    X, y, family, penalty, options = glm_sweep.problem(2156)
    path = glm_path(X, y, family, penalty, engine=engine, **options)
    assert np.abs(np.diff(path.coef(np.linspace(0.22, 0.2, 200)), axis=0)).max() < 0.01
    assert path.verify(X, y) < 1e-10


def test_a_closed_curve_ends_the_path():
    assert glm_sweep.outcome(1906).reason is StopReason.DEGENERATE


def test_threads_do_not_disturb_each_other():
    X, y = generic("cox", 80, 700)
    with ThreadPoolExecutor(3) as pool:
        paths = list(pool.map(lambda _: glm_path(X, y, "cox", "lasso", max_active=25), range(6)))
    assert paths[0].stop_reason is StopReason.MAX_ACTIVE
    assert all((path.lambdas == paths[0].lambdas).all() for path in paths)


def test_a_subclass_of_a_built_in_loss_runs_in_numpy():
    class Doubled(Poisson):
        def gradient(self, y, linear):
            return 2 * super().gradient(y, linear)

        def hessian(self, y, linear):
            return 2 * super().hessian(y, linear)

    X, y = generic("poisson", 50, 4)
    path = glm_path(X, y, Doubled(), "lasso")
    assert path.engine == "reference"
    assert_close(path.lambdas, 2 * glm_path(X, y, "poisson", "lasso").lambdas)
    with pytest.raises(ValueError, match="only the built-in losses are compiled"):
        glm_path(X, y, Doubled(), engine="compiled")
    with pytest.warns(PathWarning, match="max_steps"):
        glm_path(X, y, Doubled(), max_steps=1)
