"""The arguments of `intervals` and `stability`, in any form that an estimator takes."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from plus_py._util.types import Bools, Ints
from plus_py.engine.request import Request
from plus_py.fitting.arguments import model_from
from plus_py.fitting.smooth import model_for_loss
from plus_py.losses.families import Family, as_family, rows_for
from plus_py.losses.rowwise import Gaussian
from plus_py.problem.groups import single_columns
from plus_py.tuning.task import Task

_DEFAULTS = {
    "standardize": True,
    "penalty_factor": None,
    "adaptive_weights": None,
    "ridge": 0.0,
    "positive": False,
}


def task_of(X: Any, y: Any, family: Any, ties: str, strata: Any, offset: Any, **model: Any) -> Task:
    """`model` holds the options of `model_from`."""
    loss: Family | None = as_family(family, ties)
    if type(loss) is Gaussian:
        loss = None
    rows = rows_for(loss, X, y, strata, categories=True, takes_labels=True)
    checked = model_from(rows, _DEFAULTS | model)
    if loss:
        checked = model_for_loss(rows, checked, loss)
    return Task.checked(rows, checked, Request.checked(at_folds="jump"), loss, offset)


class Variables(NamedTuple):
    """The variables that get a test: single columns, categorical columns and groups."""

    names: tuple[str, ...]
    members: list[Ints]  # of each, its encoded columns
    has_coefficient: Bools  # (p,) False for the level with which a column's others are compared

    @classmethod
    def of(cls, task: Task, columns: Any) -> "Variables":
        """Those that a user's `columns` asks for, in that order."""
        table = task.rows.table
        groups = task.model.groups or single_columns(table)
        source = table.categories.source if table.categories else np.arange(task.rows.p)
        given_names = table.categories.names if table.categories else single_columns(table).names
        group_of_given = groups.of_column[np.unique(source, return_index=True)[1]]
        wanted = list(range(len(groups.names)))
        if columns is not None:
            by_name = dict(zip(given_names, group_of_given.tolist(), strict=True))
            by_name |= {name: g for g, name in enumerate(groups.names) if task.model.groups}
            wanted = _groups_named(columns, by_name, group_of_given)
            if not wanted or (len(set(wanted)) < len(wanted) and not task.model.groups):
                raise ValueError("columns must name at least one column, and none twice")
            wanted = list(dict.fromkeys(wanted))
        members = groups.members
        names = tuple(groups.names[g] for g in wanted)
        return cls(names, [members[g] for g in wanted], ~_reference_levels(task))

    @property
    def targets(self) -> list[Ints]:
        """Of each, the columns that get an interval."""
        return [own[self.has_coefficient[own]] for own in self.members]

    @property
    def references(self) -> Ints:
        columns = np.concatenate(self.members)
        return columns[~self.has_coefficient[columns]]


def _groups_named(columns: Any, by_name: dict[str, int], by_position: Ints) -> list[int]:
    p = len(by_position)
    given = list(columns) if np.iterable(columns) and not isinstance(columns, str) else [columns]
    if len(given) == p and all(isinstance(each, bool | np.bool_) for each in given):
        given = np.flatnonzero(given).tolist()
    found = []
    for each in given:
        is_position = isinstance(each, numbers.Integral) and not isinstance(each, bool)
        if is_position and 0 <= each < p:
            found.append(int(by_position[each]))
        elif isinstance(each, str) and each in by_name:
            found.append(by_name[each])
        else:
            raise ValueError(
                f"columns has {each!r}, which is no name of X and no position below {p}"
            )
    return found


def _reference_levels(task: Task) -> Bools:
    """As in R, each categorical column's first level; with no intercept, the first column has none.

    A column of one level keeps it, and so is reported as a constant.
    """
    is_reference = np.zeros(task.rows.p, dtype=bool)
    if categories := task.rows.table.categories:
        totals = task.model.row_weights(len(task.rows.y)) @ task.rows.table.values
        present = np.flatnonzero(categories.is_indicator & (totals > 0))
        _, first, counts = np.unique(
            categories.source[present], return_index=True, return_counts=True
        )
        references = present[first[counts > 1]]
        is_reference[references if task.model.fit_intercept else references[1:]] = True
    return is_reference
