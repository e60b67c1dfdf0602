"""The outputs recorded from R plus 1.0. These tests need no R."""

import copy
import dataclasses
import gzip
import json
import shutil
import subprocess

import numpy as np
import pytest

from plus_py import plus
from plus_py.parity import compare, read_fits, read_rds
from plus_py.parity.comparison import judge_output
from plus_py.parity.rfit import from_r_list
from r_reference import cases, recording
from tests.support import ROOT, assert_close

pytestmark = pytest.mark.filterwarnings("ignore::plus_py.PathWarning")

RECORDED = recording.load()
# Where R's path or rows are wrong or absent. Every other case must match row for row.
ASTRAY = {
    "tall-mcp1.5-raw": "D3",
    "wide-lasso-raw": "D10",
    "wide_spectra-lasso": "D10",
    "spectra-lasso": "rounding",
    **{f"steps-{name}{how}": "D13" for name in ("mcp", "scad") for how in ("", "-prepared")},
    "wide-mcp1.5-raw": "D10",
    **{
        f"wide_correlated-{name}-raw": "D10"
        for name in ("lasso", "mcp", "mcp1.5", "scad", "scad2.4", "spline4", "spline5")
    },
    **{f"duplicates-{name}": "D8" for name in ("lasso", "mcp", "scad")},
    **{
        name: name.split("-")[0]
        for name in RECORDED
        if name[0] == "D" and name not in ("D1", "D2", "D5")
    },
}
MATCHING = [name for name in RECORDED if name not in ASTRAY]


def fitted(name, **more):
    case, x, y, _ = RECORDED[name]
    return plus(x, y, **cases.arguments_of(case, x), **more)


def judged(name, output=None, **more):
    case, x, _, recorded = RECORDED[name]
    return judge_output(
        fitted(name, **more), case.arguments, output or recorded, x[:5], case.levels
    )


def test_the_recording_is_of_the_present_cases():
    manifest = json.loads(recording.MANIFEST.read_text())
    assert (manifest["plus_version"], manifest["r_version"]) == ("1.0", "4.2.2")
    assert [entry.case for entry in RECORDED.values()] == list(cases.cases())
    claim = f"Of the {len(RECORDED)} calls recorded from R, {len(MATCHING)} match row for row"
    assert claim in (ROOT / "docs" / "from-r.md").read_text()


@pytest.mark.parametrize("name", MATCHING)
def test_bug_compatible_gives_the_numbers_of_r(name, engine):
    case, x, _, output = RECORDED[name]
    fit, r = fitted(name, engine=engine, bug_compatible=True), output["fit"]
    np.testing.assert_array_equal(fit.eta, r["eta"])
    for field in ("lam.path", "beta.path", "beta", "r.square"):
        assert_close(getattr(fit, field.replace(".", "_")), r[field], 1e-8)
    assert_close(fit.coef(case.levels), output["coef"], 1e-8)
    assert_close(fit.predict(case.levels, x[:5]).newy, output["prediction"]["newy"], 1e-8)
    assert str(fit).split("\n") == output["printed"].tolist()


@pytest.mark.parametrize("name", RECORDED)
def test_the_default_differs_only_by_listed_defects(name, engine):
    report = judged(name, engine=engine)
    assert report.ok, report
    if name in ASTRAY:
        assert report.rounding if ASTRAY[name] == "rounding" else ASTRAY[name] in report.defects
    else:
        assert set(report.defects) <= {"D1", "D2", "D5", "D12"}
        assert report.differences["eta"] == 0
        assert report.differences["beta_path"] <= 1e-8
    if name in ("D1", "D2", "D5"):
        assert name in report.defects


@pytest.mark.parametrize("name", [name for name, code in ASTRAY.items() if code == "D10"])
def test_r_is_followed_up_to_the_perfect_fit(name):
    step = judged(name).first_divergence  # None if only R's flags are wrong
    assert step is None or step >= fitted(name).total_steps


@pytest.mark.parametrize("name", ["duplicates-mcp", "duplicates-scad"])
def test_where_r_succeeds_on_copies_the_curve_is_the_same(name):
    _, x, _, output = RECORDED[name]
    fit = fitted(name)
    assert_close(fit.lam_path, output["fit"]["lam.path"])
    assert_close(fit.beta_path @ x.T, output["fit"]["beta.path"] @ x.T)


@pytest.mark.parametrize("name", ["tall-lasso", "correlated-mcp", "wide-scad", "D1"])
@pytest.mark.parametrize("field", ["eta", "beta.path", "lam.path"])
@pytest.mark.parametrize("step", [1, 3, -1])
def test_one_altered_sign_or_turning_point_is_a_mismatch(name, field, step):
    output = copy.deepcopy(RECORDED[name].output)
    values = output["fit"][field]
    if field == "lam.path":
        values[step] += 1e-6 * values[0]
    else:
        values[step, np.abs(values[step]).argmax()] *= -1
    report = judged(name, output)
    assert not report.ok
    assert field.replace(".", "_") in report.mismatches
    assert report.first_divergence == step % len(values)
    assert "MISMATCH" in str(report)


@pytest.mark.parametrize("field", ["beta", "r.square", "dim", "lam", "gamma"])
def test_any_other_altered_field_is_a_mismatch(field):
    output = copy.deepcopy(RECORDED["wide-lasso"].output)
    output["fit"][field].flat[-1] += 1
    assert judged("wide-lasso", output).mismatches == (field.replace(".", "_"),)


def test_an_error_of_r_with_no_listed_cause_is_a_mismatch():
    report = judged("tall-mcp", {"error": ["out of memory"]})
    assert (report.ok, report.r_error) == (False, "out of memory")


@pytest.mark.parametrize(
    ("file", "defects"), [("mcp.rds", ()), ("lasso_levels.rds", ()), ("scad_stopped.rds", ("D1",))]
)
def test_saved_fits_are_compared_without_r(file, defects):
    saved = read_rds(recording.FOLDER / file)
    assert saved.feature_names == tuple("abcdefg")
    report = compare(saved)
    assert (report.ok, report.defects) == (True, defects)
    assert not compare(saved, method="mc+", gamma=9).ok


def test_other_files_are_refused(tmp_path):
    import rdata

    rdata.write_rds(tmp_path / "list.rds", {"a": 1.0})
    with pytest.raises(ValueError, match="does not hold a fit"):
        read_rds(tmp_path / "list.rds")
    (tmp_path / "cut.rds").write_bytes((recording.FOLDER / "mcp.rds").read_bytes()[:500])
    with pytest.raises(ValueError, match="is damaged"):
        read_rds(tmp_path / "cut.rds")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize("kind", ["RData", "rds"])
@pytest.mark.parametrize(
    "other", ["glm(am ~ wt, binomial, mtcars)", "as.raw(1:3)", "Reduce(list, 1:900)"]
)
def test_a_file_may_hold_anything_beside_its_fits(tmp_path, monkeypatch, kind, other):
    def run(code):
        subprocess.run(["Rscript", "-e", code], check=True, cwd=tmp_path)

    saving = {
        "RData": 'save(other, fit, runs, file = "my file.RData")',
        "rds": 'saveRDS(list(other = other, fit = fit, runs = runs), "my file.rds")',
    }
    source = recording.FOLDER / "mcp.rds"
    run(f'fit <- readRDS("{source}"); other <- {other}; runs <- list(other, fit); {saving[kind]}')
    file = tmp_path / f"my file.{kind}"
    fits = read_fits(file)
    assert list(fits) == ["fit", "runs[[2]]"]
    for name, value in vars(read_rds(source)).items():
        np.testing.assert_array_equal(getattr(fits["runs[[2]]"], name), value)

    with monkeypatch.context() as without_r:
        without_r.setenv("PATH", "")
        without_r.delenv("R_HOME", raising=False)
        with pytest.raises(ValueError, match=r"holds .* rdata can.* read") as caught:
            read_fits(file)
    run(str(caught.value).split("in R: ")[1])
    assert list(read_fits(tmp_path / "fits.rds")) == ["fit", "runs[[2]]"]

    file.write_bytes(gzip.decompress(file.read_bytes())[:-200])
    with pytest.raises(ValueError, match=r"is damaged.*R says"):
        read_fits(file)


def as_saved(name):
    _, x, y, output = RECORDED[name]
    return from_r_list({**output["fit"], "x": x, "y": y})


@pytest.mark.parametrize("name", ["D5", "tall-none_reached"])
def test_a_saved_fit_with_mislabelled_levels(name):
    report = compare(as_saved(name))
    assert report.ok, report
    assert "D5" in report.defects


def test_levels_before_the_paths_part_are_still_compared():
    saved = as_saved("wide-lasso-raw")
    assert compare(saved).defects == ("D10",)
    assert compare(dataclasses.replace(saved, beta=1.001 * saved.beta)).mismatches == ("beta",)


def test_the_rows_that_d1_turns_into_na():
    assert np.isnan(RECORDED["D1-missing_rows"].output["fit"]["beta"]).any()
    assert judged("D1-missing_rows").ok


def test_levels_above_lambda_max_are_not_taken_for_constant_data():
    assert judged("D4-null_levels").defects == ("D4",)
