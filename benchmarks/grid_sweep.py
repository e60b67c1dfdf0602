"""Degenerate problems for `grid_path`: ``python -m benchmarks.grid_sweep [--write]``."""

import argparse
import collections
import warnings
from typing import Any, NamedTuple

import joblib
import numpy as np
from scipy import sparse

from benchmarks import degenerate, glm_sweep, harness
from plus_py import L1, StopReason, glm_path, grid_path
from plus_py.engine.state import DIVERGED

TOL = 1e-8
LEVELS = 20
# Where lambda_max is 0, or nearly, the tolerance is a share of the residuals instead.
ROUNDING = 1e-13
# A lasso's mean deviance is unique, so the exact path's must agree to this share of the null one.
SAME_DEVIANCE = 1e-5


class Outcome(NamedTuple):
    kind: str
    reason: StopReason
    violation: float  # over lambda_max
    is_wrong: bool


def problem(seed: int) -> tuple[str, Any, Any, str, Any, dict[str, Any]]:
    """A problem of the other sweeps, with more options. A third are sparse."""
    rng = np.random.default_rng([seed, 2])
    number, turn = divmod(seed, 5)
    if turn < 3:
        X, y, family, penalty, options = glm_sweep.problem(3 * number + turn)
        del options["lam_min"], options["at_folds"]
        kind = family
    else:
        make = degenerate.problem if turn == 3 else degenerate.realistic
        _, X, y, penalty, intercept, standardize = make(number)
        family = "gaussian"
        options = {"fit_intercept": intercept, "standardize": standardize}
        kind = "gaussian" if turn == 3 else "gaussian, realistic"
    p = X.shape[1]
    if rng.random() < 0.2:
        options["penalty_factor"] = rng.choice([0.0, 0.5, 1, 1, 1, 1, 2], p)
    if rng.random() < 0.1:
        options["adaptive_weights"] = rng.choice([0.5, 1, 2], p)
    if rng.random() < 0.1:
        options["offset"] = rng.integers(-1, 2, len(y))
    options["positive"] = bool(rng.random() < 0.1)
    return kind, sparse.csc_array(X) if rng.random() < 1 / 3 else X, y, family, penalty, options


def outcome(seed: int, engine: Any = "compiled") -> Outcome | None:
    """To 0.001 lambda_max and then to 0. None if the unpenalised part is refused."""
    kind, X, y, family, penalty, options = problem(seed)
    with warnings.catch_warnings(action="ignore"):
        try:
            top = grid_path(X, y, family, penalty, levels=1, engine=engine, **options).lambdas[0]
        except ValueError as error:
            if "the unpenalised part" in str(error):
                return None
            raise
        levels = np.append(top * np.geomspace(1, 0.001, LEVELS), 0.0)
        path = grid_path(X, y, family, penalty, levels=levels, engine=engine, **options)
        violation = max(path.verify(X, y) - ROUNDING, 0.0) / (top or 1.0)
        is_wrong = not violation <= TOL
        if penalty == L1() and "realistic" not in kind:
            exact = glm_path(X, y, family, penalty, lam_min=0, **options)
            is_wrong |= _contradicts(exact, path)
    return Outcome(kind, path.stop_reason, violation, is_wrong)


def _contradicts(exact: Any, path: Any) -> bool:
    """Whether the lasso paths differ in their deviance, or on whether a finite solution exists."""
    reasons = {exact.stop_reason, path.stop_reason}
    if StopReason.LEAST_SQUARES in reasons and reasons.intersection(DIVERGED):
        return True
    levels = path.lambdas[path.lambdas >= exact.lambdas.min()]
    gap = np.abs(path.deviance(levels) - exact.deviance(levels)).max(initial=0.0)
    return bool(gap > SAME_DEVIANCE * path.deviance(np.inf) + ROUNDING)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/limits.md")
    parser.add_argument("--count", type=int, default=21_000)
    arguments = parser.parse_args()
    groups = collections.defaultdict(list)
    for each in joblib.Parallel(2)(map(joblib.delayed(outcome), range(arguments.count))):
        if each:
            groups[each.kind].append(each)
    rows = []
    for kind, outcomes in sorted(groups.items()):
        complete = sum(each.reason is StopReason.LEAST_SQUARES for each in outcomes)
        diverged = sum(each.reason in DIVERGED for each in outcomes)
        counts = [len(outcomes), complete, diverged, len(outcomes) - complete - diverged]
        counts.append(sum(each.is_wrong for each in outcomes))
        worst = max(each.violation for each in outcomes)
        rows.append([kind, *(f"{k:,}" for k in counts), f"{worst:.0e}"])
    header = [
        "Family",
        "Problems",
        "Reach 0",
        "Diverge",
        "Stop early",
        "Wrong",
        "Largest violation",
    ]
    harness.publish("limits.md", "grid-sweep", harness.table(header, rows), arguments.write)


if __name__ == "__main__":
    main()
