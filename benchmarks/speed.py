"""Least squares paths beside every installed peer: ``python -m benchmarks.speed [--write]``."""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks import harness, peers, workloads
from benchmarks.harness import figure, table
from benchmarks.workloads import GAMMA, Workload
from plus_py import MCP, plus, plus_path
from plus_py.parity import bridge
from plus_py.penalties import as_penalty

PAGE = "benchmarks.md"
GRID_SOLVERS = ("ncvreg", "skglm", "pycasso")
LASSO_SOLVERS = ("lars_path", "glmnet", "adelie")
FIELDS = {"mcp": ("R plus", *GRID_SOLVERS), "lasso": LASSO_SOLVERS, "scad": GRID_SOLVERS}
REAL_FIELDS = {"mcp": (*GRID_SOLVERS, "skein"), "lasso": (*LASSO_SOLVERS, "celer")}
TOO_SLOW = {("mice", "skein"), ("meatspec", "celer")}  # not done after 4 minutes, and 40 seconds
TITLES = {"mcp": "MC+", "lasso": "Lasso", "scad": "SCAD"}
_WARM: set[tuple[str, str]] = set()  # the solvers that have compiled what they need

Races = dict[str, dict[str, "Result"]]  # by workload and solver


class Result(NamedTuple):
    seconds: float
    megabytes: float
    violation: float
    levels: int  # how many of the 100 the solver returned


def race(work: Workload, penalty: str, solvers: dict[str, peers.Solver]) -> dict[str, Result]:
    """Check, weigh and time each solver. One that takes seconds is run once for all three."""
    results, quick = {}, {}
    for name, solver in solvers.items():
        outputs = []

        def run(solver: peers.Solver = solver, outputs: list[Any] = outputs) -> None:
            start = time.perf_counter()
            outputs.append((solver.run(), time.perf_counter() - start))

        megabytes = harness.extra_megabytes(run)
        output, seconds = outputs.pop()
        coefs = solver.coefficients(output)
        if seconds < harness.SLOW_SECONDS or name == "plus_py" or (name, penalty) not in _WARM:
            _WARM.add((name, penalty))
            quick[name] = solver.run
            megabytes = harness.extra_megabytes(solver.run)
        results[name] = Result(
            seconds, megabytes, peers.violation(work, penalty, coefs), len(coefs)
        )
    for name, seconds in harness.median_seconds(quick).items():
        results[name] = results[name]._replace(seconds=seconds)
    return results


def counts(name: str, results: dict[str, Result]) -> bool:
    """Whether this peer ran. A `lars_path` that broke down on the way did not."""
    return name in results and (name != "lars_path" or results[name].levels == 100)


def speed_up(results: dict[str, Result]) -> float:
    """Over the fastest peer."""
    peers_run = [name for name in results if name != "plus_py" and counts(name, results)]
    fastest = min((results[name].seconds for name in peers_run), default=np.nan)
    return fastest / results["plus_py"].seconds


def timed_cell(result: Result) -> str:
    return figure(1000 * result.seconds) + ("" if result.levels == 100 else f" [{result.levels}]")


def report(races: Races, steps: dict[str, int]) -> list[str]:
    """The times, their means, and the memory and violations."""
    names = list(next(iter(races.values())))

    def cells(results: dict[str, Result], cell: Callable[[Result], str]) -> list[str]:
        return [cell(results[name]) if name in results else "-" for name in names]

    times = [
        [work, f"{steps[work]:,}", *cells(results, timed_cell), f"{speed_up(results):.1f}"]
        for work, results in races.items()
    ]
    means = ", ".join(
        f"{statistics.geometric_mean(ratios(races, name).values()):.1f} over {name}"
        for name in names[1:]
    )
    fastest = statistics.geometric_mean(map(speed_up, races.values())) if means else np.nan
    costs = [
        [work, *cells(results, lambda r: f"{r.megabytes:.0f} MB, {r.violation:.0e}")]
        for work, results in races.items()
    ]
    return [
        table(["Time (ms)", "Steps", *names, "Speed-up"], times),
        f"Speed-up in geometric mean: **{fastest:.1f}** over the fastest peer; {means}.",
        table(["Extra memory, violation", *names], costs),
    ]


def ratios(races: Races, name: str) -> dict[str, float]:
    """A peer's time over ours, on each workload where it counts."""
    return {
        work: results[name].seconds / results["plus_py"].seconds
        for work, results in races.items()
        if counts(name, results)
    }


def tables(
    works: Iterable[Workload], fields: dict[str, tuple[str, ...]], prefix: str, write: bool
) -> None:
    """Race on each workload, and publish a section for each penalty."""
    races: dict[str, Races] = {penalty: {} for penalty in fields}
    steps: dict[str, dict[str, int]] = {penalty: {} for penalty in fields}
    for work in works:
        for penalty, field in fields.items():
            names = [name for name in ("plus_py", *field) if peers.installed(name)]
            names = [name for name in names if (work.name, name) not in TOO_SLOW]
            solvers = {name: peers.SOLVERS[name](work, penalty) for name in names}
            results = races[penalty][work.name] = race(work, penalty, solvers)
            chosen, end = as_penalty(penalty, GAMMA), work.levels[-1]
            path = plus_path(work.X, work.y, chosen, lam_min=end, at_folds=work.at_folds)
            steps[penalty][work.name] = path.n_steps
            print(f"{work.name}, {penalty}: {speed_up(results):.1f} times as fast", flush=True)
    for penalty in fields:
        if races[penalty]:
            times, means, costs = report(races[penalty], steps[penalty])
            shown = {"mcp": [times, means], "lasso": [means], "scad": [means]}
            text = "\n\n".join(shown.get(prefix + penalty, [times, means, costs]))
            harness.publish(PAGE, prefix + penalty, text, write)
    harness.publish(PAGE, "machine", f"Measured on: {harness.machine()}.", write)


def real(write: bool) -> None:
    tables(workloads.real_workloads(), REAL_FIELDS, "real-", write)


def simulated(write: bool) -> None:
    tables(workloads.simulated_workloads(), FIELDS, "", write)


def default_end(write: bool) -> None:
    """``plus_path(X, y, at_folds="auto")`` on the raw data, as a new user would call it."""
    rows = []
    for name in workloads.REAL:
        for penalty in ("mcp", "scad") if (data := workloads.real_data(name)) else ():
            start = time.perf_counter()
            path = plus_path(*data, penalty, at_folds="auto")
            seconds, top = time.perf_counter() - start, path.lambdas[0]
            left = path.left_main_branch_at
            rows.append(
                [
                    f"{name}, {TITLES[penalty]}",
                    figure(1000 * seconds),
                    f"{path.n_steps:,}",
                    "-" if left is None else f"{left / top:.2g}",
                    f"`{path.stop_reason.name}`",
                    f"{path.verify(*data) / top:.0e}",
                ]
            )
    header = ["Data", "Time (ms)", "Steps", "First jump / lambda_max", "End", "Violation"]
    if rows:
        harness.publish(PAGE, "default-end", table(header, rows), write)


def genotypes(write: bool) -> None:
    if not (data := workloads.real_data("mice")):
        return
    X, y = data
    narrow = np.ascontiguousarray(X, dtype=np.int8)
    megabytes = harness.extra_megabytes(lambda: plus_path(narrow, y, lam_min_ratio=0.5))
    (seconds,) = harness.median_seconds({"": lambda: plus_path(X, y)}).values()
    text = (
        f"On mice, 20,000 steps of the main branch take {seconds:.2f} s. As int8 "
        f"({narrow.nbytes / 1e6:.0f} MB, or {X.nbytes / 1e6:.0f} MB as float64) the path to half "
        f"of lambda_max takes {megabytes:.0f} MB more."
    )
    harness.publish(PAGE, "genotypes", text, write)


def r_example(write: bool) -> None:
    """The example of R's manual: 500 steps on the raw sp500 data, with every dense field built."""
    data = workloads.sp500_data()
    if not (data and peers.installed("R plus")):
        return
    rows = []
    for method in ("lasso", "mc+", "scad"):

        def ours(method: str = method) -> object:
            fit = plus(*data, method)
            return fit.eta, fit.beta_path, fit.lam_path, fit.beta, fit.dim, fit.r_square

        theirs = peers.in_r(Workload("", *data, np.ones(1)), f"plus::plus(x, y, '{method}')")
        ours(), theirs.run()
        own, r = harness.median_seconds({"ours": ours, "R": theirs.run}).values()
        rows.append([method, figure(1000 * own), figure(1000 * r), f"{r / own:.0f}"])
    harness.publish(
        PAGE, "example", table(["Time (ms)", "plus()", "R plus", "Speed-up"], rows), write
    )


def scaling(write: bool) -> None:
    shapes = {"base": (1000, 4000), "10 x rows": (10_000, 4000), "10 x columns": (1000, 40_000)}
    runs = {}
    for name, shape in shapes.items():
        work = workloads.simulated(*shape, 30, 0.0)
        runs[name] = lambda work=work: plus_path(work.X, work.y, MCP(GAMMA), max_steps=60)
        runs[name]()
    memory = {name: harness.extra_megabytes(run) for name, run in runs.items()}
    seconds = harness.median_seconds(runs)
    rows = [
        [
            f"{n:,} x {p:,}",
            figure(1000 * seconds[name]),
            f"{seconds[name] / seconds['base']:.1f}",
            figure(memory[name]),
            f"{memory[name] / memory['base']:.1f}",
        ]
        for name, (n, p) in shapes.items()
    ]
    header = ["60 MC+ steps", "Time (ms)", "Ratio", "Extra memory (MB)", "Ratio"]
    harness.publish(PAGE, "scaling", table(header, rows), write)


def wide_sparse(write: bool) -> None:
    rng = np.random.default_rng(0)
    X = sparse.random_array((10_000, 10**6), density=1e-3, format="csc", rng=rng)
    y = X[:, :50] @ rng.choice([-5.0, 5.0], 50) + rng.standard_normal(10_000)
    paths = []

    def run() -> None:
        paths.append(plus_path(X, y, MCP(GAMMA), max_active=100))

    megabytes, seconds = harness.extra_megabytes(run), harness.median_seconds({"": run})[""]
    text = (
        f"A sparse 10,000 x 1,000,000 design with 0.1% non-zeros "
        f"({(X.data.nbytes + X.indices.nbytes) / 1e6:.0f} MB) runs to "
        f"{paths[0].coefs[[-1]].nnz} active variables in {paths[0].n_steps} steps, "
        f"{seconds:.1f} s and {megabytes:.0f} MB more."
    )
    harness.publish(PAGE, "sparse", text, write)


def main() -> None:
    every = (real, default_end, genotypes, simulated, r_example, scaling, wide_sparse)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help=f"update docs/{PAGE}")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # those of stops that were asked for, and the peers' own
    if peers.installed("glmnet"):
        print("R's BLAS:", bridge.call("function() extSoftVersion()[['BLAS']]")[0])
    for name in arguments.only:
        parts[name](arguments.write)


if __name__ == "__main__":
    main()
