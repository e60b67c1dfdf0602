"""The one search over lambda, for one model of any family: trace the splits, score, go on or stop.

This is ours, not the paper's. With a concave penalty the splits and the full data jump at different
levels, so a level does not name one model. Two checks deal with that.

- The fit on all rows has seen the held-out rows. If it is worse on them than the splits' fits, it
  is not the model that was scored, and is judged by its own error.
- If that fit becomes far better further down, the search goes on until the splits find it too.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.parallel import run_lazily
from plus_py._util.types import Ints
from plus_py.engine.grid.tolerances import DEFAULT_TOL
from plus_py.engine.request import NO_STEP_LIMIT
from plus_py.engine.state import StopReason
from plus_py.fitting.continuing import has_jumped_unasked
from plus_py.losses.cox import Cox
from plus_py.losses.rowwise import Binomial
from plus_py.paths.core import PathCore
from plus_py.paths.gridded import Gridded
from plus_py.problem.designs.gram_columns import CACHE_BYTES
from plus_py.problem.memory import Memory
from plus_py.stats.closer_fits import CloserFit, closer_fit, much_better_fit
from plus_py.tuning.deviances import Deviance, PartialDeviance, Score
from plus_py.tuning.held_out import Curve, HeldOut
from plus_py.tuning.measures import PASSED, ExactSquaredError, Measure, OnAGrid
from plus_py.tuning.solvers import is_beyond_the_grid
from plus_py.tuning.splits import (
    Split,
    Splits,
)
from plus_py.tuning.task import Task, has_diverged, needs_rescue

# The fit on all rows may be this much worse than the splits' fits: a deviance of 4, which is chance
# at 5%, but at least a small share of the error.
_CHANCE_DEVIANCE = 4.0
_LEAST_SLACK = 0.02
# A brief search aims each round at the first share of its best level, and ends below the second.
# It also ends with more variables than rows, unless a round has gained this many standard errors.
BRIEF_AIM = 0.35
_PATIENCE = 0.55
_WORTH_MORE_VARIABLES = 0.25
_BRIEF_TOL = 1e-3  # of the level: the violation that a brief search allows its splits on a grid
_LOST_IN_ROUNDING = 1e-12  # of lambda_max
_SIZES_KEPT = 60  # levels at which the number of variables is noted, for the plot


@dataclass(frozen=True)
class Plan:
    """How to search. The models of one cross-validation share the first four fields."""

    splits: Splits
    memories: Sequence[Memory]  # one for each split, and last, one for all the rows
    n_jobs: int | None
    scorer: Callable[[Task], Score] | None  # in place of the deviance
    on_round: Callable[[float], None] | None = None  # is told each level that is reached
    # If given, the search is brief: its first round goes to this share of lambda_max, the others
    # are long, and it does not wait for the error to rise clearly.
    first_share: float | None = None
    looks_ahead: bool = True

    @classmethod
    def of(
        cls, splits: Splits, n_jobs: int | None, scorer: Callable[[Task], Score] | None
    ) -> "Plan":
        count = len(splits) + 1
        return cls(splits, [Memory(CACHE_BYTES / count) for _ in range(count)], n_jobs, scorer)


class Searched(NamedTuple):
    """The outcome for one model."""

    task: Task
    refit: PathCore  # on all rows; it reaches `errors.lam`
    errors: HeldOut
    sizes: Gridded  # the splits' mean number of variables
    short: tuple[int, ...]  # the splits that stopped above the level asked of them
    jumped: tuple[int, ...]  # those that took jumps unasked
    is_refit_short: bool  # whether the fit on all rows stopped above the best level
    cut_short: PathCore | None  # a split's path that stopped where a lower error might lie below
    diverged: PathCore | None  # a path whose coefficients a ridge would have kept finite
    is_at_a_floor: bool  # whether the levels ran out while the error was falling

    @property
    def needs_the_exact_path(self) -> bool:
        """Whether the search was on a grid whose tolerance may have kept it from its minimum."""
        stopped = self.cut_short or (self.refit if self.is_refit_short else None)
        has_failed = stopped is not None and stopped.stop_reason is StopReason.NOT_CONVERGED
        return has_failed or is_beyond_the_grid(self.refit, self.errors.lam)


def search(task: Task, plan: Plan) -> Searched:
    """Go down in rounds until the least held-out error is passed, or a limit is reached."""
    state = _Search(task, plan)
    for level in state.levels():
        state.score_down_to(level)
        if task.request.lam_min is not None:
            break
        if state.has_ended() or (state.is_past_the_minimum() and not state.has_better_fit_below()):
            return state.outcome(has_run_out=False)
    return state.outcome(has_run_out=True)


def search_with_a_ridge(first: Searched, plan: Plan) -> Searched | None:
    """The search again with a slight ridge, if separation kept the `first` from a better model."""
    if first.diverged is None:
        return None
    task = first.task.rescued(first.refit)
    if first.cut_short or first.is_refit_short:
        return search(task, plan)
    # The minimum was passed. But the best fit may separate the data, and so be on no path yet.
    if not _much_better_fit(task, task.looked_ahead(task.start()), first.errors.lam):
        return None
    second = search(task, plan)
    return second if second.errors.least < first.errors.least - first.errors.noise else None


class _Search:
    """The paths and curves so far."""

    errors: HeldOut

    def __init__(self, task: Task, plan: Plan) -> None:
        self.given = task
        self.plan = plan
        self.refit = task.remembering(plan.memories[-1]).start()
        self.measure = _measure_for(task, plan, self.refit)
        if isinstance(self.measure, OnAGrid):
            task = replace(task, grid=self.measure.grid)
        self.task = task.remembering(plan.memories[-1])
        self.split_tasks = [
            task.with_model(sample_weight=split.train_weight).remembering(memory)
            for split, memory in zip(plan.splits.each, plan.memories, strict=False)
        ]
        self.level = np.inf
        self.previous_least = np.inf
        self.paths: Sequence[Any] = [None] * len(plan.splits)
        self.curves: Sequence[Any] = [None] * len(plan.splits)
        self._is_checked = False

    def levels(self) -> Iterator[float]:
        """How far to trace in each round."""
        if self.task.request.lam_min is not None:
            yield self.task.request.lam_min
        elif self.plan.first_share is None:
            yield from self.measure.levels(lambda: self.errors.lowest)
        else:
            level = self.plan.first_share * self.refit.lam_max
            while level > _LOST_IN_ROUNDING * self.refit.lam_max:
                yield self.measure.at_or_below(level)
                level = BRIEF_AIM * min(self.errors.lam, self.errors.lowest / _PATIENCE)
            yield self.measure.at_or_below(0.0)

    def score_down_to(self, level: float) -> None:
        splits = self.plan.splits
        if self.level < np.inf:
            self.previous_least = self.errors.least
        tasks = self.split_tasks
        if self.task.grid_tol:
            tasks = [replace(task, grid_tol=self._tolerance_of_splits(level)) for task in tasks]
        calls = [
            (tasks[i], self.measure, i, split, self.paths[i], self.curves[i], level)
            for i, split in enumerate(splits.each)
        ]
        self.paths, self.curves = zip(
            *run_lazily(_score_split, calls, self.plan.n_jobs), strict=True
        )
        self.level = level
        mean = self.measure.mixture(self.curves, splits.shares)
        self.errors = HeldOut(
            tuple(self.curves), splits.shares, splits.independent, self.measure.unit, mean, mean
        )
        self._is_checked = False
        if self.plan.on_round:
            self.plan.on_round(level)

    @property
    def short(self) -> tuple[int, ...]:
        return tuple(i for i, path in enumerate(self.paths) if path.lowest > self.level)

    def has_ended(self) -> bool:
        return bool(self.short) or not self.errors.lowest

    def is_past_the_minimum(self) -> bool:
        # The check can only move the minimum, so it waits until there is one.
        if self._looks_passed():
            self.check_the_refit()
        return self._looks_passed()

    def check_the_refit(self) -> None:
        """Trace the fit on all rows to the level chosen, and set `errors.credible`."""
        if self._is_checked:
            return
        self._is_checked = True
        errors = self.errors
        own = self._own_error(errors.lam)
        chosen = np.array([errors.lam, errors.lam_1se])
        is_reached = self.refit.lowest <= errors.lam
        if not is_reached or (errors.at(own, chosen) > errors.error(chosen)).any():
            own = self._own_error(errors.lowest)
            self.errors = replace(errors, credible=errors.mean.at_least(own))

    def has_better_fit_below(self) -> bool:
        """Whether the fit on all rows proves a lower error, which some split has yet to see."""
        better = self._better_fit() if self.plan.looks_ahead else None
        if better is None:
            return False
        if self.errors.lowest > PASSED * better.lam:
            return True
        halfway = better.sigma * self._root_deviance()
        return any(_deviance_at(path, self.errors.lowest) > halfway for path in self.paths)

    def outcome(self, has_run_out: bool) -> Searched:
        self.check_the_refit()
        errors = self.errors
        request = self.task.request
        return Searched(
            self.given,
            self.refit.holding(self.given.rows),
            errors,
            _mean_sizes(self.paths, errors, self.refit.lam_max),
            self.short,
            tuple(i for i, path in enumerate(self.paths) if has_jumped_unasked(path, request)),
            self.refit.lowest > errors.mean.minimum() * errors.unit,
            self._cut_short(),
            next(filter(needs_rescue, [self.refit, *(self.paths[i] for i in self.short)]), None),
            is_at_a_floor=has_run_out and 0 < errors.lam <= errors.lowest < self.refit.lam_max,
        )

    def _tolerance_of_splits(self, level: float) -> float:
        """Their fits are only scored. In a brief search they need not even order equal errors."""
        if self.plan.first_share is None or not level:
            return DEFAULT_TOL
        return max(DEFAULT_TOL, _BRIEF_TOL * min(level / self.refit.lam_max, 1.0))

    def _looks_passed(self) -> bool:
        errors = self.errors
        last = errors.at(errors.credible, np.array([errors.lowest]))[0]
        has_risen = errors.lowest <= PASSED * errors.lam and last > errors.least + errors.noise
        if has_risen or (self.plan.first_share and self._is_not_worth_going_on()):
            return True
        return self.measure.is_spent(errors, self.paths)

    def _is_not_worth_going_on(self) -> bool:
        errors = self.errors
        if errors.lowest <= _PATIENCE * errors.lam:
            return True
        largest = max(path.trace.points["size"][-1] for path in self.paths)
        gain = self.previous_least - errors.least
        is_crowded = largest > self.task.row_count
        return bool(is_crowded and gain < _WORTH_MORE_VARIABLES * errors.noise)

    def _own_error(self, level: float) -> Any:
        """That of the fit on all rows, down to `level`, less what chance can explain."""
        self.refit = self.task.reach(self.refit, level)
        slack = _CHANCE_DEVIANCE / (self.plan.splits.effective_rows + _CHANCE_DEVIANCE)
        own = self.measure.own_error(self.refit, self.plan.splits, level)
        return own.lessened(max(slack, _LEAST_SLACK))

    @cached_property
    def _ahead(self) -> PathCore:
        return self.task.looked_ahead(self.refit)

    @property
    def _scores_squared_error(self) -> bool:
        return self.task.loss is None and self.plan.scorer is None

    def _better_fit(self) -> CloserFit | None:
        ahead = self._ahead
        if not self._scores_squared_error:
            return _much_better_fit(self.task, ahead, self.errors.lam)
        return closer_fit(ahead, self._root_deviance(), n=self.task.row_count)

    def _root_deviance(self) -> float:
        """The root of the mean deviance of the model chosen."""
        if self._scores_squared_error:
            return float(np.sqrt(max(self.errors.least, 0.0)))
        return float(np.sqrt(_deviance_at(self.refit, self.errors.lam)))

    def _cut_short(self) -> PathCore | None:
        errors = self.errors
        if not self.short:
            return None
        stopped = self.paths[self.short[0]]
        is_passed = errors.lowest <= PASSED * errors.lam
        return None if is_passed and has_diverged(stopped) else stopped


def _much_better_fit(task: Task, ahead: PathCore, lam: float) -> CloserFit | None:
    """`much_better_fit`, whatever the unit of the weights or of y."""
    is_binary = isinstance(task.loss, Binomial) and np.isin(task.rows.y, (0, 1)).all()
    has_no_unit = is_binary or isinstance(task.loss, Cox)
    return much_better_fit(ahead, lam, task.row_count, 1.0 if has_no_unit else None)


def _measure_for(task: Task, plan: Plan, start: PathCore) -> Measure:
    if plan.scorer:
        return OnAGrid(task, start.lam_max, plan.scorer(task))
    if isinstance(task.loss, Cox):
        return OnAGrid(task, start.lam_max, PartialDeviance(task))
    if task.loss or task.grid_tol:
        return OnAGrid(task, start.lam_max, Deviance(task))
    return ExactSquaredError(task, start.lam_max, start.scale.y_unit)


def _score_split(
    task: Task,
    measure: Measure,
    i: int,
    split: Split,
    path: PathCore | None,
    curve: Curve | None,
    level: float,
) -> tuple[PathCore, Curve]:
    """The path and the held-out error of split i, continued to `level`."""
    if path is None:
        try:
            path = task.fit(task.request.down_to(level))
        except ValueError as error:
            raise ValueError(f"in the training rows of fold {i}, {error}") from None
    jump_steps = task.request.max_steps if task.loss is None else NO_STEP_LIMIT
    path = task.reach(path, level, jump_steps)
    if task.rows.memory:
        task.rows.memory.trim(task.rows.table)
    return path.holding(None), measure.curve(path, split, level, curve)


def _deviance_at(path: PathCore, level: float) -> float:
    """The mean deviance on the path's own rows, roughly: along the chord of a segment."""
    deviance = path.locate(max(level, path.lowest)).along(path.trace.points["deviance"])[0]
    return max(float(deviance), 0.0) * path.scale.y_unit**2


def _mean_sizes(paths: Sequence[PathCore], errors: HeldOut, lam_max: float) -> Gridded:
    low = errors.lowest or min(
        path.lambdas[path.lambdas > 0].min(initial=lam_max) for path in paths
    )
    high = max(lam_max, errors.lam)
    levels = np.geomspace(high, low, _SIZES_KEPT) if low else np.zeros(1)
    levels = np.union1d(levels.clip(errors.lowest), [errors.lam])[::-1]
    sizes = [size_at(path, levels.clip(path.lowest)) for path in paths]
    return Gridded(levels, errors.weights @ np.array(sizes))


def size_at(path: PathCore, levels: ArrayLike) -> Ints:
    """The number of active variables at levels that were reached."""
    return path.trace.points["size"][path.locate(levels).step]
