import os
import shutil
import subprocess
import sys
import zipfile

import pytest

import plus_py
from plus_py import cli
from plus_py._util.extras import require
from tests.support import ROOT


def run(*command, **options):
    result = subprocess.run([sys.executable, *command], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def build_and_unpack(tmp_path, *options, **environment):
    """Build a wheel, by default from the sdist, and unpack it as an installer would."""
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "plus_py", source / "plus_py", ignore=shutil.ignore_patterns("*.so"))
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if (ROOT / "build" / "cython").exists():  # Cython then has nothing to do
        shutil.copytree(ROOT / "build" / "cython", source / "build" / "cython")
    run("-m", "build", "--no-isolation", *options, cwd=source, env=os.environ | environment)
    (wheel,) = (source / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    assert (site / "plus_py" / "py.typed").exists()
    return site


# An editable install would supply what the wheel lacks.
DEMO_TWICE = """
import sys, warnings
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder).lower()]
warnings.simplefilter("always")
import plus_py.cli
print(plus_py.__file__)
plus_py.cli.main(["demo"])
plus_py.cli.main(["demo"])
"""


@pytest.mark.slow
def test_a_wheel_built_from_the_sdist_runs_compiled(tmp_path):
    site = build_and_unpack(tmp_path, CFLAGS="-O0")
    result = run("-c", DEMO_TWICE, cwd=site)
    assert str(site) in result.stdout
    assert result.stdout.endswith("Engine: compiled\n")
    assert not result.stderr


@pytest.mark.slow
def test_without_a_compiler_it_installs_and_warns_once(tmp_path):
    result = run(
        "-c", DEMO_TWICE, cwd=build_and_unpack(tmp_path, "--wheel", CC="/no/such/compiler")
    )
    assert result.stdout.endswith("Engine: reference\n")
    assert result.stderr.count("EngineWarning") == 1


def test_the_demo(capsys):
    cli.main(["demo"])
    printed = capsys.readouterr().out
    for part in (
        "Sequence of MC+ moves",
        "MC+   lasso",
        "Selected 8 of the 8 true",
        "Engine: compiled",
    ):
        assert part in printed


def test_importing_needs_no_extra():
    extras = {"matplotlib", "sklearn", "pandas", "tqdm", "rpy2", "rdata", "dask", "joblib"}
    loaded = run("-c", "import sys, plus_py; print(*sys.modules)", cwd=ROOT).stdout.split()
    assert not extras & set(loaded)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="needs tqdm, which the 'progress' extra"):
        require("tqdm.auto", "progress")


def test_the_version_is_stated_alike():
    assert f"version: {plus_py.__version__}" in (ROOT / "CITATION.cff").read_text()
    assert f"## {plus_py.__version__}" in (ROOT / "CHANGELOG.md").read_text()
