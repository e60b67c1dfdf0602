"""What large models cost: ``python -m benchmarks.large_costs [--write]``.

Cross-validation on sparse data, growth with the size of X, and the grid beside the exact path.
"""

import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, special

from benchmarks import harness, large_cases, large_peers, peers, workloads
from benchmarks.harness import figure, table
from plus_py import cross_validate, glm_path, grid_path, plus_path
from plus_py.parity import bridge

PAGE = "benchmarks.md"


def _seconds(run: Callable[[], Any]) -> float:
    start = time.perf_counter()
    run()
    first = time.perf_counter() - start
    return first if first > harness.SLOW_SECONDS else harness.median_seconds({"": run})[""]


def _megabytes_in_a_new_process(run: Callable[[], Any]) -> float:
    """A heap that has held R and dense data grows in pages of 2 MB, which would blur so little."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(harness.extra_megabytes, (run,))


def sparse_search(write: bool) -> None:
    """Ten folds, the same for each."""
    rows = []
    for case in large_cases.cases(["we8there", "grants"]):
        folds = np.random.default_rng(0).permutation(len(case.y)) % 10
        theirs = np.nan
        if peers.installed("glmnet"):
            large_peers.send_data_to_r(case.X, case.y)
            search = f"glmnet::cv.glmnet(x, c(y), family = '{case.family}', foldid = c(folds))"
            code = f"function(folds) min({search}$cvm)"
            theirs = _seconds(partial(bridge.call, code, folds + 1.0))
            error = float(np.ravel(bridge.call(code, folds + 1.0))[0])
            rows.append([f"{case.name}: cv.glmnet", figure(theirs), "1.00", "", f"{error:.4f}"])
        for name, options in (("lasso", {}), ("auto", {"ridge": "auto"})):
            run = partial(
                cross_validate, case.X, case.y, name, family=case.family, cv=folds, **options
            )
            result = run()
            share = _megabytes_in_a_new_process(run) / (8e-6 * np.prod(case.X.shape))
            seconds = _seconds(run)
            title = "the lasso" if name == "lasso" else 'gamma and ridge `"auto"`'
            cells = [figure(seconds), f"{seconds / theirs:.2f}", f"{share:.2f}"]
            rows.append([f"{case.name}: {title}", *cells, f"{result.error(result.lam):.4f}"])
    header = ["Search", "Seconds", "Over cv.glmnet", "Extra memory over dense X", "Least error"]
    harness.publish(PAGE, "sparse-search", table(header, rows), write)


def _design(n: int, p: int, entries: int | None) -> Any:
    """Standardised on average. It is dense unless its entries are counted."""
    rng = np.random.default_rng(0)
    if entries is None:
        return rng.standard_normal((p, n)).T
    places = rng.integers([[n], [p]], size=(2, entries), dtype=np.int32)
    return sparse.csc_array((rng.standard_normal(entries), places), (n, p)) * np.sqrt(
        n * p / entries
    )


def scaling(write: bool) -> None:
    """50 levels, down to where about 200 variables are active.

    The 100 effects shrink as the root of the rows grows, so that each size has a like path.
    """
    rows = []
    for family, entries in (
        ("gaussian", None),
        ("binomial", None),
        ("cox", None),
        ("binomial", 400_000),
    ):
        n, p = (10_000, 2000) if entries else (4000, 1000)
        sizes = [(n, p, entries), (10 * n, p, entries), (n, 10 * p, entries)]
        costs = []
        for size in [*sizes, (n, p, 10 * entries)] if entries else sizes:
            X = _design(*size)
            rng = np.random.default_rng(1)
            linear = X[:, :100] @ np.full(100, 0.2 * np.sqrt(n / size[0]))
            y = {
                "gaussian": linear + rng.standard_normal(len(linear)),
                "binomial": rng.random(len(linear)) < special.expit(linear),
                "cox": np.column_stack([rng.exponential(np.exp(-linear)), np.ones(len(linear))]),
            }[family]
            end = grid_path(X, y, family, "lasso", max_active=200).lambdas
            run = partial(
                grid_path, X, y, family, "lasso", levels=np.geomspace(end[0], end[-1], 50)
            )
            costs.append(np.array([_seconds(run), harness.extra_megabytes(run)]))
        base, *larger = costs
        cells = ["{:.1f}, {:.1f}".format(*each / base) for each in larger]
        name = f"{n:,} x {p:,}, {family}" + (f", {entries:,} non-zeros" if entries else "")
        rows.append([name, f"{figure(1000 * base[0])} ms, {base[1]:.0f} MB", *cells, "-"][:5])
    header = ["Time, memory", "Cost", "10 x the rows", "10 x the columns", "10 x the non-zeros"]
    harness.publish(PAGE, "grid-scaling", table(header, rows), write)


def regimes(write: bool) -> None:
    """The lasso at 100 levels, by both of our solvers."""
    works = [("riboflavin", "gaussian", 0.05), ("meatspec", "gaussian", 0.001)]
    works += [("mice", "gaussian", 0.2), ("mice", "gaussian", 0.02)]
    works += [("colon", "binomial", 0.05), ("spam", "binomial", 0.001)]
    rows = []
    for name, family, ratio in works:
        if not (data := workloads.real_data(name)):
            continue
        on_a_grid = partial(grid_path, *data, family, "lasso", lam_min_ratio=ratio)
        levels = on_a_grid().lambdas
        fit = plus_path if family == "gaussian" else glm_path

        def exactly(fit: Any = fit, data: Any = data, levels: Any = levels) -> Any:
            return fit(*data, penalty="lasso", lam_min=levels[-1]).coef(levels)

        active = np.count_nonzero(exactly()[-1])
        times = (figure(1000 * _seconds(run)) for run in (exactly, on_a_grid))
        rows.append([f"{name}, {family}, to {ratio}", f"{active:,}", *times])
    header = ["The lasso at 100 levels", "Active at the end", "Exact path (ms)", "`grid_path` (ms)"]
    harness.publish(PAGE, "regimes", table(header, rows), write)


if __name__ == "__main__":
    harness.run_parts(__doc__, PAGE, sparse_search, scaling, regimes)
