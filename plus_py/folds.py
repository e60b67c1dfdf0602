"""Splitting rows for cross-validation, and running the folds."""

import importlib.util
import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plus_py._extras import require
from plus_py._types import Floats, Ints
from plus_py.problem import Model, inputs
from plus_py.problem.source import Rows


class Fold(NamedTuple):
    """Training rows are given by weights, so that no fold needs a copy of X."""

    train_weight: Floats  # (n,)
    test: Ints
    test_weight: Floats  # (len(test),)

    def model(self, model: Model) -> Model:
        return replace(model, sample_weight=self.train_weight)


def make_folds(cv: Any, rows: Rows, groups: Any, weights: Floats | None, seed: Any) -> list[Fold]:
    """The folds of a count, a scikit-learn splitter or an iterable of (train, test)."""
    n = len(rows.y)
    if groups is not None:
        inputs.require_same_index(inputs.pandas_index(groups), "groups", rows.table)
        if (groups := np.asarray(groups)).shape != (n,):
            raise ValueError(f"groups must have one entry for each of {n} rows; got {groups.shape}")
    if isinstance(cv, numbers.Real):
        splits = _random_splits(inputs.as_count(cv, "cv", 2), n, groups, seed)
    elif hasattr(cv, "split") and not isinstance(cv, str):
        splits = list(cv.split(rows.table.values, rows.y, groups))
    elif np.iterable(cv) and not isinstance(cv, str):
        splits = list(cv)
    else:
        raise TypeError(f"cv must be a number, a splitter or (train, test) pairs; got {cv!r}")
    weights, folds = np.ones(n) if weights is None else weights, []
    for i, split in enumerate(splits):
        train, test = (_as_positions(part, n, i) for part in split)
        folds.append(Fold(np.bincount(train, minlength=n) * weights, test, weights[test]))
        if not folds[-1].train_weight.any():
            raise ValueError(f"fold {i} has no training row of positive weight")
    if not any(fold.test_weight.any() for fold in folds):
        raise ValueError("cv holds out no row of positive weight")
    return folds


def run_all(task: Callable[..., Any], calls: Sequence[tuple[Any, ...]], n_jobs: int | None) -> Any:
    """The results of these calls, through joblib, whose active backend may be a Dask cluster."""
    if n_jobs is None and not importlib.util.find_spec("joblib"):
        return [task(*call) for call in calls]
    joblib = require("joblib", "parallel")
    return joblib.Parallel(n_jobs, prefer="threads")(joblib.delayed(task)(*call) for call in calls)


def standard_error(errors: Floats, weights: Floats) -> Floats:
    """Of the weighted mean over folds, the first axis. The weights sum to 1."""
    spread = np.tensordot(weights, (errors - np.tensordot(weights, errors, 1)) ** 2, 1)
    return np.sqrt(spread / max(int(np.count_nonzero(weights)) - 1, 1))


def _random_splits(count: int, n: int, groups: Any, seed: Any) -> list[Any]:
    group = np.arange(n) if groups is None else np.unique(groups, return_inverse=True)[1]
    if count > group.max() + 1:
        unit = "rows" if groups is None else "groups"
        raise ValueError(f"cv={count} needs at least that many {unit}; got {group.max() + 1}")
    fold = (np.random.default_rng(seed).permutation(group.max() + 1) % count)[group]
    return [(fold != i, fold == i) for i in range(count)]


def _as_positions(part: Any, n: int, fold: int) -> Ints:
    try:
        return np.arange(n)[np.asarray(part)] if len(part) else np.arange(0)
    except IndexError as error:
        raise ValueError(f"fold {fold} of cv does not index {n} rows: {error}") from None
