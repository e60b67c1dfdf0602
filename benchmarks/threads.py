"""Whether threads ever hurt: ``python -m benchmarks.threads [--write]``.

Each job is timed with the default threads and with one, in turns: on an idle machine, beside a busy
process, and as two copies at once.
"""

import argparse
import multiprocessing
import operator
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any

from threadpoolctl import ThreadpoolController

from benchmarks import harness, large_cases, losses, workloads
from plus_py import MCP, cross_validate, datasets, glm_path, grid_path, inference, plus_path

# The machine's speed drifts, so the two ways take many short turns, and neighbours are compared.
_TURN_SECONDS = 0.04
_SECONDS = 1.0  # for each way and condition, or two calls if those take longer
# For BLAS's threads to stop spinning after the data was made, and our helpers to end their rest
_SETTLE_SECONDS = 0.5

Job = Callable[[], Any]


def jobs() -> Iterator[tuple[str, Job]]:
    for case in large_cases.cases(list(large_cases.CASES)):
        run = partial(grid_path, case.X, case.y, case.family, "lasso", levels=case.levels)
        yield f"Grid: {case.title}", run
    for work in (*workloads.real_workloads(), *workloads.simulated_workloads()):
        options = {"lam_min": work.levels[-1], "at_folds": work.at_folds}
        yield f"Exact MC+: {work.name}", partial(plus_path, work.X, work.y, MCP(3), **options)
    if data := workloads.real_data("meatspec"):
        yield "Exact MC+: meatspec to 0", partial(plus_path, *data, at_folds="jump")
    X, y, _ = datasets.autoregressive(n=600, p=1300, n_nonzero=100, size=0.1)
    lasso = partial(glm_path, X, y > 0, "binomial", "lasso", lam_min_ratio=0.02)
    yield "Exact logistic lasso: 600 x 1,300", lasso
    yield "Logistic MCP search: 600 x 1,300", partial(cross_validate, X, y > 0, family="binomial")
    yield "MC+ search: 600 x 1,300", partial(cross_validate, X, y, cv=5, at_folds="jump")
    for family in ("poisson", "cox"):
        work = losses.simulated(family, 5000, 200)
        options = {"lam_min": work.levels[-1], "at_folds": "jump"}
        yield f"Exact {family} MCP: {work.name}", partial(glm_path, *work[1:3], family, **options)
    for name, family in (("diabetes64", "gaussian"), ("singh", "binomial")):
        if data := workloads.real_data(name):
            search = partial(cross_validate, *data, "auto", family=family, ridge="auto", cv=5)
            yield f'`"auto"` search: {name}', search
    if data := workloads.real_data("eye"):
        yield "Intervals: eye", partial(inference.intervals, *data)


def _ratio(job: Job, turns: int, barrier: Any) -> float:
    """The time with the default threads over that with one."""
    controller = ThreadpoolController()
    times: dict[bool, list[float]] = {True: [], False: []}
    for turn in range(2 * turns):
        is_limited = turn % 4 in (1, 2)
        with controller.limit(limits=1) if is_limited else nullcontext():
            barrier.wait()
            start = time.perf_counter()
            calls = 0
            while time.perf_counter() < start + _TURN_SECONDS:
                job()
                calls += 1
            times[is_limited].append((time.perf_counter() - start) / calls)
    return statistics.median(map(operator.truediv, times[False], times[True]))


def _keep_busy() -> None:
    while True:
        pass


def ratios(job: Job) -> list[float]:
    """On an idle machine, beside a busy process, and beside a copy."""
    context = multiprocessing.get_context("fork")
    start = time.perf_counter()
    job()
    turns = max(2, round(_SECONDS / max(time.perf_counter() - start, _TURN_SECONDS)))
    time.sleep(_SETTLE_SECONDS)
    alone = context.Barrier(1)
    together = context.Barrier(2)
    found = [_ratio(job, turns, alone)]
    for other, barrier in ((_keep_busy, alone), (partial(_ratio, job, turns, together), together)):
        process = context.Process(target=other)
        process.start()
        try:
            found.append(_ratio(job, turns, barrier))
        finally:
            process.kill()
            process.join()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    parser.add_argument("--without", nargs="*", default=[], help="leave out jobs with these words")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for name, job in jobs():
        if not any(word in name for word in arguments.without):
            rows.append([name, *(f"{ratio:.2f}" for ratio in ratios(job))])
            print(*rows[-1], sep=" | ", flush=True)
    header = ["Default threads over one", "Idle", "Beside a busy process", "Two copies"]
    harness.publish("benchmarks.md", "threads", harness.table(header, rows), arguments.write)


if __name__ == "__main__":
    main()
