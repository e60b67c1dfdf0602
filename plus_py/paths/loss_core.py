"""The internal interface of a path that has a family, exact or on a grid."""

from abc import abstractmethod
from dataclasses import dataclass, replace

from plus_py._util.types import Floats, Ints
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.turning_points import Trace
from plus_py.losses.cox import Cox, PartialLikelihood
from plus_py.losses.families import Family, likelihood_of, rows_for, rows_of_outputs
from plus_py.losses.likelihood import Likelihood
from plus_py.paths.core import PathCore
from plus_py.problem import inputs
from plus_py.problem.source import Rows, Source


@dataclass(frozen=True, eq=False, repr=False)
class LossCore(PathCore):
    """A path whose look-ups solve (7.3), so that it keeps y and some of the columns."""

    objective: Objective  # of those columns alone
    has_offset: bool

    @property
    def family(self) -> Family:
        return self.objective.likelihood.family

    @property
    def curvature(self) -> float:
        return self.objective.curvature

    @property
    def is_of_hazards(self) -> bool:
        return isinstance(self.family, Cox)

    @property
    def offset(self) -> Floats:
        """(n,) on the scale of y."""
        return self.objective.offset * self.scale.y_unit

    @property
    def centres(self) -> Floats:
        """The columns' means if the objective has an intercept, and otherwise zeros."""
        return self.scale.moments.x_mean * self.objective.intercept

    def rows_from(self, X: object, y: object) -> Rows:
        categories = self.model.categories or False
        if self.model.outputs and len(self.model.outputs) == 1:
            return rows_of_outputs(inputs.as_table(X, keep_type=True, categories=categories), y)
        return rows_for(self.family, X, y, categories=categories, takes_labels=True)

    def rows_of(self, source: Source | None) -> Rows:
        """`source`, or else the data that the path holds."""
        source = source or self.source_from(None, None)
        if not isinstance(source, Rows):
            raise TypeError("a general loss needs the rows of X and y, not their SufficientStats")
        return source

    def likelihood_on(self, rows: Rows) -> Likelihood:
        """The likelihood of a y passed in again, with the weights and the strata of the fit."""
        fitted = self.objective.likelihood
        follow_up = None
        if rows.follow_up and isinstance(fitted, PartialLikelihood):
            follow_up = replace(rows.follow_up, stratum=fitted.follow_up.stratum)
        return likelihood_of(self.family, rows.y, self.objective.w[: len(rows.y)], follow_up)

    @property
    @abstractmethod
    def nodes(self) -> Trace:
        """All the solutions that are stored. `trace` lists some of them."""

    @abstractmethod
    def mean_loss(self, levels: Floats) -> Floats:
        """(L,) Half the mean deviance."""

    @abstractmethod
    def sizes(self, levels: Floats) -> Ints:
        """(L,) The numbers of active variables."""

    def parameters_at(self, levels: Floats) -> Ints:
        """(L,) As `parameters`."""
        return self.sizes(levels)

    @abstractmethod
    def df(self, levels: Floats) -> Floats:
        """(L,) (5.10), counting an intercept."""

    @abstractmethod
    def linear_at(self, level: float) -> Floats:
        """The linear predictor (n,) of the path's own rows, as its likelihood takes it."""
