"""Tracing a path of any family as far as a given level, or a rule, needs."""

import contextlib
from typing import NamedTuple

import numpy as np

from plus_py.exceptions import LevelNotReachedError, warn
from plus_py.fitting.continuing import jump_notice
from plus_py.paths.core import PathCore
from plus_py.problem.memory import Memory
from plus_py.stats.closer_fits import DECISIVE_DEVIANCE, closer_fit
from plus_py.stats.criteria import CRITERIA, criterion_at_points, level_by_rule, size_penalty
from plus_py.stats.selection import remark_on_rule
from plus_py.tuning.rescue import with_rescue
from plus_py.tuning.scout import NEXT, PASSED, scouted
from plus_py.tuning.solvers import fit_by_the_faster_solver, require_solver, with_solver
from plus_py.tuning.task import Task


class Tuned(NamedTuple):
    """A level that `path` has reached, and the noise level that it rests on."""

    task: Task
    path: PathCore
    lam: float
    sigma: float | None
    has_stopped_early: bool  # whether a better level might lie below the end of the path
    least: float = np.inf  # the criterion's minimum, if the rule is a criterion
    scout: PathCore | None = None

    @property
    def paths(self) -> list[PathCore]:
        return [self.path, self.scout or self.path]

    def may_lose_to(self, rescued: Task) -> bool:
        return self.least < np.inf

    def loses_to(self, other: "Tuned") -> bool:
        return other.least < self.least - DECISIVE_DEVIANCE


def tuned(task: Task, level_or_rule: float | str, sigma: float | str | None, solver: str) -> Tuned:
    """The fit at a level or by a rule; with a slight ridge if it is not finite without."""
    require_solver(solver)
    may_change_solver = solver == "auto" and not task.model.has_blocks

    def search(task: Task) -> Tuned:
        if isinstance(level_or_rule, str):
            return _by_rule(task.remembering(Memory(np.inf)), level_or_rule, sigma)
        if may_change_solver:
            return _at_level(*fit_by_the_faster_solver(task, level_or_rule), level_or_rule, None)
        return _at_level(task, task.fit(level_or_rule), level_or_rule, None)

    first = search(with_solver(task, "path" if may_change_solver else solver, is_automatic=False))
    best, rescue_notice = with_rescue(first, search)
    if isinstance(level_or_rule, str):
        remark_on_rule(best.path, level_or_rule, sigma, best.sigma or 0.0, best.scout)
    shortfall = best.path.shortfall if best.has_stopped_early else None
    notes = [rescue_notice, shortfall, jump_notice(best.path, task.request)]
    if any(notes):
        warn("; ".join(filter(None, notes)))
    return best


def _at_level(task: Task, path: PathCore, level: float, sigma: float | None) -> Tuned:
    path = task.reach(path, level)
    if task.loss is None:
        path.levels(level)  # least squares has a solution at every level, so nothing else will do
    return Tuned(task, path, max(level, path.lowest), sigma, has_stopped_early=path.lowest > level)


def _by_rule(task: Task, rule: str, sigma: float | str | None) -> Tuned:
    """The choice of `selection.select`, on a path that goes as far as the scout shows to matter."""
    best = _chosen(task, task.fit(), rule, sigma)
    estimates_sigma = task.loss is None and sigma is None and rule not in ("scaled", "mfdr")
    estimates_sigma &= not task.model.has_blocks  # with blocks, lower levels never revise sigma
    scout = None
    while best.path.lowest and best.sigma and (estimates_sigma or rule in CRITERIA):
        path = best.path
        useful = None
        if task.loss:  # skip sizes whose size penalty alone exceeds the best criterion so far
            count = path.block_count
            charges = size_penalty(rule, np.arange(count + 1), False, path.n, count)
            useful = int(np.flatnonzero(charges <= best.least).max())
        scout = scouted(task, int(path.size_at(path.lowest)[0]), 1, scout, useful)
        needed = [np.inf]
        if estimates_sigma and (closer := closer_fit(scout, best.sigma)):
            needed.append(NEXT * closer.lam)
        if rule in CRITERIA:
            rival = criterion_at_points(scout, rule, best.sigma)
            needed.extend(NEXT * rival.levels[rival.values < best.least + DECISIVE_DEVIANCE])
        further = task.reach(best.path, min(needed))
        if further.lowest >= best.path.lowest:
            break
        best = _chosen(task, further, rule, sigma)
    return best._replace(scout=scout)


def _chosen(task: Task, path: PathCore, rule: str, sigma: float | str | None) -> Tuned:
    """The choice on `path`, which is extended in rounds while the choice is at its end."""
    while True:
        level = noise = None
        with contextlib.suppress(LevelNotReachedError):
            level, noise = level_by_rule(path, rule, sigma)
        is_a_minimum = rule in CRITERIA and bool(noise)
        if level is not None and not (is_a_minimum and path.lowest > NEXT * level):
            break
        is_deep = path.lowest < path.lam_max * np.finfo(float).eps
        further = task.reach(path, 0.0 if is_deep else NEXT * path.lowest)
        is_stuck = further.lowest >= path.lowest
        path = further
        if is_stuck:
            break
    if level is None and task.loss is None:
        level, noise = level_by_rule(path, rule, sigma)  # to raise its error
    best = _at_level(task, path, level or 0.0, 1.0 if noise is None else noise)
    if not (is_a_minimum and noise):
        return best
    least = float(criterion_at_points(path, rule, noise).values.min())
    is_at_the_end = bool(path.shortfall) and path.lowest > PASSED * best.lam
    return best._replace(least=least, has_stopped_early=is_at_the_end)
