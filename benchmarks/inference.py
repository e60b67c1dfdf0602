"""The marginal FDR, and the speed of intervals: ``python -m benchmarks.inference [--write]``."""

import time

import joblib
import numpy as np
from scipy import special

from benchmarks import harness, workloads
from benchmarks.harness import figure, table
from plus_py import datasets, glm_path, plus_path, selection
from plus_py._util.types import Floats
from plus_py.inference import intervals, marginal_fdr

PAGE = "inference.md"
REPLICATIONS = 200


def noise_share(family: str, penalty: str, seed: int) -> Floats:
    """At the level of the rule "mfdr": the rate, the share of noise, and the model's size."""
    X, y, beta = datasets.autoregressive(200, 500, 10, 1.0, seed=seed)
    rng = np.random.default_rng([seed, 1])
    if family == "gaussian":
        path = plus_path(X, y, penalty, max_active=50)
    else:
        y = {
            "binomial": rng.random(200) < special.expit(X @ beta),
            "poisson": rng.poisson(np.exp(X @ beta / 4)),
            "cox": np.c_[rng.exponential(np.exp(-X @ beta / 2)), rng.random(200) < 0.8],
        }[family]
        path = glm_path(X, y, family, penalty, max_active=50)
    chosen = selection.select(path, "mfdr")
    size = np.count_nonzero(chosen.coef)
    share = np.count_nonzero(chosen.coef[beta == 0]) / max(size, 1)
    return np.array([marginal_fdr(path, chosen.lam), share, size])


def false_discoveries(write: bool) -> None:
    rows = []
    cases = [
        ("gaussian", "mcp"),
        *((f, "lasso") for f in ("gaussian", "binomial", "poisson", "cox")),
    ]
    for case in cases:
        calls = (joblib.delayed(noise_share)(*case, seed) for seed in range(REPLICATIONS))
        results = np.array(joblib.Parallel(2)(calls))
        rate, share, size = results.mean(axis=0)
        error = results[:, 1].std() / np.sqrt(REPLICATIONS)
        rows.append([", ".join(case), f"{size:.1f}", f"{rate:.3f}", f"{share:.3f} ±{error:.3f}"])
    header = ["Family, penalty", "Selected", "Marginal FDR", "Share that is noise"]
    harness.publish(PAGE, "mfdr", table(header, rows), write)


def speed(write: bool) -> None:
    if not (data := workloads.real_data("riboflavin")):
        return
    seconds = {}
    for method in ("auto", "debiased"):
        start = time.perf_counter()
        intervals(*data, method=method)
        seconds[f'"{method}"'] = figure(time.perf_counter() - start)
    text = table(["4,088 intervals", *seconds], [["Seconds", *seconds.values()]])
    harness.publish(PAGE, "interval-speed", text, write)


if __name__ == "__main__":
    harness.run_parts(__doc__, PAGE, false_discoveries, speed)
