"""Getting a path down to a level, by jumps if the main branch outruns its step budget."""

from dataclasses import replace
from typing import TypeVar

from plus_py.engine.request import NO_STEP_LIMIT, Request
from plus_py.engine.state import StopReason
from plus_py.paths.core import PathCore

C = TypeVar("C", bound=PathCore)

_RESUMABLE = (StopReason.LAM_MIN, StopReason.MAX_STEPS, StopReason.MEMORY)


def reach(path: C, level: float, request: Request, jump_steps: int = NO_STEP_LIMIT) -> C:
    """`path`, continued to `level` if possible. The path must hold its data.

    The main branch may take `request.max_steps` steps in all; a jumping path, `jump_steps`.
    """

    def continued(path: C, at_folds: str, steps: int) -> C:
        if path.lowest <= level or path.stop_reason is StopReason.MAX_ACTIVE:
            return path
        if steps <= 0:
            is_unexplained = path.stop_reason is StopReason.LAM_MIN
            return replace(path, stop_reason=StopReason.MAX_STEPS) if is_unexplained else path
        return path.extended(replace(request.down_to(level), at_folds=at_folds, max_steps=steps))

    steps_left = request.max_steps - path.n_steps
    if path.at_folds == "trace":
        if path.stop_reason is StopReason.LAM_MIN:
            path = continued(path, "trace", steps_left)
        return continued(path, "jump", jump_steps)
    if path.stop_reason not in _RESUMABLE:
        return path
    if path.at_folds == "auto":
        return continued(path, "auto", max(steps_left, 1))
    return continued(path, "jump", jump_steps - path.n_steps)


def has_jumped_unasked(path: PathCore, request: Request) -> bool:
    return request.at_folds == "trace" and len(path.jumps) > 0


def jump_notice(path: PathCore, request: Request) -> str | None:
    """What to tell the user, if `path` took jumps that were not asked for."""
    if not has_jumped_unasked(path, request):
        return None
    return (
        f"the main branch did not reach the level needed within max_steps={request.max_steps}, so "
        f"the path goes on by jumps from lambda = {path.lambdas[path.jumps[0]]:.6g}; raise "
        "max_steps or gamma to stay on it, or set at_folds='auto' to accept this"
    )
