"""Functions and estimators share one search, for every family."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_absolute_error, mean_poisson_deviance, roc_auc_score
from sklearn.model_selection import KFold, cross_val_score

from plus_py import L1, MCP, PathWarning, cross_validate, datasets, glm_path, plus_path, selection
from plus_py.estimators import (
    PlusClassifier,
    PlusClassifierCV,
    PlusPoissonRegressor,
    PlusPoissonRegressorCV,
    PlusRegressor,
    PlusRegressorCV,
)
from tests.engine.smooth.test_glm import simulated
from tests.support import ROOT, assert_close, regression, shared_table

BY_FAMILY = {
    "gaussian": PlusRegressorCV,
    "binomial": PlusClassifierCV,
    "poisson": PlusPoissonRegressorCV,
}
FOLDS = np.arange(200) % 4
AUTO = {"gamma": "auto", "ridge": "auto"}


def data(family):
    return regression(200) if family == "gaussian" else simulated(family, 200, 8)


@pytest.mark.parametrize("family", BY_FAMILY)
@pytest.mark.parametrize(("penalty", "ridge"), [("mcp", 0.0), ("mcp", [0, 0.1]), ("auto", "auto")])
def test_the_function_is_the_estimator(family, penalty, ridge):
    X, y = data(family)
    result = cross_validate(X, y, penalty, family=family, ridge=ridge, cv=FOLDS)
    gamma = "auto" if penalty == "auto" else 3.7
    model = BY_FAMILY[family](gamma=gamma, ridge=ridge, cv=FOLDS).fit(X, y)
    assert (model.alpha_, model.ridge_) == (result.lam, result.ridge)
    assert_close(model.coef_.ravel(), result.path.coef(result.lam))
    assert repr(pickle.loads(pickle.dumps(model)).cv_) == repr(result)


def test_an_offset_for_least_squares_and_for_counts():
    (X, y), offset = data("poisson"), np.linspace(-0.5, 0.5, 200)
    assert cross_validate(X, y, offset=offset).lam == cross_validate(X, y - offset).lam
    result = cross_validate(X, y, "lasso", family="poisson", offset=offset, cv=FOLDS)
    errors = []
    for held_out in np.arange(4)[:, None] == FOLDS:
        path = glm_path(X[~held_out], y[~held_out], "poisson", "lasso", offset=offset[~held_out])
        means = path.predict(X[held_out], result.lam, offset=offset[held_out])
        errors.append(mean_poisson_deviance(y[held_out], means))
    assert result.error(result.lam) == pytest.approx(np.mean(errors))
    assert result.standard_error(result.lam) == pytest.approx(np.std(errors, ddof=1) / 2)
    scored = PlusPoissonRegressorCV("lasso", cv=FOLDS, scoring="neg_mean_poisson_deviance")
    assert scored.fit(X, y, offset=offset).cv_.error(result.lam) == pytest.approx(np.mean(errors))


def test_proportions_with_trials_are_the_trials_written_out():
    rng = np.random.default_rng(0)
    X, trials = rng.normal(size=(40, 5)), rng.integers(1, 9, 40)
    successes = rng.binomial(trials, 1 / (1 + np.exp(-X[:, 0])))
    row = np.repeat(np.arange(40), trials)
    outcome = np.concatenate([np.arange(t) < s for s, t in zip(successes, trials, strict=True)])
    options = {"penalty": MCP(8), "at_folds": "jump"}
    short = glm_path(X, successes / trials, sample_weight=trials, **options)
    long = glm_path(X[row], outcome, **options)
    levels = np.linspace(0, 0.3, 9)
    assert_close(short.coef(levels), long.coef(levels))
    assert_close(np.diff(short.deviance(levels)), np.diff(long.deviance(levels)))
    assert short.verify(X, successes / trials) < 1e-10
    folds = np.arange(40) % 4
    grouped = cross_validate(
        X, successes / trials, family="binomial", sample_weight=trials, cv=folds
    )
    assert grouped.lam == pytest.approx(
        cross_validate(X[row], outcome, family="binomial", cv=folds[row]).lam
    )


@pytest.mark.parametrize("rule", ["universal", "aic", "bic", "ebic"])
@pytest.mark.parametrize(
    ("estimator", "family"), [(PlusClassifier, "binomial"), (PlusPoissonRegressor, "poisson")]
)
def test_select_takes_a_glm_path(estimator, family, rule):
    X, y = data(family)
    path = glm_path(X, y, family, "lasso")
    chosen = selection.select(path, rule)
    assert_close(chosen.coef, estimator(rule, "lasso").fit(X, y).coef_.ravel())
    assert chosen.plot().lines
    if rule == "universal":
        variance = y.var() if family == "binomial" else y.mean()
        assert chosen.lam == pytest.approx(np.sqrt(variance * 2 * np.log(8) / 200))
    else:
        values = selection.criterion(path, [chosen.lam, *np.linspace(0, 1, 200)], rule)
        assert values[0] <= values.min() + 1e-9


def test_select_says_what_a_glm_path_lacks():
    X, y = data("poisson")
    with pytest.raises(ValueError, match="for a general loss the rule must be one of"):
        selection.select(glm_path(X, y, "poisson"), "cp")
    with pytest.warns(PathWarning, match="least at the end of the path"):
        selection.select(glm_path(X, y, "poisson", "lasso", lam_min_ratio=0.9), "bic")
    gaussian = glm_path(X, y, "gaussian", "lasso")
    with pytest.raises(ValueError, match="give sigma"):
        selection.select(gaussian, "bic")
    expected = selection.select(plus_path(X, y, "lasso"), "bic", 2.0).lam
    assert selection.select(gaussian, "bic", 2.0).lam == pytest.approx(expected)


def test_general_losses_need_no_scikit_learn():
    code = (
        "import sys; sys.modules['sklearn'] = None; import plus_py as p;"
        "X, y, _ = p.datasets.autoregressive(90, 5, 2, 1.0);"
        "r = p.cross_validate(X, y > 0, 'lasso', family='binomial', cv=3);"
        "print(p.selection.select(r.path.extend(), 'bic').rule)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "bic\n"


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pd.Categorical, lambda f: f + 1.0])
def test_fold_numbers(form):
    X, y = data("gaussian")
    pairs = [(k != FOLDS, k == FOLDS) for k in range(4)]
    assert cross_validate(X, y, cv=form(FOLDS)).lam == cross_validate(X, y, cv=pairs).lam


def test_scorers_are_given_the_users_rows_labels_and_weights():
    X, y = data("binomial")
    frame, labels, weights = (
        pd.DataFrame(X).add_prefix("x"),
        np.where(y, "a", "b"),
        1 + FOLDS[::-1] % 3,
    )

    def auc(fit, rows, truth, sample_weight):
        assert (labels[rows.index] == truth).all()
        return roc_auc_score(truth, fit.decision_function(rows.copy()), sample_weight=sample_weight)

    named, own = (
        PlusClassifierCV("lasso", cv=KFold(3), scoring=scoring).fit(frame, labels, weights)
        for scoring in ("roc_auc", auc)
    )
    assert_close(named.deviances_, own.deviances_)
    train, test = next(KFold(3).split(X))
    fit = PlusClassifier(named.alphas_[4], "lasso").fit(
        frame.iloc[train], labels[train], weights[train]
    )
    assert -named.deviances_[0, 4] == pytest.approx(
        auc(fit, frame.iloc[test], labels[test], weights[test])
    )


def test_a_scorer_for_least_squares():
    X, y = data("gaussian")
    result = cross_validate(X, y, cv=FOLDS, scoring="neg_mean_absolute_error")
    errors = [
        mean_absolute_error(y[out], plus_path(X[~out], y[~out]).predict(X[out], result.lam))
        for out in np.arange(4)[:, None] == FOLDS
    ]
    assert result.error(result.lam) == pytest.approx(np.mean(errors))


def test_auto_is_small_has_the_lasso_and_jumps():
    result = cross_validate(*data("gaussian"), "auto", ridge="auto")
    assert len(result.candidates) <= 6
    assert (L1(), 0) in [(each.penalty, each.ridge) for each in result.candidates]
    assert {each.path.at_folds for each in result.candidates} == {"jump"}
    assert len(PlusRegressorCV("lasso", **AUTO).fit(*data("gaussian")).cv_.candidates) == 3


def test_shared_work_changes_no_curve():
    X, y = regression(50, 80, 0.6)
    options = {"cv": 4, "at_folds": "jump", "standardize": False}
    for each in cross_validate(X, y, ["mcp", "lasso"], ridge=[0.3, 0, 0.05], **options).candidates:
        alone = cross_validate(X, y, each.penalty, ridge=each.ridge, **options)
        levels = np.geomspace(each.lam, 9, 20)
        assert_close(each.error(levels), alone.error(levels))


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_auto_follows_the_unit_of_counts(penalty):
    X, y = data("poisson")
    first, second = (PlusPoissonRegressorCV(penalty, **AUTO).fit(X, y * unit) for unit in (1, 3e-5))
    assert_close(second.coef_, first.coef_, 1e-6)


def test_auto_offers_concave_scads_for_large_counts():
    X, y = data("poisson")
    first, second = (PlusPoissonRegressorCV("scad", "auto").fit(X, y * unit) for unit in (1, 1000))
    errors = [[each.error(each.lam) for each in fit.cv_.candidates] for fit in (first, second)]
    assert_close(np.array(errors[1]) / 1000, np.array(errors[0]), 1e-6)
    assert len(set(errors[0])) == 4


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_gamma_auto_with_no_search_follows_the_curvature(penalty):
    X, y = data("poisson")
    first, second = (
        PlusPoissonRegressor(0.1 * unit, penalty, "auto").fit(X, y * unit) for unit in (1, 1000)
    )
    assert first.gamma_ == pytest.approx(3.7 / y.mean())
    assert_close(second.coef_, first.coef_, 1e-8)
    assert not np.allclose(first.coef_, PlusPoissonRegressor(0.1, "lasso").fit(X, y).coef_)
    is_event = y > 1
    model = PlusClassifier(penalty=penalty, gamma="auto").fit(X, is_event)
    assert model.gamma_ == pytest.approx(3.7 / is_event.var())
    assert PlusRegressor(penalty=penalty, gamma="auto").fit(X, y).path_.penalty.gamma == 3.7


def test_gamma_auto_keeps_no_noise_among_large_counts():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 100))
    y = rng.poisson(np.exp(X[:, :3] @ [2, 1.5, -1]))
    assert PlusPoissonRegressor(gamma="auto").fit(X, y).coef_.nonzero()[0].tolist() == [0, 1, 2]


def test_auto_prefers_the_sparser_of_equals():
    X, y, beta = datasets.autoregressive(150, 300, 5, 1.0, seed=0)
    result = cross_validate(X, y, "auto", ridge="auto", cv=5)
    errors = [each.error(each.lam) for each in result.candidates]
    best = result.candidates[np.argmin(errors)]
    bound = min(errors) + best.standard_error(best.lam) / 4
    sizes = [
        np.count_nonzero(c.path.coef(c.lam)) for c in result.candidates if c.error(c.lam) <= bound
    ]
    assert np.count_nonzero(result.path.coef(result.lam)) == min(sizes) < 12
    assert result.path.coef(result.lam)[beta != 0].all()


@pytest.mark.parametrize("name", ["gasoline", "eye", "colon"])
def test_auto_predicts_real_data_about_as_well_as_the_lasso(name):
    table = shared_table(name)
    X, y = table.iloc[:, 1:], table.iloc[:, 0]
    estimator = PlusClassifierCV if name == "colon" else PlusRegressorCV
    scoring = "neg_log_loss" if name == "colon" else "neg_mean_squared_error"
    outer = KFold(4, shuffle=True, random_state=0)
    auto, lasso = (
        -cross_val_score(model, X, y, scoring=scoring, cv=outer).mean()
        for model in (estimator(**AUTO), estimator("lasso"))
    )
    assert auto < 1.25 * lasso


def test_the_plot_of_error_against_size():
    result = cross_validate(*data("binomial"), "auto", family="binomial", ridge="auto", cv=3)
    ax = result.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("variables selected", "held-out mean deviance")
    for line, each in zip(ax.lines, result.candidates, strict=True):
        assert line.get_ydata().min() == pytest.approx(each.error(each.lam))
    assert result.plot(against="lambda").get_xlabel() == "lambda"


def test_a_progress_bar(capsys):
    PlusClassifierCV(gamma=[5, 9], progress=True).fit(*data("binomial"))
    assert "2/2" in capsys.readouterr().err
