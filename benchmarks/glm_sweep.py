"""Degenerate logistic, Poisson and Cox problems: ``python -m benchmarks.glm_sweep [--write]``."""

import argparse
import collections
import warnings
from typing import Any, NamedTuple

import joblib
import numpy as np

from benchmarks import degenerate, harness
from plus_py import StopReason, glm_path
from plus_py.engine.state import DIVERGED

FAMILIES = ("binomial", "poisson", "cox")


class Outcome(NamedTuple):
    family: str
    at_folds: str
    reason: StopReason
    violation: float  # at the turning points and between them


def problem(seed: int) -> tuple[Any, Any, str, Any, dict[str, Any]]:
    """A small degenerate design of the least squares sweep, with a response of few values."""
    _, X, y, penalty, intercept, standardize = degenerate.problem(seed)
    rng = np.random.default_rng(seed)
    family = FAMILIES[seed % 3]
    options: dict[str, Any] = {"fit_intercept": intercept, "standardize": standardize, "lam_min": 0}
    options["at_folds"] = ("trace", "jump")[seed % 2]
    options["ridge"] = rng.choice([0, 0, 0.01, 0.3])
    if rng.random() < 0.2:
        options["sample_weight"] = np.append([1, 2], rng.integers(0, 3, len(y) - 2))
    if family == "binomial":
        y = np.append([0, 1], y[2:] > 0)
    elif family == "poisson":
        y = np.append([0, 1], np.abs(np.round(y[2:])))
    else:
        y = np.column_stack([np.round(y - y.min()), np.append(1, rng.random(len(y) - 1) < 0.7)])
        options["ties"] = rng.choice(["efron", "breslow"])
        options["strata"] = rng.integers(0, rng.choice([1, 1, 3]), len(y))
    return X, y, family, penalty, options


def outcome(seed: int) -> Outcome:
    X, y, family, penalty, options = problem(seed)
    with warnings.catch_warnings(action="ignore"):
        path = glm_path(X, y, family, penalty, **options)
    return Outcome(family, options["at_folds"], path.stop_reason, path.verify(X, y))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/limits.md")
    parser.add_argument("--count", type=int, default=10_000)
    arguments = parser.parse_args()
    groups = collections.defaultdict(list)
    for each in joblib.Parallel(2)(map(joblib.delayed(outcome), range(arguments.count))):
        groups[each.family, each.at_folds].append(each)
    rows = []
    for (family, at_folds), outcomes in sorted(groups.items()):
        complete = sum(each.reason is StopReason.LEAST_SQUARES for each in outcomes)
        diverged = sum(each.reason in DIVERGED for each in outcomes)
        counts = [len(outcomes), complete, diverged, len(outcomes) - complete - diverged]
        worst = max(each.violation for each in outcomes)
        rows.append([f'{family}, `"{at_folds}"`', *(f"{k:,}" for k in counts), f"{worst:.0e}"])
    header = ["Family, folds", "Problems", "Reach 0", "Diverge", "Stop early", "Largest violation"]
    harness.publish("limits.md", "glm-sweep", harness.table(header, rows), arguments.write)


if __name__ == "__main__":
    main()
