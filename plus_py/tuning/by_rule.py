"""Tracing a path of any family as far as a given level, or a rule, needs."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple, TypeVar, cast

from plus_py.engine.grid.levels import default_ratio
from plus_py.exceptions import LevelNotReachedError
from plus_py.fitting.continuing import jump_notice
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.paths.least_squares import joined_by_lines
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.loss_core import LossCore
from plus_py.stats.closer_fits import (
    DECISIVE_DEVIANCE,
    closer_fit,
    much_better_fit,
)
from plus_py.stats.criteria import CRITERIA, RULES, level_by_rule, size_penalty
from plus_py.stats.false_discoveries import DEFAULT_TARGET, level_by_fdr
from plus_py.stats.grid_criteria import level_by_grid_rule
from plus_py.stats.noise import (
    remark_on_noise,
    rule_for,
    warn_unless_counts,
    warn_unless_standardised,
)
from plus_py.stats.smooth_criteria import criterion_at_nodes, gradient_noise, level_by_deviance_rule
from plus_py.tuning.solvers import fit_by_the_faster_solver, on_the_grid, require_solver
from plus_py.tuning.task import Task, needs_rescue, rescue_notice

# The path is traced in rounds, each to this share of the last level...
_NEXT_LEVEL = 0.6
_NEXT_SMOOTH_LEVEL = 0.7  # a step of a general loss costs more, so less is traced in vain
# ...and from this share of lambda_max straight to 0.
_DEEP = 1e-6
# A criterion's minimum counts as found once the path has gone on to this share of its level.
_PASSED = 0.5
_SMOOTH_PASSED = _NEXT_SMOOTH_LEVEL**3

C = TypeVar("C", bound=PathCore)


class Tuned(NamedTuple):
    """A level that `path` has reached, the noise level that it rests on, and what to warn of."""

    path: PathCore
    lam: float
    sigma: float | None
    is_cut_short: bool = False  # whether the path stopped where a better level might lie below
    notes: tuple[str, ...] = ()


def tuned(task: Task, level_or_rule: float | str, sigma: float | str | None, solver: str) -> Tuned:
    """The fit at a level or by a rule; with a slight ridge if it is not finite without."""
    require_solver(solver)
    if solver == "grid":
        task = on_the_grid(task)

    def tune(task: Task) -> Tuned:
        if isinstance(level_or_rule, str):
            return _by_rule(task, level_or_rule, sigma)
        if solver == "auto":
            task, path = fit_by_the_faster_solver(task, level_or_rule)
        else:
            path = task.fit(task.request.down_to(level_or_rule))
        return _at_level(task, path, level_or_rule, None)

    best = tune(task)
    if isinstance(level_or_rule, str):
        warn_unless_counts(task.model)
    notes: list[str | None] = []
    if best.is_cut_short and needs_rescue(best.path):
        task = task.rescued(best.path)
        notes.append(rescue_notice(best.path, task))
        best = tune(task)
    if best.is_cut_short:
        notes.append(best.path.shortfall)
    notes.append(jump_notice(best.path, task.request))
    return best._replace(notes=tuple(filter(None, notes)))


def _at_level(task: Task, path: PathCore, level: float, sigma: float | None) -> Tuned:
    path = task.reach(path, level)
    if task.loss is None:
        path.levels(level)  # least squares has a solution at every level, so nothing else will do
    return Tuned(path, max(level, path.lowest), sigma, is_cut_short=path.lowest > level)


def _by_rule(task: Task, rule: str, sigma: float | str | None) -> Tuned:
    """The level of `selection.select` on a path that is long enough."""
    if task.loss is None and task.grid_tol:
        return _by_noise_level_on_a_grid(task, rule, sigma)
    if task.loss is None:
        return _by_noise_level(task, rule, sigma)
    return _by_deviance(task, rule, sigma)


def _rounds(task: Task, path: C, share: float) -> Iterator[C]:
    """`path` and ever longer ones, until one is complete or stuck."""
    while True:
        yield path
        if not path.lowest or (path.shortfall and path.at_folds != "trace"):
            return
        is_deep = path.lowest < _DEEP * path.lam_max
        path = task.reach(path, 0.0 if is_deep else share * path.lowest)


def _by_noise_level(task: Task, rule: str, sigma: float | str | None) -> Tuned:
    path = cast(LinearCore, task.fit(task.request.down_to_share(_NEXT_LEVEL**2)))
    noise_rule = rule_for(sigma) if rule in RULES else None
    if noise_rule or rule in ("universal", "scaled"):
        warn_unless_standardised(path)
    path, level, noise = _until_settled(task, path, rule, sigma)
    furthest = path
    if noise_rule == "first" and noise:
        furthest = task.looked_ahead(path)
        if closer := closer_fit(furthest, noise):
            path, level, noise = _until_settled(task, path, rule, closer.sigma)
    best = _at_level(task, path, level, noise)
    if noise_rule:
        if best.path.lowest <= furthest.lowest:
            furthest = cast(LinearCore, best.path)
        remark_on_noise(furthest, noise, rule=noise_rule)
    is_at_the_end = rule in CRITERIA and bool(path.shortfall) and level == path.lowest
    return best._replace(is_cut_short=is_at_the_end)


def _by_noise_level_on_a_grid(task: Task, rule: str, sigma: float | str | None) -> Tuned:
    """`select` over the default range of `grid_path`, and lower levels if it needs them."""
    start = cast(GridCore, task.start())
    noise_rule = rule_for(sigma) if rule in RULES else None
    if noise_rule or rule in ("universal", "scaled"):
        warn_unless_standardised(start)
    share = default_ratio(is_tall=start.n > start.p)
    start = task.reach(start, share * start.lam_max).with_columns()
    for path in _rounds(task, start, _NEXT_LEVEL**2):
        with contextlib.suppress(LevelNotReachedError):
            level, noise = level_by_grid_rule(path, rule, sigma)
            if rule not in CRITERIA or not noise or path.lowest <= _PASSED * level:
                break
    else:
        level, noise = level_by_grid_rule(path, rule, sigma)
    if noise_rule:
        remark_on_noise(joined_by_lines(path), noise, rule=noise_rule)
    is_at_the_end = rule in CRITERIA and bool(path.shortfall) and level == path.lowest
    return _at_level(task, path, level, noise)._replace(is_cut_short=is_at_the_end)


def _until_settled(
    task: Task, start: LinearCore, rule: str, sigma: float | str | None
) -> tuple[LinearCore, float, float]:
    """A path that is well past a criterion's minimum and the noise, with the level and sigma."""
    for path in _rounds(task, start, _NEXT_LEVEL):
        try:
            level, noise = level_by_rule(path, rule, sigma)
        except LevelNotReachedError:
            continue
        noise_in_gradient = noise / path.n**0.5
        enough = min(max(_PASSED * level, noise_in_gradient), 2 * noise_in_gradient)
        if rule not in CRITERIA or not noise or path.lowest <= enough:
            return path, level, noise
    return path, *level_by_rule(path, rule, sigma)


def _by_deviance(task: Task, rule: str, given: float | str | None) -> Tuned:
    path = cast(LossCore, task.start())
    if rule == "mfdr":
        return _by_fdr(task, path)
    level, sigma = level_by_deviance_rule(path, rule, given)
    if rule == "universal":
        return _at_level(task, path, level, sigma)
    path, level = _until_beaten(task, path, rule, sigma)

    ahead = task.looked_ahead(path)
    better = much_better_fit(ahead, level, path.n, sigma**2)
    if better:
        path, level = _until_beaten(
            task, task.reach(path, _NEXT_SMOOTH_LEVEL * better.lam), rule, sigma
        )
    is_near_the_end = level < path.lowest / _NEXT_SMOOTH_LEVEL
    best = Tuned(path, level, sigma, is_cut_short=bool(path.shortfall) and is_near_the_end)
    if needs_rescue(ahead) and not best.is_cut_short:
        # The best fit may separate the data, and so be on no path without a ridge.
        rescued = cast(LossCore, _by_deviance(task.rescued(path), rule, sigma).path)
        least = [criterion_at_nodes(each, rule, sigma).values.min() for each in (path, rescued)]
        if least[1] < least[0] - DECISIVE_DEVIANCE:
            return Tuned(ahead, level, sigma, is_cut_short=True)
    return best


def _by_fdr(task: Task, start: LossCore) -> Tuned:
    for path in _rounds(task, start, _NEXT_SMOOTH_LEVEL):
        with contextlib.suppress(LevelNotReachedError):
            return Tuned(path, level_by_fdr(path, DEFAULT_TARGET), 1.0)
    return Tuned(path, path.lowest, 1.0, is_cut_short=True)


def _until_beaten(task: Task, start: LossCore, rule: str, sigma: float) -> tuple[LossCore, float]:
    """A path that is well past a criterion's minimum and the noise, with the level."""
    noise_in_gradient = sigma * gradient_noise(start) / start.n**0.5
    for path in _rounds(task, start, _NEXT_SMOOTH_LEVEL):
        criterion = criterion_at_nodes(path, rule, sigma)
        level = criterion.minimum()
        last_size = path.trace.points["size"][-1]
        cost = size_penalty(rule, last_size, path.objective.intercept, path.n, path.p)
        # The deviance is not negative, so a model that costs this much cannot win.
        is_too_costly = cost >= criterion.values.min()
        if is_too_costly or path.lowest <= min(_SMOOTH_PASSED * level, 2 * noise_in_gradient):
            break
    return path, level
