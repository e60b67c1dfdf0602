"""Keeps the import paths of earlier releases working, among them those inside their pickles."""

import functools
import sys
import types
from collections.abc import Callable
from typing import Any

from plus_py import glm, selection
from plus_py._util.pickling import Remains
from plus_py.engine.smooth.face import Boundary
from plus_py.engine.state import StopReason
from plus_py.fitting import linear
from plus_py.paths import path, segments, summary
from plus_py.paths.base import core_of
from plus_py.paths.events import Event
from plus_py.paths.loading import load_path
from plus_py.paths.path import Path
from plus_py.plotting import frame
from plus_py.plotting.curves import plot_cross_validation
from plus_py.stats import criteria, noise
from plus_py.tuning.cross_validation import cross_validate
from plus_py.tuning.result import CrossValidation


def _on_a_path(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, which now takes a path's core, as it was when it took the path."""

    @functools.wraps(function)
    def released(path: Path, *arguments: Any, **options: Any) -> Any:
        return function(core_of(path), *arguments, **options)

    return released


def _plot_path(path: Path, ax: Any, *, max_labels: int, standardized: bool) -> Any:
    return path.plot(ax, max_labels=max_labels, standardized=standardized)


def _plot_selection(chosen: selection.Selection, ax: Any) -> Any:
    return chosen.plot(ax)


# By module, the names that release 0.1 had there and that are now elsewhere. Its private classes
# are needed only by pickles, whose owners read their `Remains`.
_MOVED: dict[str, dict[str, Any]] = {
    "cross_validation": {"CrossValidation": CrossValidation, "cross_validate": cross_validate},
    "curve": {"Event": Event},
    "engine": {"StopReason": StopReason},
    "engine.trace": {"Trace": Remains},
    "fitting": {"plus_path": linear.plus_path, "plus_path_gram": linear.plus_path_gram},
    "glm.fitting": {"glm_path": glm.glm_path},
    "glm.following": {"Cursor": Remains},
    "glm.losses": {
        name: getattr(glm, name) for name in ("Binomial", "Gaussian", "Loss", "Poisson")
    },
    "glm.objective": {"Boundary": Boundary, "Objective": Remains},
    "glm.path": {"GLMPath": glm.GLMPath},
    "glm.record": {"Record": Remains},
    "path": {"Path": Path, "load_path": load_path, "_from_arrays": path.unpickle_path},
    "piecewise": {"Piecewise": Remains},
    "plotting": {
        "axes": frame.axes,
        "falling_lambda": frame.falling_lambda,
        "name_lines": frame.name_lines,
        "plot_cross_validation": plot_cross_validation,
        "plot_path": _plot_path,
        "plot_selection": _plot_selection,
    },
    "problem.dense": {"DenseDesign": Remains},
    "problem.design": {"Summary": Remains},
    "problem.sparse": {"SparseDesign": Remains},
    "risk": {
        "noise_level": _on_a_path(noise.noise_level),
        "require_rows": noise.require_rows,
        "warn_unless_standardised": _on_a_path(noise.warn_unless_standardised),
    },
    "segments": {"Segment": segments.Segment, "Segments": segments.Segments},
    "selection": {
        "CRITERIA": criteria.CRITERIA,
        "RULES": criteria.RULES,
        "level_by_rule": _on_a_path(criteria.level_by_rule),
        "size_penalty": criteria.size_penalty,
    },
    "summary": {"Summary": summary.Summary},
}


def restore_names() -> None:
    """Put each moved name back, in a stand-in module if its own is gone. Call this last."""
    for short_name, names in _MOVED.items():
        name = f"plus_py.{short_name}"
        if name not in sys.modules:
            package, _, last = name.rpartition(".")
            sys.modules[name] = types.ModuleType(name)
            setattr(sys.modules[package], last, sys.modules[name])
        vars(sys.modules[name]).update(names)
