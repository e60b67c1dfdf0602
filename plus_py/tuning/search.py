"""The search over lambda for one candidate: trace the splits, score them, and go on or stop.

This is ours, not the paper's. With a concave penalty the splits and the full data jump at different
levels, so a level does not name one model. The fit on all rows has seen the held-out rows, so it
should beat the splits' fits on them. Where it does worse, it is not the model that was scored, and
its own error is used instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plus_py._util.parallel import run_lazily
from plus_py.engine.grid.tolerances import DEFAULT_TOL
from plus_py.engine.request import NO_STEP_LIMIT
from plus_py.engine.state import DIVERGED, StopReason
from plus_py.engine.stopping import Report
from plus_py.paths.core import PathCore
from plus_py.paths.lookup import SAME_LEVEL
from plus_py.problem.memory import Memory
from plus_py.stats.closer_fits import DECISIVE_DEVIANCE, closer_fit
from plus_py.tuning.held_out import Curve, HeldOut, comparable_errors
from plus_py.tuning.measures import NEGLIGIBLE, Measure, measure_for
from plus_py.tuning.scores import Score
from plus_py.tuning.scout import NEXT, PASSED, extended_bic, scouted
from plus_py.tuning.solvers import is_beyond_the_grid, rough_tolerance
from plus_py.tuning.splits import Split, Splits
from plus_py.tuning.task import Task

# Candidates within 0.25 standard errors of each other are tied. The margin is small because they
# share their splits, so their difference is known far better than either error.
AS_GOOD = 0.25
# The fit on all rows may be worse than the splits' by a deviance of 4: chance, at the 5% level.
_CHANCE_DEVIANCE = 4.0
# It may always be worse by 2%, since on many rows shrinkage alone can make such a difference.
_LEAST_SLACK = 0.02


@dataclass(frozen=True)
class Plan:
    """What the searches of one cross-validation share."""

    splits: Splits
    memories: Sequence[Memory]  # one for each split, and last, one for all the rows
    n_jobs: int | None
    score: Score | None  # in place of the deviance
    max_variables: int | None
    is_brief: bool  # whether to solve the splits roughly, and not to wait for the error to rise
    report: Report | None  # is told each level that is reached


class Search:
    """Goes down in rounds until the least held-out error is passed, or a limit is reached.

    A brief search that is given a `guess` of the best level goes past that in its first round.
    """

    errors: HeldOut
    scored: Splits  # the splits that were not skipped

    def __init__(self, task: Task, plan: Plan, guess: float | None = None) -> None:
        self.task = task
        self.plan = plan
        self.level = np.inf  # the end of the last round
        self.scout: PathCore | None = None
        self.split_paths: dict[int, PathCore] = {}
        self.skipped: dict[int, str] = {}  # why a split is passed over
        self._curves: dict[int, Any] = {}
        self._whole = task.remembering(plan.memories[-1])  # the task on all rows
        lam_min = task.request.lam_min
        self.refit = self._whole.fit()
        self._whole = replace(self._whole, grid_top=self.refit.lam_max)
        if plan.max_variables:  # its sizes are those that the splits are scored at
            self.refit = self._whole.reach(self.refit, lam_min or 0.0)
        self.measure = measure_for(task, self.refit, plan.score, plan.max_variables, plan.is_brief)
        self.has_run_out = False  # whether there were no more levels to try
        if lam_min is not None or plan.max_variables:
            self._score_down_to(lam_min or 0.0)
            self.has_run_out = self.errors.lowest <= (lam_min or 0.0) * (1 + SAME_LEVEL)
        else:
            self._descend(guess)
        if not self._is_checked:
            self._check_the_refit()
        self.errors = replace(self.errors, null_from=self.refit.lam_max)
        self.refit = self.refit.holding(task.rows)

    @property
    def unfinished_paths(self) -> dict[int, PathCore]:
        """The splits' paths that stopped above the level asked of them."""
        return {
            i: path
            for i, path in self.split_paths.items()
            if path.lowest > self.level and path.stop_reason is not StopReason.MAX_ACTIVE
        }

    @property
    def stopped(self) -> PathCore | None:
        """A split's path that stopped where a lower error might lie below."""
        path = next(iter(self.unfinished_paths.values()), None)
        return None if path and self._is_passed and path.stop_reason in DIVERGED else path

    @property
    def refit_ends_above_minimum(self) -> bool:
        return self.refit.lowest > self.errors.mean.minimum() * self.errors.unit

    @property
    def has_stopped_early(self) -> bool:
        return self.refit_ends_above_minimum or self.stopped is not None

    @property
    def needs_the_exact_path(self) -> bool:
        """Whether the search was on a grid whose tolerance may have kept it from its minimum."""
        has_failed = self.stopped and self.stopped.stop_reason is StopReason.NOT_CONVERGED
        best = self.errors.mean.minimum() * self.errors.unit
        return bool(has_failed) or is_beyond_the_grid(self.refit, best)

    @property
    def paths(self) -> list[PathCore]:
        return [self.refit, *self.unfinished_paths.values(), self.scout or self.refit]

    def may_lose_to(self, rescued: Task) -> bool:
        """Whether a scout with the rescue ridge finds a decisively lower EBIC than our choice."""
        n = rescued.row_count
        rival = extended_bic(scouted(rescued, self._largest_size(), len(self.scored)), n)
        chosen = extended_bic(self.refit, n)(np.array([self.errors.lam]))[0]
        return bool(rival.values.min() < chosen - DECISIVE_DEVIANCE)

    def loses_to(self, other: "Search") -> bool:
        own, others = comparable_errors([self.errors, other.errors])
        return bool(others < own - self.errors.noise)

    @property
    def _is_passed(self) -> bool:
        if most := self.plan.max_variables:
            errors = self.errors
            return bool(errors.lowest < errors.lam or self.refit.size_at(errors.lam)[0] == most)
        return self.errors.lowest <= PASSED * min(self.errors.lam, self.refit.lam_max)

    def _descend(self, guess: float | None) -> None:
        """The schedule: on until the error has risen, and the scout shows nothing better below."""
        needed = np.inf  # a round that ended above this level could not be the last
        if self.plan.is_brief:
            needed = self._scouts_best(np.inf) if guess is None else NEXT**2 * guess
        previous_least = level = np.inf
        while (end := self.measure.end_of_round_after(level)) < level:
            level = end
            if needed < level and self.measure.end_of_round_after(level) < level:
                continue
            self._score_down_to(level)
            level = self.errors.lowest  # exact paths go on to the end of a segment
            if self.unfinished_paths or not level:
                return
            if self._is_past_the_minimum(previous_least):
                self._check_the_refit()  # which may move the minimum
                # The splits can find the scout's best fit some rounds later than all the rows do.
                needed = NEXT**3 * self._scouts_best(self.errors.lam) if guess is None else np.inf
                if level <= needed and self._is_past_the_minimum(previous_least):
                    return
            elif self.plan.is_brief:
                needed = NEXT**2 * self.errors.lam
            previous_least = self.errors.least
        self.has_run_out = True

    def _scouts_best(self, level: float) -> float:
        """The lambda of a scout's fit that decisively beats the fit at `level`; else infinity."""
        self.scout = scouted(self._whole, self._largest_size(), len(self.plan.splits), self.scout)
        if level < np.inf and not (self.task.loss or self.plan.score or self.task.model.has_blocks):
            # The held-out squared error is a noise level, which a closer fit can refute.
            closer = closer_fit(
                self.scout, max(self.errors.least, 0.0) ** 0.5, n=self.task.row_count
            )
            return closer.lam if closer and closer.lam < level else np.inf
        criterion = extended_bic(self.scout, self.task.row_count)
        is_below = criterion.levels <= level
        values = criterion.values[is_below]
        is_unbeaten = values <= values.min(initial=np.inf) + DECISIVE_DEVIANCE
        if is_unbeaten[:1].all():
            return np.inf
        return float(criterion.levels[is_below][is_unbeaten][0])

    def _is_past_the_minimum(self, previous_least: float) -> bool:
        errors = self.errors
        last = errors.at(errors.adjusted_mean, np.array([errors.lowest]))[0]
        if self._is_passed and (self.plan.is_brief or last > errors.least + errors.noise):
            return True
        gain = previous_least - errors.least
        if self.plan.is_brief and self._largest_size() >= min(self.refit.p, self.task.row_count):
            return gain <= AS_GOOD * errors.noise  # not worth going on with so full a model
        is_deep = errors.lowest <= NEGLIGIBLE * self.refit.lam_max
        return is_deep and gain <= NEGLIGIBLE * abs(errors.least)

    def _largest_size(self) -> int:
        sizes = [path.trace.points["size"][-1] for path in self.split_paths.values()]
        return int(max(sizes, default=0))

    def _score_down_to(self, level: float) -> None:
        plan = self.plan
        task = replace(self.task, grid_top=self.refit.lam_max)
        if task.grid_tol:
            is_rough = plan.is_brief and level > 0
            tol = rough_tolerance(level / self.refit.lam_max) if is_rough else DEFAULT_TOL
            task = replace(task, grid_tol=tol)
        calls = []
        for i, split in enumerate(plan.splits.each):
            own = task.with_model(sample_weight=split.train_weight).remembering(plan.memories[i])
            so_far = self.split_paths.get(i), self._curves.get(i)
            calls.append((own, self.measure, i, split, level, *so_far))
        self.split_paths, self._curves, self.skipped = {}, {}, {}
        for i, outcome in enumerate(run_lazily(_score_split, calls, plan.n_jobs)):
            if isinstance(outcome, str):
                self.skipped[i] = outcome
            else:
                self.split_paths[i], self._curves[i] = outcome
        self.scored = plan.splits.without(self.skipped)
        curves = self.measure.aligned([*self._curves.values()], [*self.split_paths.values()])
        self.errors = HeldOut.of(curves, self.scored, self.measure.unit, task.request.lam_min)
        self.level = level
        self._is_checked = False
        if plan.report:
            plan.report(0, level)

    def _check_the_refit(self) -> None:
        """Trace the fit on all rows to the level chosen, and set `errors.adjusted_mean`."""
        errors = self.errors
        chosen = np.array([errors.lam, errors.lam_1se])
        own = self._own_error(errors.lam)
        if self.refit.lowest > errors.lam or (errors.at(own, chosen) > errors.error(chosen)).any():
            own = self._own_error(errors.lowest)
            self.errors = replace(errors, adjusted_mean=errors.mean.at_least(own))
        self._is_checked = True

    def _own_error(self, level: float) -> Any:
        """The held-out error of the fit on all rows, down to `level`, less a margin for chance."""
        self.refit = self._whole.reach(self.refit, level)
        slack = _CHANCE_DEVIANCE / (self.scored.effective_rows + _CHANCE_DEVIANCE)
        own = self.measure.own_error(self._whole, self.refit, self.scored, level)
        return own.lessened(max(slack, _LEAST_SLACK))


def _score_split(
    task: Task, measure: Measure, i: int, split: Split, level: float, path: Any, curve: Any
) -> tuple[PathCore, Curve] | str:
    """The path and the error of split i, continued to `level`; or why there are none."""
    if not split.train_weight.any():
        return f"fold {i} has no training row of positive weight"
    jump_steps = task.request.max_steps if task.loss is None else NO_STEP_LIMIT
    try:
        path = task.reach(path or task.fit(level), level, jump_steps)
    except ValueError as error:
        return f"in the training rows of fold {i}, {error}"
    try:
        curve = measure.curve(task, path, split, level, curve)
    except ValueError as error:
        return f"in the held-out rows of fold {i}, {error}"
    if task.rows.memory:
        task.rows.memory.trim(task.rows.table)
    return path.holding(None), curve
