"""Our results beside the paper's, as Markdown."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize

from benchmarks.harness import table
from experiments import paper
from experiments.replications import GRID, MEASURES, UNIVERSAL, Noise
from plus_py import theory
from plus_py._util.types import Floats

_DIGITS = {"CS": 2, "SE beta": 3, "SE mu": 3, "steps": 0, "lambda": 3}


STANDARD_ERRORS = 3
_RESAMPLES = 400


class Cell(NamedTuple):
    """Our figure with its Monte Carlo standard error, and the paper's. Either may be missing."""

    ours: float | None
    error: float | None
    printed: float | None
    digits: int
    margin: float = np.inf  # the largest difference that chance and rounding explain

    @property
    def is_compared(self) -> bool:
        return self.margin < np.inf

    @property
    def differs(self) -> bool:
        return self.is_compared and abs(self.ours - self.printed) > self.margin

    def __str__(self) -> str:
        ours, error, printed = (None if x is None else f"{x:.{self.digits}f}" for x in self[:3])
        text = (ours or "-") + (f" ±{error}" if error else "")
        return f"{f'**{text}**' if self.differs else text} [{printed or '-'}]"


def mean_cell(values: Floats, printed: float | None, digits: int, whole: float = 0) -> Cell:
    """The paper's mean is taken to be as precise as ours. `whole` is given for a proportion."""
    if len(values) < 2:
        return Cell(values.mean() if len(values) else None, None, printed, digits)
    error = values.std(ddof=1) / np.sqrt(len(values))
    if printed is None:
        return Cell(values.mean(), error, None, digits)
    of_each = error
    if whole:  # pooled, since a sample of all 0s shows no spread
        pooled = (values.mean() + printed) / 2
        of_each = np.sqrt(pooled * (whole - pooled) / len(values))
    margin = STANDARD_ERRORS * np.sqrt(2) * of_each + 10.0**-digits / 2
    return Cell(values.mean(), error, printed, digits, margin)


def best_level(means: Floats, choice: str) -> int:
    """Among the levels that every replication reached; of equals, the nearest to the universal."""
    curve = -means if choice == "CS" else means
    best = np.flatnonzero(curve <= np.nanmin(curve) + 1e-12)
    return int(best[np.abs(best - UNIVERSAL).argmin()])


def selection_cells(
    printed: paper.Table, results: Floats, universal_level: float
) -> dict[str, dict[str, list[Cell]]]:
    """By choice of level and by measure, a cell for each column of the paper's table.

    `results` has shape (replications, columns, MEASURES, GRID). A best level is itself an estimate,
    so the standard errors there come from a bootstrap that chooses it anew.
    """
    count = len(results)
    resamples = np.random.default_rng(0).multinomial(count, np.ones(count) / count, _RESAMPLES)
    means = np.tensordot(np.vstack([np.ones(count), resamples]) / count, results, 1)
    cells: dict[str, dict[str, list[Cell]]] = {}
    for (choice, measure), row in printed.rows.items():
        for c, theirs in enumerate(row):
            digits = _DIGITS[measure]
            chosen = np.full(len(means), UNIVERSAL)
            if choice != "universal":
                chosen[:] = [best_level(each[c, MEASURES.index(choice)], choice) for each in means]
            if measure == "lambda":
                ours, *resampled = GRID[chosen] * universal_level
                rounding = ours * (GRID[0] / GRID[1] - 1) / 2  # to the grid
            else:
                ours, *resampled = means[np.arange(len(means)), c, MEASURES.index(measure), chosen]
                rounding = 0.0
            error = float(np.std(resampled))
            margin = STANDARD_ERRORS * np.sqrt(2) * error + rounding + 10.0**-digits / 2
            found = Cell(ours, error, theirs, digits, np.inf if theirs is None else margin)
            if measure == "CS":
                found = mean_cell(results[:, c, 0, chosen[0]], theirs, digits, whole=1)
            cells.setdefault(choice, {}).setdefault(measure, []).append(found)
    return cells


def selection_table(printed: paper.Table, cells: dict[str, dict[str, list[Cell]]]) -> str:
    """One table for each choice of level."""
    tables = []
    for choice, by_measure in cells.items():
        rows = [
            list(map(str, row)) for row in zip(printed.columns, *by_measure.values(), strict=True)
        ]
        title = (
            "At the universal level" if choice == "universal" else f"At the best level for {choice}"
        )
        tables.append(table([title, *by_measure], rows))
    return "\n\n".join(tables)


def agreement(cells: dict[str, list[list[Cell]]]) -> str:
    """For each table, its cells as they are read at the turning point and at the level itself."""

    def share(read: list[Cell]) -> str:
        compared = [cell for cell in read if cell.is_compared]
        within = sum(not cell.differs for cell in compared)
        return f"{within} of {len(compared)} ({within / max(len(compared), 1):.1%})"

    together = [list(itertools.chain(*read)) for read in zip(*cells.values(), strict=True)]
    rows = [[name, *map(share, read)] for name, read in (cells | {"All": together}).items()]
    return table(["Cells within the margin", "At the turning point", "At the level"], rows)


def least_gamma(k: float, delta: float, alpha: float) -> float:
    """The least 1 / kappa at which K_* is at most k."""
    lower, upper = 1 - delta, 1 + delta
    return 1 / optimize.brentq(
        lambda kappa: theory.k_star(lower, upper, kappa, alpha) - k, 0, lower
    )


def table_2() -> str:
    rows = []
    for k, entries in paper.TABLE_2.items():
        for delta, alpha, printed in entries:
            ours = least_gamma(k, delta, alpha)
            shown = str(Cell(ours, None, printed, 3, margin=0.01))  # it is rounded up
            rows.append([f"{k:g}", f"{delta:.3f}", f"{alpha:.3f}", shown])
    return table(["K_*", "delta", "alpha", "least 1 / kappa"], rows)


def recovery_cells(results: Floats) -> list[list[Cell]]:
    """The rows of Table 5. `results` has shape (replications, columns, 3)."""
    rows = []
    for c in range(results.shape[1]):
        recovered, missed, steps = results[:, c].T
        hit = recovered == 1
        ours = (100 * recovered, missed[~hit], steps[hit], steps[~hit])
        printed = [row[c] for row in paper.TABLE_5.values()]
        rows.append(list(map(mean_cell, ours, printed, [0] * 4, [100, 0, 0, 0])))
    return rows


def table_5(cells: list[list[Cell]]) -> str:
    names = [f"{shape}, {name}" for shape in paper.SHAPES_5 for name in ("MC+ 3", "lasso")]
    rows = [[name, *map(str, row)] for name, row in zip(names, cells, strict=True)]
    return table(["(n, p, d)", *paper.TABLE_5], rows)


def figure_6(results: dict[str, list[Noise]]) -> str:
    rows = []
    for name, (mean, spread) in paper.FIGURE_6.items():
        by_paper, first, literal = np.array([each[-3:] for each in results[name]]).T
        rows.append(
            [
                name,
                str(mean_cell(by_paper, mean, 3)),
                f"{by_paper.std():.3f} [{spread}]",
                str(np.isclose(first, by_paper).sum()),
                str(np.isclose(literal, by_paper).sum()),
            ]
        )
    return table(["sigma-hat", "Mean", "S.d.", '`"first"` is the same in', '`"literal"` is'], rows)
