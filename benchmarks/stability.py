"""Stability selection beside ipss: ``python -m benchmarks.stability [--write]``."""

import importlib.util
import time
import warnings
from typing import Any

import joblib
import numpy as np

from benchmarks import harness
from benchmarks.harness import figure, table
from benchmarks.planted import DESIGNS, FAMILIES, design, planted
from plus_py._util.types import Floats
from plus_py.inference import stability

PAGE = "inference.md"
Q = 0.1
EFFECTS = 10
SIZES = {"gaussian": 0.35, "binomial": 1.0, "poisson": 0.6, "cox": 0.5}
SIMULATED = ("AR 0", "AR 0.5")


def _ours(X: Floats, y: Floats, family: str, seed: int) -> Floats:
    return stability(X, y, family, seed=seed).q_value


def _ipss(X: Floats, y: Floats, family: str, seed: int) -> Floats:
    from ipss.main import ipss

    np.random.seed(seed)  # noqa: NPY002 (it takes no seed)
    q_values = ipss(X, y, selector="l1", preselect=False)["q_values"]
    return np.array([q_values[j] for j in range(X.shape[1])])


def _replication(method: Any, X: Floats, family: str, seed: int) -> list[float]:
    """The true variables found, the share of false ones, and the seconds."""
    y, beta = planted(X, family, EFFECTS, SIZES[family], np.random.default_rng(seed))
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        is_true = beta[method(X, y, family, seed) <= Q] != 0
    return [is_true.sum(), (~is_true).sum() / max(len(is_true), 1), time.perf_counter() - start]


def measured(method: Any, X: Floats, family: str, count: int) -> list[str]:
    calls = (joblib.delayed(_replication)(method, X, family, seed) for seed in range(count))
    found, false, seconds = np.transpose(joblib.Parallel(2)(calls))
    error = false.std() / np.sqrt(count)
    return [f"{found.mean():.1f}", f"{false.mean():.2f} ±{error:.2f}", figure(np.median(seconds))]


def false_discoveries(write: bool) -> None:
    lines = []
    cases = [(name, family) for name in SIMULATED for family in FAMILIES]
    for name, family in cases + [(name, "gaussian") for name in DESIGNS]:
        if (X := design(name)) is not None:
            lines.append([f"{name}, {family}", *measured(_ours, X, family, 30)[:2]])
            print(*lines[-1], sep=" | ", flush=True)
    header = ["Design, family", "True, of 10", "Share false"]
    harness.publish(PAGE, "stability", table(header, lines), write)


def beside_ipss(write: bool) -> None:
    if not importlib.util.find_spec("ipss"):
        print("left out: the comparison, which needs ipss")
        return
    lines = []
    cases = [(name, "gaussian") for name in SIMULATED + DESIGNS[:4]]  # it is slow on the others
    for name, family in cases + [(name, "binomial") for name in SIMULATED]:
        if (X := design(name)) is not None:
            cells = [cell for method in (_ours, _ipss) for cell in measured(method, X, family, 20)]
            lines.append([f"{name}, {family}", *cells])
            print(*lines[-1], sep=" | ", flush=True)
    header = ["Design, family", "True, of 10", "Share false", "Seconds"]
    header += ["ipss: true", "Share false", "Seconds"]
    harness.publish(PAGE, "stability-ipss", table(header, lines), write)


if __name__ == "__main__":
    harness.run_parts(__doc__, PAGE, false_discoveries, beside_ipss)
