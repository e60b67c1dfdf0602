"""Exact LASSO, MC+ and SCAD solution paths by the PLUS algorithm.

C.-H. Zhang (2010), Nearly unbiased variable selection under minimax concave penalty,
Annals of Statistics 38, 894-942. Equation numbers throughout refer to that paper.
"""

__version__ = "0.3.0"

import importlib

from plus_py import (
    _released,
    convexity,
    datasets,
    glm,
    inference,
    parity,
    plotting,
    risk,
    selection,
    theory,
)
from plus_py.engine.state import StopReason
from plus_py.exceptions import EngineWarning, LevelNotReachedError, NoiseWarning, PathWarning
from plus_py.fitting.grid import grid_path
from plus_py.fitting.linear import plus_path, plus_path_gram
from plus_py.fitting.smooth import glm_path
from plus_py.paths.glm_path import GLMPath
from plus_py.paths.grid_path import GridPath
from plus_py.paths.loading import load_path
from plus_py.paths.path import Path
from plus_py.paths.relaxed import RelaxedPath
from plus_py.penalties import L1, MCP, SCAD, Spline
from plus_py.problem.sufficient import SufficientStats
from plus_py.rcompat import PlusFit, plus
from plus_py.tuning.cross_validation import cross_validate
from plus_py.tuning.result import CrossValidation

__all__ = [
    "L1",
    "MCP",
    "SCAD",
    "CrossValidation",
    "EngineWarning",
    "GLMPath",
    "GridPath",
    "LevelNotReachedError",
    "NoiseWarning",
    "Path",
    "PathWarning",
    "PlusFit",
    "RelaxedPath",
    "Spline",
    "StopReason",
    "SufficientStats",
    "convexity",
    "cross_validate",
    "datasets",
    "glm",
    "glm_path",
    "grid_path",
    "inference",
    "load_path",
    "parity",
    "plotting",
    "plus",
    "plus_path",
    "plus_path_gram",
    "risk",
    "selection",
    "theory",
]

_released.restore_names()


def __getattr__(name: str) -> object:
    # The estimators import scikit-learn, which is optional and slow to load.
    if name == "estimators":
        return importlib.import_module("plus_py.estimators")
    raise AttributeError(f"module 'plus_py' has no attribute {name!r}")
