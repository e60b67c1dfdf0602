"""Record new cases from R: ``python -m r_reference.record``. Needs R, rpy2 and plus 1.0."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from plus_py.parity import bridge
from r_reference.cases import arguments_of, cases, datasets
from r_reference.recording import ARRAYS, FOLDER, MANIFEST, SAVED_FITS, WORKSPACE

_SAVE = """function(arguments, file) {
    colnames(arguments$x) <- letters[seq_len(ncol(arguments$x))]
    utils::capture.output(saveRDS(do.call(plus::plus, arguments), file))
    NULL
}"""

_SAVE_WORKSPACE = """function(x, y, file) {
    colnames(x) <- c("\\u00e2ge", letters[2:ncol(x)])
    fit <- plus::plus(ts(x), y)
    fits <- list(lasso = plus::plus(x, y, "lasso"), more = list(1, plus::plus(x, y, "scad")))
    helper <- function(z) z + 1
    environment(helper) <- globalenv()
    save(x, y, fit, fits, helper, file = file, version = 2)
    NULL
}"""


def _leaves(prefix: str, tree: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from _leaves(f"{prefix}/{name}", value)
        elif name not in ("x", "y"):  # stored once for each data set
            yield f"{prefix}/{name}", value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--overwrite", action="store_true", help="replace the recorded outputs too")
    overwrite = parser.parse_args().overwrite or not ARRAYS.exists()
    about, all_cases = bridge.require_plus(), list(cases())
    # R's last steps depend on its rounding, so what is recorded is kept unless asked otherwise.
    arrays: dict[str, Any] = {} if overwrite else dict(np.load(ARRAYS))
    for name, (x, y) in datasets().items():
        arrays = {f"data/{name}/x": x, f"data/{name}/y": y} | arrays
    recorded = {key.split("/")[1] for key in arrays if key.startswith("output/")}
    new_cases = [case for case in all_cases if case.name not in recorded]
    for case in new_cases:
        x, y = arrays[f"data/{case.data}/x"], arrays[f"data/{case.data}/y"]
        output = bridge.run_plus(x, y, arguments_of(case, x), levels=case.levels)
        arrays |= dict(_leaves(f"output/{case.name}", output))
    np.savez_compressed(ARRAYS, **arrays)
    x, y = arrays["data/shifted/x"], arrays["data/shifted/y"]
    for file, arguments in SAVED_FITS.items() if overwrite else ():
        bridge.call(_SAVE, {"x": x, "y": y, **arguments}, str(FOLDER / file))
    if overwrite or not WORKSPACE.exists():
        bridge.call(_SAVE_WORKSPACE, x, y, str(WORKSPACE))
    listed = ",\n".join("  " + json.dumps(case._asdict()) for case in all_cases)
    versions = f'"r_version": "{about["r"]}", "plus_version": "{about["version"]}"'
    MANIFEST.write_text(f'{{{versions}, "cases": [\n{listed}\n]}}\n')
    print(f"recorded {len(new_cases)} cases from plus {about['version']} on R {about['r']}")


if __name__ == "__main__":
    main()
