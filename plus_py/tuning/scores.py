"""The held-out error of fits at given levels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import special

from plus_py._util.matrices import row_products
from plus_py._util.types import Floats, Ints
from plus_py.losses.cox import Cox
from plus_py.losses.families import likelihood_of
from plus_py.losses.multinomial import Multinomial
from plus_py.losses.rowwise import Gaussian
from plus_py.paths.core import PathCore
from plus_py.problem.inputs import Table
from plus_py.problem.survival import FollowUp
from plus_py.stats.survival import concordance
from plus_py.tuning.splits import Split
from plus_py.tuning.task import Task

# The errors (L,) of a task's path at L levels on a split. A ValueError says that there are none.
Score = Callable[[Task, PathCore, Floats, Split], Floats]


def deviance(task: Task, path: PathCore, levels: Floats, split: Split) -> Floats:
    """A `Score`: the mean deviance of the held-out rows."""
    if isinstance(task.loss, Cox):
        return _partial_deviance(task, path, levels, split)
    loss = task.loss or Gaussian()
    y = task.response[split.test]
    w = split.test_weight / split.test_weight.sum()
    linear = _linear_predictors(task, path, levels, split.test)
    if isinstance(loss, Multinomial):
        return -2 * np.einsum("lim,im,i->l", special.log_softmax(linear, axis=-1), y, w)
    return np.array([2 * (loss.value(y, row).T * w).sum() for row in linear])


def discordance(task: Task, path: PathCore, levels: Floats, split: Split) -> Floats:
    """A `Score`: minus Harrell's C of the held-out rows."""
    follow_up = cast(FollowUp, task.rows.follow_up).take(split.test)
    event = task.rows.y[split.test]
    risks = _linear_predictors(task, path, levels, split.test)
    return -np.array([concordance(risk, event, follow_up, split.test_weight) for risk in risks])


def dense_block(table: Table, rows: Ints, columns: Ints) -> Any:
    if isinstance(table.values, np.ndarray):
        return table.values[rows[:, None], columns]
    return table.values[:, columns][rows].toarray()


def _partial_deviance(task: Task, path: PathCore, levels: Floats, split: Split) -> Floats:
    """What the held-out rows add to the training rows' deviance, over their weight.

    That is the measure of Verweij and van Houwelingen (1993). A few rows have too small risk sets
    to be scored alone.
    """
    rows = task.rows
    linear = _linear_predictors(task, path, levels, np.arange(len(rows.y)))

    def deviances(weights: Floats) -> Floats:
        total = weights.sum()
        likelihood = likelihood_of(cast(Cox, task.loss), rows.y, weights / total, rows.follow_up)
        return 2 * total * np.array([likelihood.value(each) for each in linear])

    together = split.train_weight + np.bincount(split.test, split.test_weight, len(rows.y))
    return (deviances(together) - deviances(split.train_weight)) / split.test_weight.sum()


def _linear_predictors(task: Task, path: PathCore, levels: Floats, rows: Ints) -> Floats:
    """Shape (L, len(rows)) or (L, len(rows), M), with any offset."""
    coefs = np.moveaxis(path.coef(levels), 1, -1)
    by_column = coefs.reshape(-1, path.p)
    used = np.flatnonzero(by_column.any(axis=0))
    if task.is_sparse:
        linear = (task.rows.table.values[:, used][rows] @ by_column[:, used].T).T
    else:
        linear = row_products(by_column[:, used], dense_block(task.rows.table, rows, used))
    linear = np.moveaxis(linear.reshape(*coefs.shape[:-1], len(rows)), -1, 1)
    linear = linear + path.intercept(levels)[:, None]
    return linear if task.offset is None else linear + task.offset[rows]
