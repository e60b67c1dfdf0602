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
from plus_py import estimators, glm_path, plus_path
from plus_py._util.types import Floats
from plus_py.losses.families import as_family, likelihood_of, rows_for

KINDS = ("one strong", "correlated pair", "several", "rare events", "noise")
VARIANTS = ("plain", "rounded y", "wide", "Cox", "weights", "scorer")
FAMILIES = {
    "gaussian": (estimators.PlusRegressorCV, "neg_mean_absolute_error"),
    "binomial": (estimators.PlusClassifierCV, "neg_brier_score"),
    "poisson": (estimators.PlusPoissonRegressorCV, "neg_mean_squared_error"),
    "cox": (estimators.PlusCoxRegressorCV, None),
}
SPLITTERS = {
    "5 folds": model_selection.KFold(5),
    "single hold-out": model_selection.ShuffleSplit(1, test_size=0.25, random_state=0),
    "time series": model_selection.TimeSeriesSplit(4),
    "repeated": model_selection.ShuffleSplit(6, test_size=0.3, random_state=0),
}
FRESH_ROWS = 5000
MUCH_WORSE = 1.5


class Problem(NamedTuple):
    """X and y have n rows to fit, and then the fresh ones."""

    kind: str
    family: str
    X: Floats
    y: Floats
    n: int
    weights: Floats | None  # (n,)


class Outcome(NamedTuple):
    """The returned fit's error on fresh rows, over three others."""

    kind: str
    over_scored: float
    over_best: float
    over_null: float


def problem(seed: int, variant: str) -> Problem:
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % 5]
    family = {"rounded y": "gaussian", "Cox": "cox"}.get(variant, list(FAMILIES)[seed % 3])
    n = int(rng.integers(150, 400))
    p = rng.integers(4, 13)
    if variant == "wide":
        n, p = n // 2, n
    X = rng.normal(size=(n + FRESH_ROWS, p))
    signal = rng.uniform(1.5, 3) * X[:, 0] * (kind != "noise")
    if kind == "correlated pair":
        # Only their small difference carries the signal.
        X[:, 0] = X[:, 1] + rng.choice([0.01, 0.03, 0.1]) * X[:, 0]
    elif kind == "several":
        signal = X[:, :4] @ rng.uniform(0.5, 1.5, 4)
    y = response(signal, family, kind == "rare events", rng)
    weights = rng.lognormal(size=n) if variant == "weights" else None
    return Problem(kind, family, X, y.round() if variant == "rounded y" else y, n, weights)


def response(signal: Floats, family: str, is_rare: bool, rng: np.random.Generator) -> Floats:
    n = len(signal)
    if family == "gaussian" and is_rare:
        return signal * (rng.random(n) < 0.1) + 0.3 * rng.normal(size=n)
    if family == "gaussian":
        return signal + rng.choice([0.1, 0.5, 2]) * rng.normal(size=n)
    if family == "binomial":
        return 1.0 * (rng.random(n) < special.expit(signal - 4 * is_rare))
    if family == "poisson":
        return 1.0 * rng.poisson(np.exp(signal / 3 + (-2.5 if is_rare else 1)))
    death = rng.exponential(np.exp(-signal))
    last_seen = rng.exponential(0.03 if is_rare else 3, n)
    return np.column_stack([np.minimum(death, last_seen), death <= last_seen])


def searched(seed: int, variant: str) -> tuple[Problem, Any]:
    """The problem, and the estimator that has been fitted to it."""
    data = problem(seed, variant)
    estimator, scoring = FAMILIES[data.family]
    pairs = list(list(SPLITTERS.values())[seed % 4].split(data.X[: data.n]))
    penalty = "scad" if seed % 7 == 0 else "mcp"
    model = estimator(penalty, cv=pairs, scoring=scoring if variant == "scorer" else None)
    with warnings.catch_warnings(action="ignore"):
        return data, model.fit(data.X[: data.n], data.y[: data.n], data.weights)


def outcome(seed: int, variant: str = "plain") -> Outcome:
    (kind, family, X, y, n, weights), model = searched(seed, variant)
    loss = as_family(family)
    fresh = rows_for(loss, X[n:], y[n:])
    likelihood = likelihood_of(loss, fresh.y, np.full(FRESH_ROWS, 1 / FRESH_ROWS), fresh.follow_up)

    def fresh_error(path: Any, level: float) -> float:
        level = max(level, path.lambdas.min())
        coef = path.coef(level)
        used = np.flatnonzero(coef)
        return likelihood.value(X[n:, used] @ coef[used] + path.intercept(level))

    def fitted(rows: Any, level: float) -> Any:
        options = {"lam_min": level, "ridge": model.ridge_}
        options["sample_weight"] = None if weights is None else weights[rows]
        if family == "gaussian":
            return plus_path(X[rows], y[rows], model.penalty, at_folds="auto", **options)
        return glm_path(X[rows], y[rows], family, model.penalty, at_folds="jump", **options)

    with_events = [train for train, _ in model.cv if y[train].reshape(len(train), -1)[:, -1].any()]
    with warnings.catch_warnings(action="ignore"):
        level = model.alpha_
        scored = np.mean([fresh_error(fitted(train, level), level) for train in with_events])
        whole = fitted(slice(n), 0.0)
    levels = np.unique(np.minimum.accumulate(whole.lambdas))
    best = min(fresh_error(whole, each) for each in levels[:: 1 + len(levels) // 200])
    returned = fresh_error(model.path_, level)
    if not returned:  # a y that was rounded to a constant
        return Outcome(kind, 1.0, 1.0, 1.0)
    return Outcome(kind, returned / scored, returned / best, returned / fresh_error(whole, np.inf))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    parser.add_argument("--count", type=int, default=1000, help="the other variants get a fifth")
    arguments = parser.parse_args()
    rows = []
    for variant in VARIANTS:
        seeds = range(arguments.count // (1 if variant == "plain" else 5))
        outcomes = joblib.Parallel(2)(joblib.delayed(outcome)(seed, variant) for seed in seeds)
        ratios = np.array([each[1:3] for each in outcomes])
        worse = (ratios > MUCH_WORSE).sum(axis=0)
        largest = ratios.max(axis=0)
        cells = [f"{len(ratios):,}", worse[0], f"{largest[0]:.2f}", worse[1], f"{largest[1]:.2f}"]
        rows.append([variant, *map(str, cells)])
    header = ["Variant", "Problems", f"Over {MUCH_WORSE} x the folds' fits", "Largest ratio"]
    header += [f"Over {MUCH_WORSE} x the best level", "Largest ratio"]
    harness.publish("benchmarks.md", "tuning-sweep", harness.table(header, rows), arguments.write)


if __name__ == "__main__":
    main()
