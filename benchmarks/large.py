"""`grid_path` on large models beside the peers: ``python -m benchmarks.large [--write]``."""

import argparse
import statistics
import time
import warnings
from typing import Any

import numpy as np

from benchmarks import harness, large_peers
from benchmarks.harness import figure, table
from benchmarks.large_cases import CASES, VISITS, Large, cases, options_for, violation
from benchmarks.large_peers import Maker, Timing
from plus_py import L1, MCP, Spline, grid_path

PAGE = "benchmarks.md"
TARGETS = (1e-4, 1e-8)
LIMIT_SECONDS = 60.0  # for one call of a peer
# Both lasso peers stop by a squared change, so their violation goes as the root of this tolerance.
_DEFAULT_TOLERANCE = 1e-7
_TRIES = 3
# A peer counts as having reached a target if it is within this factor, which favours the peer.
_NEAR_ENOUGH = 2.0


def ours(case: Large, penalty: Spline, tol: float) -> Timing:
    def run() -> Any:
        options = {"levels": case.levels, "tol": tol, **options_for(case.family)}
        path = grid_path(case.X, case.y, case.family, penalty, **options)
        return path.intercepts, path.coefs

    start = time.perf_counter()
    intercepts, coefs = run()
    seconds = time.perf_counter() - start
    if seconds < LIMIT_SECONDS / 10:
        seconds = harness.median_seconds({"": run})[""]
    fits = np.column_stack([intercepts, coefs.toarray()])
    return Timing(seconds, violation(case, penalty, fits), len(fits))


def tightened(make: Maker, case: Large, default: Timing, target: float, limit: float) -> Any:
    """The peer's time at about this violation; None if it cannot get there within the limit."""
    tolerance = _DEFAULT_TOLERANCE
    timing: Timing | None = default
    reached = []
    for tries in range(_TRIES + 1):
        if timing is None:
            break
        if timing.violation <= _NEAR_ENOUGH * target and timing.levels == len(case.levels):
            reached.append(timing)
        if tries == _TRIES or (reached and timing.violation >= target / _NEAR_ENOUGH):
            break
        tolerance *= (target / timing.violation) ** 2
        timing = large_peers.timed(make, case, L1(), tolerance, limit)
    return min(reached, default=None)


def cell(timing: Timing | None, levels: int = 100) -> str:
    if timing is None:
        return "-"
    short = f", {timing.levels} levels" if timing.levels < levels else ""
    return f"{figure(1000 * timing.seconds)} ({timing.violation:.0e}{short})"


def lasso(names: list[str], write: bool, marker: str = "large-lasso") -> None:
    rivals = list(filter(large_peers.is_installed, [large_peers.glmnet, large_peers.adelie]))
    rows = []
    speed_ups: list[list[float]] = [[] for _ in TARGETS]
    for case in cases(names):
        defaults = [large_peers.timed(make, case, L1(), None, LIMIT_SECONDS) for make in rivals]
        row = [case.title, *map(cell, defaults)]
        by_speed = sorted((t, i) for i, t in enumerate(defaults) if t)
        for target, found in zip(TARGETS, speed_ups, strict=True):
            best = LIMIT_SECONDS
            text = f"over {figure(1000 * best)}"
            for default, i in by_speed:
                timing = tightened(rivals[i], case, default, target, best)
                if timing and timing.seconds < best:
                    best = timing.seconds
                    text = f"{rivals[i].__name__} {cell(timing)}"
            own = ours(case, L1(), target)
            found.append(best / own.seconds)
            row += [cell(own), text, f"**{found[-1]:.1f}**"]
        print(*row, sep=" | ", flush=True)
        rows.append(row)
    header = ["ms (violation)", *(f"{make.__name__}'s default" for make in rivals)]
    means = ["Geometric mean", *[""] * len(rivals)]
    for target, found in zip(TARGETS, speed_ups, strict=True):
        header += [f"plus_py, {target:.0e}", "Fastest peer there", "Speed-up"]
        means += ["", "", f"**{statistics.geometric_mean(found):.1f}**"]
    harness.publish(PAGE, marker, table(header, [*rows, means]), write)


def visits(names: list[str], write: bool) -> None:
    lasso(list(VISITS), write, "large-visits")


def mcp(names: list[str], write: bool) -> None:
    makers = [large_peers.pycasso, large_peers.ncvreg, large_peers.skein, large_peers.skglm]
    rivals = list(filter(large_peers.is_installed, makers))
    rows = []
    speed_ups = []
    for case in cases(names):
        penalty = MCP(8.0 if case.family == "binomial" else 3.0)
        own = ours(case, penalty, TARGETS[-1])
        reached = case.levels[: own.levels]  # those at which there is a finite solution
        case = case._replace(levels=reached)
        best = LIMIT_SECONDS
        cells = []
        for make in rivals:
            timing = None
            text = "-"
            if case.family in large_peers.FAMILIES.get(make, (case.family,)):
                limit = min(2 * best, LIMIT_SECONDS)
                timing = large_peers.timed(make, case, penalty, None, limit)
                text = cell(timing, len(reached)) if timing else f"over {figure(1000 * limit)}"
            best = min(best, timing.seconds if timing else best)
            cells.append(text)
        speed_ups.append(best / own.seconds)
        rows.append(
            [case.title, str(len(reached)), cell(own, 0), *cells, f"**{speed_ups[-1]:.1f}**"]
        )
        print(*rows[-1], sep=" | ", flush=True)
    header = [
        "ms (violation)",
        "Levels",
        "plus_py",
        *(make.__name__ for make in rivals),
        "Speed-up",
    ]
    mean = f"**{statistics.geometric_mean(speed_ups):.1f}**"
    rows.append(["Geometric mean", *[""] * (len(rivals) + 2), mean])
    harness.publish(PAGE, "large-mcp", table(header, rows), write)


def main() -> None:
    parts = {part.__name__: part for part in (lasso, visits, mcp)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help=f"update docs/{PAGE}")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    harness.publish(PAGE, "large-machine", f"Measured on: {harness.machine()}.", arguments.write)
    for name in arguments.only:
        parts[name](arguments.cases, arguments.write)


if __name__ == "__main__":
    main()
