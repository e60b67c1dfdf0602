"""The columns that the compiled code works on: dense, and in the rows of positive weight."""

from typing import cast

import numpy as np

from plus_py._util.blocks import ranges
from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.smooth.compiled import _stepper
from plus_py.engine.smooth.objective import Objective
from plus_py.losses.cox import PartialLikelihood
from plus_py.losses.families import counted_rows, family_name, in_all_rows
from plus_py.problem.pieces import LOWER, UPPER

_FETCHED_ENTRIES = 2**21  # at a time


class WorkingSet:
    """Place 0 holds the intercept's column. A column keeps its place while it stays in the set.

    Attributes
    ----------
    rows : ndarray
        The rows of positive weight, in the order that the likelihood wants.
    columns : ndarray
        The column of X at each place after the first.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        likelihood = objective.likelihood
        is_sorted = isinstance(likelihood, PartialLikelihood)
        self.rows = counted_rows(likelihood)
        self.has_all_rows = not is_sorted and len(self.rows) == len(objective.w)
        self.columns: Ints = np.empty(0, dtype=np.intp)
        name = cast(str, family_name(likelihood.family))
        self._loss = _stepper.compiled_likelihood(name, likelihood, self.rows, objective.offset)
        self._Z = np.ones((1, len(self.rows)))

    def hold(self, is_wanted: Bools) -> None:
        """Hold these columns. Others stay if nothing needs their place."""
        is_new = is_wanted.copy()
        is_new[self.columns] = False
        new = np.flatnonzero(is_new)
        free = np.flatnonzero(~is_wanted[self.columns])[: len(new)]
        count = len(self.columns) + len(new) - len(free)
        places = np.append(free, np.arange(len(self.columns), count))
        if count >= len(self._Z):
            grown = np.empty((min(count + count // 4, self.objective.p) + 1, len(self.rows)))
            grown[: len(self.columns) + 1] = self._Z[: len(self.columns) + 1]
            self._Z = grown
        self.columns = np.resize(self.columns, count)
        self.columns[places] = new
        for part in ranges(len(new), _FETCHED_ENTRIES // len(self.objective.w)):
            fetched = self.objective.design.columns(new[part])
            self._Z[1 + places[part]] = fetched if self.has_all_rows else fetched[:, self.rows]

    def face(self) -> _stepper.Face:
        objective = self.objective
        terms = objective.pieces.table
        table = np.zeros((1 + len(self.columns), *terms.shape[1:]))
        table[1:] = terms if len(terms) == 1 else terms[self.columns]
        table[0, :, LOWER] = -np.inf
        table[0, :, UPPER] = np.inf
        ridge = np.append(0.0, objective.ridge[self.columns])
        return _stepper.Face(self._loss, self._Z, table, ridge, objective.size, objective.curvature)

    def places(self) -> Ints:
        """For each column of X, its place if it is held."""
        places = np.zeros(self.objective.p, dtype=np.intp)
        places[self.columns] = np.arange(1, len(self.columns) + 1)
        return places

    def in_all_rows(self, values: Floats) -> Floats:
        """Values (..., len(rows)) as (..., n), with 0 in the other rows."""
        if self.has_all_rows:
            return values
        return in_all_rows(values, self.rows, len(self.objective.w))
