"""A split's held-out error as a curve over lambda: exact, on a grid of levels, or by model size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plus_py._util.matrices import row_products
from plus_py._util.types import Floats, Ints
from plus_py.engine.grid.levels import TALL_LAM_MIN_RATIO, WIDEST_STEP, standard_levels
from plus_py.paths.core import PathCore
from plus_py.paths.gridded import Gridded
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.piecewise import Piecewise, visits
from plus_py.problem.scaling import EPS
from plus_py.tuning.scores import Score, dense_block, deviance
from plus_py.tuning.scout import NEXT
from plus_py.tuning.splits import Split, Splits
from plus_py.tuning.task import Task

# The first round on an exact curve ends at 0.25 lambda_max: few searches could stop any higher.
_FIRST = 0.25
# A round on a grid has this many levels, which halve lambda.
_LEVELS_PER_ROUND = 6
# glmnet's grid ends at 1e-4 lambda_max. Below that, stop if a round gains under 1e-4 of the error.
NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class ExactSquaredError:
    """The held-out squared error of a least squares path is piecewise quadratic in lambda."""

    lam_max: float  # of the fit on all rows
    unit: float  # of y and lambda in the curves
    is_brief: bool

    def end_of_round_after(self, level: float) -> float:
        """Where the next round ends. Past a grid's usual end that is 0, unless `is_brief`."""
        last = EPS if self.is_brief else NEXT * TALL_LAM_MIN_RATIO
        is_deep = level <= last * self.lam_max
        return 0.0 if is_deep else min(NEXT * level, _FIRST * self.lam_max)

    def curve(
        self, task: Task, path: LinearCore, split: Split, level: float, so_far: Any = None
    ) -> Piecewise:
        """The split's error, as far as `path` goes."""
        parts = visits(path.lambdas / self.unit)
        starts = np.maximum(parts.step - 1, 0)
        points, place = _compacted(np.concatenate([starts, parts.step]), len(path.trace))
        entries, owner = path.trace.entries_of(points)
        used, column = _compacted(path.trace.column[entries], path.p)
        coefs = np.zeros((len(points), len(used)))
        coefs[owner, column] = path.trace.beta[entries]
        moments = path.scale.moments
        X = dense_block(task.rows.table, split.test, used) - moments.x_mean[used]
        fitted = row_products(coefs, X * path.scale.to_user[used])
        residuals = (task.rows.y[split.test] - moments.y_mean - fitted) / self.unit
        before, after = residuals[place].reshape(2, len(starts), len(split.test))
        w = split.test_weight / (split.test_weight.sum() or 1.0)
        squares = (
            np.einsum("ij,ij,j->i", each, each, w) for each in (before, after, after - before)
        )
        return Piecewise.along(parts, *squares)

    def aligned(self, curves: Sequence[Piecewise], paths: Sequence[PathCore]) -> list[Piecewise]:
        """The splits' curves, starting where the fit on all rows is null too."""
        return [curve.starting_at(self.lam_max / self.unit) for curve in curves]

    def own_error(self, task: Task, path: Any, splits: Splits, level: float) -> Piecewise:
        """The error on the held-out rows of the path that was fitted to all rows."""
        return self.curve(task, path, splits.pooled, level)


@dataclass(frozen=True)
class OnAGrid:
    """Any score, of the fits at given levels. The first level stands for the null model."""

    levels: Floats  # falling
    score: Score
    # If given, level k stands for each path's own best fit with at most sizes[k] variables.
    sizes: Ints | None = None
    unit: float = 1.0

    def end_of_round_after(self, level: float) -> float:
        usual_end = self.levels[self.levels >= NEGLIGIBLE * self.levels[1]][-1]
        ends = np.append(self.levels[_LEVELS_PER_ROUND::_LEVELS_PER_ROUND], usual_end)
        return float(ends[ends < level].max(initial=self.levels[-1]))

    def curve(
        self, task: Task, path: PathCore, split: Split, level: float, so_far: Any = None
    ) -> Gridded:
        """The split's error down to `level`, or as far as `path` goes. It extends `so_far`."""
        known = np.empty(0) if so_far is None else so_far.values
        (errors,) = self._errors(task, path, [split], level, len(known))
        values = np.append(known, errors)
        if np.isinf(values).all():
            raise ValueError("the score is not defined, or the error overflows, at every level")
        return Gridded(self.levels[: len(values)], values)

    def aligned(self, curves: Sequence[Gridded], paths: Sequence[PathCore]) -> list[Gridded]:
        """The splits' curves, with the null model at a level where every path has it."""
        top = max(self.levels[0], *(path.lam_max for path in paths))
        return [replace(curve, levels=np.append(top, curve.levels[1:])) for curve in curves]

    def own_error(self, task: Task, path: PathCore, splits: Splits, level: float) -> Gridded:
        """The error on the held-out rows of the path that was fitted to all rows."""
        errors = self._errors(task, path, splits.each, level, 0)
        curves = [Gridded(self.levels[: len(each)], each) for each in errors]
        return Gridded.mixture(curves, splits.shares)

    def _errors(
        self, task: Task, path: PathCore, splits: Sequence[Split], level: float, first: int
    ) -> Floats:
        """The errors (splits, L) from level number `first` on; infinite where there is no score."""
        if self.sizes is None:
            # A path that stops above the first of the others is scored there by its last fit.
            count = max(2, np.count_nonzero(self.levels >= max(level, path.lowest)))
            levels = np.append(path.lam_max, self.levels[1:count].clip(path.lowest))
        else:
            levels = levels_by_size(task, path, self.sizes)
        levels = levels[first:]
        fits = task.relaxed(path, np.unique(levels)[::-1])
        errors = np.zeros((len(splits), len(levels)))
        with np.errstate(all="ignore"):
            for row, split in zip(errors, splits, strict=True):
                if len(split.test) and len(levels):
                    row[:] = self.score(task, fits, levels, split)
        if task.relax:
            errors[:, ~np.isin(levels.clip(max=path.lam_max), fits.lambdas)] = np.inf
        return np.where(np.isfinite(errors), errors, np.inf)


Measure = ExactSquaredError | OnAGrid


def measure_for(
    task: Task, path: PathCore, score: Score | None, most: int | None, is_brief: bool
) -> Measure:
    """How to measure a search's errors. `most` is max_variables; `path` is fitted to all rows."""
    if most is not None:
        sizes = np.unique(np.append(np.round(1 / standard_levels(1.0)).clip(max=most), 0))
        sizes = sizes[sizes >= path.trace.points["size"][0]].astype(np.intp)
        if not len(sizes):
            raise ValueError(f"max_variables={most} is less than the number of unpenalised columns")
        sizes = np.union1d(sizes, path.trace.points["size"][0])
        levels, first = np.unique(levels_by_size(task, path, sizes), return_index=True)
        return OnAGrid(levels[::-1], score or deviance, sizes[first][::-1])
    if not (score or task.loss or task.grid_tol or task.relax):
        return ExactSquaredError(path.lam_max, path.scale.y_unit, is_brief)
    levels = np.unique(standard_levels(path.lam_max))[::-1]
    lam_min = task.request.lam_min
    if lam_min is not None:
        levels = np.append(levels[levels > lam_min], lam_min)
    return OnAGrid(np.append(levels[0] / WIDEST_STEP, levels), score or deviance)


def levels_by_size(task: Task, path: PathCore, sizes: Ints) -> Floats:
    """For each size, the lowest level with at most so many variables, before it has twice as many.

    Variables also leave a path, so a size can come back with better variables and less shrinkage.
    """
    parts = visits(path.lambdas)
    size = path.trace.points["size"][parts.step]
    largest_so_far = np.maximum.accumulate(path.trace.points["size"])[parts.step]
    is_allowed = (size <= sizes[:, None]) & (largest_so_far <= 2 * sizes[:, None])
    return np.where(is_allowed, parts.low, path.lam_max).min(axis=1).clip(task.request.lam_min or 0)


def _compacted(values: Ints, count: int) -> tuple[Ints, Ints]:
    """`numpy.unique` with its inverse, for values below `count`, without sorting."""
    is_present = np.zeros(count, dtype=bool)
    is_present[values] = True
    return np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[values]
