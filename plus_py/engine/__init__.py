"""A prepared problem in, turning points out. Knows nothing of R, scikit-learn or data frames."""

import functools
from collections.abc import Callable, Iterator

from plus_py.engine import careful, stopping
from plus_py.engine.origin import origin
from plus_py.engine.state import Limits, StopReason, Turn
from plus_py.engine.trace import Trace
from plus_py.exceptions import EngineWarning, warn
from plus_py.problem import Problem

__all__ = ["Limits", "StopReason", "Trace", "choose", "origin", "resume"]

_ENGINES: dict[str, Callable[[Problem, Turn, Limits], Iterator[Trace]]]
_ENGINES = {"reference": careful.follow}
try:
    from plus_py.engine import screening

    _ENGINES["compiled"] = screening.follow
except ImportError as error:
    _ABSENT = (
        f"the compiled engine of plus_py is not available ({error}); reinstall plus_py on a "
        "machine with a C compiler to get it"
    )


def choose(engine: str) -> str:
    """The name of the engine to run."""
    if engine not in ("auto", "compiled", "reference"):
        raise ValueError(f"engine must be 'auto', 'compiled' or 'reference'; got {engine!r}")
    if engine == "reference" or "compiled" in _ENGINES:
        return "compiled" if engine == "auto" else engine
    if engine == "compiled":
        raise ImportError(_ABSENT)
    _warn_once()
    return "reference"


@functools.cache
def _warn_once() -> None:
    warn(f"{_ABSENT}. Running on the much slower reference engine", EngineWarning)


def resume(
    problem: Problem,
    trace: Trace,
    limits: Limits,
    engine: str,
    report: stopping.Report | None = None,
) -> tuple[Trace, StopReason]:
    """`trace`, continued until one of the `limits`."""
    if reason := stopping.reason_at(trace.lowest, limits):
        return trace, reason
    stretches = _ENGINES[engine](problem, trace.turn(-1, problem.p), limits)
    parts, reason = stopping.gather(stretches, limits, report)
    longer = Trace.joined([trace, *parts])
    return (longer, reason) if limits.jump else stopping.without_loop(longer, reason)
