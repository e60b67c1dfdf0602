"""Blocks fenced as `python` run in order, page by page. Those fenced as `py` need R or a file."""

import doctest
import pkgutil
import re
import subprocess
import sys

import pytest

from plus_py import penalties
from plus_py.fitting import linear
from tests.support import ROOT

BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_examples_run_without_warnings(page, tmp_path, monkeypatch, recwarn):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(BLOCK.findall(page.read_text())), page.name, "exec"), {})
    assert not [w.message for w in recwarn if issubclass(w.category, UserWarning | RuntimeWarning)]


@pytest.mark.parametrize("module", [linear, penalties])
def test_docstring_examples(module):
    result = doctest.testmod(module)
    assert result.attempted > result.failed == 0


def test_the_manual_builds_strictly(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", str(tmp_path)]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "plus_py.plus_path" in (tmp_path / "api" / "index.html").read_text()


def test_the_table_of_equations_names_code_that_exists():
    rows = (ROOT / "docs" / "algorithm.md").read_text().split("\n\n")[2]
    names = re.findall(r"`([\w.]+)`", rows)
    assert len(names) > 12
    for name in names:
        assert pkgutil.resolve_name(f"plus_py.{name}")
