"""Intervals from refits: against R, on awkward data, and their coverage."""

import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse, special

from benchmarks.planted import planted
from plus_py import PathWarning, datasets
from plus_py.estimators import PlusClassifier
from plus_py.inference import intervals, marginal_fdr, stability
from plus_py.parity import bridge
from tests import support
from tests.support import assert_close, require_r, visits

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]
FITS = {
    "gaussian": "lm(y ~ x + offset(o), weights = w)",
    "binomial": 'glm(y ~ x + offset(o), "binomial", weights = w, control = tight)',
    "poisson": 'glm(y ~ x + offset(o), "poisson", weights = w, control = tight)',
    "cox": "survival::coxph(Surv(y[, 1], y[, 2]) ~ x + offset(o) + strata(s), weights = w, "
    "robust = FALSE, eps = 1e-11)",
}
PREAMBLE = """Surv <- survival::Surv; strata <- survival::strata
              tight <- list(epsilon = 1e-300, maxit = 12)
              options(warn = -1); on.exit(options(warn = 0))"""


def simulated(family, n, p, seed=0):
    X = datasets.autoregressive(n, p, 1, 1.0, 0.5, seed=seed)[0]
    y, beta = planted(X, family, 3, 0.7, np.random.default_rng(seed))
    return X, np.ceil(y * 20) / 20 if family == "cox" else y, beta


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("p", [6, 400])
@pytest.mark.parametrize("robust", [False, True])
def test_given_the_columns_they_are_rs(family, p, robust):
    require_r("sandwich" if robust else "survival")
    X, y, _ = simulated(family, 250, p)
    X = X * np.geomspace(0.01, 100, p) + 3
    rng = np.random.default_rng(1)
    w, offset, strata = rng.integers(1, 4, 250) / 1.0, rng.normal(0, 0.1, 250), np.arange(250) % 2.0
    options = {"sample_weight": w, "offset": offset, "strata": strata if family == "cox" else None}
    found = intervals(
        X, y, 0.9, family=family, method="refit", columns=[0, 3], robust=robust, **options
    )
    fit, covariance = FITS[family], "vcov(fit)"
    if robust and family == "cox":
        fit = fit.replace("FALSE", "TRUE")
    elif robust:
        covariance = "sandwich::vcovHC(fit)"
    code = f"""function(x, y, w, o, s, j) {{
        {PREAMBLE}
        fit <- {fit}
        b <- coef(fit)[paste0("x", j)]
        se <- sqrt(diag({covariance}))[paste0("x", j)]
        df <- if (class(fit)[1] == "lm") fit$df.residual else Inf
        c(b, se, b + qt(0.95, df) * se, 2 * pt(-abs(b / se), df))
    }}"""
    for i, names in enumerate(found.refitted):
        assert (len(names) == p) == (p == 6)
        columns = [int(name[1:]) for name in names]
        j = names.index(found.names[i]) + 1
        expected = bridge.call(code, X[:, columns], y, w, offset, strata, j)
        own = [found.estimate[i], found.standard_error[i], found.upper[i], found.p_value[i]]
        np.testing.assert_allclose(own, expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["simulated", "pbcseq"])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_persons_rows_are_clustered_as_in_coxph(name, ties):
    require_r("survival")
    X, y, person = visits(150, 4) if name == "simulated" else support.shared_visits()
    found = intervals(X, y, family="cox", method="refit", groups=person, ties=ties)
    code = f"""function(x, y, id) {{
        fit <- survival::coxph(survival::Surv(y[, 1], y[, 2], y[, 3]) ~ x, cluster = id,
                               ties = "{ties}", eps = 1e-11)
        cbind(coef(fit), sqrt(diag(vcov(fit))))
    }}"""
    own = np.column_stack([found.estimate, found.standard_error])
    np.testing.assert_allclose(own, bridge.call(code, X, y, person / 1.0), rtol=1e-8)


@pytest.mark.parametrize("family", FAMILIES[:3])
def test_clusters_are_those_of_sandwich(family):
    require_r("sandwich")
    X, y, _ = simulated(family, 200, 4)
    person = np.arange(200) // 5.0
    code = f"""function(x, y, w, o, id) {{
        {PREAMBLE}
        sqrt(diag(sandwich::vcovCL({FITS[family]}, id, type = "HC0")))[-1]
    }}"""
    expected = bridge.call(code, X, y, np.ones(200), np.zeros(200), person)
    found = intervals(X, y, family=family, method="refit", groups=person)
    np.testing.assert_allclose(found.standard_error, expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["heart", "lung", "prostate", "meatspec"])
def test_with_rows_enough_the_default_is_the_full_model(name):
    require_r("survival")
    family = {"heart": "binomial", "lung": "cox"}.get(name, "gaussian")
    y, X = np.hsplit(support.shared_table(name).to_numpy(), [1 + (family == "cox")])
    X = X[:, :-1] if name == "lung" else X  # whose last four columns sum to 1
    code = f"""function(x, y) {{
        {PREAMBLE}
        w <- s <- rep(1, nrow(x)); o <- 0 * w
        fit <- {FITS[family]}
        tail(cbind(coef(fit), sqrt(diag(vcov(fit)))), ncol(x))
    }}"""
    found = intervals(X, y, family=family)
    expected = bridge.call(code, X, y)
    np.testing.assert_allclose(found.standard_error, expected[:, 1], rtol=1e-8)
    assert (np.abs(found.estimate - expected[:, 0]) < 1e-8 * expected[:, 1]).all()


def with_a_category(family, n=300, p=3):
    X, y, _ = simulated(family, n, p)
    levels = np.array([*"abcd"])[np.digitize(X[:, 0], [-0.7, 0, 0.7])]
    return pd.DataFrame(X[:, 1:]).add_prefix("x").assign(kind=pd.Categorical(levels)), y


@pytest.mark.parametrize("family", FAMILIES)
def test_a_categorical_column_has_rs_contrasts_and_joint_test(family):
    require_r("survival")
    frame, y = with_a_category(family)
    fit = FITS[family].replace("~ x", "~ x + kind")
    code = f"""function(x, kind, y) {{
        {PREAMBLE}
        w <- s <- rep(1, nrow(x)); o <- 0 * w; kind <- factor(kind)
        fit <- {fit}
        test <- anova({FITS[family]}, fit, test = "{"F" if family == "gaussian" else "Chisq"}")
        c(coef(fit)[paste0("kind", 1:3)], test[2, ncol(test)])
    }}"""
    expected = bridge.call(
        code, frame.iloc[:, :2].to_numpy(), frame["kind"].cat.codes.to_numpy(float), y
    )
    found = intervals(frame, y, family=family)
    assert found.names == ("x0", "x1", "kind[b]", "kind[c]", "kind[d]")
    assert found.columns.tolist() == [0, 1, 2, 2, 2]
    assert (found.joint.names, found.joint.df.tolist()) == (("x0", "x1", "kind"), [1, 1, 3])
    np.testing.assert_allclose([*found.estimate[2:], found.joint.p_value[2]], expected, rtol=1e-8)
    assert_close(found.joint.p_value[:2], found.p_value[:2])


@pytest.mark.parametrize("p", [3, 400])
@pytest.mark.parametrize("robust", [False, True])
def test_a_joint_test_does_not_depend_on_the_coding(p, robust):
    frame, y = with_a_category("binomial", p=p)
    options = {"family": "binomial", "robust": robust, "columns": ["kind"]}
    found = intervals(frame, y, **options)
    reordered = frame.assign(kind=frame["kind"].cat.reorder_categories([*"cadb"]))
    assert_close(intervals(reordered, y, **options).joint.p_value, found.joint.p_value)
    if p == 3:
        dummies = pd.get_dummies(frame, drop_first=True)
        grouped = intervals(dummies, y, column_groups=["x0", "x1", *["kind"] * 3], **options)
        assert_close(grouped.joint.p_value, found.joint.p_value)


@pytest.mark.parametrize("family", FAMILIES[1:])
@pytest.mark.parametrize("p", [5, 300])
def test_a_column_that_separates_spoils_no_other(family, p):
    X, y, _ = simulated(family, 300, p)
    has_no_event = (y[:, 1] if family == "cox" else y) == 0
    is_rare = has_no_event & (np.arange(300) % 2 == 0)
    with pytest.warns(PathWarning, match=f"no finite estimate.*: x{p}$"):
        found = intervals(np.c_[X, is_rare], y, family=family, method="refit", columns=[0, 1, p])
    assert found.flag.tolist() == ["", "", "separated"]
    assert (found.lower[2], found.upper[2]) == (-np.inf, np.inf)
    # In the limit those rows are fitted exactly, and tell nothing of the other columns.
    columns = [int(name[1:]) for name in found.refitted[0] if name != f"x{p}"]
    assert len(columns) == len(found.refitted[0]) - 1
    rest = intervals(X[~is_rare][:, columns], y[~is_rare], family=family, method="refit")
    own = columns.index(0)
    assert_close(found.estimate[0], rest.estimate[own], 1e-8)
    assert_close(found.standard_error[0], rest.standard_error[own], 1e-8)


@pytest.mark.parametrize("p", [3, 5, 300])
def test_a_column_that_separates_completely_is_left_out_of_the_others(p):
    X = np.random.default_rng(0).normal(size=(200, p))
    with pytest.warns(PathWarning, match="no finite estimate.*: x0; .* completely once x0 is in"):
        found = intervals(X, X[:, 0] > 0, family="binomial", columns=["x0", "x1", "x2"])
    assert np.isfinite(found.upper).tolist() == [False, True, True]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("p", [6, 300])
def test_only_an_exact_copy_is_collinear(family, p):
    X, y, _ = simulated(family, 300, p)
    near = X[:, 1] + 1e-3 * np.cos(np.arange(300))
    X = np.c_[X, 2 * X[:, 0] + 1, near, np.ones(300)]
    with pytest.warns(PathWarning, match="constant.*too collinear"):
        found = intervals(X, y, family=family, columns=[0, p, 1, p + 1, p + 2, 4])
    assert found.flag.tolist() == ["collinear", "collinear", "", "", "constant", ""]
    assert (found.standard_error[2:4] > 10).all()
    assert np.isnan(found.p_holm).tolist() == found.is_flagged.tolist()


def test_a_column_that_is_constant_within_strata_is_collinear():
    X, y, _ = simulated("cox", 200, 4)
    strata = np.arange(200) % 2
    with pytest.warns(PathWarning, match="too collinear.*: x4$"):
        found = intervals(np.c_[X, strata], y, family="cox", strata=strata)
    assert_close(found.upper[:4], intervals(X, y, family="cox", strata=strata).upper)


def test_overdispersed_counts_and_dense_effects_are_flagged():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 100))
    counts = rng.negative_binomial(1, 0.2, 300)
    with pytest.warns(PathWarning, match="without robust=True"):
        plain = intervals(X[:, :4], counts, family="poisson")
    robust = intervals(X[:, :4], counts, family="poisson", robust=True)
    assert (robust.standard_error > 1.5 * plain.standard_error).all()
    sizes = 0.7 ** np.arange(100)
    with pytest.warns(PathWarning, match="more columns affect y than the rows can bear"):
        assert intervals(X[:24], X[:24] @ (0.4 ** np.arange(100)), columns=[99]).is_flagged.all()
    assert not intervals(X, X @ sizes + rng.normal(size=300)).is_flagged.any()


@pytest.mark.parametrize("p", [10, 600])
def test_a_noisy_total_is_told_from_its_parts(p):
    beta = np.array([1.0, 1, 1, 0])
    covered = []
    for seed in range(50):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(300, p))
        X[:, 3] = X[:, :3].sum(axis=1) + 0.2 * rng.normal(size=300)
        found = intervals(X, X[:, :4] @ beta + rng.normal(size=300), columns=range(4))
        covered.append((found.lower <= beta) & (beta <= found.upper))
    assert (np.mean(covered, axis=0) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 50)).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_effects_among_correlated_columns_are_covered(family):
    covered = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = (rng.normal(size=(150, 200)) + rng.normal(size=(150, 1))) / np.sqrt(2)
        y, beta = planted(X, family, 5, 0.6, rng)
        found = intervals(X, y, family=family, columns=beta != 0)
        covered.append((found.lower <= beta[beta != 0]) & (beta[beta != 0] <= found.upper))
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)


def test_independent_columns_are_not_collinear_however_many():
    X, y, _ = datasets.autoregressive(200, 3000, 3, 1.0)
    for method in ("auto", "debiased"):
        assert not intervals(X, y, method=method, columns=range(10)).is_flagged.any()


@pytest.mark.parametrize("family", FAMILIES)
def test_forms_of_the_same_data_change_nothing(family):
    X, y, _ = simulated(family, 120, 150)
    options = {"family": family, "columns": range(0, 150, 30)}
    expected = intervals(X, y, **options).upper
    scale = np.geomspace(1e-3, 1e3, 150)
    assert_close(intervals(X * scale + 7, y, **options).upper * scale[::30], expected, 1e-7)
    assert_close(intervals(sparse.csr_array(X), y, **options).upper, expected)
    with joblib.parallel_config(backend="loky"):
        assert_close(intervals(X, y, n_jobs=2, **options).upper, expected)
    extra, w = np.concatenate([y, y[:5]]), np.arange(125) < 120
    assert_close(
        intervals(np.r_[X, 1e3 * X[:5]], extra, sample_weight=w, **options).upper, expected
    )


def test_proportions_with_trials_are_their_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12, 3))
    outcomes = rng.random((12, 40)) < special.expit(X[:, :1])
    by_row = intervals(X.repeat(40, axis=0), outcomes.ravel(), family="binomial")
    found = intervals(X, outcomes.mean(axis=1), family="binomial", sample_weight=np.full(12, 40))
    assert_close(found.upper, by_row.upper)


@pytest.mark.parametrize("labels", [("no", "yes"), (-1, 1), (1, 2), (False, True)])
@pytest.mark.parametrize("container", [np.array, pd.Categorical, pl.Series])
def test_every_function_takes_a_classifiers_data(labels, container):
    frame, y = with_a_category("binomial", 100)
    given = container([labels[int(each)] for each in y])
    model = PlusClassifier(0.02, "lasso").fit(frame, given)
    rates = [marginal_fdr(model.path_, 0.02, X=frame, y=each) for each in (given, y)]
    assert rates[0] == rates[1]
    ends = [intervals(frame, each, family="binomial").upper for each in (given, y)]
    np.testing.assert_array_equal(*ends)
    scores = [stability(frame, each, "binomial", pairs=2).score for each in (given, y)]
    np.testing.assert_array_equal(*scores)


def test_ratios_are_printed_and_drawn():
    frame, y = with_a_category("cox")
    found = pickle.loads(pickle.dumps(intervals(frame, y, family="cox")))
    assert_close(found.to_frame()["ratio_upper"], np.exp(found.upper))
    for text in (repr(found), found._repr_html_()):
        assert "hazard_ratio" in text
        assert "One test for each variable" in text
    ax = found.plot()
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "hazard ratio, with its 95% interval")
    assert_close(np.sort(ax.collections[-1].get_offsets()[:, 0]), np.sort(np.exp(found.estimate)))


def test_fractional_weights_of_a_yes_or_no():
    X, y, _ = simulated("binomial", 200, 60)
    w = np.random.default_rng(0).integers(4, 16, 200) / 8
    with pytest.warns(PathWarning, match="For survey or class weights give robust=True"):
        intervals(X, y, family="binomial", sample_weight=w)
    with warnings.catch_warnings(action="error"):
        ends = [intervals(X, y, family="binomial", sample_weight=w * c, robust=True).upper
                for c in (1, 1000)]  # fmt: skip
    assert_close(*ends)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lasso"}, "method must be 'auto', 'refit' or 'debiased'"),
        ({"method": "debiased", "family": "poisson"}, "'debiased' is for least squares"),
        ({"family": "multinomial"}, "several classes two at a time"),
        ({"family": "binomial"}, "needs two classes or proportions, but y has 3 labels"),
        ({"family": "poisson", "sigma": 1}, "sigma has a meaning only for least squares"),
        ({"groups": np.zeros(60)}, "at least two labels"),
        ({"groups": np.arange(60), "robust": False}, "only on robust standard errors"),
        ({"robust": True, "sigma": 1}, "use no noise level"),
        ({"strata": np.zeros(60)}, "only for family='cox'"),
        ({"sigma": 0}, "the noise level is 0"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        intervals(simulated("gaussian", 60, 4)[0], np.arange(60) % 3, **options)


def test_a_robust_error_needs_more_than_a_few_rows():
    X, y, _ = simulated("gaussian", 200, 3)
    frame = pd.DataFrame({"x": X[:, 0], "kind": pd.Categorical([*"ab" * 99, "a", "c"])})
    with pytest.warns(PathWarning, match=r"too few rows or groups.*: kind\[c\]$"):
        found = intervals(frame, y, robust=True)
    assert (found.upper[2], found.p_value[2], found.joint.df[1]) == (np.inf, 1, 1)
    with pytest.warns(PathWarning, match="too few rows or groups"):
        assert intervals(X, y > 0, family="binomial", groups=np.arange(200) % 2).is_flagged.all()


def test_columns_that_are_constant_within_few_groups_are_covered():
    covered = []
    person = np.arange(400) // 10
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(40, 15))[person]
        found = intervals(X, rng.normal(size=40)[person] + rng.normal(size=400), groups=person)
        covered.append((found.lower < 0) & (found.upper > 0))
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 600)


def test_robust_errors_take_exposures_as_weights_or_as_an_offset():
    X, counts, _ = simulated("poisson", 300, 5)
    exposure = np.random.default_rng(0).uniform(500, 1500, 300)
    options = {"family": "poisson", "robust": True}
    rates = intervals(X, counts / exposure, sample_weight=exposure, **options)
    assert_close(rates.upper, intervals(X, counts, offset=np.log(exposure), **options).upper)


def test_the_table_leads_with_finite_results_and_says_what_is_compared():
    X, y, _ = simulated("binomial", 400, 3)
    kind = np.where((y == 0) & (np.arange(400) < 60), np.arange(400), 100 + np.arange(400) % 2)
    frame = pd.DataFrame({"x": X[:, 0], "kind": pd.Categorical(101 - kind)})
    with pytest.warns(PathWarning, match="no finite estimate"):
        found = intervals(frame, np.where(y, "control", "case"), family="binomial", method="refit")
    title, _, first, *_ = repr(found).splitlines()
    assert "the odds of control" in title
    assert title.endswith("compared with kind[0]")
    assert "separated" not in first


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@pytest.mark.parametrize("family", FAMILIES[1:])
def test_rows_with_extreme_values_do_not_throw_a_refit(family):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(300, 12)) * np.where(rng.random((300, 12)) < 0.02, 1, 1e-3)
        X /= X.std(0)
        y, beta = planted(X, family, 5, 1.0, rng)
        found = intervals(X, y, family=family, method="refit")
        ratios = (found.estimate - beta) / found.standard_error
        assert (np.abs(ratios[~found.is_flagged]) < 8).all()
        assert found.is_flagged.mean() < 0.5
