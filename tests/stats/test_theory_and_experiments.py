import numpy as np
import pytest
from scipy import special, stats

from experiments import figures, paper, tables
from experiments.__main__ import main
from plus_py import MCP, convexity, datasets, plus_path, theory
from tests.support import assert_close, orthonormal


@pytest.mark.parametrize(
    ("p", "d", "m", "epsilon"), [(200, 10, 20, 1), (50, 0, 1, 0.1), (9, 4, 5, 1)]
)
def test_p_tilde_solves_2_12(p, d, m, epsilon):
    x = 2 * np.log(theory.p_tilde(p, d, m, epsilon))
    right = 2 / m * np.log(special.comb(p - d, m) / epsilon)
    assert x >= 1
    assert x - 1 - np.log(x) == pytest.approx(right, abs=1e-10)


def test_k_star_is_the_infimum_of_4_5():
    lower, upper, kappa, alpha = 0.6, 1.5, 0.3, 0.4
    w = (2 - alpha) / (lower * upper / kappa**2 - 1)
    t = np.linspace(0, (2 / w + 1 + alpha) / alpha, 200_001)[1:-1]
    top = (1 + w * (1 + alpha / t / (1 - alpha))) * upper / lower - 1
    values = top / ((2 + w * (1 + alpha - t * alpha)) * (1 - alpha))
    assert theory.k_star(lower, upper, kappa, alpha) == pytest.approx(values.min(), rel=1e-8)
    assert theory.k_star(lower, upper, 0, alpha) == pytest.approx(
        (upper / lower - 1) / (2 - 2 * alpha)
    )
    with pytest.raises(ValueError, match=r"K_\* needs"):
        theory.k_star(0.5, 1.5, 0.7, 0.5)


def test_table_2():
    for k, entries in paper.TABLE_2.items():
        for delta, alpha, printed in entries:
            assert tables.least_gamma(k, delta, alpha) == pytest.approx(printed, abs=0.01)


def test_the_convex_bound_holds_and_is_nearly_sharp_for_orthonormal_columns():
    X, beta, lam = orthonormal(50, 20), np.append([1.2, -1.2], np.zeros(18)), 0.4
    bound, rng = theory.convex_selection_bound(X, beta, 1.0, 2.0, lam), np.random.default_rng(0)
    assert bound == pytest.approx(38 * stats.norm.sf(0.4 * np.sqrt(50)))
    fits = [
        plus_path(X, X @ beta + e, MCP(2), lam_min=lam).coef(lam)
        for e in rng.standard_normal((1500, 50))
    ]
    rate = (np.sign(fits) != np.sign(beta)).any(axis=1).mean()
    assert 0.6 * bound < rate < bound + 3 * np.sqrt(bound / 1500)


def test_the_sparse_bound_is_4_7_and_covers_pi_3():
    p, d, m, epsilon = 2000, 30, 60, 0.1
    log_p = np.log(theory.p_tilde(p, d, m, epsilon))
    mu = (2 * log_p - 1 + 1 / m) * np.sqrt(m / (2 * log_p))
    third = 1 / np.sqrt(4 * log_p) / (mu * np.sqrt(np.pi / 2))
    others = 1 / np.sqrt(np.pi * np.log(19_700)) + 0.5 / np.sqrt(np.pi * np.log(300))
    assert theory.selection_bound(p, d, d + m, epsilon) == pytest.approx(epsilon * (others + third))
    level = np.sqrt(2 * log_p / 300)
    exact = special.comb(p - d, m) * stats.chi2.sf(300 * m * level**2, m)
    assert theory.pi_3(300, p, d, m, level) == pytest.approx(exact, rel=1e-8)
    assert exact <= epsilon * third
    assert (
        0
        < theory.pi_3(300, 10**6, d, 400, np.sqrt(2 * np.log(theory.p_tilde(10**6, d, 400)) / 300))
        < 1
    )


@pytest.mark.parametrize(
    ("draw", "shape", "sizes"),
    [
        (lambda seed: datasets.experiment_1(20, seed=seed), (300, 200), [0.5] * 20),
        (lambda seed: datasets.experiment_2(seed=seed), (300, 200), [0.375] * 30),
        (lambda seed: datasets.experiment_3(seed=seed), (300, 2000), [0.5] * 30),
        (lambda seed: datasets.experiment_4(seed=seed), (300, 2000), [0.5] * 30),
    ],
)
def test_the_grouped_designs(draw, shape, sizes):
    X, y, beta = draw(1)
    assert (X.shape, np.abs(beta[beta != 0]).tolist()) == (shape, sizes)
    assert_close((X**2).mean(axis=0), np.ones(shape[1]))
    assert np.abs(X.sum(axis=0)).max() < 1e-10
    assert np.abs(X[:, 0] @ X[:, 1:10]).min() > 2 * np.abs(X[:, 0] @ X[:, 100:]).mean()
    assert np.array_equal(y, draw(1).y)
    assert not np.array_equal(y, draw(2).y)
    assert 2.4 < convexity.gamma_from_correlation(X) < 3.6


def test_what_experiments_4_and_5_share_between_replications():
    first, same_block, next_block = (datasets.experiment_4(r) for r in (0, 9, 10))
    assert np.array_equal(first.X, next_block.X)
    assert np.array_equal(first.beta, same_block.beta)
    assert not np.array_equal(first.beta, next_block.beta)
    assert not np.array_equal(first.y, same_block.y)
    X, _, beta = datasets.experiment_5(0, 0.9)
    assert np.mean((X @ beta) ** 2) == pytest.approx(3)
    assert_close(beta[beta != 0] / beta.max() * 4, np.tile([1.0, 2, 3, 4, 3, 2, 1], 5))
    assert (X[:, 1:] * X[:, :-1]).mean() == pytest.approx(0.9, abs=0.01)


def test_figure_3_has_the_papers_loop_and_figure_4_none():
    assert set(figures.other_branches(figures.DENSE, 0.5)) == {(0, -2), (0, -1), (1, -1), (1, -2)}
    assert not figures.other_branches(figures.SPARSE, 0.5)


@pytest.mark.slow
def test_the_quick_run_makes_every_table_and_figure(tmp_path, capsys):
    main(["--quick", "--jobs", "1", "--out", str(tmp_path)])
    assert len(list(tmp_path.glob("figure_?.png"))) == 9
    printed = capsys.readouterr().out
    assert printed.count("At the universal level") == 3
    assert "nan" not in printed
