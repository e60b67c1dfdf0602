import numpy as np
import pytest
from scipy import special

from plus_py import MCP, PathWarning, convexity, datasets, plus_path, risk, selection
from r_reference.cases import with_gram
from tests.support import assert_close, kkt_violation, regression

WIDE = datasets.autoregressive(120, 400, 5, size=1.0)
FIGURE_3 = with_gram([[1, 0.25], [0.25, 1]], [1, -0.883])


@pytest.mark.parametrize("rule", selection.CRITERIA)
@pytest.mark.parametrize("penalty", ["lasso", "mcp", "scad"])
def test_criteria_are_their_formulas_and_are_minimised_exactly(rule, penalty):
    X, y = regression(80, 20, 0.3, noise=2)
    path, levels = plus_path(X, y, penalty, at_folds="jump"), np.linspace(1e-4, 3, 5000)
    size = np.count_nonzero(path.coef(levels), axis=1)
    cost = {
        "cp": 2 * path.df(levels) - 80,
        "aic": 2 * path.df(levels),
        "bic": np.log(80) * (size + 1),
        "ebic": np.log(80) * (size + 1) + 2 * np.log(special.comb(20, size)),
    }[rule]
    expected = ((y - path.predict(X, levels)) ** 2).sum(axis=1) / 4 + cost
    assert_close(selection.criterion(path, levels, rule, 2.0), expected)
    chosen = selection.select(path, rule, 2.0)
    assert selection.criterion(path, chosen.lam, rule, 2.0) <= expected.min() + 1e-9
    assert_close(chosen.coef, path.coef(chosen.lam))


def test_the_universal_rule():
    path = plus_path(WIDE.X, WIDE.y, lam_min=0.1)
    assert selection.select(path, sigma=1).lam == np.sqrt(2 * np.log(400) / 120)
    chosen = selection.select(path)
    assert chosen.lam == risk.universal_level(risk.estimate_sigma(path), 120, 400)
    assert chosen.coef[WIDE.beta != 0].all()


@pytest.mark.parametrize("rule", selection.RULES)
@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_a_saturated_path_does_not_win_and_noiseless_data_is_fitted(rule, penalty):
    path = plus_path(WIDE.X, WIDE.y, penalty, lam_min=0, at_folds="jump")
    assert path.rss(0) < 1e-9
    chosen = selection.select(path, rule)
    assert chosen.coef[WIDE.beta != 0].all()
    assert np.count_nonzero(chosen.coef) < 60
    noiseless = plus_path(WIDE.X, WIDE.X @ WIDE.beta, penalty, lam_min=0)
    assert_close(selection.select(noiseless, rule).coef, WIDE.beta)


def test_a_minimum_at_the_end_is_pointed_out():
    with pytest.warns(PathWarning, match="least at the end of the path"):
        selection.select(plus_path(WIDE.X, WIDE.y, lam_min=0.8), "bic", sigma=1)
    with pytest.raises(ValueError, match="must be one of 'universal'"):
        selection.select(plus_path(*regression()), "gcv")


def test_the_five_solutions_of_figure_3():
    path = plus_path(*FIGURE_3, MCP(0.5), fit_intercept=False, lam_min=0)
    found = selection.solutions(path, 1.5)
    assert [(s.step, s.local_minimiser) for s in found] == [(k, k % 2 == 0) for k in range(5)]
    assert_close(found[2].coef, np.array([1.0, 0]))
    assert [s.step for s in selection.solutions(path, path.lambdas[1])] == [0, 1, 3, 4]
    picks = [
        selection.choose_solution(path, 1.2, by).step for by in ("first", "sparsest", "objective")
    ]
    assert picks == [0, 0, 4]


def test_every_solution_solves_the_equations_and_has_its_objective():
    X, y = regression(40, 30, 0.8)
    path = plus_path(X, y, MCP(1.5), lam_min=0.05)
    lam = max(np.linspace(0.06, 1, 100), key=lambda level: len(selection.solutions(path, level)))
    found = selection.solutions(path, lam)
    assert len(found) >= 5
    assert_close(found[0].coef, path.coef(lam))
    for each in found:
        assert kkt_violation(X, y, MCP(1.5), lam, each.coef, each.intercept) < 1e-10
        loss = ((y - each.intercept - X @ each.coef) ** 2).mean() / 2
        assert each.objective == pytest.approx(
            loss + MCP(1.5).value(each.coef * X.std(0), lam).sum()
        )
    sparsest = selection.choose_solution(path, lam, "sparsest")
    assert np.count_nonzero(sparsest.coef) == min(np.count_nonzero(each.coef) for each in found)


def test_local_minimisers_are_the_segments_with_q_positive_definite(engine):
    X, y = regression(40, 12, 0.8)
    path, Sigma = plus_path(X, y, MCP(2), engine=engine), np.corrcoef(X.T)
    expected = [
        (
            np.linalg.eigvalsh((Sigma - np.diag(abs(s.eta) == 1) / 2)[s.eta != 0][:, s.eta != 0])
            > 0
        ).all()
        for s in path.segments
    ]
    assert convexity.local_minimisers(path).tolist() == expected
    assert convexity.locally_convex_down_to(path) == path.lambdas[expected.index(False) - 1]
    assert convexity.locally_convex_down_to(plus_path(X, y, "lasso")) == 0


def test_global_convexity_turns_on_the_least_eigenvalue():
    X, _ = regression(60, 6)
    edge = 1 / np.linalg.eigvalsh(np.corrcoef(X.T))[0]
    assert convexity.is_globally_convex(X, MCP(edge * 1.001))
    assert not convexity.is_globally_convex(X, MCP(edge * 0.999))
    assert convexity.is_globally_convex(X * 10, MCP(0.9), standardize=False)
    assert not convexity.is_globally_convex(WIDE.X, "lasso")


def test_sparse_eigenvalues_and_gamma():
    X, _ = regression(60, 6, 0.6)
    Sigma = np.corrcoef(X.T)
    largest = np.abs(Sigma - np.eye(6)).max()
    sampled = convexity.sparse_eigenvalues(X, [1, 2, 6], 200)
    assert_close(
        sampled.smallest.min(axis=1), np.array([1, 1 - largest, np.linalg.eigvalsh(Sigma)[0]])
    )
    assert sampled.largest[1].max() == pytest.approx(1 + largest)
    assert convexity.gamma_from_correlation(X) == pytest.approx(2 / (1 - largest))
    with pytest.raises(ValueError, match="column 2 and column 6 of X are perfectly correlated"):
        convexity.gamma_from_correlation(np.column_stack([X, -X[:, 2]]))


@pytest.mark.parametrize("option", ["penalty_factor", "adaptive_weights"])
def test_rules_warn_if_the_columns_are_not_penalised_at_lambda(option):
    path = plus_path(*regression(200, 10), "lasso", **{option: np.full(10, 10)})
    with pytest.warns(PathWarning, match="make that 10 lambda"):
        selection.select(path)
