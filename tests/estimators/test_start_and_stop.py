"""Survival rows that are at risk from a start to a stop, and what a report takes from a fit."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from plus_py import PathWarning, StopReason, cross_validate, glm_path, grid_path, load_path
from plus_py.estimators import PlusCoxRegressor, PlusCoxRegressorCV
from plus_py.inference import marginal_fdr
from plus_py.losses.cox import Cox
from plus_py.losses.late_entry import LateEntry
from plus_py.parity import bridge
from plus_py.problem.survival import FollowUp
from plus_py.stats.survival import concordance
from tests import support
from tests.engine.smooth.test_cox import TIES, by_definition
from tests.support import assert_close, require_r, visits

X, Y, PERSON = visits(80, 5)
STRATA = np.array(["a", "b"])[PERSON % 2]
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, len(Y))
OFFSET = np.random.default_rng(2).normal(0, 0.3, len(Y))
SURV = "survival::Surv(y[, 1], y[, 2], y[, 3])"


def data(name):
    return (X, Y, PERSON) if name == "simulated" else support.shared_visits()


def random_rows(n, times, seed):
    rng = np.random.default_rng(seed)
    stop = rng.integers(1, times + 1, n)
    y = np.column_stack([rng.integers(-1, stop), stop, rng.random(n) < 0.6]).astype(float)
    w = rng.integers(0, 4, n) / 1.0
    y[0, 2] = w[0] = 1
    return y, w / w.sum(), rng.integers(0, rng.integers(1, 4), n)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("spread", [1, 3000])
@given(st.integers(1, 70), st.integers(1, 90), support.seeds)
def test_the_likelihood_and_its_derivatives(ties, spread, n, times, seed):
    y, w, strata = random_rows(n, times, seed)
    likelihood = LateEntry(Cox(ties), y[:, 2], w, FollowUp(y[:, 1], strata, start=y[:, 0]))
    linear, v = np.random.default_rng(seed).normal(size=(2, n)) * [[spread], [1]]
    value, gradient, hessian = by_definition(linear, y, ties, w, strata)
    null = by_definition(0 * linear, y, ties, w, strata)[0]
    change = likelihood.value(linear) - likelihood.value(0 * linear)
    assert change == pytest.approx(null - value, abs=1e-12 * spread)
    np.testing.assert_allclose(likelihood.pull(linear), gradient, atol=1e-12)
    np.testing.assert_allclose(likelihood.hessian(linear).times(v), hessian @ v, atol=1e-12)
    root = likelihood.hessian(linear).root(np.eye(n))
    np.testing.assert_allclose(root @ root.T, hessian, atol=1e-12)


@given(st.integers(2, 70), st.integers(1, 20), support.seeds)
def test_the_concordance_compares_an_event_with_those_at_risk(n, times, seed):
    y, w, strata = random_rows(n, times, seed)
    start, stop, event = y.T
    risk = np.random.default_rng(seed).integers(0, 5, n) / 1.0
    t = stop[:, None]
    outlives = (stop > t) | ((stop == t) & (event == 0))
    pairs = np.outer(w * event, w) * (outlives & (start < t) & (strata == strata[:, None]))
    arguments = risk, event, FollowUp(stop, strata, start=start), w
    if not pairs.any():
        with pytest.raises(ValueError, match="needs an event that another row has outlived"):
            concordance(*arguments)
        return
    expected = np.average((1 + np.sign(risk[:, None] - risk)) / 2, weights=pairs)
    assert concordance(*arguments) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("mean_length", [0.02, 1.0])
def test_the_risk_sets_share_their_joins(mean_length):
    """If each row were added to a tree of event times, there would be about log2(n) for each."""
    n = 2**16
    rng = np.random.default_rng(0)
    start = rng.random(n)
    follow_up = FollowUp(start + rng.exponential(mean_length, n), np.zeros(n, int), start=start)
    event = 1.0 * (np.arange(n) % 16 == 0)
    K = event.sum()
    joins = LateEntry(Cox(), event, np.full(n, 1 / n), follow_up).joins
    assert len(joins.left) < 4 * n + K * np.log2(K)


@pytest.mark.parametrize("name", ["simulated", "pbcseq"])
@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("solver", ["path", "grid"])
@pytest.mark.parametrize("is_plain", [True, False])
def test_the_unpenalised_fit_and_its_report_agree_with_r(name, ties, solver, is_plain):
    require_r("survival")
    x, y, person = data(name)
    rng = np.random.default_rng(0)
    w = np.ones(len(y)) if is_plain else rng.uniform(0.5, 2, len(y))
    strata = np.zeros(len(y)) if is_plain else person % 2.0
    code = f"""function(x, y, w, s) {{
        strata <- survival::strata
        fit <- survival::coxph({SURV} ~ x + strata(s), weights = w, ties = "{ties}",
                               control = survival::coxph.control(eps = 1e-14, toler.chol = 1e-15))
        base <- survival::basehaz(fit, centered = FALSE)
        if (!is.null(base$strata)) base <- base[base$strata == "s=0", ]
        c(coef(fit), fit$concordance["concordance"], base$time, base$hazard)
    }}"""
    coef, (c,), base = np.split(bridge.call(code, x, y, w, strata), np.array([0, 1]) + x.shape[1])
    time, hazard = base.reshape(2, -1)

    options = {"sample_weight": w, "strata": strata}
    if solver == "grid":
        path = grid_path(x, y, "cox", "lasso", levels=[0], ties=ties, tol=1e-11, **options)
    else:
        path = glm_path(x, y, "cox", "lasso", lam_min=0, ties=ties, **options)
    model = PlusCoxRegressor(0, "lasso", ties=ties).fit(x, y, **options)
    np.testing.assert_allclose([path.coef(0), model.coef_], [coef, coef], rtol=1e-8)
    for baseline in path.baseline_hazard(0), model.cum_baseline_hazard_:
        np.testing.assert_allclose(baseline[0](time), hazard, rtol=1e-8)
    assert model.score(x, y, **options) == pytest.approx(c, abs=1e-12)


@pytest.mark.parametrize("name", ["simulated", "pbcseq"])
def test_the_lasso_agrees_with_glmnet(name):
    require_r("glmnet")
    x, y, _ = data(name)
    x = (x - x.mean(0)) / x.std(0)
    path = grid_path(x, y, "cox", "lasso", ties="breslow", levels=8, lam_min_ratio=0.02)
    code = f"""function(x, y, levels) {{
        glmnet::glmnet.control(epsnr = 1e-16, mxitnr = 1000)
        on.exit(glmnet::glmnet.control(factory = TRUE))
        t(as.matrix(glmnet::glmnet(x, {SURV}, "cox", lambda = levels, standardize = FALSE,
                                   thresh = 1e-22, maxit = 1e8)$beta))
    }}"""
    # glmnet 4.1 gives a gradient to rows that start after the last event, and are never at risk.
    kept = y[:, 0] < y[y[:, 2] == 1, 1].max()
    expected = bridge.call(code, x[kept], y[kept], path.lambdas / kept.mean())
    np.testing.assert_allclose(path.coef(path.lambdas), expected, atol=1e-6)


@pytest.mark.parametrize("ties", TIES)
def test_curves_and_medians_agree_with_r(ties):
    require_r("survival")
    code = f"""function(x, y, id, times) {{
        d <- data.frame(t0 = y[, 1], t1 = y[, 2], e = y[, 3], x = x[, 1], z = x[, 2], id = id)
        fit <- survival::coxph(survival::Surv(t0, t1, e) ~ x + z, d, ties = "{ties}", eps = 1e-11)
        new <- d[d$id < 12, ]
        new$t1[!duplicated(new$id, fromLast = TRUE)] <- 1000
        t(sapply(split(new, new$id), function(rows) {{
            curve <- survival::survfit(fit, rows, id = id)
            time <- curve$time + rows$t0[1]  # R counts from the first start
            c(c(1, curve$surv)[1 + findInterval(times, time)], c(time[curve$surv <= 0.5], Inf)[1])
        }}))
    }}"""
    times = np.arange(0.0, 40, 3)
    expected = bridge.call(code, X, Y, PERSON / 1.0, times)
    model = PlusCoxRegressor(0, "lasso", ties=ties).fit(X[:, :2], Y)
    rows = np.flatnonzero(PERSON < 12)[::-1]
    new, options = X[rows, :2], {"start": Y[rows, 0], "groups": PERSON[rows]}
    for curves, medians in [
        (model.predict_survival_function(new, times=times, **options),
         model.predict_median(new, **options)),
        (model.path_.survival(new, 0, times, **options),
         model.path_.median_survival(new, 0, **options)),
    ]:  # fmt: skip
        np.testing.assert_allclose(np.column_stack([curves, medians])[::-1], expected, atol=1e-8)


@pytest.mark.parametrize("fit", [glm_path, grid_path])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_path_gives_the_curves_of_an_estimator_at_any_level(fit, container, tmp_path):
    x = container(X + 3)
    by_row = {"offset": OFFSET, "strata": STRATA}
    fit(x, Y, "cox", "lasso", sample_weight=WEIGHTS, **by_row).save(tmp_path / "path")
    path = load_path(tmp_path / "path")
    model = PlusCoxRegressor(0.0123, "lasso").fit(x, Y, WEIGHTS, **by_row)
    survival = model.predict_survival_function(x, True, **by_row)
    assert_close(path.survival(x, 0.0123, model.unique_times_, **by_row), survival, 1e-6)
    hazard = path.baseline_hazard(0.0123)["b"](model.unique_times_)
    risk = path.predict(x, 0.0123, offset=OFFSET)[STRATA == "b"]
    assert_close(np.exp(-np.outer(risk, hazard)), survival[STRATA == "b"], 1e-6)
    medians = np.where(survival <= 0.5, model.unique_times_, np.inf).min(axis=1)
    assert np.isinf(medians).any()
    assert np.isfinite(medians).any()
    np.testing.assert_array_equal(path.median_survival(x, 0.0123, **by_row), medians)
    assert path.verify(x, Y) < 1e-8


def test_a_start_makes_a_curve_conditional():
    model = PlusCoxRegressor(0.01).fit(X, Y)
    plain = model.predict_survival_function(X[:4], times=[5, 10, 20])
    later = model.predict_survival_function(X[:4], times=[5, 10, 20], start=10)
    assert_close(later, (plain / plain[:, [1]]).clip(max=1))


def cut_in_two(y, rng):
    """Each row's own row, and the new y. Some cuts fall on event times."""
    cut = y[:, 0] + np.ceil(rng.random(len(y)) * (y[:, 1] - y[:, 0]) * 2) / 2
    rows = np.flatnonzero(cut < y[:, 1])
    later = y.copy()
    later[rows, 0] = cut[rows]
    earlier = np.column_stack([y[rows, 0], cut[rows], 0 * rows])
    return np.append(np.arange(len(y)), rows), np.vstack([later, earlier])


@pytest.mark.parametrize("name", ["simulated", "pbcseq", "from time 0"])
@pytest.mark.parametrize("ties", TIES)
def test_cutting_rows_changes_nothing_but_n(name, ties):
    x, y, _ = data("simulated" if name == "from time 0" else name)
    x = (x - x.mean(0)) / x.std(0)
    y = y * [name != "from time 0", 1, 1]
    rows, cut = cut_in_two(y, np.random.default_rng(0))
    options = {"penalty": "lasso", "ties": ties, "standardize": False}
    whole = PlusCoxRegressor(5 / len(y), **options).fit(x, y)
    parts = PlusCoxRegressor(5 / len(cut), **options).fit(x[rows], cut)
    assert_close(parts.coef_, whole.coef_)
    assert_close(parts.cum_baseline_hazard_.y, whole.cum_baseline_hazard_.y)
    assert parts.score(x[rows], cut) == pytest.approx(whole.score(x, y), abs=1e-12)
    assert parts.path_.deviance(parts.alpha_) == pytest.approx(whole.path_.deviance(whole.alpha_))
    rates = [marginal_fdr(m.path_, m.alpha_, X=a, y=b) for m, a, b in
             [(whole, x, y), (parts, x[rows], cut)]]  # fmt: skip
    assert rates[0] == pytest.approx(rates[1])


@pytest.mark.parametrize("penalty", ["lasso", "mcp", "scad"])
@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize("fit", [glm_path, grid_path])
def test_7_3_holds_with_every_option(penalty, engine, fit):
    options = {"sample_weight": WEIGHTS * (PERSON % 7 > 0), "offset": OFFSET, "strata": STRATA}
    if fit is grid_path:
        options |= {"column_groups": [0, 0, 1, 2, 2], "levels": 12}
    path = fit(X, Y, "cox", penalty, engine=engine, lam_min_ratio=0.01, **options)
    assert path.stop_reason in (StopReason.LAM_MIN, StopReason.LEAST_SQUARES)
    assert pickle.loads(pickle.dumps(path)).verify(X, Y) < 1e-8


@pytest.mark.parametrize("fit", [glm_path, grid_path])
def test_a_trend_that_all_at_risk_share_has_no_effect(fit):
    """Running totals, less the rows that have yet to enter, would lose every digit here."""
    periods = [(i, t, t + 1, e * (t + 1 == stop)) for i, (start, stop, e) in enumerate(Y)
               for t in np.arange(start, stop)]  # fmt: skip
    rows, y = np.array(periods)[:, 0].astype(int), np.array(periods)[:, 1:]
    plain = fit(X[rows], y, "cox", "lasso", lam_min_ratio=0.05)
    shifted = fit(X[rows], y, "cox", "lasso", lam_min_ratio=0.05, offset=100 * y[:, 1])
    assert_close(shifted.coef(plain.lambdas[-1]), plain.coef(plain.lambdas[-1]), 1e-7)


@pytest.mark.parametrize("fit", [glm_path, grid_path])
def test_a_monotone_likelihood_is_named(fit):
    x = np.column_stack([X, Y[:, 2] - Y[:, 1] * 2])
    options = {"at_folds": "jump"} if fit is glm_path else {}
    with pytest.warns(PathWarning):
        assert fit(x, Y, "cox", **options).stop_reason is StopReason.MONOTONE_LIKELIHOOD


@pytest.mark.parametrize("scoring", [None, "concordance", lambda m, x, y: m.score(x, y)])
def test_cross_validation_holds_out_whole_people(scoring):
    model = PlusCoxRegressorCV("lasso", scoring=scoring).fit(X, Y, groups=PERSON)
    rows, cut = cut_in_two(Y, np.random.default_rng(0))
    assert model.coef_[0] > 0
    options = {"family": "cox", "cv": 4, "scoring": scoring, "standardize": False}
    whole = cross_validate(X, Y, "lasso", groups=PERSON, **options)
    parts = cross_validate(X[rows], cut, "lasso", groups=PERSON[rows], **options)
    # The same people are held out, so the null model's error is the same but for n.
    per_row = len(cut) / len(Y) if scoring is None else 1
    assert parts.error(10.0) * per_row == pytest.approx(whole.error(10.0))


def test_every_form_of_y():
    start, stop, event = Y.T
    days = {"start": pd.to_timedelta(start, "D"), "stop": pd.to_timedelta(stop, "D")}
    expected = PlusCoxRegressor(0.01).fit(X, Y)
    for y in [
        Y.tolist(),
        np.rec.fromarrays([event > 0, start, stop], names="event,start,stop"),
        pl.DataFrame({"start": start, "stop": stop, "event": event > 0}),
        np.column_stack([(start + 0.1) * 3 / 3 - 0.1, (stop + 47.3) - 47.3, event]),
        pd.DataFrame({"event": event.astype(int), **days}),
    ]:
        model = PlusCoxRegressor(0.01).fit(X, y)
        assert_close(model.coef_, expected.coef_)
    survival = model.path_.survival(X[:2], 0.01, days["stop"][:3], start=days["start"][:2])
    assert_close(survival, expected.path_.survival(X[:2], 0.01, stop[:3], start=start[:2]))


def changed(row, values):
    y = Y.copy()
    y[row] = values
    return y


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (changed(3, [5, 5, 1]), "got start 5.0 and stop 5.0 in row 3. A row of no length"),
        (changed([3, 4], [5, 2, 1]), "in row 3, and so for 1 other rows. The start comes first"),
        (changed(3, [0.3, 0.1 + 0.2, 1]), "differ only by rounding in row 3"),
        (changed(3, [np.nan, 5, 1]), "the start in y has NaN or a missing value in row 3"),
        (changed(3, [1, np.inf, 1]), "the stop in y has .* in row 3"),
        (changed(3, [-3, -1, 1]), "the stop in y must not be negative; got -1 in row 3"),
        (changed(3, [1, 5, 3]), "must be 0 or 1; got 3 in row 3"),
        (Y[:, [1, 0, 2]], "The start comes first, and the stop is a time since the origin"),
        (np.c_[Y[:, 0] > 0, Y[:, 1] + 1, Y[:, 2] * (1 + PERSON % 2)], "must be 0 or 1; got 2"),
        (pd.DataFrame({0: Y[:, 1], 1: np.where(Y[:, 2], "dead", "alive")}), "got the text"),
        (pd.DataFrame(Y[:, :2].astype("m8[s]")), "needs a column for the event"),
        (pd.DataFrame({0: pd.to_datetime(Y[:, 1], utc=True), 1: Y[:, 2]}), "y holds dates"),
        (Y[:, [2, 0, 1]], "swapped: the start and the stop come first"),
        (Y[:, [0, 1, 2, 2]], "or three, of start, stop and event"),
        (pd.DataFrame({0: pd.to_timedelta(Y[:, 0], "D"), 1: Y[:, 1], 2: Y[:, 2]}), "both be dur"),
        (pd.DataFrame({0: pd.to_datetime(Y[:, 1], unit="D"), 1: Y[:, 2]}), "y holds dates"),
    ],
)
def test_bad_rows_name_their_cause(y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        grid_path(X, y, "cox")


def test_bad_arguments_of_curves():
    path = grid_path(X, Y, "cox", "lasso", levels=3)
    lam = path.lambdas[1]
    with pytest.raises(ValueError, match="groups needs start"):
        path.survival(X, lam, [1], groups=PERSON)
    with pytest.raises(ValueError, match="two rows of the group 7 have the start 0"):
        path.survival(X[:2], lam, [1], groups=[7, 7], start=0)
    with pytest.raises(ValueError, match="start has 3 rows, but X has 2"):
        path.median_survival(X[:2], lam, start=[1, 2, 3])
    with pytest.raises(TypeError, match="only Cox regression has hazards"):
        grid_path(X, Y[:, 2], "binomial", "lasso", levels=3).baseline_hazard(0.1)


def test_times_that_are_looked_up_may_be_rounded_too():
    rounded = (Y[:, 1] / 10 + 47.3) - 47.3
    exact = PlusCoxRegressor(0.01).fit(X, np.c_[Y[:, 1] / 10, Y[:, 2]])
    model = PlusCoxRegressor(0.01).fit(X, np.c_[rounded, Y[:, 2]])
    expected = exact.predict_survival_function(X[:9], times=Y[:, 1] / 10, start=Y[:9, 1] / 10)
    for fit, times in (model, Y[:, 1] / 10), (exact, rounded):
        assert_close(fit.predict_survival_function(X[:9], times=times, start=times[:9]), expected)
        assert_close(fit.cum_baseline_hazard_(times), exact.cum_baseline_hazard_(Y[:, 1] / 10))
    steps = exact.cum_baseline_hazard_
    assert_close(steps(steps.x[1:] - 1e-9), steps.y[:-1])


def test_a_distant_origin_ties_no_times():
    shifted = PlusCoxRegressor(0.01).fit(X, Y + np.array([1.7e9, 1.7e9, 0]))
    assert_close(shifted.coef_, PlusCoxRegressor(0.01).fit(X, Y).coef_)


def test_columns_of_strata_are_matched_by_name():
    strata = pd.DataFrame({"b": PERSON % 2, "a": PERSON // 2 % 2})
    model = PlusCoxRegressor(0.01).fit(X, Y, strata=strata)
    assert list(model.cum_baseline_hazard_)[:2] == ["a=0, b=0", "a=0, b=1"]
    medians = model.predict_median(X, strata=strata)
    np.testing.assert_array_equal(model.predict_median(X, strata=strata[["a", "b"]]), medians)
    with pytest.warns(UserWarning, match="none of these strata"):
        model.score(X, Y, strata=strata["a"])
