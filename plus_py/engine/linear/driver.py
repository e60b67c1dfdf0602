"""The two least squares engines behind one interface, and the choice between them."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from plus_py.engine import stopping
from plus_py.engine.linear import numpy_steps
from plus_py.engine.state import Limits, StopReason, Turn
from plus_py.engine.turning_points import Trace
from plus_py.exceptions import EngineWarning, warn
from plus_py.problem.prepared import Problem

_ENGINES: dict[str, Callable[[Problem, Turn, Limits], Iterator[Trace]]]
_ENGINES = {"reference": numpy_steps.steps_after}
_ABSENT = "a part of the compiled engine of plus_py is not available; reinstall plus_py to get it"
try:
    from plus_py.engine.linear.compiled import screening

    _ENGINES["compiled"] = screening.stretches_after
except ImportError as error:
    _ABSENT = (
        f"the compiled engine of plus_py is not available ({error}); reinstall plus_py on a "
        "machine with a C compiler to get it, by `pip install -e .` if you work in its clone"
    )


class LinearEngine(NamedTuple):
    """A `running.Engine`."""

    problem: Problem
    name: str  # "compiled" or "reference"

    def resume(
        self, so_far: Trace, limits: Limits, report: stopping.Report | None
    ) -> tuple[Trace, StopReason]:
        if reason := stopping.reason_at(so_far.lowest, limits):
            return so_far, reason
        stretches = _ENGINES[self.name](self.problem, so_far.turn(-1, self.problem.p), limits)
        parts, reason = stopping.gather(stretches, limits, report)
        longer = Trace.joined([so_far, *parts])
        if limits.jump:
            return longer, reason
        return stopping.without_loop(longer, reason)

    def to_lowest_minimiser(self, so_far: Trace) -> Trace:
        return so_far.head(so_far.lowest_minimiser + 1)

    def start_of_jumps(self, so_far: Trace) -> Trace:
        return self.to_lowest_minimiser(so_far)


def choose_engine(engine: str) -> str:
    """The name of the engine to run."""
    if engine not in ("auto", "compiled", "reference"):
        raise ValueError(f"engine must be 'auto', 'compiled' or 'reference'; got {engine!r}")
    if engine == "reference":
        return engine
    if "compiled" in _ENGINES:
        return "compiled"
    if engine == "compiled":
        raise ImportError(_ABSENT)
    warn_of_no_compiled_engine()
    return "reference"


@functools.cache
def warn_of_no_compiled_engine() -> None:
    warn(f"{_ABSENT}. Running on the much slower reference engine", EngineWarning)
