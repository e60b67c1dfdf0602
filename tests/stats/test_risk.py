import pickle

import numpy as np
import pytest
from scipy import sparse

from plus_py import L1, MCP, SCAD, LevelNotReachedError, PathWarning, datasets, plus_path, risk
from tests.support import PENALTIES, assert_close, regression

X, Y = regression(60, 6, 0.2)
OPTIONS = [
    {},
    {"fit_intercept": False},
    {"standardize": False, "ridge": 0.3},
    {"penalty_factor": [0, 1, 2, 1, 1, 1], "adaptive_weights": np.linspace(0.7, 1.1, 6)},
]


def derivatives(function, y, h=1e-6):
    return np.array([function(y + h * e) - function(y - h * e) for e in np.eye(len(y))]) / (2 * h)


@pytest.mark.parametrize("options", OPTIONS, ids=list)
@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_df_is_the_divergence_of_the_fit(engine, penalty, options):
    levels = [3.0, 0.9, 0.4, 0.11]

    def path(y, engine="auto"):
        return plus_path(X, y, penalty, lam_min=0.1, engine=engine, **options)

    divergence = np.einsum("ili->l", derivatives(lambda y: path(y).predict(X, levels), Y))
    np.testing.assert_allclose(path(Y, engine).df(levels), divergence, atol=1e-6)


@pytest.mark.parametrize("penalty", [L1(), MCP(3), SCAD(3.7)], ids=repr)
def test_the_risk_estimates_are_unbiased_under_convexity(penalty):
    """Theorems 7 and 8: each estimate less its target has mean 0, within 4 standard errors."""
    rng, beta, lam = np.random.default_rng(0), np.array([0.5, -0.3, 0.1, 0, 0, 0]), 0.2
    mu, a, gaps = 1 + X @ beta, np.arange(6.0), []
    for noise in rng.standard_normal((800, 60)):
        path = plus_path(X, mu + noise, penalty, lam_min=lam)
        fit, error = path.predict(X, lam), path.coef(lam) - beta
        gaps.append(
            [
                path.df(lam) - (fit - mu) @ noise,
                risk.cp(path, lam) - ((fit - mu) ** 2).sum(),
                risk.coefficient_error(path, lam) - (error**2).sum(),
                risk.coefficient_error(path, lam, 1.0, a=a) - (a @ error) ** 2,
            ]
        )
    assert (np.abs(np.mean(gaps, axis=0)) < 4 * np.std(gaps, axis=0) / np.sqrt(800)).all()


@pytest.mark.parametrize("options", OPTIONS[::2] + OPTIONS[3:], ids=list)
def test_the_error_matrix_is_steins_formula(options):
    def coef(y):
        return plus_path(X, y, MCP(4), **options).coef(0.4)

    inverse = np.linalg.pinv(X - X.mean(0))
    gap = coef(Y) - inverse @ Y
    expected = np.outer(gap, gap) + 0.49 * (
        2 * inverse @ derivatives(coef, Y) - inverse @ inverse.T
    )
    assert_close(risk.error_matrix(plus_path(X, Y, MCP(4), **options), 0.4, 0.7), expected, 1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("shape", [(60, 6), (20, 50)])
def test_cp_is_its_definition(shape, form):
    x, y = regression(*shape)
    x = np.hstack([x, x[:, :1]])
    x[-1] = x[0]
    path, with_ones = plus_path(form(x), y, "lasso"), np.column_stack([np.ones(len(y)), x])
    projection, _, rank, _ = np.linalg.lstsq(with_ones, y, rcond=1e-10)
    distance = ((with_ones @ projection - path.predict(x, [0.8, 0.3])) ** 2).sum(axis=1)
    assert_close(risk.cp(path, [0.8, 0.3], 2.0), distance + 4 * (2 * path.df([0.8, 0.3]) - rank))
    residual = y - with_ones @ projection
    assert risk.full_model_sigma(path) ** 2 == pytest.approx(residual @ residual / (len(y) - rank))


def test_a_failed_condition_is_said():
    path = plus_path(*regression(40, 12, 0.9), MCP(2))
    with pytest.warns(PathWarning, match="not globally convex, as Theorem 8"):
        risk.cp(path, 0.5)
    with pytest.warns(PathWarning, match="not globally convex, as Theorem 7"):
        risk.coefficient_error(path, 0.5)
    wide = plus_path(*regression(15, 40), "lasso", lam_min=0)
    with pytest.raises(ValueError, match="needs X of full column rank"):
        risk.error_matrix(wide, 0.5, 1.0)
    with pytest.warns(PathWarning, match="no degrees of freedom left"):
        assert np.isnan(risk.residual_variance(wide, 0.0))
    with pytest.warns(PathWarning, match="assume columns of mean square 1"):
        risk.estimate_sigma(plus_path(X, Y, standardize=False))


def test_df_warns_on_a_segment_that_is_no_local_minimiser():
    x, y, _ = datasets.autoregressive(100, 400, 10, correlation=0.95)
    with pytest.warns(PathWarning, match="max_steps"):
        path = plus_path(x, y, MCP(2), max_steps=500)
    with pytest.warns(PathWarning, match="not at a local minimiser"):
        path.df(path.lambdas.min())


def test_a_stored_path_takes_its_data_again():
    path = plus_path(X, Y)
    stored = pickle.loads(pickle.dumps(path))
    assert risk.cp(stored, 0.3, X=X, y=Y) == risk.cp(path, 0.3)
    assert risk.estimate_sigma(stored) == risk.estimate_sigma(path)


@pytest.mark.parametrize("r0", [2 / 3, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_both_rules_solve_5_14_as_a_fine_grid_does(r0, seed):
    x, y, _ = datasets.autoregressive(100, 300, 6, size=1.0, seed=seed)
    path = plus_path(x, y, "lasso", lam_min=0.05)
    levels = np.geomspace(2 * path.lambdas[0], 0.05, 200_000)
    variance = risk.residual_variance(path, levels)
    holds = variance <= 100 * levels**2 / (r0 * np.log(300))
    held = np.flatnonzero(holds)
    lasting = held[np.argmax(np.append(levels[held][1:], 0) < 0.8 * levels[held])]
    first, literal = variance[lasting], variance[held[-1]]
    assert risk.estimate_sigma(path, r0) ** 2 == pytest.approx(first, rel=1e-4)
    assert risk.estimate_sigma(path, r0, rule="literal", lam_min=0.05) ** 2 == pytest.approx(
        literal, rel=1e-4
    )


def test_a_spike_of_df_near_a_fold_is_not_taken_for_the_crossing():
    for replication in (7, 28, 49):  # the very first crossing gives 1.5, 2.2 and 2.0
        x, y, _ = datasets.experiment_4(replication, seed=4)
        path = plus_path(x, y, MCP(1.7), fit_intercept=False, lam_min=0.11)
        assert risk.estimate_sigma(path) == pytest.approx(1, abs=0.15)


def test_lam_min_bounds_the_level():
    path = plus_path(X, Y)
    assert risk.estimate_sigma(path, lam_min=0.6) ** 2 == pytest.approx(
        risk.residual_variance(path, 0.6)
    )


def test_sigma_scales_with_y_and_is_zero_without_noise():
    sigma = risk.estimate_sigma(plus_path(X, Y))
    assert risk.estimate_sigma(plus_path(X, Y * 1e100)) == pytest.approx(sigma * 1e100)
    x, y, _ = datasets.sparse_recovery(100, 400, 4)
    for penalty in ("lasso", "mcp"):
        assert risk.estimate_sigma(plus_path(x, y, penalty, lam_min=0)) == 0
    assert risk.estimate_sigma(plus_path(X, np.ones(60))) == 0


def test_a_path_that_ends_too_soon_says_so():
    with pytest.raises(LevelNotReachedError, match=r"before \(5.14\) has a solution"):
        risk.estimate_sigma(plus_path(X, Y, lam_min=1.5))
    with pytest.raises(ValueError, match="n is their sum"):
        risk.estimate_sigma(plus_path(X, Y, sample_weight=np.full(60, 1 / 60)))


def test_the_universal_levels_of_the_paper():
    assert [round(risk.universal_level(1, 300, p), 3) for p in (200, 2000)] == [0.188, 0.225]
