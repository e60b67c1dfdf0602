"""Blocks fenced as `python` run in order, page by page. Those fenced as `py` need R or a file."""

import doctest
import importlib
import pkgutil
import re
import subprocess
import sys

import pytest

import plus_py
from tests.support import ROOT

MAIN = [
    "plus_path", "plus_path_gram", "glm_path", "plus", "cross_validate", "load_path", "Spline",
    "selection.select", "risk.estimate_sigma", "inference.intervals", "inference.marginal_fdr",
    "estimators.PlusRegressor", "grid_path", "inference.stability",
]  # fmt: skip


def test_the_readmes_example_prints_what_it_shows(capsys, monkeypatch):
    text = (ROOT / "README.md").read_text()
    code, shown = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", text, re.DOTALL)[0]
    variables = {}
    exec(code, variables)
    assert capsys.readouterr().out == shown
    monkeypatch.chdir(ROOT)
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL)[1:]:
        exec(code, variables)
    assert capsys.readouterr().out.count("selected at lambda") == 3


@pytest.mark.parametrize("name", MAIN)
def test_docstring_examples(name):
    documented = pkgutil.resolve_name(f"{plus_py.__name__}.{name}")
    assert ">>>" in documented.__doc__
    result = doctest.testmod(importlib.import_module(documented.__module__))
    assert result.attempted > result.failed == 0


@pytest.mark.slow
def test_the_manual_builds_strictly_and_needs_no_network(tmp_path):
    """The build runs every example, and fails if one warns."""
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", str(tmp_path)]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    api = (tmp_path / "api" / "index.html").read_text()
    assert "plus_py.plus_path" in api
    assert "require_rows" not in api
    assert "<math" in (tmp_path / "index.html").read_text()
    tutorial = (tmp_path / "tutorial" / "index.html").read_text()
    assert "5 of 11 groups selected at lambda" in tutorial
    assert "<img" in tutorial
    for page in tmp_path.rglob("*.html"):
        assert not re.search(r'<(script|link|img)[^>]+(src|href)="(https?:)?//', page.read_text())


def test_the_table_of_equations_names_code_that_exists():
    rows = (ROOT / "docs" / "algorithm.md").read_text().split("\n\n")[2]
    names = re.findall(r"`([\w.]+)`", rows)
    assert len(names) > 12
    for name in names:
        assert pkgutil.resolve_name(f"plus_py.{name}")
