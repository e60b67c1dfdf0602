"""The internal interface of a path, for the rest of the package.

Every public member of `Path` is a promise to users, so the package's own interface is kept apart
from them, in a core. `base.core_of` gives the core of a path.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.request import Request
from plus_py.engine.state import StopReason
from plus_py.engine.turning_points import JUMP, Trace
from plus_py.exceptions import LevelNotReachedError
from plus_py.paths.advice import ADVICE
from plus_py.paths.lookup import Places, first_visits
from plus_py.problem import inputs
from plus_py.problem.containers import Names
from plus_py.problem.designs.protocol import Design
from plus_py.problem.model import Model
from plus_py.problem.prepared import Scale
from plus_py.problem.source import Rows, Source, as_rows, design_again
from plus_py.problem.sufficient import SufficientStats, accumulated_of


def read_only(array: Any) -> Any:
    """`array`, protected because it is cached and shared."""
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class PathCore(ABC):
    """A path of any loss. Its K + 1 turning points are in `trace`, on the engine's scale."""

    trace: Trace
    scale: Scale
    model: Model
    names: Names
    stop_reason: StopReason
    engine: str
    at_folds: str
    source: Source | None  # the data, unless the path was stored

    @property
    def n(self) -> float:
        return self.scale.moments.n

    @property
    def p(self) -> int:
        return len(self.scale.to_user)

    @property
    def n_steps(self) -> int:
        return len(self.trace) - 1

    @cached_property
    def lambdas(self) -> Floats:
        """(K + 1,) on the user's scale, as all levels here are."""
        return read_only(self.trace.points["lam"] * self.scale.y_unit)

    @property
    def lam_max(self) -> float:
        return float(self.lambdas[0])

    @cached_property
    def lowest(self) -> float:
        """The lowest level reached."""
        return float(self.lambdas.min())

    @cached_property
    def user_beta(self) -> Floats:
        """The entries of `trace.beta` on the scale of X."""
        return self.trace.beta * self.scale.to_user.take(self.trace.column)

    @cached_property
    def coefs(self) -> Any:
        """Sparse (K + 1, p)."""
        coefs = self._by_point(self.user_beta.copy())
        coefs.eliminate_zeros()
        return coefs

    def states(self) -> Any:
        """Sparse (K + 1, `block_count`): the eta of each segment."""
        return self._by_point(self.trace.eta.astype(np.int64))

    @property
    def block_count(self) -> int:
        """The number of columns of `trace`: of groups, if there are any, and else p."""
        return len(self.model.groups.names) if self.model.groups else self.p

    @property
    def predictors(self) -> int:
        """How many linear predictors are fitted: one, but for several outputs or classes."""
        return 1

    @property
    def parameters(self) -> Ints:
        """(K + 1,) The number of free coefficients in the active variables."""
        return self.trace.points["size"]

    @property
    def convex(self) -> Bools:
        """For each segment, whether Q is positive definite."""
        return self.trace.points["nonpositive"] == 0

    @property
    def tied(self) -> Bools:
        """For each turning point, whether several indices hit their boundaries there."""
        return self.trace.points["tied"] != 0

    @property
    def jumps(self) -> Ints:
        return np.flatnonzero(self.trace.points["kind"] == JUMP)

    @property
    def is_jumping(self) -> bool:
        """Whether the path would jump at its next fold."""
        if self.at_folds != "auto":
            return self.at_folds == "jump"
        ends_lowest = self.lambdas[-1] == self.lowest
        return bool(len(self.jumps) and self.convex[-1] and ends_lowest)

    @property
    def shortfall(self) -> str | None:
        """What to tell the user, if the path stopped before the end asked for."""
        if self.stop_reason not in ADVICE:
            return None
        return (
            f"the path stopped after {self.n_steps} steps, having reached "
            f"lambda = {self.lowest:.6g}: {ADVICE[self.stop_reason]}"
        )

    @property
    def is_least_squares(self) -> bool:
        """Whether the loss is least squares, whose selection rules estimate the noise level."""
        return False

    @property
    def curvature(self) -> float:
        """The mean second derivative of the loss at the null model."""
        return 1.0

    @property
    def has_intercept(self) -> bool:
        return self.model.fit_intercept and not self.is_of_hazards

    @property
    def is_of_hazards(self) -> bool:
        """Whether the coefficients are log hazard ratios."""
        return False

    def label(self, j: int) -> str:
        """The name of column j of `trace`: a group's name if there are groups."""
        return self.model.groups.names[j] if self.model.groups else self.column_name(j)

    def column_name(self, j: int) -> str:
        return self.names[j] if self.names else f"x{j}"

    def levels(self, lam: ArrayLike) -> Floats:
        """A user's `lam` as an array of no or one dimension, all of which the path has reached."""
        levels = inputs.as_levels(lam)
        if levels.size and levels.min() < self.lowest:
            asked = float(levels.min())
            advice = f"; go on with path.extend(lam_min={asked:.6g})"
            if self.stop_reason in ADVICE:
                advice = f": {ADVICE[self.stop_reason]}"
            raise LevelNotReachedError(
                f"lam={asked:.6g} is below the lowest level that the path reached, "
                f"{self.lowest:.6g}{advice}"
            )
        return levels

    def locate(self, lam: ArrayLike) -> Places:
        """The first visit (2.8) to each level."""
        return first_visits(self.lambdas, self.levels(lam).reshape(-1))

    def size_at(self, lam: ArrayLike) -> Ints:
        """The number of active variables on the step that first reaches each level."""
        return self.trace.points["size"][self.locate(lam).step]

    def holding(self, source: Source | None) -> Self:
        """The same path with this data, or with none."""
        return replace(self, source=source)

    def for_keeping(self) -> Self:
        """The path as an estimator keeps it: able to answer look-ups, but not holding X."""
        return self.holding(None)

    def source_from(self, X: Any, y: Any) -> Source:
        """The data that a user gives again, or else that which the path holds."""
        if isinstance(X, SufficientStats):
            return accumulated_of(X)
        if X is not None:
            return self.rows_from(X, y)
        if y is not None:
            raise ValueError("y was given without X; pass both, or neither")
        if self.source is None:
            raise ValueError("this path, being stored or copied, holds no data: pass X and y again")
        return self.source

    def rows_from(self, X: Any, y: Any) -> Rows:
        return as_rows(X, y)

    def design_on(self, source: Source) -> Design:
        """The standardised columns of `source`, which must be the data of this path."""
        return design_again(source, self.model, self.scale.moments, self.names)

    @property
    @abstractmethod
    def intercepts(self) -> Floats:
        """(K + 1,)"""

    @abstractmethod
    def coef(self, levels: Floats) -> Floats:
        """(L, p) at L levels that were reached."""

    @abstractmethod
    def intercept(self, levels: Floats) -> Floats:
        """(L,)"""

    def outline(self) -> tuple[Floats, Ints, Floats]:
        """Levels (L,), columns (d,) and coefficients (L, d) for straight lines to join.

        A group, or a variable with several outputs, is given as the norm of its coefficients.
        """
        coefs = self.coefs
        if self.model.has_blocks:
            coefs = self._by_point(self.trace.beta * self.scale.y_unit)
        used = np.unique(coefs.indices)
        return self.lambdas, used, coefs[:, used].toarray()

    @abstractmethod
    def extended(self, request: Request, source: Source | None = None) -> Self:
        """The longer path that `request` asks for, by default on the data that this one holds."""

    def _by_point(self, entries: Any) -> Any:
        """A value for each entry of the trace as a sparse (K + 1, p) array, which owns them."""
        parts = (entries, self.trace.column.copy(), self.trace.starts.copy())
        matrix = sparse.csr_array(parts, shape=(len(self.trace), self.block_count))
        matrix.sort_indices()
        return matrix
