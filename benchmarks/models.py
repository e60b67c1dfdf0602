"""Cross-validation beside cv.ncvreg: ``python -m benchmarks.models [--write]``."""

from benchmarks import harness, peers, workloads
from benchmarks.harness import figure, table
from benchmarks.workloads import GAMMA
from plus_py import MCP, cross_validate

PAGE = "benchmarks.md"


def cross_validation(write: bool) -> None:
    if not peers.installed("ncvreg"):
        return
    work = workloads.simulated(*workloads.SIMULATED[1])
    call = f"ncvreg::cv.ncvreg(x, y, gamma = {GAMMA}, lambda = levels, convex = FALSE)$cve"
    runs = {
        "cross_validate": lambda: (
            cross_validate(work.X, work.y, MCP(GAMMA), lam_min=work.levels[-1]).lam
        ),
        "cv.ncvreg": peers.in_r(work, call).run,
    }
    for run in runs.values():
        run()
    ours, theirs = harness.median_seconds(runs).values()
    row = ["Time (ms)", figure(1000 * ours), figure(1000 * theirs), f"{theirs / ours:.1f}"]
    harness.publish(PAGE, "cv", table(["10 folds", *runs, "Speed-up"], [row]), write)


if __name__ == "__main__":
    harness.run_parts(__doc__, PAGE, cross_validation)
