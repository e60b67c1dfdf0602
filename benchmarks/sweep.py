"""Degenerate problems by the thousand: ``python -m benchmarks.sweep [--write]``."""

import argparse
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from benchmarks import degenerate, harness, peers, workloads
from plus_py import MCP, Path, PathWarning, StopReason, plus_path
from plus_py.parity import bridge
from plus_py.parity.rfit import from_r_list

PAGE = "limits.md"
_R_METHODS = {1: "lasso", 2: "mc+", 3: "scad"}


def fit(seed: int, **options: Any) -> tuple[degenerate.Problem, Path]:
    case = degenerate.problem(seed)
    prepare = {"fit_intercept": case.fit_intercept, "standardize": case.standardize}
    return case, plus_path(case.X, case.y, case.penalty, lam_min=0, **prepare, **options)


def outcome(task: tuple[int, dict[str, str]]) -> tuple[str, float, bool]:
    """How a path ends, its violation over lambda_max, and whether it met a tie."""
    case, path = fit(task[0], **task[1])
    violation = path.verify(case.X, case.y) / (path.lambdas[0] or 1)
    return path.stop_reason.value, violation, bool(path._trace.points["tied"].any())


def r_outcome(seed: int) -> str:
    """What R plus makes of a problem, judged by the equations and beside our curve."""
    case, path = fit(seed)
    arguments = {
        "method": _R_METHODS[len(case.penalty.t)],
        "gamma": case.penalty.t[-1],
        "intercept": case.fit_intercept,
        "normalize": case.standardize,
    }
    output = bridge.run_plus(case.X, case.y, arguments)
    if "error" in output:
        return "an error"
    r = from_r_list(output["fit"])
    if not r.full_path:
        return "a stop before the end"
    X = case.X - case.X.mean(axis=0) * case.fit_intercept
    unit = np.sqrt((X**2).mean(axis=0)) if case.standardize else np.ones(X.shape[1])
    b, lam = r.beta_path * unit, r.lam_path[:, None]
    b[np.abs(b) < 1e-10] = 0.0
    g = (case.y - r.beta_path @ X.T) @ X / len(X) / np.where(unit > 0, unit, 1)
    error = np.where(b != 0, np.abs(g - np.sign(b) * case.penalty.derivative(b, lam)), abs(g) - lam)
    if not error.max() <= 1e-8 * r.lam_path[0]:
        return "a full path that violates (2.6)"
    # Copies of a column may stand in for each other, so it is the fits that are compared.
    levels = np.linspace(r.lam_path[:-1].min(), r.lam_path[0], 41)[1:-1] * (1 + 1e-7)
    theirs = bridge.run_plus(case.X, case.y, arguments, levels=levels)["coef"]
    same = np.abs((path.coef(levels) - theirs) @ X.T).max() <= 1e-7 * np.abs(case.y).max()
    return f"a valid full path, {'the same curve as ours' if same else 'on another branch'}"


def r_sample(count: int) -> str:
    counted = Counter(map(r_outcome, range(count))).most_common()
    header = [f"R plus on the first {count:,} gives", "Problems"]
    return harness.table(header, [[what, str(number)] for what, number in counted])


def landmarks() -> str:
    X = hadamard(256)[:, 1:201].astype(float)
    start = time.perf_counter()
    plus_path(X, X.sum(axis=1))
    lines = [f"- 200 exactly tied columns take {time.perf_counter() - start:.2f} s with MC+."]
    if data := workloads.sp500_data():
        lasso, mcp = (plus_path(*data, penalty, lam_min=0) for penalty in ("lasso", MCP()))
        assert lasso.stop_reason is StopReason.LEAST_SQUARES
        lines += [
            f"- The lasso path of the sp500 data ends at lambda 0 after {lasso.n_steps} steps.",
            f"- Over {mcp.n_steps:,} MC+ steps on the same data the largest violation is "
            f"{mcp.verify(*data) / mcp.lambdas[0]:.0e} lambda_max.",
        ]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=20_000)
    parser.add_argument("--r-sample", type=int, default=1000)
    parser.add_argument("--write", action="store_true", help=f"update docs/{PAGE}")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", PathWarning)
    harness.publish(PAGE, "landmarks", landmarks(), arguments.write)
    variants = {
        "compiled": {},
        "reference": {"engine": "reference"},
        'compiled, `"jump"`': {"at_folds": "jump"},
    }
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, options in variants.items():
            tasks = [(seed, options) for seed in range(arguments.problems)]
            stops, violations, tied = zip(*pool.map(outcome, tasks, chunksize=100), strict=True)
            counts = (len(stops), sum(tied), stops.count("least_squares"))
            rows.append([name, *(f"{count:,}" for count in counts), f"{max(violations):.0e}"])
    header = ["Engine", "Problems", "With a tie", "End at least squares", "Largest violation"]
    harness.publish(PAGE, "sweep", harness.table(header, rows), arguments.write)
    if peers.installed("R plus"):
        harness.publish(PAGE, "r-sweep", r_sample(arguments.r_sample), arguments.write)


if __name__ == "__main__":
    main()
