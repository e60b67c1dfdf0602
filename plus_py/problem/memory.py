"""A cache for one set of row weights, reused when a search refits or tries another penalty."""

from dataclasses import dataclass
from typing import Any

from plus_py.problem.designs.protocol import Moments, RowDesign
from plus_py.problem.inputs import Table
from plus_py.problem.model import Model
from plus_py.problem.prepared import Problem, Scale


@dataclass
class Memory:
    """The column summaries and the Gram columns of some rows. It is emptied by pickling."""

    budget: float  # bytes
    summary: tuple[RowDesign, Moments] | None = None
    model: Model | None = None
    prepared: tuple[Problem, Scale] | None = None  # of `model`
    coded: tuple[Any, Any] | None = None  # the `Coding` of any blocks, and their design

    def keep(self, model: Model, problem: Problem, scale: Scale) -> None:
        """Keep this problem, reusing the Gram columns already computed for the previous one."""
        if self.prepared:
            problem.chi.adopt(self.prepared[0].chi)
        self.model = model
        self.prepared = (problem, scale)

    def trim(self, table: Table) -> None:
        """Forget what is over the budget. A design that only refers to X takes no room."""
        if self.prepared and self.prepared[0].chi.nbytes > self.budget:
            self.model = self.prepared = None
        if self.coded and self.coded[1] and self.coded[1].nbytes > self.budget:
            self.coded = (self.coded[0], None)
        if self.summary:
            design = self.summary[0]
            if getattr(design, "X", None) is not table.values and design.nbytes > self.budget:
                self.summary = self.model = self.prepared = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, (self.budget,)
