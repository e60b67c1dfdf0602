"""Our results beside the paper's, as Markdown."""

import numpy as np
from scipy import optimize

from benchmarks.harness import table
from experiments import paper
from experiments.replications import GRID, MEASURES, UNIVERSAL, Noise
from plus_py import theory
from plus_py._util.types import Floats

_DIGITS = {"CS": 2, "SE beta": 3, "SE mu": 3, "steps": 0, "lambda": 3}


def cell(values: Floats, printed: float | None, digits: int, disagrees: bool = False) -> str:
    """The mean and its Monte Carlo error, then the paper's figure in brackets."""
    ours = f"{values.mean():.{digits}f}" if len(values) else "-"
    if len(values) > 1:
        ours += f" ±{values.std(ddof=1) / np.sqrt(len(values)):.{digits}f}"
    theirs = "-" if printed is None else f"{printed:.{digits}f}"
    return f"**{ours}** [{theirs}]" if disagrees else f"{ours} [{theirs}]"


def agrees(measure: str, ours: float, printed: float) -> bool:
    """Within 0.2 in correct selection, 40% in squared error and 20% in steps."""
    allowed = {"CS": 0.2, "steps": 0.2 * printed}.get(measure, 0.4 * printed)
    return abs(ours - printed) <= allowed + 1e-12


def selection_table(printed: paper.Table, results: Floats, universal_level: float) -> str:
    """`results` has shape (replications, columns, MEASURES, GRID). One table for each choice."""
    means, tables = results.mean(axis=0), []
    for choice in dict.fromkeys(choice for choice, _ in printed.rows):
        shown = [measure for chosen, measure in printed.rows if chosen == choice]
        rows = []
        for c, name in enumerate(printed.columns):
            level = UNIVERSAL
            if choice != "universal":  # among the levels that every replication reached
                curve = means[c, MEASURES.index(choice)] * (-1 if choice == "CS" else 1)
                best = np.flatnonzero(curve == np.nanmin(curve))
                level = best[np.abs(best - UNIVERSAL).argmin()]
            rows.append([name])
            for measure in shown:
                theirs, wrong = printed.rows[choice, measure][c], False
                if measure == "lambda":
                    values = GRID[[level]] * universal_level
                else:
                    values = results[:, c, MEASURES.index(measure), level]
                    wrong = theirs is not None and not agrees(measure, values.mean(), theirs)
                median = f", median {np.median(values):.0f}" if wrong and measure == "steps" else ""
                rows[-1].append(cell(values, theirs, _DIGITS[measure], wrong) + median)
        title = (
            "At the universal level" if choice == "universal" else f"At the best level for {choice}"
        )
        tables.append(table([title, *shown], rows))
    return "\n\n".join(tables)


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
            shown = cell(np.array([ours]), printed, 3, abs(ours - printed) > 0.01)
            rows.append([f"{k:g}", f"{delta:.3f}", f"{alpha:.3f}", shown])
    return table(["K_*", "delta", "alpha", "least 1 / kappa"], rows)


def table_5(results: Floats) -> str:
    """`results` has shape (replications, columns, 3)."""
    rows = []
    for c in range(results.shape[1]):
        recovered, missed, steps = results[:, c].T
        hit = recovered == 1
        ours = (100 * recovered, missed[~hit], steps[hit], steps[~hit])
        printed = [row[c] for row in paper.TABLE_5.values()]
        wrong = [abs(ours[0].mean() - printed[0]) > 15] + [
            bool(theirs and len(values) and not agrees("steps", values.mean(), theirs))
            for values, theirs in zip(ours[1:], printed[1:], strict=True)
        ]
        name = f"{paper.SHAPES_5[c // 2]}, {'lasso' if c % 2 else 'MC+ 3'}"
        rows.append([name, *map(cell, ours, printed, [0] * 4, wrong)])
    return table(["(n, p, d)", *paper.TABLE_5], rows)


def figure_6(results: dict[str, list[Noise]]) -> str:
    rows = []
    for name, (mean, spread) in paper.FIGURE_6.items():
        first, literal = np.array([(each.first, each.literal) for each in results[name]]).T
        defined = literal[~np.isnan(literal)]
        rows.append(
            [
                name,
                cell(first, mean, 3, abs(first.mean() - mean) > 0.05),
                f"{first.std():.3f} [{spread}]",
                cell(defined, mean, 3, not len(defined) or abs(defined.mean() - mean) > 0.05),
                str(len(literal) - len(defined)),
            ]
        )
    header = [
        "sigma-hat",
        "Mean, first crossing",
        "Its s.d.",
        "Mean, literal",
        "Literal is negative",
    ]
    return table(header, rows)
