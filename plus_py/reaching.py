"""Getting a path down to a level, by jumps if the main branch outruns its step budget."""

from dataclasses import replace
from typing import TypeVar

from plus_py.curve import Curve
from plus_py.engine import StopReason
from plus_py.tracing import NO_STEP_LIMIT, Request

C = TypeVar("C", bound=Curve)

_RESUMABLE = (StopReason.LAM_MIN, StopReason.MAX_STEPS, StopReason.MEMORY)


def reach(path: C, level: float, request: Request, jump_steps: int = NO_STEP_LIMIT) -> C:
    """`path`, continued to `level` if that can be done. It must hold its data.

    The main branch gets `request.max_steps` in all, and the path by jumps `jump_steps`.
    """
    request = replace(request, lam_min=level, lam_min_ratio=None)
    steps_left = request.max_steps - path.n_steps
    if path.at_folds == "auto":
        if path._lowest > level and path.stop_reason in _RESUMABLE:
            further = replace(request, max_steps=max(steps_left, 1), at_folds="auto")
            path = path._extended(further, path._source)
    elif path._lowest > level and path.at_folds == "trace":
        if steps_left > 0 and path.stop_reason is StopReason.LAM_MIN:
            path = path._extended(
                replace(request, max_steps=steps_left, at_folds="trace"), path._source
            )
        if path._lowest > level:
            path = path._extended(
                replace(request, max_steps=jump_steps, at_folds="jump"), path._source
            )
    elif path._lowest > level and path.stop_reason in _RESUMABLE and jump_steps > path.n_steps:
        further = replace(request, max_steps=jump_steps - path.n_steps, at_folds="jump")
        path = path._extended(further, path._source)
    return path


def jumped(path: Curve, request: Request) -> bool:
    """Whether `path` took jumps that were not asked for."""
    return request.at_folds == "trace" and len(path.jumps) > 0


def jump_notice(path: Curve, request: Request) -> str:
    """What to tell the user when it did."""
    return (
        f"the main branch did not reach the level needed within max_steps={request.max_steps}, so "
        f"the path goes on by jumps from lambda = {path.left_main_branch_at:.6g}; raise max_steps "
        "or gamma to stay on it, or set at_folds='auto' to accept this"
    )
