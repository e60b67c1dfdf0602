"""The held-out deviance of fits at given levels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from plus_py._util.matrices import row_products
from plus_py._util.types import Floats, Ints
from plus_py.losses.cox import Cox
from plus_py.losses.families import likelihood_of
from plus_py.losses.rowwise import Gaussian, Loss
from plus_py.problem.inputs import Table
from plus_py.tuning.splits import Split
from plus_py.tuning.task import Task

# The mean loss of L fits, from (L, d) coefficients of d columns, those columns, (L,) intercepts
Score = Callable[[Floats, Ints, Floats, Split], Floats]


@dataclass(frozen=True)
class Deviance:
    """A `Score`: the mean deviance of the held-out rows."""

    task: Task

    def __call__(self, coefs: Floats, used: Ints, intercepts: Floats, split: Split) -> Floats:
        loss = cast(Loss, self.task.loss or Gaussian())
        y = self.task.response[split.test]
        w = split.test_weight / split.test_weight.sum()
        linear = linear_predictors(self.task, coefs, used, intercepts, split.test)
        return np.array([2 * (loss.value(y, row) * w).sum() for row in linear])


@dataclass(frozen=True)
class PartialDeviance:
    """A `Score`: what the held-out rows add to the training rows' deviance, over their weight.

    That is the measure of Verweij and van Houwelingen (1993). A few rows have too small risk sets
    to be scored alone.
    """

    task: Task

    def __call__(self, coefs: Floats, used: Ints, intercepts: Floats, split: Split) -> Floats:
        rows = self.task.rows
        linear = linear_predictors(self.task, coefs, used, intercepts, np.arange(len(rows.y)))

        def deviances(weights: Floats) -> Floats:
            total = weights.sum()
            likelihood = likelihood_of(
                cast(Cox, self.task.loss), rows.y, weights / total, rows.follow_up
            )
            return 2 * total * np.array([likelihood.value(each) for each in linear])

        together = split.train_weight + np.bincount(split.test, split.test_weight, len(rows.y))
        return (deviances(together) - deviances(split.train_weight)) / split.test_weight.sum()


def linear_predictors(
    task: Task, coefs: Floats, used: Ints, intercepts: Floats, rows: Ints
) -> Floats:
    """Shape (L, len(rows)), with any offset."""
    if task.is_sparse:
        linear = (task.rows.table.values[:, used][rows] @ coefs.T).T
    else:
        linear = row_products(coefs, dense_block(task.rows.table, rows, used))
    linear = linear + intercepts[:, None]
    return linear if task.offset is None else linear + task.offset[rows]


def dense_block(table: Table, rows: Ints, columns: Ints) -> Any:
    if isinstance(table.values, np.ndarray):
        return table.values[rows[:, None], columns]
    return table.values[:, columns][rows].toarray()
