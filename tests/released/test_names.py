"""A program written against a release keeps working. The frozen files are never written again."""

import enum
import json
import subprocess
import sys

import numpy as np
import pytest

from plus_py import cross_validate, plotting, plus_path, risk, selection
from tests.released.names import look_up, parameters
from tests.released.results import RELEASES, X, Y

RELEASED = {
    (folder.name, name): listed
    for folder in RELEASES
    for name, listed in json.loads((folder / "names.json").read_text()).items()
}
# Defaults that have changed, but give the same result to a released call that did not fall short
NEW_DEFAULTS = {"plus_py:cross_validate": {"at_folds": "None"}}
NEW_BUDGET = {"max_steps": "20000"}  # for general losses it was 1000


@pytest.mark.parametrize(("release", "name"), RELEASED)
def test_a_released_name_takes_its_released_arguments(release, name):
    released = RELEASED[release, name]
    # An enumeration's signature is Python's own, and changes with its version.
    if isinstance(look_up(name), enum.EnumType) or released is None:
        return
    now = parameters(name)
    changed = NEW_BUDGET if ["max_steps", "KEYWORD_ONLY", "1000"] in released else {}
    changed = NEW_DEFAULTS.get(name, changed)
    released = [[*each[:2], changed.get(each[0], each[2])] for each in released]
    positional = [each for each in released if "POSITIONAL" in each[1]]
    assert now[: len(positional)] == positional
    assert [each for each in now if each in released] == released
    added = [each for each in now if each not in released]
    assert all(default is not None or kind == "VAR_KEYWORD" for _, kind, default in added)


@pytest.mark.parametrize("module", ["plus_py.curve", "plus_py.risk", "plus_py.glm.path"])
def test_a_released_module_can_be_the_first_import(module):
    result = subprocess.run([sys.executable, "-c", f"import {module}; {module}.__name__"])
    assert result.returncode == 0


def test_the_helpers_that_the_first_api_page_showed_still_work():
    path = plus_path(X, Y)
    chosen = selection.select(path, "bic")
    assert risk.noise_level(path) == chosen.sigma
    assert selection.level_by_rule(path, "bic", None) == chosen[:2]
    assert selection.size_penalty("aic", np.array([2]), True, 30, 10) == 6
    assert risk.warn_unless_standardised(path) is risk.require_rows(30) is None
    assert plotting.plot_path(path, None, max_labels=2, standardized=False).lines
    assert plotting.plot_selection(chosen, None).get_ylabel() == "BIC"
    assert plotting.plot_cross_validation(cross_validate(X, Y, cv=3), plotting.axes(None)).lines
