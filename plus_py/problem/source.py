"""The data behind a path, checked but not yet summarised."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plus_py._types import Floats
from plus_py.problem import inputs
from plus_py.problem.containers import Names
from plus_py.problem.design import Design, Summary
from plus_py.problem.inputs import Table
from plus_py.problem.prepared import Model, summarise
from plus_py.problem.sufficient import SufficientStats, column_count, summarise_stats


@dataclass(frozen=True, slots=True)
class Rows:
    """X, which may be the user's own array, and a copy of y."""

    table: Table
    y: Floats


Source = Rows | SufficientStats


def as_rows(X: Any, y: Any) -> Rows:
    """Check X and y against each other."""
    table = inputs.as_table(X, keep_type=True).indexed_like(y, "y")
    return Rows(table, inputs.as_row_values(y, "y", table).copy())


def columns_of(source: Source) -> tuple[int, Names]:
    """The number of columns, and their names."""
    if isinstance(source, Rows):
        return source.table.values.shape[1], source.table.names
    return column_count(source), source.feature_names


def entries_of(source: Source) -> int:
    """The size of the matrix behind it."""
    if isinstance(source, Rows):
        n, p = source.table.values.shape
        return int(n * p)
    return column_count(source) ** 2


def summarise_source(source: Source, model: Model) -> tuple[Design, Summary]:
    """The design and the summary of either kind of source."""
    if isinstance(source, Rows):
        return summarise(source.table, source.y, model)
    return summarise_stats(source, model.fit_intercept)


def distinct_responses(source: Source, model: Model) -> int | None:
    """How many values y takes in the rows of positive weight."""
    if not isinstance(source, Rows):
        return None
    y = source.y.copy() if model.sample_weight is None else source.y[model.sample_weight > 0]
    y.sort()
    return 1 + int(np.count_nonzero(y[1:] != y[:-1]))


def design_again(source: Source, model: Model, fitted: Summary, names: Names) -> Design:
    """The design of `source`, which must be the data that `fitted` summarises."""
    p, own_names = columns_of(source)
    weights = model.sample_weight
    same = p == len(fitted.x_rms)
    if isinstance(source, Rows) and weights is not None:
        same &= len(source.y) == len(weights)
    if same:
        inputs.require_same_names(own_names, names, "X")
        design, now = summarise_source(source, model)
        x_size, y_size = fitted.x_rms + np.abs(fitted.x_mean), fitted.y_rms + abs(fitted.y_mean)
        same = all(
            np.all(np.abs(getattr(now, name) - getattr(fitted, name)) <= 1e-11 * np.asarray(size))
            for name, size in [
                ("n", fitted.n),
                ("x_mean", x_size),
                ("x_rms", fitted.x_rms),
                ("y_mean", y_size),
                ("y_rms", fitted.y_rms),
                ("correlation", 1.0),
            ]
        )
    if not same:
        raise ValueError(
            "X and y are not the data that this path was fitted to, or have changed; for a path "
            "from weighted SufficientStats, pass those as X"
        )
    return design
