"""Cross-validation and the estimators: ``python -m benchmarks.models [--write]``."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.linear_model import LassoCV

from benchmarks import harness, peers, workloads
from benchmarks.harness import figure, table
from benchmarks.workloads import GAMMA
from plus_py import MCP, cross_validate, datasets
from plus_py._util.types import Floats
from plus_py.estimators import PlusRegressor, PlusRegressorCV
from plus_py.parity import bridge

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


def _fitters() -> dict[str, Callable[[Floats, Floats], Floats]]:
    """Each gives the intercept and the coefficients, with default settings."""

    def fitted(model: Any) -> Callable[[Floats, Floats], Floats]:
        return lambda X, y: np.append(model.fit(X, y).intercept_, model.coef_)

    fitters = {type(m).__name__: fitted(m) for m in (PlusRegressor(), PlusRegressorCV(), LassoCV())}
    if peers.installed("ncvreg"):
        code = "function(x, y) { set.seed(1); suppressWarnings(coef(ncvreg::cv.ncvreg(x, y))) }"
        fitters["cv.ncvreg"] = lambda X, y: bridge.call(code, X, y)
    return fitters


def estimators(write: bool) -> None:
    designs: dict[str, list[tuple[Any, ...]]] = {"AR(1) 0.95": []}
    for seed in range(5):
        X, y, beta = datasets.autoregressive(1200, 1000, 10, 1.0, 0.95, seed=seed)
        designs["AR(1) 0.95"].append((X[:200], y[:200], X[200:], y[200:], beta))
    if data := workloads.sp500_data():
        held_out = [np.arange(252) % 5 == i for i in range(5)]
        designs["sp500"] = [
            (data[0][~t], data[1][~t], data[0][t], data[1][t], None) for t in held_out
        ]
    rows = []
    for design, draws in designs.items():
        for name, fit in _fitters().items():
            results = []
            for X, y, X_test, y_test, beta in draws:
                start, coef = time.perf_counter(), fit(X, y)
                error = np.mean((y_test - coef[0] - X_test @ coef[1:]) ** 2)
                true = np.nan if beta is None else np.count_nonzero(coef[1:] * beta)
                results.append(
                    [np.count_nonzero(coef[1:]), true, error, time.perf_counter() - start]
                )
            size, true, error, seconds = np.mean(results, axis=0)
            found = "-" if np.isnan(true) else f"{true:.1f}"
            rows.append(
                [f"{design}: {name}", f"{size:.1f}", found, f"{error:.3f}", f"{seconds:.2f}"]
            )
    header = ["Mean of 5", "Selected", "Of the 10 true", "Held-out error", "Time (s)"]
    harness.publish(PAGE, "estimators", table(header, rows), write)


if __name__ == "__main__":
    harness.run_parts(__doc__, PAGE, cross_validation, estimators)
