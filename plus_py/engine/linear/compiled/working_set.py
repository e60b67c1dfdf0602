"""Some columns of a problem, as a problem of their own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plus_py._util.types import Ints
from plus_py.engine.state import Turn
from plus_py.problem.prepared import Problem


class WorkingSet(NamedTuple):
    """The columns stay in order, so that ties are resolved as on the whole problem."""

    whole: Problem
    columns: Ints
    problem: Problem

    @classmethod
    def of(cls, whole: Problem, columns: Ints) -> "WorkingSet":
        return cls(whole, columns, whole.take(columns))

    def changed_to(self, columns: Ints) -> "WorkingSet":
        """Another working set, which takes over what this one knows of the Gram matrix."""
        new = WorkingSet.of(self.whole, columns)
        places = np.minimum(self.places(columns), len(self.columns) - 1)
        places[self.columns[places] != columns] = -1
        new.problem.chi.inherit(self.problem.chi, places)
        return new

    @property
    def cached(self) -> Ints:
        """The columns whose Gram columns are at hand."""
        return self.columns[self.problem.chi.address != 0]

    def places(self, columns: Ints) -> Ints:
        """Where these columns of the whole problem are in the working set."""
        return self.columns.searchsorted(columns)

    def restricted(self, turn: Turn) -> Turn:
        """A turning point of the whole problem, as one of the working set."""
        j = int(self.columns.searchsorted(turn.j)) if turn.j >= 0 else -1
        return replace(turn, eta=turn.eta[self.columns], b=turn.b[self.columns], j=j)
