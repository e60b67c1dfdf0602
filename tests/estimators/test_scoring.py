"""A scorer that works in GridSearchCV works as `scoring`, and gives the same scores."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import f1_score, make_scorer, max_error
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score

from plus_py import PathWarning, cross_validate
from plus_py.estimators import (
    PlusClassifier,
    PlusClassifierCV,
    PlusCoxRegressor,
    PlusCoxRegressorCV,
    PlusRegressor,
    PlusRegressorCV,
)
from tests.engine.smooth.test_glm import simulated
from tests.support import assert_close, regression

pytestmark = pytest.mark.filterwarnings("ignore:the error is least at the lowest level")
RNG = np.random.default_rng(0)
X = RNG.normal(size=(150, 5))
TIME = RNG.exponential(np.exp(-X[:, 0]))
EVENT = RNG.random(150) < 0.7
RECORDS = np.rec.fromarrays([EVENT, TIME], names="dead,days")


@pytest.mark.parametrize(
    ("y", "scorer"),
    [
        (RECORDS, lambda model, x, y: model.predict_survival_function(x)[0](1.0)),
        (RECORDS, lambda model, x, y: model.score(x, y)),
        (RECORDS, lambda model, x, y: -model.predict(x) @ y["days"]),
        (np.c_[TIME, EVENT], lambda model, x, y: -model.predict(x) @ y[:, 0]),
        (pd.DataFrame({"t": TIME, "e": EVENT}), lambda model, x, y: -model.predict(x) @ y.t),
        (RECORDS, lambda model, x, y: model.score(x, y) - 0.01 * len(model.summary().names)),
    ],
)
def test_cox_scorers(y, scorer):
    options = {"cv": KFold(3), "scoring": scorer}
    model = PlusCoxRegressorCV("lasso", alpha_min=0.1, **options).fit(X, y)
    expected = cross_val_score(PlusCoxRegressor(0.1, "lasso"), X, y, **options)
    assert_close(-model.deviances_[:, -1], expected, 1e-7)
    result = cross_validate(X, y, "lasso", family="cox", lam_min=0.1, **options)
    assert -result.error(0.1) == pytest.approx(expected.mean())


@pytest.mark.parametrize("y", [RECORDS, np.c_[TIME, EVENT]])
def test_a_scorer_may_still_call_the_fields_event_and_time(y):
    def scorer(model, x, y):
        return -model.predict(x)[y["event"]] @ y["time"][y["event"]]

    model = PlusCoxRegressorCV("lasso", cv=KFold(3), scoring=scorer, alpha_min=0.1).fit(X, y)
    named = np.rec.fromarrays([EVENT, TIME], names="event,time")
    expected = cross_val_score(PlusCoxRegressor(0.1, "lasso"), X, named, cv=3, scoring=scorer)
    assert_close(-model.deviances_[:, -1], expected, 1e-7)


def test_a_scorers_model_knows_the_offset_and_strata_of_its_rows():
    given = {"offset": X[:, 1] / 3, "strata": np.where(X[:, 2] > 0, "a", "b")}
    own, named = (
        PlusCoxRegressorCV("lasso", scoring=scoring, alpha_min=0.1).fit(X, RECORDS, **given)
        for scoring in (lambda model, x, y: model.score(x, y), "concordance")
    )
    assert_close(own.deviances_, named.deviances_)
    with pytest.raises(ValueError, match="give the new rows' offset"):
        PlusCoxRegressorCV(scoring=lambda model, x, y: model.predict(x[:1])[0]).fit(
            X, RECORDS, **given
        )


@pytest.mark.parametrize(
    "scoring", ["average_precision", "neg_log_loss", make_scorer(f1_score, pos_label="ill")]
)
def test_class_weights_shape_the_fit_and_not_the_score(scoring):
    x, y = simulated("binomial", 300)
    y = y if isinstance(scoring, str) else pd.Series(np.where(y, "ill", "well"))
    options = {"cv": StratifiedKFold(3), "scoring": scoring}
    class_weight = {y[0]: 5}
    model = PlusClassifierCV("lasso", class_weight=class_weight, alpha_min=0.02, **options)
    same = PlusClassifier(0.02, "lasso", class_weight=class_weight)
    expected = cross_val_score(same, x, y, **options)
    assert_close(-model.fit(x, y).deviances_[:, -1], expected, 1e-7)
    assert -model.cv_.error(0.02) == pytest.approx(expected.mean())


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, sparse.csr_matrix])
def test_a_scorer_gets_a_subclass_and_the_users_containers(container):
    class Doubled(PlusRegressorCV):
        def predict(self, X):
            return 2 * super().predict(X)

    def scorer(model, rows, truth):
        assert (type(model), type(rows), truth.name) == (Doubled, type(x), "price")
        return -np.abs(model.predict(rows) / 2 - truth).mean()

    x, y = regression(90)
    x, y = container(x), pd.Series(y, name="price")
    model = Doubled(cv=3, scoring=scorer, alpha_min=0.3).fit(x, y)
    expected = cross_val_score(PlusRegressor(0.3), x, y, cv=3, scoring="neg_mean_absolute_error")
    assert -model.cv_.error(0.3) == pytest.approx(expected.mean())


@pytest.mark.parametrize(
    "scoring",
    [lambda model, x, y: -max_error(y, model.predict(x)), "neg_max_error"],
    ids=["own", "named"],
)
def test_a_scorer_that_takes_no_weights_scores_without_them(scoring):
    x, y = regression(90)
    weights = 1 + np.arange(90) % 3
    with pytest.warns(PathWarning, match="takes no sample_weight"):
        model = PlusRegressorCV(cv=3, scoring=scoring, alpha_min=0.3).fit(x, y, weights)
    errors = [
        max_error(y[b], PlusRegressor(0.3).fit(x[a], y[a], weights[a]).predict(x[b]))
        for a, b in KFold(3).split(x)
    ]
    assert model.cv_.error(0.3) == pytest.approx(np.mean(errors))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
def test_a_fold_with_no_score_is_passed_over():
    x, y = simulated("binomial", 120)
    y[:40] = 0
    pairs = list(KFold(3).split(x))
    options = {"family": "binomial", "scoring": "roc_auc", "lam_min": 0.05}
    with pytest.warns(PathWarning, match=r"folds \[0\] were passed over: in the held-out rows"):
        result = cross_validate(x, y, "lasso", cv=pairs, **options)
    others = cross_validate(x, y, "lasso", cv=pairs[1:], **options)
    assert (result.lam, result.lam_1se) == (others.lam, others.lam_1se)
    assert result.standard_error(0.05) == others.standard_error(0.05)


def test_a_fold_with_no_comparable_pair_is_passed_over():
    y = np.c_[TIME, EVENT & (np.arange(150) >= 30)]
    with pytest.warns(PathWarning, match="fold 0, the concordance needs an event"):
        result = cross_validate(X, y, family="cox", scoring="concordance", cv=KFold(5))
    assert -result.error(result.lam) > 0.65


def test_a_score_that_a_constant_prediction_lacks_rules_out_only_that():
    def correlation(model, x, y):
        fitted = model.predict(x)
        if not np.ptp(fitted):
            raise ValueError("a constant has no correlation")
        return np.corrcoef(fitted, y)[0, 1]

    model = PlusRegressorCV(scoring=correlation).fit(*regression(90))
    assert (model.cv_.skipped_folds, model.cv_.error(1e9)) == ((), np.inf)
    assert model.coef_.any()


def test_a_scorers_own_fault_is_raised():
    with pytest.raises(AttributeError, match="no_such"):
        PlusRegressorCV(scoring=lambda model, x, y: model.no_such).fit(*regression(90))
    with pytest.raises(ValueError, match="fold 0, the score is not defined"):
        PlusRegressorCV(scoring="neg_mean_gamma_deviance").fit(X, X[:, 0])
