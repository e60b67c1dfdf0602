"""How a split's path is scored: exactly for squared error, and otherwise on a grid.

A measure also says which levels are tried, and when they have gone far enough.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np

from plus_py._util.matrices import row_products
from plus_py._util.types import Floats, Ints
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.paths.gridded import AS_LOW, Gridded
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.piecewise import Piecewise, visits
from plus_py.tuning.deviances import Score, dense_block
from plus_py.tuning.held_out import Curve, HeldOut
from plus_py.tuning.splits import Split, Splits
from plus_py.tuning.task import Task

# The minimum is clearly passed at this share of its level, if the error is a standard error up.
PASSED = 0.7

# Exact curves are traced to lambda_max / 4, then to 0.6 of the last level each round, and from
# lambda_max / 1000 straight to 0.
_FIRST = 0.25
_NEXT = 0.6
_LAST = 1e-3

# A grid has 20 levels to a decade, taken 6 at a time, down to where lambda is lost in rounding.
_GRID = 10 ** -(np.arange(13 * 20 + 1) / 20)
_ROUND = 6
# From here on it ends as soon as no lower error is to be had. That is glmnet's last level.
_USUAL_END = 80
# The error has stopped falling if a round lowers it by less than this share, and the paths' last
# turning points are this many times as high.
_LEVELLED = 1e-4
_LONG_PAST = 100


class Measure(Protocol):
    """For the splits of one model."""

    @property
    def unit(self) -> float:
        """That of y and lambda in the curves."""

    def levels(self, lowest: Callable[[], float]) -> Iterator[float]:
        """How far to trace in each round. `lowest` gives the level that the last one reached."""

    def at_or_below(self, level: float) -> float:
        """The nearest level that can be scored."""

    def curve(self, path: Any, split: Split, level: float, so_far: Any) -> Curve:
        """The split's error down to `level` or as far as `path` goes. It extends `so_far`."""

    def mixture(self, curves: Sequence[Any], weights: Floats) -> Curve:
        """The weighted mean of the splits' curves."""

    def own_error(self, refit: Any, splits: Splits, level: float) -> Curve:
        """The error on the held-out rows of the path that was fitted to all rows."""

    def is_spent(self, errors: HeldOut, paths: Sequence[PathCore]) -> bool:
        """Whether lower levels can give no lower error, although it has not clearly risen."""


@dataclass(frozen=True)
class ExactSquaredError:
    """The held-out squared error of a least squares path is piecewise quadratic in lambda."""

    task: Task
    lam_max: float
    unit: float

    def levels(self, lowest: Callable[[], float]) -> Iterator[float]:
        level = _FIRST * self.lam_max
        while level > _LAST * self.lam_max:
            yield level
            level = _NEXT * lowest()
        yield level
        yield 0.0

    def at_or_below(self, level: float) -> float:
        return level

    def curve(self, path: LinearCore, split: Split, level: float, so_far: Any) -> Piecewise:
        rows = self.task.rows
        parts = visits(path.lambdas / self.unit)
        starts = np.maximum(parts.step - 1, 0)
        points, place = _compacted(np.concatenate([starts, parts.step]), len(path.trace))
        entries, owner = path.trace.entries_of(points)
        used, column = _compacted(path.trace.column[entries], path.p)
        coefs = np.zeros((len(points), len(used)))
        coefs[owner, column] = path.trace.beta[entries]
        moments = path.scale.moments
        X = dense_block(rows.table, split.test, used) - moments.x_mean[used]
        fitted = row_products(coefs, X * path.scale.to_user[used])
        residuals = (rows.y[split.test] - moments.y_mean - fitted) / self.unit
        before, after = residuals[place].reshape(2, len(starts), len(split.test))
        w = split.test_weight / (split.test_weight.sum() or 1.0)
        squares = (
            np.einsum("ij,ij,j->i", each, each, w) for each in (before, after, after - before)
        )
        return Piecewise.along(parts, *squares)

    def mixture(self, curves: Sequence[Piecewise], weights: Floats) -> Piecewise:
        mean = Piecewise.mixture(curves, weights)
        # Where the null model was scored, the fit on all rows must be null too.
        mean = mean.starting_at(self.lam_max / self.unit)
        return mean.above((self.task.request.lam_min or 0.0) / self.unit)

    def own_error(self, refit: LinearCore, splits: Splits, level: float) -> Piecewise:
        return self.curve(refit, splits.pooled, level, None)

    def is_spent(self, errors: HeldOut, paths: Sequence[PathCore]) -> bool:
        return False


@dataclass(frozen=True)
class OnAGrid:
    """Any score, of the solutions at fixed shares of lambda_max."""

    task: Task
    lam_max: float
    score: Score
    unit: float = 1.0

    @cached_property
    def grid(self) -> Floats:
        grid = _GRID * self.lam_max if self.lam_max else np.zeros(1)
        lam_min = self.task.request.lam_min
        return grid if lam_min is None else np.append(grid[grid > lam_min], lam_min)

    def levels(self, lowest: Callable[[], float]) -> Iterator[float]:
        last = len(self.grid) - 1
        ends = {*range(_ROUND - 1, last, _ROUND), min(_USUAL_END, last), last}
        return iter(self.grid[sorted(ends)].tolist())

    def at_or_below(self, level: float) -> float:
        return float(self.grid[min(int(np.sum(self.grid > level)), len(self.grid) - 1)])

    def curve(self, path: PathCore, split: Split, level: float, so_far: Gridded | None) -> Gridded:
        return self._extended(so_far, path, level, lambda *fits: self._scores(fits, split))

    def mixture(self, curves: Sequence[Gridded], weights: Floats) -> Gridded:
        mean = Gridded.mixture(curves, weights)
        if not np.isfinite(mean.values).any():
            raise ValueError(
                "the held-out error overflows, or is not a number, at every level: a row lies far "
                "outside the others, or the score is not defined on some fold"
            )
        return mean

    def own_error(self, refit: PathCore, splits: Splits, level: float) -> Gridded:
        def mean_score(*fits: Any) -> Floats:
            return splits.shares @ np.array([self._scores(fits, split) for split in splits.each])

        return self._extended(None, refit, level, mean_score)

    def is_spent(self, errors: HeldOut, paths: Sequence[PathCore]) -> bool:
        values = cast(Gridded, errors.credible).values
        if len(values) <= _USUAL_END:
            return False
        rounding = AS_LOW * abs(values[np.isfinite(values).argmax()])
        margin = max(_LEVELLED * abs(errors.least), rounding)
        if values[-1] > errors.least + margin:
            return True
        has_levelled = values[-1 - _ROUND] <= values[-1] + margin
        return bool(has_levelled) and not any(_turns_below(path, errors.lowest) for path in paths)

    def _extended(
        self, so_far: Gridded | None, path: PathCore, level: float, score: Callable[..., Floats]
    ) -> Gridded:
        known = np.empty(0) if so_far is None else so_far.values
        # A path that stops above the first level is scored there as the last fit that it has.
        count = max(1, int(np.count_nonzero(self.grid >= max(level, path.lowest))))
        levels = np.maximum(self.grid[len(known) : count], path.lowest)
        coefs = path.coef(levels)
        used = np.flatnonzero(coefs.any(axis=0))
        values = np.append(known, score(coefs[:, used], used, path.intercept(levels)))
        return Gridded(self.grid[: len(values)], values)

    def _scores(self, fits: tuple[Any, ...], split: Split) -> Floats:
        coefs, used, intercepts = fits
        if not len(split.test):
            return np.zeros(len(intercepts))
        with np.errstate(all="ignore"):
            scores = self.score(coefs, used, intercepts, split)
        return np.nan_to_num(scores, nan=np.inf, posinf=np.inf, neginf=np.inf)


def _compacted(values: Ints, count: int) -> tuple[Ints, Ints]:
    """`numpy.unique` with its inverse, for values below `count`, without sorting."""
    is_present = np.zeros(count, dtype=bool)
    is_present[values] = True
    return np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[values]


def _turns_below(path: PathCore, level: float) -> bool:
    """Whether the path may have a turning point below `level`, or not far above it."""
    if isinstance(path, GridCore):  # which sees no turn ahead, but for a variable that is missing
        sizes = path.trace.points["size"][path.lambdas < _LONG_PAST * level]
        could_be_active = np.count_nonzero(path.scale.moments.x_rms)
        return bool((sizes < could_be_active).any())
    turns = path.lambdas[path.lambdas > 0]
    return path.lowest > 0 or bool((turns < _LONG_PAST * level).any())
