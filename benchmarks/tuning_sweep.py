"""Is the model returned the one that was scored? ``python -m benchmarks.tuning_sweep [--write]``.

Each problem has fresh rows from the same source. On them the returned fit is compared with the
splits' own fits at the level chosen, which are fitted again here, and with its path's best level.
"""

import argparse
import warnings
from typing import Any, NamedTuple

import joblib
import numpy as np
from scipy import special
from sklearn import model_selection

from benchmarks import harness
from plus_py import estimators, glm, glm_path, plus_path
from plus_py._util.types import Floats

KINDS = ("one strong", "correlated pair", "several", "rare events", "noise")
FAMILIES = {
    "gaussian": (estimators.PlusRegressorCV, glm.Gaussian()),
    "binomial": (estimators.PlusClassifierCV, glm.Binomial()),
    "poisson": (estimators.PlusPoissonRegressorCV, glm.Poisson()),
}
SPLITTERS = {
    "5 folds": model_selection.KFold(5),
    "single hold-out": model_selection.ShuffleSplit(1, test_size=0.25, random_state=0),
    "time series": model_selection.TimeSeriesSplit(4),
    "repeated": model_selection.ShuffleSplit(6, test_size=0.3, random_state=0),
}
FRESH_ROWS = 5000
MUCH_WORSE = 1.5


class Outcome(NamedTuple):
    """The returned fit's error on fresh rows, over two others."""

    kind: str
    over_scored: float
    over_best: float


def problem(seed: int) -> tuple[str, str, str, Floats, Floats, int]:
    """The kind, family and splitter, X and y with the fresh rows last, and n."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % 5]
    family = list(FAMILIES)[seed % 3]
    n = int(rng.integers(150, 400))
    X = rng.normal(size=(n + FRESH_ROWS, rng.integers(4, 13)))
    signal = rng.uniform(1.5, 3) * X[:, 0] * (kind != "noise")
    if kind == "correlated pair":
        # Only their small difference carries the signal.
        X[:, 0] = X[:, 1] + rng.choice([0.01, 0.03, 0.1]) * X[:, 0]
    elif kind == "several":
        signal = X[:, :4] @ rng.uniform(0.5, 1.5, 4)
    if kind == "rare events" and family == "gaussian":
        y = signal * (rng.random(len(X)) < 0.1) + 0.3 * rng.normal(size=len(X))
    elif family == "gaussian":
        y = signal + rng.choice([0.1, 0.5, 2]) * rng.normal(size=len(X))
    elif family == "binomial":
        y = 1.0 * (rng.random(len(X)) < special.expit(signal - 4 * (kind == "rare events")))
    else:
        y = 1.0 * rng.poisson(np.exp(signal / 3 + (-2.5 if kind == "rare events" else 1)))
    return kind, family, list(SPLITTERS)[seed % 4], X, y, n


def outcome(seed: int) -> Outcome | None:
    """None if a split was refused for having no events to train on."""
    kind, family, splitter, X, y, n = problem(seed)
    estimator, loss = FAMILIES[family]
    pairs = list(SPLITTERS[splitter].split(X[:n]))
    penalty = "scad" if seed % 7 == 0 else "mcp"
    if any(not y[train].any() for train, _ in pairs):
        return None

    def fresh_error(path: Any, level: float) -> float:
        level = max(level, path.lambdas.min())
        return float(loss.value(y[n:], X[n:] @ path.coef(level) + path.intercept(level)).mean())

    def fitted(rows: Any, level: float) -> Any:
        options = {"lam_min": level, "ridge": getattr(model, "ridge_", 0.0)}
        if family == "gaussian":
            return plus_path(X[rows], y[rows], penalty, **options)
        return glm_path(X[rows], y[rows], family, penalty, at_folds="jump", **options)

    with warnings.catch_warnings(action="ignore"):
        model = estimator(penalty, cv=pairs).fit(X[:n], y[:n])
        level = model.alpha_
        scored = np.mean([fresh_error(fitted(train, level), level) for train, _ in pairs])
        whole = fitted(slice(n), 0.0)
    best = min(fresh_error(whole, each) for each in whole.lambdas)
    returned = fresh_error(model.path_, level)
    return Outcome(kind, returned / scored, returned / best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/choosing.md")
    parser.add_argument("--count", type=int, default=1000)
    arguments = parser.parse_args()
    outcomes = joblib.Parallel(2)(map(joblib.delayed(outcome), range(arguments.count)))
    rows = []
    for kind in KINDS:
        ratios = np.array([each[1:] for each in outcomes if each and each.kind == kind])
        worse = (ratios > MUCH_WORSE).sum(axis=0)
        largest = ratios.max(axis=0)
        cells = [len(ratios), worse[0], f"{largest[0]:.2f}", worse[1], f"{largest[1]:.2f}"]
        rows.append([kind, *map(str, cells)])
    header = ["Kind", "Problems", f"Over {MUCH_WORSE} x the folds' fits", "Largest ratio"]
    header += [f"Over {MUCH_WORSE} x the best level", "Largest ratio"]
    harness.publish("choosing.md", "tuning-sweep", harness.table(header, rows), arguments.write)


if __name__ == "__main__":
    main()
