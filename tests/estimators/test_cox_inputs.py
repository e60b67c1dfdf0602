"""Times and strata as studies record them."""

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV

from plus_py import glm_path, grid_path, load_path
from plus_py.estimators import PlusCoxRegressor, PlusCoxRegressorCV
from plus_py.parity import bridge
from tests.support import assert_close, require_r

RNG = np.random.default_rng(0)
SITES = pd.DataFrame({"site": np.array(["north", "south"])[np.arange(300) % 2]})
SITES["arm"] = np.arange(300) % 3
COMBINED = np.arange(300) % 6
X = RNG.normal(size=(300, 3))
X[:, 0] += 2 * (SITES.site == "south")
YEARS = np.floor(20 * RNG.exponential(np.exp(-0.9 * X[:, 0] + 0.6 * X[:, 1]))) / 10
EVENT = RNG.random(300) < 0.7
Y = np.column_stack([YEARS, EVENT])
FORMS = {
    "pandas": lambda frame: frame,
    "arrow in pandas": lambda frame: pyarrow.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": polars.from_pandas,
    "arrow": lambda frame: pyarrow.Table.from_pandas(frame, preserve_index=True),
    "records": lambda frame: frame.to_records(index=False),
    "objects": lambda frame: frame.to_numpy(object),
    "lists": lambda frame: frame.to_numpy(object).tolist(),
}


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("start", [40, 1990])
def test_times_that_differ_by_rounding_are_tied(start, unit, ties):
    entry = start + np.random.default_rng(1).uniform(0, 30, 300).round(1)
    rounded = np.abs((entry + YEARS + 0.1) - entry - 0.1)
    rounded[::2] = YEARS[::2]  # as if from another register
    assert len(np.unique(rounded[YEARS == 0])) > 1
    y = np.column_stack([rounded * unit, EVENT])
    model, right = (PlusCoxRegressor(0.0, ties=ties).fit(X, each) for each in (y, Y))
    assert_close(model.coef_, right.coef_)
    assert model.score(X, y) == pytest.approx(right.score(X, Y), abs=1e-12)


def test_rounded_times_give_the_fit_of_r():
    require_r("survival")
    entry = np.random.default_rng(1).uniform(40, 80, 300).round(1)
    y = np.column_stack([(entry + YEARS) - entry, EVENT])
    code = """function(x, y) unname(coef(survival::coxph(
        survival::Surv(y[, 1], y[, 2]) ~ x, eps = 1e-11, toler.chol = 1e-13)))"""
    assert_close(PlusCoxRegressor(0.0).fit(X, y).coef_, bridge.call(code, X, y), 1e-8)


def test_one_very_late_time_ties_no_others():
    late = Y.copy()
    late[YEARS.argmax(), 0] = 1e15
    assert_close(*(PlusCoxRegressor(0.0).fit(X, y).coef_ for y in (late, Y)))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [["time", "event"], ["event", "time"]])
def test_durations_are_times_in_days(form, columns):
    hours = (YEARS * 10).round() * 12
    y = pd.DataFrame({"time": pd.to_timedelta(hours, unit="h"), "event": EVENT})[columns]
    model = PlusCoxRegressor(0.01).fit(X, FORMS[form](y))
    right = PlusCoxRegressor(0.01).fit(X, np.column_stack([hours / 24, EVENT]))
    expected = right.predict_survival_function(X[:3], times=[0.5, 2])
    for times in ([0.5, 2], pd.to_timedelta([12, 48], unit="h"), [*pd.to_timedelta(["12h", "2D"])]):
        assert_close(model.predict_survival_function(X[:3], times=times), expected)


def test_durations_that_cannot_be_read_are_named():
    with pytest.raises(ValueError, match="cannot be durations"):
        PlusCoxRegressor().fit(X, Y).predict_survival_function(X, times=np.timedelta64(1, "D"))
    y = pd.DataFrame({"time": pd.to_timedelta(YEARS, unit="D"), "event": EVENT})
    with pytest.raises(ValueError, match="indexes of X and y differ"):
        PlusCoxRegressor().fit(pd.DataFrame(X), y[::-1])
    y.loc[7, "time"] = pd.NaT
    with pytest.raises(ValueError, match=r"the time in y has NaN.* row 7"):
        PlusCoxRegressor().fit(X, y)
    with pytest.raises(ValueError, match="no fixed number of days"):
        PlusCoxRegressor().fit(X, np.rec.fromarrays([np.arange(300).astype("m8[M]"), EVENT]))


@pytest.mark.parametrize("form", FORMS)
def test_each_combination_of_several_columns_is_a_stratum(form):
    model = PlusCoxRegressor(0.01).fit(X, Y, strata=FORMS[form](SITES))
    right = PlusCoxRegressor(0.01).fit(X, Y, strata=COMBINED)
    assert_close(model.coef_, right.coef_)
    assert model.score(X, Y, strata=SITES) == pytest.approx(right.score(X, Y, strata=COMBINED))
    assert_close(
        model.predict_survival_function(X[3:5], True, strata=SITES[3:5]),
        right.predict_survival_function(X[3:5], True, strata=COMBINED[3:5]),
    )


@pytest.mark.parametrize("fit", [glm_path, grid_path])
def test_a_path_with_such_strata_is_saved(fit, tmp_path):
    path = fit(X, Y, "cox", "lasso", strata=SITES)
    path.save(tmp_path / "path.npz")
    expected = fit(X, Y, "cox", "lasso", strata=COMBINED).coef(0.05)
    assert_close(load_path(tmp_path / "path.npz").coef(0.05), expected, 1e-6)


def test_bad_strata_are_named():
    with pytest.raises(ValueError, match=r"strata has NaN.* row 7"):
        PlusCoxRegressor().fit(X, Y, strata=SITES.assign(arm=SITES.arm.mask(SITES.index == 7)))
    with pytest.raises(ValueError, match="indexes of X and strata differ"):
        PlusCoxRegressor().fit(pd.DataFrame(X), Y, strata=SITES[::-1])


def test_a_stratified_model_is_not_scored_across_strata():
    with pytest.raises(ValueError, match="give score the rows' strata"):
        PlusCoxRegressor().fit(X, Y, strata=SITES).score(X, Y)


def test_searches_score_within_strata():
    y = np.column_stack([YEARS + 1000 * (SITES.site == "south"), EVENT])
    with sklearn.config_context(enable_metadata_routing=True):
        model = PlusCoxRegressor().set_fit_request(strata=True).set_score_request(strata=True)
        search = GridSearchCV(model, {"alpha": [10.0, 0.02]}).fit(X, y, strata=SITES)
    assert search.best_params_ == {"alpha": 0.02}
    own = PlusCoxRegressorCV(scoring=lambda model, X, y: model.score(X, y))
    assert own.fit(X, y, strata=SITES).score(X, y, strata=SITES) > 0.7
