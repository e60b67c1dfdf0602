"""Least squares paths beside every installed peer: ``python -m benchmarks.speed [--write]``."""

import argparse
import statistics
import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse

from benchmarks import harness, peers, workloads
from benchmarks.harness import figure, table
from benchmarks.workloads import GAMMA, Workload
from plus_py import MCP, PathWarning, plus, plus_path
from plus_py.parity import bridge
from plus_py.penalties import as_penalty

PAGE = "benchmarks.md"
GRID_SOLVERS = ("ncvreg", "skglm", "pycasso")
FIELDS = {"mcp": ("R plus", *GRID_SOLVERS), "lasso": ("lars_path", "glmnet"), "scad": GRID_SOLVERS}


class Result(NamedTuple):
    seconds: float
    megabytes: float
    violation: float
    levels: int  # how many of the 100 the solver returned


def race(work: Workload, penalty: str, solvers: dict[str, peers.Solver]) -> dict[str, Result]:
    """Warm up, check, weigh and time each solver."""
    facts = {}
    for name, solver in solvers.items():
        coefs = solver.coefficients(solver.run())
        violation = peers.violation(work, penalty, coefs)
        facts[name] = harness.extra_megabytes(solver.run), violation, len(coefs)
    seconds = harness.median_seconds({name: solver.run for name, solver in solvers.items()})
    return {name: Result(seconds[name], *facts[name]) for name in solvers}


def speed_up(results: dict[str, Result]) -> float:
    """Over the fastest peer."""
    others = [result.seconds for name, result in results.items() if name != "plus_py"]
    return min(others, default=np.nan) / results["plus_py"].seconds


def timed_cell(result: Result) -> str:
    return figure(1000 * result.seconds) + ("" if result.levels == 100 else f" [{result.levels}]")


def report(races: dict[str, dict[str, Result]], steps: dict[str, int]) -> str:
    names = list(next(iter(races.values())))
    times = [
        [work, f"{steps[work]:,}", *map(timed_cell, results.values()), f"{speed_up(results):.1f}"]
        for work, results in races.items()
    ]

    def mean_ratio(name: str) -> float:
        ratios = [results[name].seconds / results["plus_py"].seconds for results in races.values()]
        return statistics.geometric_mean(ratios)

    means = ", ".join(f"{mean_ratio(name):.1f} over {name}" for name in names[1:])
    fastest = statistics.geometric_mean(map(speed_up, races.values())) if means else np.nan
    costs = [
        [work, *(f"{r.megabytes:.0f} MB, {r.violation:.0e}" for r in results.values())]
        for work, results in races.items()
    ]
    return "\n\n".join(
        [
            table(["Time (ms)", "Steps", *names, "Speed-up"], times),
            f"Speed-up in geometric mean: **{fastest:.1f}** over the fastest peer; {means}.",
            table(["Extra memory, violation", *names], costs),
        ]
    )


def plot(races: dict[str, dict[str, dict[str, Result]]]) -> None:
    import matplotlib.pyplot as plt

    fig, axes = plt.subplots(
        1, 3, figsize=(11, 3.6), sharex=True, sharey=True, layout="constrained"
    )
    colours = {name: f"C{i}" for i, name in enumerate(peers.SOLVERS)}
    for ax, (penalty, by_work) in zip(axes, races.items(), strict=True):
        for name in list(next(iter(by_work.values())))[1:]:
            ratios = [r[name].seconds / r["plus_py"].seconds for r in by_work.values()]
            ax.plot(ratios, list(by_work), "o", color=colours[name], label=name)
        ax.axvline(1, color="black", linewidth=1)
        ax.set(xscale="log", title={"mcp": "MC+", "scad": "SCAD"}.get(penalty, "Lasso"))
        ax.set_xlabel("time over plus_py's")
        ax.grid(color="0.9")
    axes[0].invert_yaxis()
    handles = {
        line.get_label(): line for ax in axes for line in ax.lines if line.get_marker() == "o"
    }
    fig.legend(handles.values(), handles, loc="outside right", frameon=False)
    fig.savefig(harness.DOCS / "img" / "benchmarks.png", dpi=110)


def main_tables(write: bool) -> None:
    races: dict[str, dict[str, dict[str, Result]]] = {penalty: {} for penalty in FIELDS}
    steps: dict[str, dict[str, int]] = {penalty: {} for penalty in FIELDS}
    for work in workloads.workloads():
        for penalty, field in FIELDS.items():
            names = [name for name in ("plus_py", *field) if peers.installed(name)]
            solvers = {name: peers.SOLVERS[name](work, penalty) for name in names}
            results = races[penalty][work.name] = race(work, penalty, solvers)
            path = plus_path(work.X, work.y, as_penalty(penalty, GAMMA), lam_min=work.levels[-1])
            steps[penalty][work.name] = path.n_steps
            print(f"{work.name}, {penalty}: {speed_up(results):.1f} times as fast", flush=True)
    for penalty in FIELDS:
        harness.publish(PAGE, penalty, report(races[penalty], steps[penalty]), write)
    harness.publish(PAGE, "machine", f"Measured on: {harness.machine()}.", write)
    if write:
        plot(races)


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


def jumps(write: bool) -> None:
    work = workloads.simulated(*workloads.SIMULATED[2], ratio=0.01)
    solvers = {"plus_py": peers.ours(work, "mcp", "jump")}
    solvers |= {
        n: peers.SOLVERS[n](work, "mcp") for n in ("ncvreg", "pycasso") if peers.installed(n)
    }
    rows = [
        [name, timed_cell(r), f"{r.violation:.0e}"]
        for name, r in race(work, "mcp", solvers).items()
    ]
    harness.publish(PAGE, "jumps", table(["Solver", "Time (ms)", "Violation"], rows), write)


def main() -> None:
    parts = {part.__name__: part for part in (r_example, jumps, scaling, wide_sparse, main_tables)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help=f"update docs/{PAGE}")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", PathWarning)
    if peers.installed("glmnet"):
        print("R's BLAS:", bridge.call("function() extSoftVersion()[['BLAS']]")[0])
    for name in arguments.only:
        parts[name](arguments.write)


if __name__ == "__main__":
    main()
