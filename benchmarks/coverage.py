"""The coverage of intervals, and their flags: ``python -m benchmarks.coverage [--write]``."""

import warnings
from collections.abc import Iterator
from typing import Any

import joblib
import numpy as np

from benchmarks import harness, peers
from benchmarks.harness import table
from benchmarks.planted import DESIGNS, FAMILIES, OTHER_DESIGNS, PATTERNS, design, planted
from plus_py._util.types import Floats
from plus_py.inference import intervals
from plus_py.parity import bridge

PAGE = "inference.md"
REPLICATIONS = 200
ZEROS = 10  # that get an interval in each replication, beside all the effects
HDI_REPLICATIONS = 20  # it needs all the columns, and cross-validates their lassos
HDI_COLUMNS = 200
TITLES = ["Least squares", "Logistic", "Poisson", "Cox"]
ROW = np.dtype([("is_effect", bool), ("is_covered", bool), ("width", float), ("flag", "U13")])


def _rows(beta: Floats, lower: Floats, upper: Floats, flag: Any) -> Any:
    is_covered = (lower <= beta) & (beta <= upper)
    return np.rec.fromarrays([beta != 0, is_covered, upper - lower, flag], ROW)


def _replication(X: Floats, family: str, method: str, patterns: Any, seed: int) -> Any:
    rng = np.random.default_rng(seed)
    y, beta = planted(X, family, *patterns[seed % len(patterns)], rng)
    zeros = rng.choice(np.flatnonzero(beta == 0), ZEROS, replace=False)
    columns = np.append(np.flatnonzero(beta)[:ZEROS], zeros)
    with warnings.catch_warnings(action="ignore"):
        found = intervals(X, y, family=family, method=method, columns=columns)
    return _rows(beta[columns], found.lower, found.upper, found.flag)


def replicated(
    X: Floats,
    family: str,
    method: str = "auto",
    patterns: Any = PATTERNS,
    count: int = REPLICATIONS,
) -> Any:
    calls = (joblib.delayed(_replication)(X, family, method, patterns, i) for i in range(count))
    return np.concatenate(joblib.Parallel(2)(calls))


def _designs(names: tuple[str, ...]) -> Iterator[tuple[str, Floats]]:
    for name in names:
        if (X := design(name)) is not None:
            yield f"{name}, {X.shape[0]:,} x {X.shape[1]:,}", X


def _cell(rows: Any) -> str:
    """Of the finite intervals, since an infinite one covers for nothing."""
    finite = rows[np.isfinite(rows["width"])]
    effects, zeros = (finite["is_covered"][finite["is_effect"] == kind] for kind in (True, False))
    return f"{100 * effects.mean():.1f}, {100 * zeros.mean():.1f}"


def _with_width(rows: Any) -> str:
    return f"{_cell(rows)} ({np.median(rows['width']):.2f})"


def coverage(write: bool) -> None:
    lines = []
    for title, X in _designs(DESIGNS + OTHER_DESIGNS):
        results = [replicated(X, family) for family in FAMILIES]
        flagged = max((rows["flag"] != "").mean() for rows in results)
        lines.append([title, *map(_cell, results), f"{flagged:.1%}"])
        print(*lines[-1], sep=" | ", flush=True)
    header = ["Effects, zeros covered (%)", *TITLES, "Most flagged"]
    harness.publish(PAGE, "coverage", table(header, lines), write)


def _by_hdi(X: Floats) -> Any:
    """Its projections do not depend on y, so they are found once."""
    code = """function(x, y, Z) {
        fit <- suppressWarnings(suppressMessages(hdi::lasso.proj(
            x, y, Z = if (length(Z) > 1) Z, return.Z = TRUE, suppress.grouptesting = TRUE)))
        rbind(t(confint(fit)), fit$Z)
    }"""
    Z = np.zeros(1)
    rows = []
    bridge.call("function() set.seed(0)")
    for seed in range(HDI_REPLICATIONS):
        rng = np.random.default_rng(seed)
        y, beta = planted(X, "gaussian", *PATTERNS[seed % len(PATTERNS)], rng)
        (lower, upper), Z = np.split(bridge.call(code, X, y, Z), [2])
        rows.append(_rows(beta, lower, upper, np.full(len(beta), "")))
    return np.concatenate(rows)


def widths(write: bool) -> None:
    lines = []
    for title, X in _designs(DESIGNS):
        cells = [_with_width(replicated(X, "gaussian", method)) for method in ("auto", "debiased")]
        has_hdi = X.shape[1] <= HDI_COLUMNS and peers.installed("hdi")
        lines.append([title, *cells, _with_width(_by_hdi(X)) if has_hdi else "-"])
        print(*lines[-1], sep=" | ", flush=True)
    header = ["Effects, zeros covered (median width)", '"auto"', '"debiased"', "hdi"]
    harness.publish(PAGE, "widths", table(header, lines), write)


def flags(write: bool) -> None:
    cases = {"3 to 10 effects": PATTERNS, "40 effects of 0.3": ((40, 0.3),)}
    lines = []
    for case, patterns in cases.items():
        by_family = {
            family: np.concatenate(
                [replicated(X, family, "auto", patterns, 40) for _, X in _designs(DESIGNS)]
            )
            for family in FAMILIES
        }
        for title, rows in zip(TITLES, by_family.values(), strict=True):
            is_finite = np.isfinite(rows["width"])
            doubted = rows[(rows["flag"] != "") & is_finite]
            cells = [_cell(rows[rows["flag"] == ""]), f"{1 - is_finite.mean():.1%}"]
            cells += [f"{len(doubted) / len(rows):.1%}", _cell(doubted) if len(doubted) else "-"]
            lines.append([f"{title}, {case}", *cells])
    header = ["", "Not flagged: covered", "No estimate", "Flagged otherwise", "Of those, covered"]
    harness.publish(PAGE, "flags", table(header, lines), write)


if __name__ == "__main__":
    harness.run_parts(__doc__, PAGE, coverage, widths, flags)
