"""Pins a release: `python -m tests.released.freeze FOLDER`, with that release installed."""

import gzip
import json
import pathlib
import pickle
import sys

from tests.released import names, results

if __name__ == "__main__":
    folder = pathlib.Path(sys.argv[1])
    made = results.make_all()
    read = {name: results.readings(result, name) for name, result in made.items()}
    pickled = {name: pickle.dumps(result) for name, result in made.items()}
    # Mode "x" refuses to write over what is frozen already.
    with gzip.open(folder / "pickles.gz", "xb") as file:
        pickle.dump(pickled, file)
    with gzip.open(folder / "readings.json.gz", "xt") as file:
        json.dump(read, file)
    for name, result in made.items():
        if hasattr(result, "save") and "own loss" not in name:
            result.save(folder / results.file_name(name))
    lines = [f'"{name}": {json.dumps(names.parameters(name))}' for name in names.public_names()]
    with open(folder / "names.json", "x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
