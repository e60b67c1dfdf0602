"""Every alteration of a recorded fit is caught, unless a defect leaves that cell undefined."""

import copy
from collections import Counter

import numpy as np
import pytest

from plus_py import plus
from plus_py.parity.comparison import judge_output
from r_reference import cases, recording
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::plus_py.PathWarning")

RECORDED = {name: entry for name, entry in recording.load().items() if "fit" in entry.output}
BY_STEP = ("eta", "beta.path", "lam.path")
BY_LEVEL = ("beta", "lam", "dim", "r.square")
SCALARS = ("gamma", "total.steps", "total.hits", "max.steps")
WHOLE_NUMBERS = ("eta", "dim", "total.steps", "total.hits", "max.steps")
NA = np.inf  # in place of a step: R left this cell NA
SIZE = 1e-4  # of an alteration, over the field's largest value


def early_middle_and_late(count):
    return sorted({min(1, count - 1), count // 2, count - 1})


def alterations(entry):
    """What was altered, its step if it has one, and the altered x, y, arguments and output."""
    case, x, y, output = entry
    arguments, fit = cases.arguments_of(case, x), output["fit"]
    for field in (*BY_STEP, *BY_LEVEL, *SCALARS):
        for row in early_middle_and_late(len(fit[field])):
            values = fit[field].copy()
            cell = (row, np.abs(values[row]).argmax()) if values.ndim == 2 else row
            size = np.abs(np.nan_to_num(values)).max() or 1
            change = 1 if field in WHOLE_NUMBERS else SIZE * size
            values[cell] = np.nan_to_num(values[cell]) + change
            altered = copy.copy(output) | {"fit": fit | {field: values}}
            is_na = np.isnan(fit[field][row]).any()
            yield (
                field,
                row if field in BY_STEP else NA if is_na else None,
                x,
                y,
                arguments,
                altered,
            )
    plain = {key: value for key, value in arguments.items() if key != "gram"}
    for step in early_middle_and_late(len(fit["eta"])):
        other_x, other_y = x.copy(), y.copy()
        column = np.abs(fit["beta.path"][step]).argmax()
        row = step % len(y)
        other_x[row, column] += 0.01 * np.abs(x).max()
        other_y[np.abs(x[:, column] - x[:, column].mean()).argmax()] += 0.01 * np.abs(y).max()
        yield "x", None, other_x, y, plain, output
        yield "y", None, x, other_y, arguments, output
    # The same claim on both sides, of another gamma. SCAD's first piece does not depend on it.
    if fit["method"][0] == "MC+" or (fit["method"][0] == "SCAD" and np.abs(fit["eta"]).max() > 1):
        gamma = 1.01 * fit["gamma"]
        altered = output | {"fit": fit | {"gamma": gamma}}
        yield "penalty", None, x, y, arguments | {"gamma": gamma[0]}, altered


def missed(name):
    """The alterations that pass, and the report on the fit as it was recorded."""
    entry = RECORDED[name]

    def judged(x, y, arguments, output):
        fit = plus(x, y, **arguments | {"monitor": False})
        return judge_output(fit, arguments, output, entry.x[:5], entry.case.levels)

    report = judged(entry.x, entry.y, cases.arguments_of(entry.case, entry.x), entry.output)
    every = list(alterations(entry))
    return [(what, step) for what, step, *call in every if judged(*call).ok], len(every), report


@pytest.mark.slow
def test_every_alteration_is_caught_but_in_undefined_cells():
    undefined, total = Counter(), 0
    for name in RECORDED:
        passed, count, report = missed(name)
        total += count
        assert report.ok, (name, report)
        for what, step in passed:
            assert step is not None, (name, what)
            assert step > report.steps_compared, (name, what, step)
            undefined[report.defects[0]] += 1
    counts = ", ".join(f"{count} under {code}" for code, count in sorted(undefined.items()))
    claim = f"Of {total:,} alterations, {undefined.total()} pass ({counts})"
    assert claim in " ".join((ROOT / "docs" / "from-r.md").read_text().split())
