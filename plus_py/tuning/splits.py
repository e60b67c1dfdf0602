"""Splitting rows for cross-validation.

Users know a split as a fold, so messages and released names call it that. In the code a fold is
where a path turns back.
"""

import numbers
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.losses.cox import Cox
from plus_py.losses.families import Family
from plus_py.losses.multinomial import Multinomial
from plus_py.losses.rowwise import Binomial, Poisson
from plus_py.problem import inputs
from plus_py.problem.labels import as_labels
from plus_py.problem.source import Rows

# A training set needs at least half the overall event rate. Folds of sorted rows may have less.
_LEAST_SHARE_OF_EVENTS = 0.5

Pairs = list[tuple[Any, Any]]


class Split(NamedTuple):
    """Training rows are given by weights, so that no split needs a copy of X."""

    train_weight: Floats  # (n,)
    test: Ints  # the held-out rows of positive weight
    test_weight: Floats  # (len(test),)


class Splits:
    """Checked splits, with what every model's search needs to know of them."""

    def __init__(self, each: list[Split], weights: Floats) -> None:
        self.each = each
        self.weights = weights  # of the rows, in a score
        held_out = np.array([split.test_weight.sum() for split in each])
        if not held_out.any():
            raise ValueError("cv holds out no row of positive weight")
        self.shares = held_out / held_out.sum()

    @classmethod
    def of(cls, pairs: Pairs, weights: Floats, score_weights: Floats) -> "Splits":
        """For rows with these weights in a fit, and in a score."""
        each = []
        for i, pair in enumerate(pairs):
            train, test = _as_positions(pair, len(weights), i)
            test = test[score_weights[test] > 0]
            train_weight = np.bincount(train, minlength=len(weights)) * weights
            each.append(Split(train_weight, test, score_weights[test]))
        return cls(each, score_weights)

    def without(self, skipped: dict[int, str]) -> "Splits":
        """The splits that are not skipped. Raises ValueError if they hold out no rows."""
        others = [split for i, split in enumerate(self.each) if i not in skipped]
        if not any(len(split.test) for split in others):
            reason = next(iter(skipped.values()))
            raise ValueError(f"no fold can be fitted and scored (fewer folds may help): {reason}")
        return Splits(others, self.weights) if skipped else self

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def independent(self) -> float:
        """The effective number of splits, for the standard error.

        A repeated split counts once. The most is the number of disjoint test sets that would fit.
        """
        distinct = {
            (np.sort(split.test).tobytes(), split.train_weight.tobytes()): split.test_weight.sum()
            for split in self.each
            if len(split.test)
        }
        return float(min(len(distinct), self.weights.sum() / np.mean(list(distinct.values()))))

    @cached_property
    def pooled(self) -> Split:
        """Trains on all rows, and tests on each as much as the splits do together."""
        held_out = np.concatenate([split.test for split in self.each])
        times = np.bincount(held_out, minlength=len(self.weights))
        test = np.flatnonzero(times)
        return Split(self.weights, test, (times * self.weights)[test])

    @cached_property
    def effective_rows(self) -> float:
        """Kish's effective sample size of the held-out rows."""
        shares = self.pooled.test_weight / self.pooled.test_weight.sum()
        return float(1 / (shares**2).sum())


def events_in(y: Floats, loss: Family | None, weights: Floats) -> Bools | None:
    """Shape (kinds, n): the kinds of row that every training set needs some of, if any."""
    if isinstance(loss, Multinomial):
        return (y.T > 0) & (weights > 0)
    if isinstance(loss, Binomial):
        return np.array([y > 0, y < 1]) & (weights > 0)
    if isinstance(loss, Poisson | Cox):
        return np.array([y > 0]) & (weights > 0)
    return None


def pairs_of(cv: Any, rows: Rows, groups: Any, events: Bools | None, seed: Any) -> Pairs:
    """The (train, test) of a count, of fold numbers, of a splitter or of an iterable."""
    group = None if groups is None else as_labels(groups, "groups", rows.table)[1]
    if isinstance(cv, numbers.Real):
        return dealt(inputs.as_count(cv, "cv", 2), len(rows.y), group, events, seed)
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise TypeError(
            f"cv must be a number, a splitter, a fold number for each row, or (train, test) pairs; "
            f"got {cv!r}"
        )
    if hasattr(cv, "split"):
        return list(
            cv.split(rows.table.values, rows.target, groups if groups is None else np.ravel(groups))
        )
    items = list(cv.to_pylist() if hasattr(cv, "to_pylist") else cv)
    if items and (isinstance(items[0], str) or not np.iterable(items[0])):
        return _numbered(cv if hasattr(cv, "__len__") else items, rows)
    return items


def dealt(count: int, n: int, group: Ints | None, events: Bools | None, seed: Any) -> Pairs:
    """Random splits of whole groups, with the events spread over them."""
    unit = "rows" if group is None else "groups"
    if group is None:
        group = np.arange(n)
    size = int(group.max()) + 1
    if count > size:
        raise ValueError(
            f"cv={count} needs at least that many {unit}; got {size}, with n_samples={n}"
        )
    turn = np.random.default_rng(seed).permutation(size)
    if events is not None:
        # Stratify: sort the groups by their mix of events, so that alike groups go to other folds.
        counts = np.array([np.bincount(group, kind) for kind in events])
        rank = counts.argmax(axis=0)
        if len(counts) <= 2:
            other = counts[-1] if len(counts) > 1 else np.ones(size)
            has_rows = counts.any(axis=0)
            rank = -np.divide(counts[0], counts[0] + other, np.full(size, -1.0), where=has_rows)
        turn = np.argsort(np.lexsort((turn, rank)))
    held_out_in = (turn % count)[group]
    return [(held_out_in != i, held_out_in == i) for i in range(count)]


def keep_the_events(pairs: Pairs, events: Bools) -> bool:
    """Whether every training set has a fair share of each kind of row."""
    due = events.mean(axis=1)
    return all(
        (events[:, train].mean(axis=1) >= _LEAST_SHARE_OF_EVENTS * due).all() for train, _ in pairs
    )


def _numbered(numbers: Any, rows: Rows) -> Pairs:
    labels, held_out_in = as_labels(numbers, "cv", rows.table)
    if len(labels) < 2:
        raise ValueError(f"cv must number at least two folds; every row is in fold {labels[0]}")
    return [(held_out_in != i, held_out_in == i) for i in range(len(labels))]


def _as_positions(pair: Any, n: int, split: int) -> tuple[Ints, Ints]:
    if not np.iterable(pair) or len(pair := list(pair)) != 2 or not all(map(np.iterable, pair)):
        raise ValueError(f"fold {split} of cv is not a pair (train, test) of row positions")
    try:
        train, test = (np.arange(n)[np.asarray(part) if len(part) else []] for part in pair)
    except IndexError as error:
        raise ValueError(f"fold {split} of cv does not index {n} rows: {error}") from None
    return train, test
