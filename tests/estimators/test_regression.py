import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.datasets import load_diabetes
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from plus_py import (
    MCP,
    SCAD,
    PathWarning,
    cross_validate,
    datasets,
    estimators,
    plus_path,
    selection,
)
from plus_py.estimators import PlusRegressor, PlusRegressorCV
from tests.support import assert_close, kkt_violation

X, Y = load_diabetes(return_X_y=True, as_frame=True)
may_warn = pytest.mark.filterwarnings("ignore::plus_py.PathWarning")


@may_warn
@parametrize_with_checks([getattr(estimators, name)() for name in estimators.__all__])
def test_scikit_learn_checks(estimator, check, monkeypatch):
    if sklearn.__version__.startswith("1.6.") and "weight_equivalence" in check.func.__name__:
        # That release makes two classes by the first row, which differs between the two fits.
        enforce = estimator_checks._enforce_estimator_tags_y
        monkeypatch.setattr(
            estimator_checks,
            "_enforce_estimator_tags_y",
            lambda model, y: enforce(model, np.r_[y.min(), y])[1:],
        )
    check(estimator)


def test_a_numeric_alpha_is_a_level_of_the_path():
    model = PlusRegressor(3.0, "scad", 3, positive=True, ridge=0.1).fit(X, Y)
    path = plus_path(X, Y, SCAD(3), positive=True, ridge=0.1)
    assert_close(model.coef_, path.coef(3))
    assert_close(model.predict(X), path.predict(X, 3))
    assert (model.alpha_, model.sigma_, model.jumped_) == (3, None, False)
    assert model.feature_names_in_.tolist() == list(X) == list(model.path_.feature_names)
    assert model.summary().names[0] in ("bmi", "s5")


@pytest.mark.parametrize("rule", selection.RULES)
@pytest.mark.parametrize("wide", [False, True])
def test_rules_give_what_the_whole_path_gives(rule, wide):
    x, y = datasets.autoregressive(120, 400, 5, size=1.0)[:2] if wide else (X, Y)
    expected = selection.select(plus_path(x, y, "lasso", lam_min=0), rule)
    model = PlusRegressor(rule, "lasso").fit(x, y)
    assert (model.alpha_, model.sigma_) == pytest.approx((expected.lam, expected.sigma))


@pytest.mark.parametrize(
    "model", [PlusRegressor(), PlusRegressor("bic"), PlusRegressorCV()], ids=repr
)
def test_noiseless_data_is_recovered(model):
    x, y, beta = datasets.sparse_recovery(100, 300, 5)
    assert_close(model.fit(x, y).coef_, beta, 1e-6)


def test_it_answers_at_the_alpha_asked_for():
    x, y, _ = datasets.autoregressive(100, 400, 10, correlation=0.95)
    with pytest.warns(PathWarning, match="goes on by jumps") as caught:
        model = PlusRegressor(0.01, gamma=2, max_steps=50).fit(x, y)
    assert (len(caught), model.jumped_, model.alpha_) == (1, True, 0.01)
    assert kkt_violation(x, y, MCP(2), 0.01, model.coef_, model.intercept_) < 1e-10


@may_warn
@pytest.mark.parametrize("model", [PlusRegressor(), PlusRegressorCV()], ids=repr)
@pytest.mark.parametrize("data", ["correlated", "sp500"])
def test_defaults_finish_on_hard_designs(model, data, request):
    hard = datasets.autoregressive(200, 1000, 10, correlation=0.95)[:2]
    x, y = map(np.asarray, request.getfixturevalue("sp500") if data == "sp500" else hard)
    assert model.fit(x, y).score(x, y) > 0.5
    assert kkt_violation(x, y, MCP(), model.alpha_, model.coef_, model.intercept_) < 1e-9


def test_cv_is_the_plain_function():
    expected = cross_validate(X, Y, [MCP(2), MCP(8)], cv=KFold(5))
    model = PlusRegressorCV(gamma=[2, 8]).fit(X, Y)
    assert (model.alpha_, model.gamma_) == (expected.lam, expected.penalty.gamma)
    assert PlusRegressorCV(gamma=[2, 8], one_se=True).fit(X, Y).alpha_ == expected.lam_1se
    groups = np.arange(442) % 20
    grouped = cross_validate(X, Y, cv=GroupKFold(5), groups=groups)
    assert PlusRegressorCV().fit(X, Y, groups=groups).alpha_ == grouped.lam
    assert pickle.loads(pickle.dumps(model)).cv_.lam == model.alpha_


def test_pipelines_searches_and_selectors():
    pipeline = make_pipeline(StandardScaler(), PlusRegressor()).fit(X, Y)
    assert_close(pipeline.predict(X), PlusRegressor().fit(X, Y).predict(X))
    search = GridSearchCV(PlusRegressor(), {"alpha": [1000.0, "bic"], "gamma": [2, 4]}).fit(X, Y)
    assert search.best_params_["alpha"] == "bic"
    selector = SelectFromModel(PlusRegressor(), threshold=1e-12).fit(X, Y)
    assert set(selector.get_feature_names_out()) == set(selector.estimator_.summary().names)


def test_errors_name_their_cause():
    holed = X.copy()
    holed.loc[5, "bp"] = np.nan
    with pytest.raises(ValueError, match="row 5, column 'bp'"):
        PlusRegressor().fit(holed, Y)
    with pytest.raises(ValueError, match="row 5, column 'bp'"):
        PlusRegressor().fit(X, Y).predict(holed)
    with pytest.raises(ValueError, match="indexes of X and y differ"):
        PlusRegressor().fit(X, pd.Series(Y)[::-1])
    with pytest.raises(ValueError, match="alpha must be finite and not negative"):
        PlusRegressor(-1).fit(X, Y)
    with pytest.raises(ValueError, match="must be one of 'universal'"):
        PlusRegressor("cv").fit(X, Y)


@pytest.mark.parametrize("name", estimators.__all__)
def test_gamma_beside_a_penalty_object_is_refused(name):
    with pytest.raises(ValueError, match="gamma=5 would have no effect"):
        getattr(estimators, name)(penalty=MCP(3), gamma=5).fit(X, Y > 150)
