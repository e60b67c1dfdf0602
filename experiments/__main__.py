"""Regenerate Tables 1-5 and Figures 1-9 of the paper."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from benchmarks import harness
from experiments import figures, paper, replications, tables
from plus_py.risk import universal_level

PAGE = "reproduction.md"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="2 replications in place of 100")
    mode.add_argument("--write", action="store_true", help=f"update docs/{PAGE} and its figures")
    parser.add_argument(
        "--out", type=Path, default=Path("build/experiments"), help="for the figures"
    )
    parser.add_argument(
        "--jobs", type=int, default=-1, help="processes; by default one for each core"
    )
    arguments = parser.parse_args(argv)
    count = 2 if arguments.quick else 100

    def replicate(name: str, task: Callable[[int], Any]) -> list[Any]:
        pool = Parallel(arguments.jobs, return_as="generator")
        return list(tqdm(pool(delayed(task)(i) for i in range(count)), name, count))

    publish = partial(harness.publish, PAGE, write=arguments.write)
    cells = {}
    for number, task, printed, p in [
        (1, replications.table_1, paper.TABLE_1, 200),
        (3, replications.table_3, paper.TABLE_3, 200),
        (4, replications.table_4, paper.TABLE_4, 2000),
    ]:
        results = np.array(replicate(f"Table {number}", task))
        readings = [
            tables.selection_cells(printed, results[:, :, reading], universal_level(1, 300, p))
            for reading in range(2)
        ]
        publish(f"table {number}", tables.selection_table(printed, readings[0]))
        cells[f"Table {number}"] = [
            [cell for choice in read.values() for row in choice.values() for cell in row]
            for read in readings
        ]
    publish("table 2", tables.table_2())
    recovery = tables.recovery_cells(np.array(replicate("Table 5", replications.table_5)))
    publish("table 5", tables.table_5(recovery))
    cells["Table 5"] = 2 * [[cell for row in recovery for cell in row]]
    publish("agreement", tables.agreement(cells))
    noise = {
        name: replicate(name, partial(replications.noise, correlation))
        for name, correlation in zip(paper.FIGURE_6, (None, 0.9, 0.1), strict=True)
    }
    publish("figure 6", tables.figure_6(noise))
    smallest = np.array(replicate("Figure 8", replications.eigenvalues))

    folder = harness.DOCS / "img" if arguments.write else arguments.out
    folder.mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(
        [(), (), (), (), (noise,), (noise,), (noise,), (smallest,), ()], 1
    ):
        getattr(figures, f"figure_{number}")(*data).savefig(folder / f"figure_{number}.png", dpi=90)
    print(f"The figures are in {folder}")


if __name__ == "__main__":
    main()
