"""A program written against a release keeps working. The files in v0_1 are never written again."""

import json
import subprocess
import sys

import pytest

from tests.released.names import look_up, parameters
from tests.released.results import FROZEN

RELEASED = json.loads((FROZEN / "names.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_takes_its_released_arguments(name):
    look_up(name)
    released = RELEASED[name]
    if released is None:
        return
    now = parameters(name)
    positional = [each for each in released if "POSITIONAL" in each[1]]
    assert now[: len(positional)] == positional
    assert [each for each in now if each in released] == released
    assert all(default is not None for _, _, default in (e for e in now if e not in released))


@pytest.mark.parametrize("module", ["plus_py.curve", "plus_py.risk", "plus_py.glm.path"])
def test_a_released_module_can_be_the_first_import(module):
    result = subprocess.run([sys.executable, "-c", f"import {module}; {module}.__name__"])
    assert result.returncode == 0
