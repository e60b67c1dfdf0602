"""Reading the recorded cases and outputs."""

import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plus_py._util.types import Floats
from r_reference.cases import Case

FOLDER = Path(__file__).parent
MANIFEST, ARRAYS = FOLDER / "manifest.json", FOLDER / "recorded.npz"
WORKSPACE = FOLDER / "workspace.RData"
# Fits that R saved with saveRDS, and the arguments of their calls.
SAVED_FITS: dict[str, dict[str, Any]] = {
    "mcp.rds": {},
    "lasso_levels.rds": {"method": "lasso", "lam": [2.0, 1.0, 0.5], "normalize": False},
    "scad_stopped.rds": {"method": "scad", "max.steps": 6, "intercept": False},
}


class Recorded(NamedTuple):
    """A case with its data, and what `bridge.run_plus` returned for it."""

    case: Case
    x: Floats
    y: Floats
    output: dict[str, Any]


@functools.cache
def load() -> dict[str, Recorded]:
    """Every recorded case, by name."""
    cases = [Case(**case) for case in json.loads(MANIFEST.read_text())["cases"]]
    tree: dict[str, Any] = {}
    with np.load(ARRAYS) as arrays:
        for key in arrays.files:
            *folders, leaf = key.split("/")
            functools.reduce(lambda node, name: node.setdefault(name, {}), folders, tree)[leaf] = (
                arrays[key]
            )
    recorded = {}
    for case in cases:
        data, output = tree["data"][case.data], tree["output"][case.name]
        if "fit" in output:
            output["fit"] |= data
        recorded[case.name] = Recorded(case, data["x"], data["y"], output)
    return recorded
