"""Running any engine to the end that a request asks for."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol, TypeVar

from plus_py._util.extras import require
from plus_py.engine.request import Request
from plus_py.engine.state import DIVERGED, Limits, StopReason
from plus_py.engine.stopping import Report
from plus_py.problem.prepared import Scale

# Where the main branch stops for one of these reasons, at_folds="auto" goes on by jumps.
_LEFT_TO_JUMPS = (
    StopReason.MAX_STEPS,
    StopReason.MEMORY,
    StopReason.ILL_CONDITIONED,
    StopReason.DEGENERATE,
    *DIVERGED,
)


class Traced(Protocol):
    """What an engine has traced so far. Levels are on its own scale."""

    @property
    def lam_max(self) -> float: ...
    @property
    def lowest(self) -> float: ...


T = TypeVar("T", bound=Traced)


class Engine(Protocol[T]):
    """An engine with its problem: `LinearEngine` or `SmoothEngine`."""

    def resume(self, so_far: T, limits: Limits, report: Report | None) -> tuple[T, StopReason]:
        """`so_far`, continued until one of the `limits`."""

    def start_of_jumps(self, so_far: T) -> T:
        """The part of the main branch `so_far` that is kept on a switch to at_folds="jump"."""

    def to_lowest_minimiser(self, so_far: T) -> T:
        """The points up to the lowest at which Q is positive definite."""


def run(engine: Engine[T], so_far: T, request: Request, scale: Scale) -> tuple[T, StopReason]:
    """Go on from the end of `so_far`, which is the origin or was traced in the same way."""
    with progress_bar(request.progress, scale.y_unit) as report:
        traced, reason = engine.resume(so_far, request.limits(so_far.lam_max, scale), report)
        if request.at_folds == "auto" and reason in _LEFT_TO_JUMPS:
            limits = request.by_jumps().limits(so_far.lam_max, scale)
            jumped, jumped_reason = engine.resume(
                engine.to_lowest_minimiser(traced), limits, report
            )
            if jumped.lowest <= traced.lowest:
                return jumped, jumped_reason
    return traced, reason


def run_on(
    engine: Engine[T], so_far: T, request: Request, scale: Scale, is_jumping: bool
) -> tuple[T, StopReason]:
    """`run`, for a request that may treat folds otherwise than `so_far` did."""
    if request.at_folds == "jump" and not is_jumping:
        so_far = engine.start_of_jumps(so_far)
    if request.at_folds == "auto" and is_jumping:
        request = request.by_jumps()
    return run(engine, so_far, request, scale)


@contextmanager
def progress_bar(
    is_wanted: bool,
    lam_unit: float,
    name: str = "PLUS",
    unit: str = " steps",
    total: int | None = None,
) -> Iterator[Report | None]:
    """A function to report steps to, if a progress bar is wanted."""
    if not is_wanted:
        yield None
        return
    with require("tqdm.auto", "progress").tqdm(desc=name, unit=unit, total=total) as bar:

        def report(steps: int, lam: float) -> None:
            bar.set_postfix_str(f"lambda={lam * lam_unit:.4g}", refresh=False)
            bar.update(steps)

        yield report
