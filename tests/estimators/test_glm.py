import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import log_loss, mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold

from plus_py import MCP, PathWarning, glm_path
from plus_py.estimators import (
    PlusClassifier,
    PlusClassifierCV,
    PlusPoissonRegressor,
    PlusPoissonRegressorCV,
)
from tests.engine.smooth.test_glm import separable, simulated
from tests.support import assert_close

X, Y = simulated("binomial", 300, 12)


def test_any_two_labels():
    labels = np.where(Y == 1, "yes", "no")
    model, path = PlusClassifier(0.05).fit(X, labels), glm_path(X, Y, at_folds="jump")
    assert_close(model.predict_proba(X)[:, 1], path.predict(X, 0.05))
    assert (model.predict(X) == np.where(path.predict(X, 0.05) > 0.5, "yes", "no")).all()
    assert (model.coef_.shape, model.alpha_, model.ridge_) == ((1, 12), 0.05, 0)


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
@pytest.mark.parametrize(
    ("estimator", "family"), [(PlusClassifier, "binomial"), (PlusPoissonRegressor, "poisson")]
)
def test_bic_is_least_on_the_whole_path(estimator, family, penalty):
    x, y = simulated(family, 300, 12)
    path = glm_path(x, y, family, penalty, at_folds="jump")
    levels = np.append(
        np.linspace(0, path.lambdas[0], 300), estimator("bic", penalty).fit(x, y).alpha_
    )
    bic = path.deviance(levels) + np.log(300) * np.count_nonzero(path.coef(levels), axis=1)
    assert bic[-1] <= bic.min() + 1e-6


def test_held_out_deviance_equals_refits():
    model = PlusClassifierCV(gamma=[3, 20], cv=3).fit(X, Y)
    for (train, test), deviances in zip(
        StratifiedKFold(3).split(X, Y), model.deviances_, strict=True
    ):
        path = glm_path(X[train], Y[train], penalty=MCP(model.gamma_), at_folds="jump")
        expected = [2 * log_loss(Y[test], p) for p in path.predict(X[test], model.alphas_)]
        assert_close(deviances, np.array(expected), 1e-8)
    assert model.alpha_ == model.alphas_[model.deviances_.mean(axis=0).argmin()] > model.alphas_[-1]
    assert PlusClassifierCV(gamma=model.gamma_, cv=3, one_se=True).fit(X, Y).alpha_ > model.alpha_


def test_poisson_cv_with_an_offset():
    (x, y), offset = simulated("poisson", 150), np.linspace(-0.3, 0.3, 150)
    model = PlusPoissonRegressorCV("lasso", cv=3).fit(x, y, offset=offset)
    train, test = next(KFold(3).split(x))
    path = glm_path(x[train], y[train], "poisson", "lasso", offset=offset[train])
    means = path.predict(x[test], model.alphas_[5], offset=offset[test])
    assert model.deviances_[0, 5] == pytest.approx(mean_poisson_deviance(y[test], means))
    assert_close(model.predict(x, offset), model.path_.predict(x, model.alpha_, offset=offset))


@pytest.mark.parametrize(
    "model", [PlusClassifier(), PlusClassifier(0.01), PlusClassifierCV()], ids=repr
)
def test_separable_classes_get_a_ridge_and_one_warning(model):
    with pytest.warns(PathWarning, match="so the fit uses ridge=0.001") as caught:
        model.fit(*separable())
    assert (len(caught), model.ridge_) == (1, 0.001)
    assert model.score(*separable()) > 0.9


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@pytest.mark.parametrize("model", [PlusClassifier(), PlusClassifierCV()], ids=repr)
def test_breast_cancer(model):
    x, y = load_breast_cancer(return_X_y=True)
    assert model.fit(x[::2], y[::2]).score(x[1::2], y[1::2]) > 0.92
    assert np.count_nonzero(model.coef_) < 12


@pytest.mark.parametrize(
    ("estimator", "family"), [(PlusClassifier, "binomial"), (PlusPoissonRegressor, "poisson")]
)
def test_offsets_reach_scores_and_grid_searches(estimator, family):
    x, y = simulated(family, 300, 6)
    offset = np.linspace(-0.1, 0.1, 300)
    with config_context(enable_metadata_routing=True):
        model = estimator().set_fit_request(offset=True).set_score_request(offset=True)
        search = GridSearchCV(model, {"alpha": [10, 0.02]}, cv=3).fit(x, y, offset=offset)
    assert search.best_params_ == {"alpha": 0.02}
    fitted = search.best_estimator_.predict(x, offset)
    if family == "poisson":
        null = mean_poisson_deviance(y, np.full(300, y.mean()))
        expected = 1 - mean_poisson_deviance(y, fitted) / null
    else:
        expected = np.mean(fitted == y)
    assert search.best_estimator_.score(x, y, offset=offset) == pytest.approx(expected)


def test_a_misaligned_offset_is_refused():
    frame, offset = pd.DataFrame(X), pd.Series(np.linspace(0, 1, 300))
    model = PlusClassifier(0.05).fit(frame, Y, offset=offset)
    with pytest.raises(ValueError, match="indexes of X and offset differ"):
        model.predict(frame, offset[::-1])
    with pytest.raises(ValueError, match="indexes of X and offset differ"):
        model.path_.predict(frame, 0.05, offset=offset[::-1])


def test_the_default_selects_nothing_from_wide_noise():
    rng = np.random.default_rng(0)
    assert (
        not PlusClassifier().fit(rng.normal(size=(100, 500)), rng.integers(0, 2, 100)).coef_.any()
    )


def test_weights_that_sum_to_one_are_no_count_for_a_criterion():
    with pytest.raises(ValueError, match="n is their sum"):
        PlusClassifier().fit(X, Y, np.full(300, 1 / 300))


def test_fractional_labels():
    assert_close(
        PlusClassifier().fit(X, Y + 0.5).predict(X), PlusClassifier().fit(X, Y).predict(X) + 0.5
    )


def test_a_fold_without_a_class_is_passed_over():
    y = np.arange(300) < 20
    with pytest.warns(PathWarning, match=r"folds \[0\] were passed over.*training rows of fold 0"):
        model = PlusClassifierCV("lasso", cv=KFold(3)).fit(X, y)
    pairs = list(KFold(3).split(X))
    others = PlusClassifierCV("lasso", cv=pairs[1:]).fit(X, y)
    assert model.cv_.skipped_folds == (0,)
    assert np.isnan(model.deviances_[0]).all()
    assert_close(model.deviances_[1:], others.deviances_)
    assert model.alpha_ == others.alpha_
    with pytest.raises(ValueError, match="training rows of fold 0"):
        PlusClassifierCV(cv=pairs[:1]).fit(X, y)


def test_a_fold_that_an_unpenalised_column_separates_is_passed_over():
    rare = np.isin(np.arange(300), [0, 150, 250, 151 + np.argmax(Y[151:] != Y[150])])
    y = np.where(np.isin(np.arange(300), [0, 250]), Y[150], Y)
    with pytest.warns(PathWarning, match="training rows of fold 1, the unpenalised part"):
        PlusClassifierCV(cv=KFold(3), penalty_factor=[0] + [1] * 12).fit(np.c_[rare, X], y)
    model = PlusClassifierCV(cv=KFold(3), penalty_factor=[0] + [1] * 12, ridge=[0, 10])
    with pytest.warns(PathWarning, match="which is therefore not chosen"):
        assert model.fit(np.c_[rare, X], y).ridge_ == 10


def test_a_candidate_that_cannot_be_fitted_is_passed_over():
    x, options = np.c_[Y, X], {"penalty_factor": [0] + [1] * 12}
    with pytest.raises(ValueError, match="the unpenalised part"):
        PlusClassifierCV(**options).fit(x, Y)
    for ridge in ([0, 0.1], "auto"):
        with pytest.warns(PathWarning, match="ridge=0 was passed over: the unpenalised part"):
            assert PlusClassifierCV(ridge=ridge, **options).fit(x, Y).ridge_ > 0


def test_scores_check_y():
    model = PlusClassifier().fit(X, Y.astype(int))
    with pytest.raises(ValueError, match="inconsistent numbers"):
        model.score(X, Y[:1])
    assert PlusClassifier().fit(X, Y + 0.5).score(X, Y + 0.5) == model.score(X, Y)


@pytest.mark.parametrize("parent", [PlusClassifier, PlusPoissonRegressor])
def test_a_subclass_may_predict_without_an_offset(parent):
    class Plain(parent):
        def predict(self, X):
            return super().predict(X)

    assert Plain().fit(X, Y).score(X, Y) == parent().fit(X, Y).score(X, Y)
