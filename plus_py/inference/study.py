"""The data of the refits, and how many columns its rows can bear."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.engine.smooth.objective import stand_ins
from plus_py.inference.unpenalised import Unpenalised
from plus_py.losses.cox import Cox
from plus_py.losses.families import likelihood_of
from plus_py.losses.likelihood import Diagonal, Likelihood
from plus_py.losses.rowwise import Binomial, Gaussian, Poisson
from plus_py.problem import inputs
from plus_py.problem.designs.protocol import Moments, RowDesign
from plus_py.stats.weights import are_whole
from plus_py.tuning.task import Task

_ROWS_PER_COLUMN = 2
_EVENTS_PER_COLUMN = 5  # with fewer, a maximum likelihood estimate is far too large
_MOST_ENTRIES = 2**26  # of a refit's dense columns: 512 MiB


@dataclass(frozen=True)
class Study:
    """A task's standardised columns and its likelihood."""

    design: RowDesign
    moments: Moments
    likelihood: Likelihood
    has_intercept: bool
    null: Floats  # (n,) the linear predictor from which every refit starts
    observations: float  # the sum of the weights if they are counts; else what the rows are worth
    cluster: Ints | None  # (n,) the group of each row, if rows may be correlated

    @classmethod
    def of(cls, task: Task, is_robust: bool, cluster: Ints | None) -> "Study":
        """With robust errors the weights' scale means nothing, unless y holds rates or shares."""
        rows = task.rows
        design, moments = rows.summarised(task.model)
        w = task.model.row_weights(len(rows.y)) / moments.n
        y = rows.y if task.loss else rows.y - moments.y_mean
        likelihood = likelihood_of(task.loss or Gaussian(), y, w, rows.follow_up)
        has_intercept = task.model.fit_intercept and not isinstance(task.loss, Cox)
        null = inputs.as_offset(task.offset if task.loss else None, rows.table)[stand_ins(w)]
        if has_intercept and task.loss:
            null = null + task.with_model(groups=None).fit().intercepts[0]
        are_counts = not is_robust or not are_whole(rows.y)
        observations = moments.n if are_counts else 1 / float((w**2).sum())
        return cls(design, moments, likelihood, has_intercept, null, observations, cluster)

    @cached_property
    def row_count(self) -> int:
        return int(np.count_nonzero(self.likelihood.w))

    @cached_property
    def independent_units(self) -> int:
        """The number of clusters, or else of rows."""
        if self.cluster is None:
            return self.row_count
        return len(np.unique(self.cluster[self.likelihood.w > 0]))

    @property
    def is_least_squares(self) -> bool:
        return type(self.likelihood.family) is Gaussian

    @cached_property
    def has_free_variance(self) -> bool:
        """Whether y holds counts or proportions, which can vary more than the family says."""
        y = self.likelihood.y
        family = self.likelihood.family
        return isinstance(family, Poisson) or (isinstance(family, Binomial) and not are_whole(y))

    @cached_property
    def events(self) -> float:
        """The events, the total count or the size of the rarer class. Least squares needs none."""
        if self.is_least_squares:
            return np.inf
        mean = float((self.likelihood.w * self.likelihood.y).sum())
        is_binomial = isinstance(self.likelihood.family, Binomial)
        return round(self.observations * (min(mean, 1 - mean) if is_binomial else mean), 6)

    @cached_property
    def most_columns(self) -> int:
        """A refit's column limit: 1 per 2 rows or clusters, 1 per 5 events, and 512 MiB in all."""
        by_memory = _MOST_ENTRIES / len(self.null)
        by_rows = self.independent_units / _ROWS_PER_COLUMN
        most = min(by_rows, self.events / _EVENTS_PER_COLUMN, by_memory)
        return max(int(most), 1)

    def columns(self, columns: Ints) -> Floats:
        return self.design.columns(columns)[:, stand_ins(self.likelihood.w)]

    def refit(self, columns: Ints) -> Unpenalised:
        """The unpenalised fit of these columns. Any intercept is its last coefficient."""
        ones = np.ones((int(self.has_intercept), len(self.null)))
        return Unpenalised.of(self.likelihood, np.vstack([self.columns(columns), ones]), self.null)

    def freedom_left(self, fit: Unpenalised) -> float:
        """The residual df. A weighted count is several observations; a weighted rate is one."""
        are_counts = isinstance(self.likelihood.family, Poisson) and are_whole(self.likelihood.y)
        return (self.observations if are_counts else self.row_count) - fit.rank

    def dispersion(self, fit: Unpenalised) -> float:
        """About Pearson's estimate, which for least squares is sigma^2; or 1 if it is fixed."""
        left = self.freedom_left(fit)
        if not (self.is_least_squares or self.has_free_variance):
            return 1.0
        if left <= 0 or not isinstance(fit.W, Diagonal):
            return np.nan
        counted = self.likelihood.w > 0
        w = self.likelihood.w[counted]
        variance = fit.W.h[counted] / w
        # No row is divided by less than the median, lest one surprising event decide it all.
        divisor = np.maximum(variance, np.median(variance) or variance.max())
        squares = self.likelihood.pull(fit.linear)[counted] ** 2 / w
        total = (squares / divisor).sum() / (variance / divisor).mean()
        n = self.moments.n if self.is_least_squares else self.observations
        return float(n * total / left)
