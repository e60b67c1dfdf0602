import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sksurv import metrics
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from plus_py import PathWarning, cross_validate, glm_path, selection
from plus_py.estimators import PlusCoxRegressor, PlusCoxRegressorCV
from plus_py.parity import bridge
from tests.engine.smooth.test_cox import by_definition
from tests.support import assert_close, require_r, shared_survival, survival

X, Y = survival(120, 6, distinct_times=30)
RECORDS = Surv.from_arrays(Y[:, 1], Y[:, 0])
STRATA = np.array(["north", "south"])[np.arange(120) % 2]

SURVFIT = """function(x, y, w, stratum, o, ties, times) {
    d <- data.frame(x, time = y[, 1], event = y[, 2], w = w, stratum = stratum, o = o)
    strata <- survival::strata
    terms <- c(names(d)[seq_len(ncol(x))], if (any(stratum > 0)) "strata(stratum)", "offset(o)")
    fit <- survival::coxph(reformulate(terms, "survival::Surv(time, event)"), d, weights = w,
                           ties = ties, eps = 1e-11, toler.chol = 1e-13, robust = FALSE)
    curve <- function(i) summary(survival::survfit(fit, d[i, ]), times, extend = TRUE)$surv
    curves <- sapply(1:4, curve)
    list(coef = unname(coef(fit)), curves = t(curves))
}"""


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("plain", [True, False])
@pytest.mark.parametrize("name", ["simulated", "lung"])
def test_at_lambda_0_it_is_r_survival(name, plain, ties):
    require_r("survival")
    x, y = (X, Y) if name == "simulated" else map(np.asarray, shared_survival(name))
    row = np.arange(len(y)) * (not plain)
    w, strata, offset = 1 + row % 3 / 2, row % 2 * 1.0, np.sin(row) / 3
    times = np.quantile(y[:, 0], [0, 0.2, 0.5, 0.9, 1])
    expected = bridge.call(SURVFIT, x, y, w, strata, offset, ties, times)
    model = PlusCoxRegressor(0, ties=ties).fit(x, y, w, offset, strata)
    np.testing.assert_allclose(model.coef_, expected["coef"], atol=1e-6)
    curves = model.predict_survival_function(
        x[:4], times=times, offset=offset[:4], strata=strata[:4]
    )
    np.testing.assert_allclose(curves, expected["curves"], atol=1e-6)


def test_at_lambda_0_it_is_scikit_survival():
    model = PlusCoxRegressor(0, ties="breslow").fit(X, RECORDS)
    other = CoxPHSurvivalAnalysis(tol=1e-14).fit(X, RECORDS)
    assert_close(model.predict(X), other.predict(X), 1e-6)
    assert_close(model.unique_times_, other.unique_times_)
    assert model.score(X, RECORDS) == pytest.approx(other.score(X, RECORDS))
    for method in ("predict_survival_function", "predict_cumulative_hazard_function"):
        own, theirs = getattr(model, method), getattr(other, method)
        assert_close(own(X, return_array=True), theirs(X, return_array=True), 1e-6)
        assert_close(own(X)[3]([1, 7.5, 20]), theirs(X)[3]([1, 7.5, 20]), 1e-6)
    assert model.predict_survival_function(X)[0](0.5) == 1


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_curves_do_not_depend_on_a_shift_or_the_order_of_the_rows(ties):
    def curves(x, rows):
        model = PlusCoxRegressor(0.03, gamma=8, ties=ties).fit(
            x[rows], Y[rows], strata=STRATA[rows]
        )
        return model.predict_survival_function(x, True, strata=STRATA)

    expected = curves(X, np.arange(120))
    assert_close(curves(X, np.random.default_rng(0).permutation(120)), expected)
    assert_close(curves(X + 1e5, np.arange(120)), expected, 1e-8)


def test_concordance_with_ties_weights_and_strata():
    x, w = np.round(X / 3), 1 + np.arange(120) % 4
    model = PlusCoxRegressor(0.1).fit(x, Y)
    risk, (time, event) = model.predict(x), Y.T
    outlived = (time[:, None] < time) | ((time[:, None] == time) & (event == 0))
    pairs = outlived * event[:, None] * np.outer(w, w) * (STRATA[:, None] == STRATA)
    right = (np.sign(risk[:, None] - risk) + 1) / 2
    assert (right[pairs > 0] == 0.5).any()
    assert model.score(x, Y, w, strata=STRATA) == pytest.approx((pairs * right).sum() / pairs.sum())


def test_the_held_out_deviance_is_verweij_and_van_houwelingens():
    x, y = X[:40], Y[:40]
    model = PlusCoxRegressorCV("lasso", cv=LeaveOneOut()).fit(x, y)
    added = np.zeros((40, 2))
    for i, (train, _) in enumerate(LeaveOneOut().split(x)):
        path = glm_path(x[train], y[train], "cox", "lasso")
        for k, coef in enumerate(path.coef(model.alphas_[[2, 9]])):
            together, alone = (
                by_definition(x[r] @ coef, y[r], "efron")[0] for r in (slice(None), train)
            )
            added[i, k] = -2 * (together - alone)
    assert_close(np.diff(model.deviances_[:, [2, 9]]), np.diff(added))
    assert model.coef_.any()


def test_the_function_and_select_take_cox_too():
    folds = np.arange(120) % 4
    model = PlusCoxRegressorCV(gamma="auto", ridge="auto", cv=folds).fit(X, Y, strata=STRATA)
    result = cross_validate(X, Y, "auto", family="cox", ridge="auto", cv=folds, strata=STRATA)
    assert_close(model.coef_, result.path.coef(result.lam))
    chosen = selection.select(glm_path(X, Y, "cox", at_folds="jump"), "ebic")
    assert_close(chosen.coef, PlusCoxRegressor().fit(X, Y).coef_)


def test_scoring_by_concordance():
    def harrell(fit, rows, y):
        return metrics.concordance_index_censored(y["event"], y["time"], fit.predict(rows))[0]

    named, own = (
        PlusCoxRegressorCV("lasso", scoring=s).fit(X, Y) for s in ("concordance", harrell)
    )
    assert_close(named.deviances_, own.deviances_)


def test_scikit_survivals_pipelines_and_metrics():
    pipeline = make_pipeline(StandardScaler(), PlusCoxRegressor(0.02, "lasso")).fit(X, RECORDS)
    times = np.arange(3, 20.0)
    curves = [curve(times) for curve in pipeline.predict_survival_function(X)]
    assert metrics.integrated_brier_score(RECORDS, RECORDS, curves, times) < 0.2
    assert cross_val_score(pipeline, X, RECORDS).mean() > 0.65
    wrapped = metrics.as_integrated_brier_score_scorer(PlusCoxRegressor(), times)
    search = GridSearchCV(wrapped, {"estimator__alpha": [5.0, 0.02]}, cv=2).fit(X, RECORDS)
    assert search.best_params_ == {"estimator__alpha": 0.02}


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@pytest.mark.parametrize("name", ["lung", "sorlie"])
def test_real_data_is_predicted(name):
    x, y = shared_survival(name)
    model = PlusCoxRegressorCV(gamma="auto", ridge="auto").fit(x[::2], y[::2])
    assert model.score(x[1::2], y[1::2]) > 0.6


def test_a_monotone_likelihood_gets_a_ridge():
    with pytest.warns(PathWarning, match="monotone_likelihood.*so the fit uses ridge"):
        model = PlusCoxRegressor().fit(np.c_[X, -Y[:, 0] + Y[:, 1] / 2], Y)
    assert model.coef_[-1] > 0


def test_the_plot_the_pickle_and_missing_strata():
    frame = pd.DataFrame(X, index=[f"patient {i}" for i in range(120)])
    model = pickle.loads(pickle.dumps(PlusCoxRegressor(0.05).fit(frame, Y, strata=STRATA)))
    ax = model.plot_survival(frame[:3], strata=STRATA[:3])
    assert [line.get_label() for line in ax.lines] == ["patient 0", "patient 1", "patient 2"]
    assert_close(
        ax.lines[1].get_ydata()[1:], model.predict_survival_function(X, True, strata=STRATA)[1]
    )
    with pytest.raises(ValueError, match="fitted with strata"):
        model.predict_survival_function(X)
    with pytest.raises(ValueError, match="stratum east was not in the fit"):
        model.predict_survival_function(X[:1], strata=["east"])


class FromAVector:
    """Takes the y of scikit-learn's checks for uncensored times."""

    def _read_survival(self, X, y, *others):
        if y is not None:
            y = np.exp(np.asarray(y, dtype=float).ravel() / 100)
            y = np.c_[y, np.ones(len(y))]
        return super()._read_survival(X, y, *others)

    def score(self, X, y):
        return super().score(X, np.c_[np.exp(np.ravel(y) / 100), np.ones(len(y))])


class CheckedCox(FromAVector, PlusCoxRegressor):
    pass


class CheckedCoxCV(FromAVector, PlusCoxRegressorCV):
    pass


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@parametrize_with_checks([CheckedCox(ties="breslow"), CheckedCoxCV(ties="breslow", cv=2)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)
