"""The two grid solvers behind one interface, and the loop that stops them."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from plus_py._util.types import Bools, Floats
from plus_py.engine.grid import reference
from plus_py.engine.grid.problem import GridProblem, Solution
from plus_py.engine.linear.driver import warn_of_no_compiled_engine
from plus_py.engine.state import StopReason, StuckError
from plus_py.engine.stopping import Report

_ENGINES = {"reference": reference.solutions}
with contextlib.suppress(ImportError):
    from plus_py.engine.grid.compiled import rounds

    _ENGINES["compiled"] = rounds.solutions


def solutions(
    problem: GridProblem, engine: str, start: Solution, levels: Floats, is_near: Bools
) -> Iterator[Solution]:
    """The solutions at falling levels below `start`. Marks in `is_near` (B,) blocks near entry."""
    for solution in unchecked_solutions(problem, engine, start, levels, is_near):
        if problem.is_lost_in_rounding(solution):
            raise StuckError(StopReason.NOT_CONVERGED)
        yield solution


def unchecked_solutions(
    problem: GridProblem, engine: str, start: Solution, levels: Floats, is_near: Bools
) -> Iterator[Solution]:
    """`solutions`, without refusing coefficients so large that rounding may break the tolerance."""
    if engine not in _ENGINES:
        warn_of_no_compiled_engine()
    return _ENGINES.get(engine, reference.solutions)(problem, start, levels, is_near)


def gather(
    offered: Iterator[Solution],
    is_too_large: Callable[[Solution], bool] | None = None,
    report: Report | None = None,
) -> tuple[list[Solution], StopReason | None]:
    """Collect the solutions. Also returns the stop reason if they end early, or else None."""
    kept: list[Solution] = []
    try:
        # Trial steps may overflow. What is kept has been checked.
        with np.errstate(all="ignore"):
            for solution in offered:
                if is_too_large and is_too_large(solution):
                    return kept, StopReason.MAX_ACTIVE
                kept.append(solution)
                if report:
                    report(1, solution.lam)
    except StuckError as stuck:
        return kept, stuck.reason
    return kept, None
