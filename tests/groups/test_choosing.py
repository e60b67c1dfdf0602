"""Rules, searches and estimators for groups, classes and outputs."""

import pickle

import numpy as np
import pytest
from scipy import sparse, stats
from sklearn.linear_model import MultiTaskLasso
from sklearn.metrics import log_loss
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from plus_py import cross_validate, estimators, grid_path, inference, risk, selection
from plus_py.estimators import (
    PlusClassifier,
    PlusClassifierCV,
    PlusMultiTaskRegressor,
    PlusMultiTaskRegressorCV,
)
from tests.groups.support import FAMILIES, problem
from tests.support import assert_close
from tests.tuning.test_solvers import ESTIMATORS

GROUPS = np.arange(60) // 3
FOLDS = np.arange(300) % 3
KINDS = ESTIMATORS | {"multinomial": "PlusClassifier", "outputs": "PlusMultiTaskRegressor"}


def planted(family, seed=0, n=300, p=60):
    """Only the first group of three columns matters."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    linear = X[:, :3] @ [[0.8, -0.5, 0.1], [-0.6, 0.7, 0.5], [0.5, 0.4, -0.9]]
    responses = {
        "gaussian": linear[:, 0] + rng.normal(size=n),
        "binomial": linear[:, 0] > rng.logistic(size=n),
        "poisson": rng.poisson(np.exp(linear[:, 0] / 2)),
        "cox": np.c_[rng.exponential(np.exp(-linear[:, 0])), rng.random(n) < 0.8],
        "multinomial": (1.5 * linear + rng.gumbel(size=(n, 3))).argmax(axis=1),
        "outputs": linear + rng.normal(size=(n, 3)),
    }
    return X, responses[family], "gaussian" if family == "outputs" else family


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("rule", ["universal", "bic", "ebic", "mfdr"])
def test_a_rule_finds_the_group_as_select_does(family, rule):
    X, y, name = planted(family)
    model = getattr(estimators, KINDS[family])(rule, gamma="auto", column_groups=GROUPS).fit(X, y)
    chosen = set(model.summary().groups)
    assert "0" in chosen
    assert len(chosen) <= (1 if "bic" in rule else 3)
    longer = model.path_.extend(lam_min_ratio=0.05, X=X, y=y)
    assert model.alpha_ == pytest.approx(selection.select(longer, rule).lam, rel=1e-6)
    assert selection.select(grid_path(X, y, name, "lasso", column_groups=GROUPS), rule).plot().lines


def test_the_bic_charges_each_coefficient_and_counts_models_by_groups():
    X, y, _ = planted("multinomial")
    X = np.c_[X, X[:, 0]]  # which adds nothing to its group's rank
    path = grid_path(X, y, "multinomial", "lasso", column_groups=np.append(GROUPS, 0))
    level = path.lambdas[10]
    assert set(path.summary(level).groups) == {"0"}
    bic, ebic = (selection.criterion(path, level, rule) for rule in ("bic", "ebic"))
    assert bic == pytest.approx(path.deviance(level) + (3 + 1) * 2 * np.log(300))
    assert ebic - bic == pytest.approx(2 * np.log(20))


def test_degrees_of_freedom_are_the_divergence_for_orthogonal_groups():
    rng = np.random.default_rng(0)
    X = np.linalg.qr(np.c_[np.ones(30), rng.normal(size=(30, 9))])[0][:, 1:]
    y = X @ np.arange(9.0) + rng.normal(size=30)

    def fitted(y):
        path = grid_path(X, y, column_groups=GROUPS[:9], levels=[0.5], tol=1e-12)
        return path, path.predict(X, 0.5)

    path, before = fitted(y)
    divergence = sum((fitted(y + 1e-6 * e)[1] - before) @ e for e in np.eye(30)) / 1e-6
    assert path.df(0.5) == pytest.approx(divergence, rel=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "outputs"])
def test_the_noise_level(family):
    X, y, _ = planted(family)
    path = grid_path(X, 3 * y, column_groups=GROUPS)
    assert risk.estimate_sigma(path) == pytest.approx(3, rel=0.08)
    assert selection.select(path, "scaled").sigma == pytest.approx(3, rel=0.08)
    width = 3 * (3 if family == "outputs" else 1)
    tail = stats.chi2.sf(300 * 3 * selection.select(path, sigma=1.0).lam ** 2, width)
    assert tail == pytest.approx(2 * stats.norm.sf(np.sqrt(2 * np.log(20))))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_marginal_fdr_predicts_the_number_of_noise_groups(family):
    expected = found = 0
    groups = np.arange(300) // 3
    for seed in range(8):
        X, y, name = planted(family, seed, 600, 300)
        path = grid_path(X, y, name, "lasso", column_groups=groups, levels=70, lam_min_ratio=0.02)
        level = next(lam for lam in path.lambdas if len(set(path.summary(lam).groups)) > 8)
        selected = len(set(path.summary(level).groups))
        expected += selected * inference.marginal_fdr(path, level)
        found += selected - 1
    assert 0.7 * found < expected < 1.3 * found


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "options",
    [{}, {"gamma": "auto", "ridge": "auto"}, {"relax": "auto", "max_variables": 1}],
    ids=str,
)
def test_a_search_finds_the_group(family, options):
    X, y, _ = planted(family)
    kind = getattr(estimators, KINDS[family] + "CV")
    model = kind(cv=FOLDS, column_groups=GROUPS, **options).fit(sparse.csr_array(X), y)
    chosen = set(model.summary().groups)
    assert "0" in chosen
    assert len(chosen) <= options.get("max_variables", 20)
    stored = pickle.loads(pickle.dumps(model))
    assert_close(stored.predict(X), model.predict(X), 0)
    assert_close(stored.cv_.path.coef(model.alpha_).T.squeeze(), model.coef_.squeeze(), 1e-9)
    assert stored.cv_.plot(against="variables").lines


@pytest.mark.parametrize("family", ["multinomial", "outputs"])
def test_the_held_out_error_equals_refits(family):
    X, y, name = planted(family)
    offset = np.random.default_rng(0).normal(size=(300, 3)) / 4
    result = cross_validate(X, y, "lasso", family=name, cv=FOLDS, offset=offset)
    errors = []
    for out in np.arange(3)[:, None] == FOLDS:
        path = grid_path(X[~out], y[~out], name, "lasso", levels=[result.lam], offset=offset[~out])
        fitted = path.predict(X[out], result.lam, offset=offset[out])
        is_squared = name == "gaussian"
        errors.append(
            ((y[out] - fitted) ** 2).sum() / 100 if is_squared else 2 * log_loss(y[out], fitted)
        )
    assert result.error(result.lam) == pytest.approx(np.mean(errors))


@pytest.mark.filterwarnings("ignore:the error is least at the lowest level")
@pytest.mark.parametrize(
    ("family", "scoring"),
    [("multinomial", "neg_log_loss"), ("multinomial", "f1_macro"), ("outputs", "r2")],
)
def test_scorers(family, scoring):
    X, y, name = planted(family)
    pairs = [(k != FOLDS, k == FOLDS) for k in range(3)]
    model = getattr(estimators, KINDS[family])(0.1, "lasso")
    expected = cross_val_score(model, X, y, scoring=scoring, cv=pairs).mean()
    result = cross_validate(X, y, "lasso", family=name, cv=FOLDS, scoring=scoring, lam_min=0.1)
    assert -result.error(0.1) == pytest.approx(expected)


def test_the_multi_task_lasso_is_scikit_learns():
    X, y, _ = problem("outputs")
    model = PlusMultiTaskRegressor(0.2, "lasso", standardize=False).fit(X, y)
    expected = MultiTaskLasso(0.2, tol=1e-12).fit(X, y)
    assert_close(model.coef_, expected.coef_, 1e-6)
    assert_close(model.intercept_, expected.intercept_, 1e-6)
    assert PlusMultiTaskRegressor(0.2).fit(X, y[:, :1]).predict(X).shape == (90, 1)


def test_class_weights_for_several_classes_add_no_information():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 50))
    y = (np.outer(X[:, 0], [0, 1, -1]) - np.array([0, 4, 4]) + rng.gumbel(size=(2000, 3))).argmax(
        axis=1
    )
    model = PlusClassifier(gamma="auto", class_weight="balanced").fit(X, y)
    assert model.summary().names == ("x0",)


def test_random_folds_keep_every_class():
    X = planted("gaussian")[0]
    y = np.minimum(np.arange(300) // 2, 5)
    assert cross_validate(X, y, "lasso", family="multinomial", cv=2).skipped_folds == ()


def test_the_exact_solver_is_refused():
    with pytest.raises(ValueError, match="have no exact path"):
        PlusClassifierCV(solver="path").fit(*planted("multinomial")[:2])


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@parametrize_with_checks([PlusMultiTaskRegressor(), PlusMultiTaskRegressorCV()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)
