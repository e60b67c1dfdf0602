"""Record R's outputs: ``python -m r_reference.record --overwrite``. Needs R, rpy2 and plus 1.0."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from plus_py.parity import bridge
from r_reference.cases import arguments_of, cases, datasets
from r_reference.recording import ARRAYS, FOLDER, MANIFEST, SAVED_FITS

_SAVE = """function(arguments, file) {
    colnames(arguments$x) <- letters[seq_len(ncol(arguments$x))]
    utils::capture.output(saveRDS(do.call(plus::plus, arguments), file))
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
    parser.add_argument("--overwrite", action="store_true", help="replace the recorded outputs")
    if ARRAYS.exists() and not parser.parse_args().overwrite:
        parser.error("outputs are recorded already; pass --overwrite to replace them")
    about, data, all_cases = bridge.require_plus(), datasets(), list(cases())
    arrays: dict[str, Any] = {}
    for name, (x, y) in data.items():
        arrays |= {f"data/{name}/x": x, f"data/{name}/y": y}
    for case in all_cases:
        x, y = data[case.data]
        output = bridge.run_plus(x, y, arguments_of(case, x), levels=case.levels)
        arrays |= dict(_leaves(f"output/{case.name}", output))
    np.savez_compressed(ARRAYS, **arrays)
    x, y = data["shifted"]
    for file, arguments in SAVED_FITS.items():
        bridge.call(_SAVE, {"x": x, "y": y, **arguments}, str(FOLDER / file))
    listed = ",\n".join("  " + json.dumps(case._asdict()) for case in all_cases)
    versions = f'"r_version": "{about["r"]}", "plus_version": "{about["version"]}"'
    MANIFEST.write_text(f'{{{versions}, "cases": [\n{listed}\n]}}\n')
    print(f"recorded {len(all_cases)} cases from plus {about['version']} on R {about['r']}")


if __name__ == "__main__":
    main()
