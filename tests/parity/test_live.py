"""Tests that run R through rpy2. They skip, saying what is missing, where they cannot."""

import gc
import importlib.util
import itertools
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plus_py import plus, plus_path
from plus_py.parity import RUnavailableError, bridge, compare, read_fits, read_rds
from plus_py.parity.comparison import judge_output
from r_reference import cases, recording
from tests.support import ROOT, assert_close, regression, regressions, require_r, shared_table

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
    "options",
    ["", "compress = FALSE", "compress = 'xz'", "version = 2", "ascii = TRUE", "ascii = NA"],
)
@pytest.mark.parametrize("x", ["x", "ts(x)", "{ names(dimnames(x)) <- c('', ''); x }"])
def test_every_kind_of_file(tmp_path, options, x):
    save = f"""function(x, y, one, many) {{
        colnames(x) <- c("gr\\u00f6\\u00dfe", iconv("\\u00e2ge", "UTF-8", "latin1"), letters[3:8])
        fit <- plus::plus({x}, setNames(y, seq(y)))
        runs <- list(list(a = fit, a = fit), "text")
        saveRDS(fit, one{options and ", "}{options})
        save(fit, runs, x, file = many{options and ", "}{options})
    }}"""
    bridge.call(save, *regression(), str(tmp_path / "fit.rds"), str(tmp_path / "all.RData"))
    fits = read_fits(tmp_path / "all.RData")
    assert list(fits) == ["fit", "runs[[1]]$a", "runs[[1]][[2]]"]
    for fit in (read_rds(tmp_path / "fit.rds"), fits["fit"]):
        assert fit.feature_names[:3] == ("gr\u00f6\u00dfe", "\u00e2ge", "c")
        compare(fit).assert_ok()


@pytest.mark.slow
@pytest.mark.usefixtures("r_plus")
@pytest.mark.parametrize("name", ["eye", "riboflavin", "gasoline", "diabetes64", "meatspec"])
@pytest.mark.parametrize("method", ["lasso", "mc+", "scad"])
@pytest.mark.parametrize(("normalize", "intercept"), [*itertools.product([True, False], repeat=2)])
def test_real_data(name, method, normalize, intercept):
    table = shared_table(name).to_numpy()
    options = {"method": method, "normalize": normalize, "intercept": intercept}
    report = compare(table[:, 1:], table[:, 0], **options)
    assert report.ok, report
    assert report.steps_compared or (report.r_error and "D3" in report.defects)


@pytest.mark.usefixtures("r_plus")
def test_threads_and_the_handler_of_ctrl_c():
    code = """if True:
        import signal, numpy
        from concurrent.futures import ThreadPoolExecutor
        from plus_py.parity import compare
        def job(seed):
            x = numpy.random.default_rng(seed).normal(size=(40, 9))
            return compare(x[:, 1:], x[:, 0] + x[:, 1]).ok
        def handler(*_):
            print("handled")
        signal.signal(signal.SIGINT, handler)
        FIRST
        print(all(ThreadPoolExecutor(4).map(job, range(40))))
        signal.raise_signal(signal.SIGINT)"""
    for first in ("job(0)", "pass"):  # R starts in the main thread, or in another
        command = [sys.executable, "-c", code.replace("FIRST", first)]
        result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
        assert result.stdout.split() == ["True", "handled"], result.stderr


@pytest.mark.usefixtures("r_plus")
def test_the_worked_migration(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "from-r.md").read_text().split("## A worked migration")[1]
    script, twin, tie = re.findall(r"```(?:r|py)\n(.*?)```", page, re.DOTALL)[:3]
    monkeypatch.chdir(tmp_path)
    X, y = regression(60, 12)
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv("data.csv", index=False)
    subprocess.run(["Rscript", "-e", script], check=True, capture_output=True)
    namespace = {}
    exec(twin + tie.replace("from analysis import best_by_bic", ""), namespace)
    namespace["test_the_port_matches_r"]()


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
