"""Grid solutions are those of the exact path where that is unique, and stationary elsewhere."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special

from benchmarks import degenerate, grid_sweep
from plus_py import L1, MCP, SCAD, PathWarning, StopReason, glm_path, grid_path, plus_path
from plus_py.glm import Loss
from tests import support
from tests.support import assert_close, kkt_violation, regression, shared_table, survival

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]
TOL = 1e-8


class PseudoHuber(Loss):
    def value(self, y, linear):
        return np.hypot(1, linear - y) - 1

    def gradient(self, y, linear):
        return (linear - y) / np.hypot(1, linear - y)

    def hessian(self, y, linear):
        return np.hypot(1, linear - y) ** -3


def data(family, n=60, p=8, seed=0):
    if family == "cox":
        return survival(n, p, seed, distinct_times=12)
    X, y = regression(n, p, 0.4, seed, noise=2.0)
    rng = np.random.default_rng(seed)
    signal = (y - y.mean()) / y.std()
    if family == "binomial":
        y = np.append([0, 1], rng.random(n - 2) < special.expit(signal[2:]))
    if family == "poisson":
        y = np.append([0, 1], rng.poisson(np.exp(signal[2:] / 2)))
    return X, y


def thinned(X, share=0.3, seed=0):
    return X * (np.random.default_rng(seed).random(X.shape) < share)


def assert_solved(path, X, y, tol=TOL):
    assert path.stop_reason is StopReason.LAM_MIN
    assert path.verify(X, y) <= tol * path.lambdas[0]


@st.composite
def problems(draw):
    """X, y, the family and options for the model."""
    family = draw(st.sampled_from([*FAMILIES, PseudoHuber()]))
    n, p, seed = draw(st.integers(20, 50)), draw(st.integers(2, 30)), draw(support.seeds)
    X, y = data(family, n, p, seed)
    rng = np.random.default_rng(seed)
    offered = {
        "fit_intercept": False,
        "standardize": False,
        "positive": True,
        "sample_weight": np.append([1, 2], rng.choice([0, 0.5, 1, 3], n - 2)),
        "offset": rng.normal(size=n) / 2,
        "penalty_factor": np.append(1, rng.choice([0, 0.5, 1, 1, 2], p - 1)),
        "adaptive_weights": rng.uniform(0.5, 1, p),
    }
    if family == "cox":
        offered |= {"ties": "breslow", "strata": rng.integers(2, size=n)}
        offered["sample_weight"][y[:, 1].argmax()] = 1
    options = {name: offered[name] for name in draw(st.sets(st.sampled_from(sorted(offered))))}
    if draw(st.booleans()):
        X = sparse.csr_array(thinned(X, 0.5, seed))
    return X, y, family, options


@given(problems(), st.sampled_from([L1(), MCP(3), SCAD(5), support.SPLINE]))
def test_a_strictly_convex_problem_has_the_exact_paths_solutions(engine, problem, penalty):
    X, y, family, options = problem
    options["ridge"] = penalty.max_concavity + 0.05
    path = grid_path(X, y, family, penalty, levels=8, lam_min_ratio=0.02, engine=engine, **options)
    exact = glm_path(X, y, family, penalty, lam_min=path.lambdas[-1], **options)
    assert_close(path.lambdas[0], exact.lambdas[0], 1e-9)
    levels = np.append(path.lambdas, np.sqrt(path.lambdas[1:] * path.lambdas[:-1]))
    levels = levels.clip(exact.lambdas.min())
    assert_close(path.coef(levels), exact.coef(levels), 1e-5)
    np.testing.assert_allclose(path.intercept(levels), exact.intercept(levels), atol=1e-5)
    assert_close(path.deviance(levels), exact.deviance(levels), 1e-6)


@given(problems(), support.penalties)
def test_any_problem_has_stationary_solutions(engine, problem, penalty):
    X, y, family, options = problem
    path = grid_path(X, y, family, penalty, levels=12, ridge=0.01, engine=engine, **options)
    assert path.verify(X, y) <= TOL * path.lambdas[0] + 1e-13
    assert path.lambdas[-1] <= 0.01 * path.lambdas[0]


@given(support.regressions(), support.penalties)
def test_least_squares_by_the_tests_own_check(engine, problem, penalty):
    X, y = problem
    path = grid_path(X, y, penalty=penalty, levels=10, engine=engine)
    for lam in [*path.lambdas, 0.3 * path.lambdas[0]]:
        violation = kkt_violation(X, y, penalty, lam, path.coef(lam), path.intercept(lam))
        assert violation <= TOL * path.lambdas[0]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_the_engines_agree_on_a_problem_that_is_screened(family, container):
    X, y = data(family, 120, 900)
    X = container(thinned(X))
    paths = [
        grid_path(X, y, family, "lasso", levels=25, lam_min_ratio=0.15, engine=engine)
        for engine in ("compiled", "reference")
    ]
    assert_solved(paths[0], X, y)
    assert_close(paths[0].coefs.toarray(), paths[1].coefs.toarray(), 1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(("n", "p", "ridge"), [(40, 1500, 0.05), (900, 750, 0)])
def test_large_models(family, container, n, p, ridge):
    X, y = data(family, n, p)
    X = container(thinned(X, 0.2))
    path = grid_path(X, y, family, "lasso", levels=20, lam_min_ratio=0.005, ridge=ridge)
    assert_solved(path, X, y)
    assert np.count_nonzero(path.coef(path.lambdas[-1])) > (2 * n if ridge else 400)


def test_jumps_that_reshuffle_a_screened_model():
    X, y = regression(200, 1500, 0.7, noise=3.0)
    assert_solved(grid_path(X, y, penalty=MCP(2), levels=40, lam_min_ratio=0.02), X, y)


def test_a_column_that_acts_only_beside_another_is_not_screened_out():
    X, noise = regression(4000, 200, 0.0, plain=True)
    X[:, 1] = X[:, 0] + 0.1 * X[:, 1]
    y = 30 * (X[:, 0] - X[:, 1]) + 2 * X[:, 0] + noise / 20
    path = grid_path(X, y, penalty=MCP(1.2), levels=30, lam_min_ratio=0.01)
    assert_solved(path, X, y)
    assert path.coef(path.lambdas[-1])[:2].all()


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_as_a_rule_a_concave_solution_is_that_of_the_path_with_jumps(engine, family):
    same = []
    for seed in range(6):
        X, y = data(family, 100, 30, seed)
        path = grid_path(X, y, family, MCP(3), levels=30, lam_min_ratio=0.25, engine=engine)
        exact = glm_path(X, y, family, MCP(3), lam_min=path.lambdas[-1], at_folds="jump")
        levels = path.lambdas[1:]
        same.append(np.abs(path.coef(levels) - exact.coef(levels)).max(axis=1) < 1e-5)
    assert np.mean(same) > 0.9


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("penalty", [L1(), MCP(3)])
def test_spectra_converge(engine, container, penalty):
    rng = np.random.default_rng(0)
    X = degenerate.spectra(rng, 120, 40, noise=1e-5)
    y = X[:, ::9].sum(axis=1) + rng.normal(size=120) / 10
    path = grid_path(container(X), y, penalty=penalty, levels=30, lam_min_ratio=1e-7, engine=engine)
    assert_solved(path, X, y)


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_of_copied_columns_the_last_is_used_as_on_the_exact_path(container):
    X, y = regression(60, 10)
    X = np.hstack([X, -2 * X[:, :6], X[:, :3]])
    path = grid_path(container(X), y, penalty="lasso", tol=1e-10)
    assert_close(path.coef(path.lambdas), plus_path(X, y, "lasso").coef(path.lambdas), 1e-7)


@pytest.mark.parametrize("dtype", [np.float32, np.int8, np.uint8, bool])
@pytest.mark.parametrize("order", "CF")
def test_narrow_columns_are_read_as_they_are(dtype, order):
    rng = np.random.default_rng(0)
    X = np.array(rng.integers(3, size=(150, 700)), dtype=dtype, order=order)
    y = X[:, :5].sum(axis=1) + rng.normal(size=150)
    path, wide = (grid_path(each, y, penalty="lasso", levels=20) for each in (X, 1.0 * X))
    assert_solved(path, X, y)
    assert_close(path.predict(X, path.lambdas), wide.predict(X, path.lambdas), 1e-6)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_the_unit_of_y_and_large_means_only_rescale_least_squares(engine, unit):
    X, y = regression()
    path = grid_path(X, y, levels=10, engine=engine)
    moved = grid_path(X + 1e6, (y + 1e6) * unit, levels=10, engine=engine)
    assert_close(moved.coefs.toarray() / unit, path.coefs.toarray(), 1e-6)


@pytest.mark.parametrize("tol", [1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_a_rare_dummy_that_separates_is_a_named_stop(engine, container, tol):
    X, y = data("binomial", 2000, 4)
    X[:, 3] = 0
    X[np.flatnonzero(y)[:3], 3] = 1
    with pytest.warns(PathWarning, match="separate the data"):
        path = grid_path(container(X), y, "binomial", MCP(8), levels=30, tol=tol, engine=engine)
    assert path.stop_reason is StopReason.SEPARATION
    assert path.coef(path.lambdas[-1])[:3].any()
    assert abs(path.coef(path.lambdas[-1])[3]) < 5


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-8])
@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_the_lasso_diverges_at_0_whatever_the_tolerance(engine, container, family, tol):
    X, y = data(family, 200, 4)
    X[:, 3] = 0
    X[np.flatnonzero((y[:, 1] if family == "cox" else y) == 0)[:10], 3] = 1
    with pytest.warns(PathWarning, match="grow without bound"):
        path = grid_path(container(X), y, family, "lasso", levels=[0], tol=tol, engine=engine)
    assert path.lambdas[-1] > 0
    assert path.coef(path.lambdas[-1])[3] < -1


def test_concave_fits_of_few_rows_converge_although_the_model_misleads():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(15, 60)) * rng.uniform(0.7, 10, 60)
        y = np.column_stack([rng.exponential(size=15), np.append(1, rng.random(14) < 0.7)])
        penalty = MCP(rng.uniform(2, 20, 60))
        assert_solved(
            grid_path(X, y, "cox", penalty, levels=25, ridge=0.01, standardize=False), X, y
        )


def test_a_monotone_likelihood_is_a_named_stop(engine):
    X, y = survival(40, 3)
    X[:, 0] = -y[:, 0].argsort().argsort()
    with pytest.warns(PathWarning, match="monotone"):
        path = grid_path(X, y, "cox", levels=10, engine=engine)
    assert path.stop_reason is StopReason.MONOTONE_LIKELIHOOD


@pytest.mark.parametrize("family", FAMILIES)
def test_a_tolerance_below_rounding_is_a_named_stop(engine, family):
    with pytest.warns(PathWarning, match="could not be solved to the tolerance"):
        path = grid_path(*data(family), family, "lasso", tol=1e-18, engine=engine)
    assert path.stop_reason is StopReason.NOT_CONVERGED
    assert len(path.lambdas) < 100


def test_coefficients_that_rounding_would_spoil_are_a_named_stop():
    X, y = regression(40, 4, plain=True)
    X[:, 1] = X[:, 0] + 1e-9 * X[:, 1]
    with warnings.catch_warnings(action="ignore"):
        path = grid_path(X, y, penalty="lasso", levels=[1e-3, 0], tol=1e-12)
    assert path.stop_reason is StopReason.NOT_CONVERGED


def test_many_equal_rows_do_not_stall_the_line_search():
    """Their sum's rounding errors all go one way."""
    X = sparse.csc_array(np.arange(30_000)[:, None] % [2, 3, 5] == 0)
    y = np.arange(30_000) % 6 < 3
    assert_solved(grid_path(X, y, "binomial", "lasso", tol=1e-10), X, y, 1e-10)


def test_an_error_in_a_users_loss_comes_through(engine):
    class Failing(PseudoHuber):
        def value(self, y, linear):
            if np.ptp(linear) > 1:
                raise KeyError("of the user's")
            return super().value(y, linear)

    with pytest.raises(KeyError, match="of the user's"):
        grid_path(*regression(), Failing(), engine=engine)


# These seeds once missed a divergence, or met the tolerance only by luck.
@pytest.mark.parametrize("seeds", [range(250), [3289, 4360, 5851, 6391, 8509, 8776, 10052, 14666]])
def test_a_slice_of_the_degenerate_sweep(seeds):
    outcomes = list(filter(None, map(grid_sweep.outcome, seeds)))
    assert not [each for each in outcomes if each.is_wrong]
    early = [each for each in outcomes if each.reason is StopReason.NOT_CONVERGED]
    assert all("realistic" in each.kind for each in early)
    assert len(early) <= 3
    complete = sum(each.reason is StopReason.LEAST_SQUARES for each in outcomes)
    assert isinstance(seeds, list) or complete > len(outcomes) / 2


@pytest.mark.parametrize(
    ("name", "family", "ratio", "container"),
    [
        ("meatspec", "gaussian", 1e-6, np.asarray),
        ("soil_nitrogen", "gaussian", 1e-4, np.asarray),
        ("permeability", "gaussian", 1e-3, sparse.csc_array),
        ("spam", "binomial", 1e-3, np.asarray),
        ("mdrr", "binomial", 1e-2, np.asarray),
    ],
)
def test_real_data(name, family, ratio, container):
    table = shared_table(name).to_numpy()
    X, y = container(table[:, 1:]), table[:, 0]
    assert_solved(grid_path(X, y, family, "lasso", lam_min_ratio=ratio), X, y)
