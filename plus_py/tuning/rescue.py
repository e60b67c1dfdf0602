"""The rescue of a search whose coefficients grow without bound: a slight ridge."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, Self, TypeVar

from plus_py.engine.state import DIVERGED
from plus_py.losses.rowwise import Binomial
from plus_py.paths.core import PathCore
from plus_py.tuning.task import Task

# The ridge is 0.001 times the loss's curvature, so it shrinks a finite fit by about 0.1%.
_RIDGE = 1e-3
# A logistic loss keeps release 0.1's ridge of 0.001 while its curvature is at least 0.1, which
# holds if the rarer class has about 1 row in 9 or more.
_ORDINARY_LOGISTIC_CURVATURE = 0.1


class Attempt(Protocol):
    """The outcome of a search."""

    @property
    def task(self) -> Task: ...
    @property
    def paths(self) -> list[PathCore]:
        """The paths that the search traced. The first is the fit on all rows."""

    @property
    def has_stopped_early(self) -> bool:
        """Whether a path stopped too early, so that a better fit might lie below its end."""

    def may_lose_to(self, rescued: Task) -> bool: ...
    def loses_to(self, other: Self) -> bool: ...


A = TypeVar("A", bound=Attempt)


def with_rescue(first: A, search: Callable[[Task], A]) -> tuple[A, str | None]:
    """`first`, or the search repeated with a slight ridge; and the warning to give, if any.

    A search that did not stop early may gain too, since the best fit may separate the data.
    """
    task = first.task
    diverged = next((path for path in first.paths if path.stop_reason in DIVERGED), None)
    if diverged is None or task.model.ridge:
        return first, None
    path = first.paths[0]
    ridge = _RIDGE * task.curvature(path)
    if isinstance(task.loss, Binomial):
        ridge /= max(path.curvature, _ORDINARY_LOGISTIC_CURVATURE)
    rescued = task.with_model(ridge=ridge)
    if task.grid_tol and task.model.has_blocks:
        # The coefficients err by the violation over the ridge, and no exact path can take over.
        rescued = replace(rescued, grid_tol=task.grid_tol / 10)
    if not (first.has_stopped_early or first.may_lose_to(rescued)):
        return first, None
    second = search(rescued)
    if not (first.has_stopped_early or first.loses_to(second)):
        return first, None
    return second, (
        f"the coefficients are not finite below lambda = {diverged.lowest:.6g} "
        f"({diverged.stop_reason.value}), so the fit uses ridge={ridge:.3g}; set ridge yourself, "
        "or a larger gamma or a higher level"
    )
