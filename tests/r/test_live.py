"""Tests that run R through rpy2. They skip, saying what is missing, where they cannot."""

import gc
import importlib.util
import shutil
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plus_py import plus, plus_path
from plus_py.parity import RUnavailableError, bridge, compare, read_rds
from plus_py.parity.comparison import judge_output
from r_reference import cases, recording
from tests.support import assert_close, regression, regressions, require_r

pytestmark = pytest.mark.filterwarnings("ignore::plus_py.PathWarning")


@pytest.fixture(scope="module")
def r_plus():
    require_r("plus")


@pytest.mark.usefixtures("r_plus")
@pytest.mark.parametrize("name", recording.load())
def test_the_recorded_cases(name):
    case, x, y, _ = recording.load()[name]
    arguments = cases.arguments_of(case, x)
    output = bridge.run_plus(x, y, arguments, levels=case.levels)
    report = judge_output(plus(x, y, **arguments), arguments, output, x[:5], case.levels)
    assert report.ok, report


@pytest.mark.usefixtures("r_plus")
@given(
    regressions(),
    st.sampled_from(list(cases.PENALTIES.values())),
    st.fixed_dictionaries(
        {},
        optional={
            "normalize": st.booleans(),
            "intercept": st.booleans(),
            "use_gram": st.booleans(),
            "max_steps": st.integers(1, 30),
            "lam": st.lists(st.integers(0, 300).map(lambda i: i / 100), min_size=1, max_size=4),
        },
    ),
)
def test_drawn_cases(data, penalty, options):
    report = compare(*data, **penalty, **options)
    assert report.ok, report


@pytest.mark.usefixtures("r_plus")
@pytest.mark.parametrize("method", ["lasso", "mc+", "scad"])
def test_the_manuals_example(sp500, method):
    report = compare(*sp500, method=method, engine="compiled")
    assert report.ok, report
    assert set(report.defects) <= {"D1", "D12"}
    assert report.first_divergence == 500  # R's wrong last lambda
    assert report.differences["eta"] == 0
    assert report.differences["beta_path"] < 1e-8


@pytest.mark.usefixtures("r_plus")
def test_monitor_prints_what_r_prints(capsys):
    x, y = regression(20, 30, 0.7)
    printed = bridge.call(
        "function(x, y) capture.output(fit <- plus::plus(x, y, monitor = TRUE, max.steps = 60))",
        x,
        y,
    )
    plus(x, y, monitor=True, max_steps=60)
    assert capsys.readouterr().out.splitlines() == printed.tolist()


@pytest.mark.usefixtures("r_plus")
@pytest.mark.parametrize(
    "options", ["", ", compress = FALSE", ", compress = 'xz'", ", version = 2", ", ascii = TRUE"]
)
def test_every_kind_of_rds(tmp_path, options):
    save = f"function(x, y, file) saveRDS(plus::plus(x, setNames(y, seq(y))), file{options})"
    bridge.call(save, *regression(), str(tmp_path / "fit.rds"))
    assert compare(read_rds(tmp_path / "fit.rds")).ok


def test_the_lasso_agrees_with_glmnet():
    require_r("glmnet")
    X, y = regression(80, 20, 0.5)
    levels = np.array([1.0, 0.5, 0.2, 0.05])
    theirs = bridge.call(
        "function(x, y, l) as.matrix(coef(glmnet::glmnet(x, y, lambda = l, thresh = 1e-20)))",
        X,
        y,
        levels,
    )
    path = plus_path(X, y, "lasso")
    assert_close(np.column_stack([path.intercept(levels), path.coef(levels)]), theirs.T, 1e-8)


def test_many_calls_do_not_exhaust_the_references_to_none():
    require_r("glmnet")
    matrix = np.arange(6.0).reshape(2, 3)
    np.testing.assert_array_equal(bridge.call("function(x) t(x)", matrix), matrix.T)
    gc.collect()
    before = sys.getrefcount(None)
    for _ in range(300):
        bridge.call("function(x) x", matrix)
    assert sys.getrefcount(None) > before - 100


def test_a_missing_or_different_package_is_named(monkeypatch):
    require_r("glmnet")
    with pytest.raises(RUnavailableError, match="the R package absent is not installed"):
        bridge.require_package("absent")
    other = {"version": "0.1.0", "title": "Positive and Unlabeled Learning"}
    monkeypatch.setattr(bridge, "require_package", lambda name: other)
    with pytest.raises(RUnavailableError, match="is 'Positive and Unlabeled Learning'"):
        compare(*regression())


@pytest.mark.parametrize(
    ("r", "rpy2", "message"),
    [
        (None, "found", r"needs R \(.*\)$"),
        ("found", None, r"needs rpy2 \("),
        (None, None, "and rpy2"),
    ],
)
def test_a_missing_r_or_rpy2_is_named(monkeypatch, r, rpy2, message):
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setattr(shutil, "which", lambda name: r)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: rpy2)
    with pytest.raises(RUnavailableError, match=message):
        bridge._rinterface.__wrapped__()
