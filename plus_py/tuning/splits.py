"""Splitting rows for cross-validation, and running a task on each split.

Users know a split as a fold, so messages and released names call it that. In the code a fold is
where a path turns back.
"""

import importlib.util
import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plus_py._util.extras import require
from plus_py._util.types import Floats, Ints
from plus_py.problem import inputs
from plus_py.problem.model import Model
from plus_py.problem.source import Rows


class Split(NamedTuple):
    """Training rows are given by weights, so that no split needs a copy of X."""

    train_weight: Floats  # (n,)
    test: Ints
    test_weight: Floats  # (len(test),)

    def model(self, model: Model) -> Model:
        return replace(model, sample_weight=self.train_weight)


def make_splits(cv: Any, rows: Rows, groups: Any, weights: Floats, seed: Any) -> list[Split]:
    """The splits of a count, a scikit-learn splitter or an iterable of (train, test)."""
    n = len(rows.y)
    if groups is not None:
        inputs.require_same_index(inputs.pandas_index(groups), "groups", rows.table)
        if (groups := np.asarray(groups)).shape != (n,):
            raise ValueError(f"groups must have one entry for each of {n} rows; got {groups.shape}")
    if isinstance(cv, numbers.Real):
        pairs = _random_splits(inputs.as_count(cv, "cv", 2), n, groups, seed)
    elif hasattr(cv, "split") and not isinstance(cv, str):
        pairs = list(cv.split(rows.table.values, rows.y, groups))
    elif np.iterable(cv) and not isinstance(cv, str):
        pairs = list(cv)
    else:
        raise TypeError(f"cv must be a number, a splitter or (train, test) pairs; got {cv!r}")
    splits = []
    for i, pair in enumerate(pairs):
        train, test = (_as_positions(part, n, i) for part in pair)
        splits.append(Split(np.bincount(train, minlength=n) * weights, test, weights[test]))
        if not splits[-1].train_weight.any():
            raise ValueError(f"fold {i} has no training row of positive weight")
    if not any(split.test_weight.any() for split in splits):
        raise ValueError("cv holds out no row of positive weight")
    return splits


def shares_of(splits: Sequence[Split]) -> Floats:
    """Each split's share of the weight that is held out."""
    weights = np.array([split.test_weight.sum() for split in splits])
    return weights / weights.sum()


def run_all(task: Callable[..., Any], calls: Sequence[tuple[Any, ...]], n_jobs: int | None) -> Any:
    """The results of these calls, through joblib, whose active backend may be a Dask cluster."""
    if n_jobs is None and not importlib.util.find_spec("joblib"):
        return [task(*call) for call in calls]
    joblib = require("joblib", "parallel")
    return joblib.Parallel(n_jobs, prefer="threads")(joblib.delayed(task)(*call) for call in calls)


def standard_error(errors: Floats, weights: Floats) -> Floats:
    """Of the weighted mean over splits, the first axis. The weights sum to 1."""
    spread = np.tensordot(weights, (errors - np.tensordot(weights, errors, 1)) ** 2, 1)
    return np.sqrt(spread / max(int(np.count_nonzero(weights)) - 1, 1))


def _random_splits(count: int, n: int, groups: Any, seed: Any) -> list[Any]:
    group = np.arange(n) if groups is None else np.unique(groups, return_inverse=True)[1]
    if count > group.max() + 1:
        unit = "rows" if groups is None else "groups"
        raise ValueError(f"cv={count} needs at least that many {unit}; got {group.max() + 1}")
    held_out_in = (np.random.default_rng(seed).permutation(group.max() + 1) % count)[group]
    return [(held_out_in != i, held_out_in == i) for i in range(count)]


def _as_positions(part: Any, n: int, split: int) -> Ints:
    try:
        return np.arange(n)[np.asarray(part)] if len(part) else np.arange(0)
    except IndexError as error:
        raise ValueError(f"fold {split} of cv does not index {n} rows: {error}") from None
