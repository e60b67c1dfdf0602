"""The data behind a path, checked but not yet summarised: its rows, or their moments alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plus_py._util.types import Floats
from plus_py.problem import inputs
from plus_py.problem.accumulated import Accumulated
from plus_py.problem.containers import Names
from plus_py.problem.designs.protocol import Design, Moments, RowDesign
from plus_py.problem.designs.scanning import summarise_dense, weighted_response
from plus_py.problem.designs.sparse import summarise_sparse
from plus_py.problem.inputs import Table
from plus_py.problem.memory import Memory
from plus_py.problem.model import Model
from plus_py.problem.prepared import Problem, Scale, prepare
from plus_py.problem.survival import FollowUp

# Data counts as that of a fit if its moments are the same to this share. Summing in another order
# changes them by less.
_SAME_DATA = 1e-11


@dataclass(frozen=True, slots=True)
class Rows:
    """X, which may be the user's own array, and a copy of y."""

    table: Table
    y: Floats
    follow_up: FollowUp | None = None  # for survival, where y holds the events
    memory: Memory | None = None  # if given, every model must weigh the rows alike
    outputs: Any = None  # if y is (n, M): the labels of its classes, or the names of its columns

    @property
    def p(self) -> int:
        return int(self.table.values.shape[1])

    @property
    def names(self) -> Names:
        return self.table.names

    @property
    def width(self) -> int | None:
        """M, if y is (n, M)."""
        return None if self.outputs is None else len(self.outputs)

    @property
    def target(self) -> Any:
        """y for a cross-validation splitter: class indicators become class numbers."""
        are_classes = self.width and np.array_equal(
            self.y, np.eye(self.width)[self.y.argmax(axis=1)]
        )
        return self.y.argmax(axis=1) if are_classes else self.y

    @property
    def entries(self) -> int:
        """The size of the matrix that a fit works on."""
        return len(self.y) * self.p

    def summarised(self, model: Model) -> tuple[RowDesign, Moments]:
        """The standardised columns and the moments. This also checks that X is finite."""
        if self.memory is None:
            return self._summarised(model)
        self.memory.summary = self.memory.summary or self._summarised(model)
        return self.memory.summary

    def _summarised(self, model: Model) -> tuple[RowDesign, Moments]:
        n = float(len(self.y))
        w = None
        if model.sample_weight is not None:
            n = float(model.sample_weight.sum())
            w = model.sample_weight / n
        # Several outputs are reduced to one weighted sum, used to recognise the same data later.
        y = (self.y * np.arange(1, self.width + 1)).sum(axis=1) if self.width else self.y
        wy, y_mean, y_rms = weighted_response(y, w, model.fit_intercept)
        summarise = (
            summarise_dense if isinstance(self.table.values, np.ndarray) else summarise_sparse
        )
        design, x_mean, x_rms, correlation = summarise(self.table, wy, w, model.fit_intercept)
        return design, Moments(n, x_mean, x_rms, y_mean, y_rms, correlation)

    def distinct_responses(self, model: Model) -> int | None:
        """How many values y takes in the rows of positive weight."""
        y = self.y.copy() if model.sample_weight is None else self.y[model.sample_weight > 0]
        y.sort()
        return 1 + int(np.count_nonzero(y[1:] != y[:-1]))


Source = Rows | Accumulated


def as_rows(X: Any, y: Any) -> Rows:
    """Check X and y against each other."""
    table = inputs.as_table(X, keep_type=True).indexed_like(y, "y")
    return Rows(table, inputs.as_row_values(y, "y", table).copy())


def problem_of(
    source: Source, model: Model, fitted: Scale | None, names: Names
) -> tuple[Problem, Scale]:
    """The least squares problem. Given a path's scale as `fitted`, `source` must be its data."""
    memory = source.memory if isinstance(source, Rows) else None
    if memory and memory.prepared and memory.model is model:
        return memory.prepared
    if fitted:
        design = design_again(source, model, fitted.moments, names)
        problem, scale = prepare(design, fitted.moments, model, names, fitted.distinct_y)
    else:
        design, moments = source.summarised(model)
        problem, scale = prepare(design, moments, model, names, source.distinct_responses(model))
    if memory:
        memory.keep(model, problem, scale)
    return problem, scale


def design_again(source: Source, model: Model, fitted: Moments, names: Names) -> Design:
    """The design of `source`, which must be the data that `fitted` summarises."""
    has_the_shape = source.p == len(fitted.x_rms)
    if isinstance(source, Rows) and model.sample_weight is not None:
        has_the_shape &= len(source.y) == len(model.sample_weight)
    if has_the_shape:
        inputs.require_same_names(source.names, names, "X")
        design, moments = source.summarised(model)
        if moments is fitted or _are_alike(moments, fitted):
            return design
    raise ValueError(
        "X and y are not the data that this path was fitted to, or have changed; for a path "
        "from weighted SufficientStats, pass those as X"
    )


def _are_alike(now: Moments, fitted: Moments) -> bool:
    sizes = {
        "n": fitted.n,
        "x_mean": fitted.x_rms + np.abs(fitted.x_mean),
        "x_rms": fitted.x_rms,
        "y_mean": fitted.y_rms + abs(fitted.y_mean),
        "y_rms": fitted.y_rms,
        "correlation": 1.0,
    }
    return all(
        np.all(np.abs(getattr(now, name) - getattr(fitted, name)) <= _SAME_DATA * np.asarray(size))
        for name, size in sizes.items()
    )
