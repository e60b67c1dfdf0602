"""Coverage, false discoveries and speed: ``python -m benchmarks.inference [--write]``."""

import importlib.util
import math
import signal
import time
import warnings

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
PATIENCE = 12  # times our time, after which the peer is stopped


def _covered(effects: int, size: float, seed: int) -> list[float]:
    X, y, beta = datasets.autoregressive(120, 200, effects, size, 0.4, seed=seed)
    with warnings.catch_warnings(action="ignore"):
        found = intervals(X, y)
    is_covered = (found.lower <= beta) & (beta <= found.upper)
    has_false_finding = (found.p_holm[beta == 0] < 0.05).any()
    return [is_covered[beta == 0].mean(), is_covered[beta != 0].mean(), has_false_finding]


def coverage(write: bool) -> None:
    rows = []
    for effects, size in ((5, 1.0), (10, 0.4)):
        calls = (joblib.delayed(_covered)(effects, size, seed) for seed in range(REPLICATIONS))
        shares = np.mean(joblib.Parallel(2)(calls), axis=0)
        rows.append([f"{effects} of ±{size:g}", *(f"{share:.1%}" for share in shares)])
    header = ["Effects", "Zeros covered", "Effects covered", "Any false finding by Holm"]
    harness.publish(PAGE, "coverage", table(header, rows), write)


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
    data = workloads.real_data("riboflavin")
    if not data or not importlib.util.find_spec("hidimstat"):
        print("left out: the timing, which needs riboflavin and hidimstat")
        return
    from hidimstat import DesparsifiedLasso

    X, y = workloads.standardised("riboflavin", *data, 1.0)[1:3]
    start = time.perf_counter()
    intervals(X, y, n_jobs=2)
    ours = time.perf_counter() - start

    def give_up(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(math.ceil(PATIENCE * ours))
    start = time.perf_counter()
    try:
        DesparsifiedLasso(n_jobs=2, random_state=0).fit_importance(X, y)
        bound = ""
    except TimeoutError:
        bound = "over "
    theirs = time.perf_counter() - start
    signal.alarm(0)
    row = ["Seconds", figure(ours), bound + figure(theirs), f"{bound}{theirs / ours:.0f}"]
    header = ["4,088 intervals", "plus_py", "hidimstat", "Speed-up"]
    harness.publish(PAGE, "interval-speed", table(header, [row]), write)


if __name__ == "__main__":
    harness.run_parts(__doc__, PAGE, coverage, false_discoveries, speed)
