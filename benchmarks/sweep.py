"""Degenerate problems by the thousand: ``python -m benchmarks.sweep [--write]``."""

import argparse
import time
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hadamard
from threadpoolctl import threadpool_limits

from benchmarks import degenerate, harness, peers, workloads
from plus_py import MCP, Path, PathWarning, StopReason, plus_path
from plus_py.parity import bridge
from plus_py.parity.rfit import from_r_list
from plus_py.paths.base import core_of

PAGE = "limits.md"
_R_METHODS = {1: "lasso", 2: "mc+", 3: "scad"}


class Variant(NamedTuple):
    """One row of the table: some problems, which no other row has, and how they are fitted."""

    designs: str
    share: float  # of all the problems
    options: dict[str, Any]


# The main branch of a realistic problem may be endless, so there it gets a budget.
_AUTO = {"at_folds": "auto", "max_steps": 300}
_REFERENCE = {"engine": "reference"}
VARIANTS = (
    Variant("small", 0.42, {}),
    Variant("small", 0.40, {"at_folds": "jump"}),
    Variant("small", 0.04, _REFERENCE),
    Variant("small", 0.02, _REFERENCE | {"at_folds": "jump"}),
    Variant("realistic", 0.06, _AUTO),
    Variant("realistic", 0.05, {"at_folds": "jump"}),
    Variant("realistic", 0.01, _REFERENCE | _AUTO),
)


class Outcome(NamedTuple):
    kind: str
    stop: StopReason
    lowest: float  # over lambda_max
    violation: float  # likewise; infinite if the path turns round
    is_tied: bool


def fit(seed: int, designs: str = "small", **options: Any) -> tuple[degenerate.Problem, Path]:
    case = degenerate.problem(seed) if designs == "small" else degenerate.realistic(seed)
    prepare = {"fit_intercept": case.fit_intercept, "standardize": case.standardize}
    return case, plus_path(case.X, case.y, case.penalty, lam_min=0, **prepare, **options)


def outcome(variant: Variant, seed: int) -> Outcome:
    case, path = fit(seed, variant.designs, **variant.options)
    top = path.lambdas[0] or 1
    violation = path.verify(case.X, case.y) / top
    if variant.options.get("at_folds") == "jump" and (np.diff(path.lambdas) > 0).any():
        violation = np.inf
    if not violation <= 1e-8:
        print(f"problem {seed} of {variant} has the violation {violation:.1e}", flush=True)
    is_tied = bool(core_of(path).tied.any())
    return Outcome(case.kind, path.stop_reason, path.lambdas.min() / top, violation, is_tied)


def sweep(count: int) -> str:
    """A table of how each variant's paths end, and one of every early stop."""
    rows, first = [], {"small": 0, "realistic": 0}
    early: dict[tuple[str, str], list[float]] = defaultdict(list)
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for variant in VARIANTS:
            seeds = range(
                first[variant.designs], first[variant.designs] + round(variant.share * count)
            )
            first[variant.designs] = seeds.stop
            outcomes = list(pool.map(partial(outcome, variant), seeds, chunksize=50))
            stopped = [each for each in outcomes if each.stop is not StopReason.LEAST_SQUARES]
            for each in stopped:
                early[each.kind, each.stop.name].append(each.lowest)
            counts = (len(seeds), sum(each.is_tied for each in outcomes), len(stopped))
            engine = variant.options.get("engine", "compiled")
            rows.append(
                [
                    f'{variant.designs}, {engine}, `"{variant.options.get("at_folds", "trace")}"`',
                    *(f"{number:,}" for number in counts),
                    f"{max(each.violation for each in outcomes):.0e}",
                ]
            )
            print(*rows[-1], flush=True)
    stops = [
        [kind, f"`{reason}`", f"{len(levels):,}", f"{max(levels):.0e}"]
        for (kind, reason), levels in sorted(early.items())
    ]
    header = ["Designs, engine, folds", "Problems", "With a tie", "Stop early", "Largest violation"]
    early_header = ["Early stops", "Reason", "Problems", "Highest level reached / lambda_max"]
    return harness.table(header, rows) + "\n\n" + harness.table(early_header, stops)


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
    parser.add_argument("--problems", type=int, default=200_000)
    parser.add_argument("--r-sample", type=int, default=1000)
    parser.add_argument("--write", action="store_true", help=f"update docs/{PAGE}")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", PathWarning)
    harness.publish(PAGE, "landmarks", landmarks(), arguments.write)
    harness.publish(PAGE, "sweep", sweep(arguments.problems), arguments.write)
    if peers.installed("R plus"):
        harness.publish(PAGE, "r-sweep", r_sample(arguments.r_sample), arguments.write)


if __name__ == "__main__":
    main()
