"""Groups of columns that enter and leave a model together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.problem import inputs
from plus_py.problem.categories import Categories, label_text
from plus_py.problem.containers import as_names, is_a
from plus_py.problem.inputs import Table


@dataclass(frozen=True, eq=False)
class ColumnGroups:
    """G groups of p columns. A group's columns need not be adjacent."""

    of_column: Ints  # (p,)
    names: tuple[str, ...]  # (G,)
    categories: Categories | None = None  # if the columns are those of an encoded frame

    @cached_property
    def first_columns(self) -> Ints:
        """(G,)"""
        return np.unique(self.of_column, return_index=True)[1]

    @property
    def members(self) -> list[Ints]:
        """The columns of each group."""
        order = np.argsort(self.of_column, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.of_column))[:-1])

    @property
    def are_single_columns(self) -> bool:
        return self.categories is None and len(self.names) == len(self.of_column)

    def by_column(self, values: Any, argument: str) -> Floats | None:
        """A user's value for each group, in order or by name, as one for each column."""
        if values is None:
            return None
        if isinstance(values, Mapping) or is_a(values, "pandas", "Series"):
            by_name = {label_text(name): value for name, value in values.items()}
            if unknown := [name for name in by_name if name not in self.names]:
                raise ValueError(f"{argument} has {unknown[0]!r}, which names no group or column")
            values = [by_name.get(name, 1.0) for name in self.names]
        vector = inputs.as_vector(values, argument)
        if len(vector) != len(self.names):
            raise ValueError(
                f"{argument} has {len(vector)} entries, but there are {len(self.names)} groups"
            )
        return vector[self.of_column]


def column_groups_of(given: Any, table: Table) -> ColumnGroups | None:
    """Parse `column_groups`. By default, a categorical column's indicators form one group."""
    categories = table.categories
    if given is None:
        return categories and ColumnGroups(categories.source, categories.names, categories)
    columns = _column_names(table)
    if isinstance(given, Mapping):
        labels = _from_members(given, columns)
    elif isinstance(given, str) or not np.iterable(given):
        raise TypeError(f"column_groups must be a label for each column, or a dict; got {given!r}")
    elif table.names and _has_named_index(given):
        labels = _by_name(given, columns)
    else:
        labels = list(given.to_pylist() if hasattr(given, "to_pylist") else given)
    if len(labels) != len(columns):
        raise ValueError(
            f"column_groups has {len(labels)} labels, but X has {len(columns)} columns"
        )
    for column, label in zip(columns, labels, strict=True):
        if np.ndim(label) or label is None or not inputs.is_true(label == label):
            raise ValueError(f"column_groups needs one label for {column!r}; got {label!r}")
    texts = np.array([label_text(label) for label in labels], dtype=object)
    values = np.asarray(labels)
    are_numbers = values.dtype.kind in "iuf"
    names = tuple(dict.fromkeys(texts[values.argsort()] if are_numbers else texts))
    number = {name: g for g, name in enumerate(names)}
    of_column = np.array([number[text] for text in texts])
    return ColumnGroups(
        of_column[categories.source] if categories else of_column, names, categories
    )


def single_columns(table: Table) -> ColumnGroups:
    """Each column as a group of its own."""
    return ColumnGroups(np.arange(table.values.shape[1]), _column_names(table))


def _column_names(table: Table) -> tuple[str, ...]:
    """The column names before encoding, so one name for each categorical column."""
    if table.categories:
        return table.categories.names
    return table.names or tuple(f"x{j}" for j in range(table.values.shape[1]))


def _has_named_index(given: Any) -> bool:
    return is_a(given, "pandas", "Series") and as_names(given.index) is not None


def _by_name(given: Any, columns: tuple[str, ...]) -> list[Any]:
    """From a pandas Series whose index names the columns."""
    names = list(map(str, given.index))
    if names == list(columns):
        return list(given)
    by_name = dict(zip(names, given, strict=True))
    if missing := [name for name in columns if name not in by_name]:
        raise ValueError(f"the index of column_groups lacks the column {missing[0]!r}")
    if len(names) != len(columns):
        raise ValueError(f"column_groups has {len(names)} labels, but X has {len(columns)} columns")
    return [by_name[name] for name in columns]


def _from_members(given: Mapping[Any, Any], columns: tuple[str, ...]) -> list[Any]:
    """From each group's columns, by name or number. A column in none is a group of its own."""
    position = {name: j for j, name in enumerate(columns)}
    named: dict[int, str] = {}
    for group, members in given.items():
        if isinstance(members, str) or not np.iterable(members):
            raise TypeError(f"column_groups must give a list of columns for {group!r}")
        for member in members:
            j = position.get(str(member), member)
            is_number = isinstance(j, int | np.integer) and not isinstance(j, bool)
            if not is_number or not 0 <= j < len(columns):
                raise ValueError(f"column_groups has {member!r} in {group!r}, which is no column")
            if j in named:
                raise ValueError(f"column_groups has {member!r} twice; groups cannot overlap")
            named[int(j)] = label_text(group)
    alone = {name for j, name in enumerate(columns) if j not in named}
    if clashes := alone.intersection(named.values()):
        raise ValueError(f"the group {min(clashes)!r} has the name of a column that is not in it")
    return [named.get(j, name) for j, name in enumerate(columns)]
