"""What a report says, and the ways to R's saved results. These tests need no R."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
import rdata

from plus_py import cli, parity, plus
from plus_py.parity.comparison import judge_output
from plus_py.parity.rfit import from_r_list
from plus_py.paths.lookup import first_visits
from r_reference import recording
from tests.support import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::plus_py.PathWarning")

RECORDED = recording.load()


def saved(name):
    return from_r_list(RECORDED[name].output["fit"])


def judged(name):
    case, x, y, output = RECORDED[name]
    return judge_output(plus(x, y, **case.arguments), case.arguments, output, x[:5], case.levels)


def test_a_report_counts_the_steps_that_it_compared():
    report = parity.compare(saved("tall-lasso"))
    report.assert_ok()
    assert report.steps_compared == saved("tall-lasso").total_steps == 8
    assert str(report).startswith("plus_py agrees with R (8 of R's steps compared)")
    assert pickle.loads(pickle.dumps(report)) == report


def test_nothing_compared_is_no_agreement():
    report = judged("D3-identity")
    assert (report.ok, report.steps_compared) == (True, 0)
    assert "agrees" not in str(report)
    with pytest.raises(AssertionError, match="not compared") as error:
        report.assert_ok()
    assert str(error.value) == str(report)


@pytest.mark.parametrize("name", ["factorial-mcp", "duplicates-scad", "wide-lasso-raw"])
def test_a_tie_or_a_perfect_fit_excuses_nothing_else(name):
    r = saved(name)
    parity.compare(r).assert_ok()
    for wrong in (
        {"y": r.y[::-1] + np.arange(len(r.y))},
        {"gamma": 2.5},
        {"dim": r.dim + 5},
        {"beta": 100 * r.beta, "beta_path": 100 * r.beta_path},
        {"beta": np.nan * r.beta, "beta_path": np.nan * r.beta_path},
        {"eta": r.eta[:-1]},
    ):
        report = parity.compare(replace(r, **wrong))
        assert "inf" not in str(report)
        with pytest.raises(AssertionError, match="MISMATCH"):
            report.assert_ok()


def test_rounding_is_no_false_alarm():
    report = judged("spectra-lasso")
    assert (report.ok, report.same_moves, report.defects) == (True, True, ())
    assert 1e-8 < report.rounding < 1e-5
    assert "same moves, largest difference" in str(report)
    # Both solve (2.6) to rounding, so which does so better depends on the processor's kernels.
    assert report.violation < 1e-11
    for violation, name in ((report.r_violation / 2, "plus_py"), (2 * report.r_violation, "R")):
        assert f", {name} is the more accurate" in str(replace(report, violation=violation))


@pytest.mark.parametrize(
    ("error", "rtol"), [*itertools.product([1e-10, 1e-6], [1e-11, 1e-8, 1e-4])]
)
def test_rtol(error, rtol):
    r = saved("tall-lasso")
    x = r.x * (1 + error)
    assert parity.compare(replace(r, x=x), rtol=rtol).ok == (error < rtol)
    with pytest.raises(ValueError, match="rtol must be finite and not negative"):
        parity.compare(r, rtol=-1)


def test_shapes_and_flags_are_put_in_words():
    text = str(parity.compare(saved("wide-lasso-raw")))
    assert "True here, False in R" in text
    assert "inf" not in text


@pytest.mark.parametrize("method", ["mc+", "scad"])
def test_the_order_of_the_rows_does_not_pick_the_visit(method):
    _, x, y, _ = RECORDED["steps-mcp"]
    options = {"method": method, "gamma": 2.4, "intercept": False, "normalize": False}
    fit, turned = plus(x, y, **options), plus(x[::-1], y[::-1], **options)
    assert np.diff(fit.lam).max() > -1e-12
    assert_close(fit.beta, turned.beta)
    np.testing.assert_array_equal(fit.dim, turned.dim)
    assert_close(fit.path.rss(turned.lam), turned.path.rss(turned.lam))
    assert "D13" in judged("steps-mcp").defects


@pytest.mark.parametrize("compiled", [True, False])
def test_the_first_of_levels_equal_but_for_rounding(monkeypatch, compiled):
    if not compiled:
        monkeypatch.setattr("plus_py.paths.lookup._lookup", None)
    lambdas = np.array([3, 1 + 1e-14, 2, 1 - 1e-14, 2, 0.5])
    places = first_visits(lambdas, np.array([4, 2, 1 + 1e-13, 1 - 1e-14, 1 - 1e-6]))
    assert places.step.tolist() == [0, 1, 1, 1, 5]
    assert_close(places.share, np.array([1, 0.5, 1, 1, (1 + 1e-6) / 1.5]))


def test_a_workspace_with_nested_lists():
    fits = parity.read_fits(recording.WORKSPACE)
    assert list(fits) == ["fit", "fits$lasso", "fits$more[[2]]"]
    assert [fit.method for fit in fits.values()] == ["MC+", "LASSO", "SCAD"]
    for fit in fits.values():
        assert fit.feature_names == ("\u00e2ge", *"bcdefg")
        parity.compare(fit).assert_ok()
    with pytest.raises(ValueError, match=r"use parity\.read_fits"):
        parity.read_rds(recording.WORKSPACE)


def test_a_file_of_one_fit_or_none(tmp_path):
    assert list(parity.read_fits(recording.FOLDER / "mcp.rds")) == ["mcp"]
    rdata.write_rds(tmp_path / "other.rds", {"a": 1.0})
    with pytest.raises(ValueError, match=r"holds no fit .* it holds: a"):
        parity.read_fits(tmp_path / "other.rds")


@pytest.mark.parametrize("file", recording.SAVED_FITS)
def test_refitting_a_saved_fit(file):
    r = parity.read_rds(recording.FOLDER / file)
    fit = parity.refit(r, bug_compatible=True)
    assert_close(fit.beta, r.beta)
    assert_close(fit.lam_path, r.lam_path)
    assert fit.path.feature_names == r.feature_names


@pytest.mark.filterwarnings("ignore:Missing constructor")
def test_what_rdata_reads_keeps_its_names():
    members = rdata.read_rds(recording.FOLDER / "mcp.rds")
    fit = plus(members["x"], members["y"])
    assert fit.path.feature_names == tuple("abcdefg")
    with pytest.raises(ValueError, match="another order"):
        fit.predict(newx=members["x"][:, ::-1])
    parity.compare(members).assert_ok()


def test_the_command(capsys, tmp_path, monkeypatch):
    files = [str(recording.WORKSPACE), str(recording.FOLDER / "scad_stopped.rds")]
    cli.main(["compare", *files])
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 4
    assert lines[1].startswith(f"{files[0]}: fits$lasso: plus_py agrees with R")
    with pytest.raises(SystemExit, match="2"):
        cli.main(["compare", str(tmp_path / "absent.rds"), files[1]])
    printed = capsys.readouterr()
    assert "absent.rds" in printed.err
    assert "(D1)" in printed.out
    r = saved("tall-mcp")
    monkeypatch.setattr(parity, "read_fits", lambda _: {"bad": replace(r, dim=r.dim + 1)})
    with pytest.raises(SystemExit, match="1"):
        cli.main(["compare", "any"])
    assert capsys.readouterr().out.startswith("any: bad: MISMATCH: dim")


@pytest.mark.parametrize("name", [name for name in RECORDED if name.startswith(("steps", "ones"))])
def test_a_saved_call_whose_first_step_does_not_tell_its_scaling(name):
    parity.compare(saved(name)).assert_ok()
