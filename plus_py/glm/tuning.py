"""Choosing lambda for a general loss, by a criterion or by held-out deviance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plus_py import folds, reaching
from plus_py._types import Floats
from plus_py.cross_validation import PASSED
from plus_py.folds import Fold
from plus_py.glm import fitting
from plus_py.glm.losses import Loss
from plus_py.glm.path import GLMPath
from plus_py.piecewise import visits
from plus_py.problem import Model
from plus_py.problem.source import Rows
from plus_py.selection import size_penalty
from plus_py.tracing import Request

CRITERIA = ("aic", "bic", "ebic")
_NEXT = 0.7  # a criterion's path is traced in rounds, each to this share of the last level
_LEAST = 1e-4  # of lambda_max
# The levels of cross-validation, over lambda_max: 20 to a decade, taken 6 at a time.
_GRID, _ROUND = 10 ** -(np.arange(81) / 20), 6


@dataclass(frozen=True)
class Task:
    """All that defines a fit but its level."""

    rows: Rows
    model: Model
    request: Request
    loss: Loss
    offset: Floats | None

    def start(self, model: Model | None = None) -> GLMPath:
        """The path of the null model alone."""
        request = replace(self.request, lam_min=None, lam_min_ratio=1.0)
        return fitting.fit(self.rows, model or self.model, request, self.loss, self.offset)

    def reach(self, path: GLMPath, level: float) -> GLMPath:
        return reaching.reach(replace(path, _source=self.rows), level, self.request)


class Tuned(NamedTuple):
    """The level chosen. It is `cut_short` if a path that stopped might have given a better one."""

    path: GLMPath
    lam: float
    cut_short: GLMPath | None
    score: float = 0.0
    levels: Floats | None = None
    deviances: Floats | None = None  # (folds, levels), each a mean over held-out rows


def at_level(task: Task, level: float) -> Tuned:
    path = task.reach(task.start(), level)
    return Tuned(path, max(level, path._lowest), path if path._lowest > level else None)


def by_criterion(task: Task, rule: str) -> Tuned:
    """The least deviance plus size penalty, over the nodes at which new levels are reached."""
    path = task.start()
    n, p, intercept = path.n_samples, path.n_features, task.model.fit_intercept
    while True:
        points = path._record.nodes.points
        points = points[visits(points["lam"]).step]
        cost = size_penalty(rule, points["size"], intercept, n, p)
        values = 2 * n * points["mse"] + cost
        best = _first_least(values)
        level, lowest = float(points["lam"][best]), path._lowest
        # The deviance is not negative, so a model that costs this much cannot win.
        beaten = cost[-1] >= values[best] or (
            lowest <= _NEXT**3 * level and lowest * n**0.5 <= _noise(path)
        )
        if beaten or lowest == 0 or path._shortfall():
            return Tuned(
                path, level, path if path._shortfall() and level < lowest / _NEXT else None
            )
        path = task.reach(path, _NEXT * lowest if lowest > _LEAST * path.lambdas[0] else 0.0)


def _first_least(values: Floats) -> int:
    """The first that is least but for rounding, which can even make a deviance negative."""
    size = abs(values[np.isfinite(values).argmax()])
    return int(np.argmax(values <= values.min() + 1e-12 * size))


def _noise(path: GLMPath) -> float:
    """Twice the null model's standard deviation of a row's gradient."""
    return 2 * float(np.sqrt(path._objective.curvature))


def by_deviance(task: Task, splits: Sequence[Fold], one_se: bool, n_jobs: int | None) -> Tuned:
    """The least held-out deviance, on a grid that goes on until its minimum is clearly passed."""
    path = task.start()
    grid, weights = _GRID * path.lambdas[0], np.array([fold.test_weight.sum() for fold in splits])
    weights /= weights.sum()
    paths: Sequence[GLMPath] = [_start_fold(task, *fold) for fold in enumerate(splits)]
    deviances = np.empty((len(splits), 0))
    for count in range(_ROUND, len(grid) + _ROUND, _ROUND):
        calls = [
            (task, own, fold, grid[count - _ROUND : count], count == _ROUND)
            for own, fold in zip(paths, splits, strict=True)
        ]
        traced, scores = zip(*folds.run_all(_score_fold, calls, n_jobs), strict=True)
        # A fold that stops above every level here is scored at the lowest that it reached.
        reached = max(min(map(len, scores)), count == _ROUND)
        paths, stopped = (
            traced,
            next((own for own in traced if own._lowest > grid[:count][-1]), None),
        )
        deviances = np.hstack([deviances, [row[:reached] for row in scores]])
        mean, levels = weights @ deviances, grid[: deviances.shape[1]]
        best = _first_least(mean)
        if not np.isfinite(mean[best]):
            raise ValueError(
                "the held-out deviance overflows at every level: a row lies far outside the others"
            )
        bound = mean[best] + folds.standard_error(deviances[:, best], weights)
        passed = levels[-1] <= PASSED * levels[best]
        if stopped or (passed and mean[-1] > bound):
            break
    level = float(levels[np.argmax(mean <= bound) if one_se else best])
    path = task.reach(path, level)
    cut_short = path if path._lowest > level else None if passed else stopped
    return Tuned(path, max(level, path._lowest), cut_short, float(mean[best]), levels, deviances)


def _start_fold(task: Task, i: int, fold: Fold) -> GLMPath:
    try:
        return task.start(fold.model(task.model))
    except ValueError as error:
        raise ValueError(f"in the training rows of fold {i}, {error}") from None


def _score_fold(
    task: Task, path: GLMPath, fold: Fold, levels: Floats, first_round: bool
) -> tuple[GLMPath, Floats]:
    path = task.reach(path, float(levels[-1]))
    reached = levels[levels >= path._lowest]
    if first_round and not len(reached):
        reached = np.array([path._lowest])
    coefs = path.coef(reached)[:, path._used]
    test, w = fold.test[fold.test_weight > 0], fold.test_weight[fold.test_weight > 0]
    linear = (task.rows.table.values[:, path._used][test] @ coefs.T + path.intercept(reached)).T
    linear += 0.0 if task.offset is None else task.offset[test]
    with np.errstate(all="ignore"):
        scores = [2 * task.loss.value(task.rows.y[test], row) @ (w / w.sum()) for row in linear]
    return path, np.nan_to_num(scores, nan=np.inf, posinf=np.inf)  # a mean that overflowed
