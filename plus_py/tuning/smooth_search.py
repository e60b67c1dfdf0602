"""Choosing lambda for a general loss, by a criterion or by held-out deviance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plus_py._util.types import Floats
from plus_py.engine.request import Request
from plus_py.fitting import continuing
from plus_py.fitting.smooth import fit_smooth
from plus_py.losses.rowwise import Loss
from plus_py.paths.piecewise import visits
from plus_py.paths.smooth_core import SmoothCore
from plus_py.problem.model import Model
from plus_py.problem.source import Rows
from plus_py.stats.criteria import size_penalty
from plus_py.tuning.cross_validation import PASSED
from plus_py.tuning.splits import Split, run_all, standard_error

CRITERIA = ("aic", "bic", "ebic")
_NEXT = 0.7  # a criterion's path is traced in rounds, each to this share of the last level
_AS_LOW = 1e-12  # values that differ by this share are equal but for rounding
_LEAST = 1e-4  # of lambda_max
# The levels of cross-validation, over lambda_max: 20 to a decade, taken 6 at a time.
_GRID = 10 ** -(np.arange(81) / 20)
_ROUND = 6


@dataclass(frozen=True)
class Task:
    """All that defines a fit but its level."""

    rows: Rows
    model: Model
    request: Request
    loss: Loss
    offset: Floats | None

    def start(self, model: Model | None = None) -> SmoothCore:
        """The path of the null model alone."""
        request = self.request.down_to_share(1.0)
        return fit_smooth(self.rows, model or self.model, request, self.loss, self.offset)

    def reach(self, path: SmoothCore, level: float) -> SmoothCore:
        return continuing.reach(path.holding(self.rows), level, self.request)


class Tuned(NamedTuple):
    """The level chosen. It is `cut_short` if a path that stopped might have given a better one."""

    path: SmoothCore
    lam: float
    cut_short: SmoothCore | None
    score: float = 0.0
    levels: Floats | None = None
    deviances: Floats | None = None  # (splits, levels), each a mean over held-out rows


def at_level(task: Task, level: float) -> Tuned:
    path = task.reach(task.start(), level)
    return Tuned(path, max(level, path.lowest), path if path.lowest > level else None)


def by_criterion(task: Task, rule: str) -> Tuned:
    """The least deviance plus size penalty, over the nodes at which new levels are reached."""
    path = task.start()
    n = path.n
    p = path.p
    intercept = task.model.fit_intercept
    while True:
        points = path.record.nodes.points
        points = points[visits(points["lam"]).step]
        cost = size_penalty(rule, points["size"], intercept, n, p)
        values = n * points["deviance"] + cost
        best = _first_least(values)
        level = float(points["lam"][best])
        lowest = path.lowest
        # The deviance is not negative, so a model that costs this much cannot win.
        beaten = cost[-1] >= values[best] or (
            lowest <= _NEXT**3 * level and lowest * n**0.5 <= _noise(path)
        )
        if beaten or lowest == 0 or path.shortfall:
            return Tuned(path, level, path if path.shortfall and level < lowest / _NEXT else None)
        path = task.reach(path, _NEXT * lowest if lowest > _LEAST * path.lambdas[0] else 0.0)


def _first_least(values: Floats) -> int:
    """The first that is least but for rounding, which can even make a deviance negative."""
    size = abs(values[np.isfinite(values).argmax()])
    return int(np.argmax(values <= values.min() + _AS_LOW * size))


def _noise(path: SmoothCore) -> float:
    """Twice the null model's standard deviation of a row's gradient."""
    return 2 * float(np.sqrt(path.objective.curvature))


def by_deviance(task: Task, splits: Sequence[Split], one_se: bool, n_jobs: int | None) -> Tuned:
    """The least held-out deviance, on a grid that goes on until its minimum is clearly passed."""
    path = task.start()
    grid = _GRID * path.lambdas[0]
    weights = np.array([split.test_weight.sum() for split in splits])
    weights /= weights.sum()
    paths: Sequence[SmoothCore] = [_start_split(task, *split) for split in enumerate(splits)]
    deviances = np.empty((len(splits), 0))
    for count in range(_ROUND, len(grid) + _ROUND, _ROUND):
        calls = [
            (task, own, split, grid[count - _ROUND : count], count == _ROUND)
            for own, split in zip(paths, splits, strict=True)
        ]
        traced, scores = zip(*run_all(_score_split, calls, n_jobs), strict=True)
        # A split that stops above every level here is scored at the lowest that it reached.
        reached = max(min(map(len, scores)), count == _ROUND)
        paths = traced
        stopped = next((own for own in traced if own.lowest > grid[:count][-1]), None)
        deviances = np.hstack([deviances, [row[:reached] for row in scores]])
        mean = weights @ deviances
        levels = grid[: deviances.shape[1]]
        best = _first_least(mean)
        if not np.isfinite(mean[best]):
            raise ValueError(
                "the held-out deviance overflows at every level: a row lies far outside the others"
            )
        bound = mean[best] + standard_error(deviances[:, best], weights)
        passed = levels[-1] <= PASSED * levels[best]
        if stopped or (passed and mean[-1] > bound):
            break
    level = float(levels[np.argmax(mean <= bound) if one_se else best])
    path = task.reach(path, level)
    cut_short = None
    if path.lowest > level:
        cut_short = path
    elif not passed:
        cut_short = stopped
    return Tuned(path, max(level, path.lowest), cut_short, float(mean[best]), levels, deviances)


def _start_split(task: Task, i: int, split: Split) -> SmoothCore:
    try:
        return task.start(split.model(task.model))
    except ValueError as error:
        raise ValueError(f"in the training rows of fold {i}, {error}") from None


def _score_split(
    task: Task, path: SmoothCore, split: Split, levels: Floats, first_round: bool
) -> tuple[SmoothCore, Floats]:
    path = task.reach(path, float(levels[-1]))
    reached = levels[levels >= path.lowest]
    if first_round and not len(reached):
        reached = np.array([path.lowest])
    coefs = path.coef(reached)[:, path.used]
    test = split.test[split.test_weight > 0]
    w = split.test_weight[split.test_weight > 0]
    linear = (task.rows.table.values[:, path.used][test] @ coefs.T + path.intercept(reached)).T
    linear += 0.0 if task.offset is None else task.offset[test]
    with np.errstate(all="ignore"):
        scores = [2 * task.loss.value(task.rows.y[test], row) @ (w / w.sum()) for row in linear]
    return path, np.nan_to_num(scores, nan=np.inf, posinf=np.inf)  # a mean that overflowed
