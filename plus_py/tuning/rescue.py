"""The rescue of a search whose coefficients grow without bound: a slight ridge."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, Self, TypeVar

from plus_py.engine.state import DIVERGED
from plus_py.losses.rowwise import Binomial
from plus_py.paths.core import PathCore
from plus_py.tuning.task import Task

# The ridge is this share of the loss's curvature, so it shrinks a finite fit by about as little.
_RIDGE = 1e-3
# A logistic loss counts as of curvature 1 down to this, which a class of 1 in 9 gives. Release 0.1
# had a ridge of 0.001 there, and its fits keep their numbers.
_ORDINARY_LOGISTIC_CURVATURE = 0.1


class Attempt(Protocol):
    """The outcome of a search."""

    @property
    def task(self) -> Task: ...
    @property
    def paths(self) -> list[PathCore]:
        """Those that it traced, with the one that it returns first."""

    @property
    def is_cut_short(self) -> bool:
        """Whether one of them stopped where a better fit might lie below."""

    def may_lose_to(self, rescued: Task) -> bool: ...
    def loses_to(self, other: Self) -> bool: ...


A = TypeVar("A", bound=Attempt)


def with_rescue(first: A, search: Callable[[Task], A]) -> tuple[A, str | None]:
    """`first`, or the search again with a slight ridge; and then what to tell the user.

    Even a search that was not cut short may gain by it, since the best fit may separate the data.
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
    if not (first.is_cut_short or first.may_lose_to(rescued)):
        return first, None
    second = search(rescued)
    if not (first.is_cut_short or first.loses_to(second)):
        return first, None
    return second, (
        f"the coefficients are not finite below lambda = {diverged.lowest:.6g} "
        f"({diverged.stop_reason.value}), so the fit uses ridge={ridge:.3g}; set ridge yourself, "
        "or a larger gamma or a higher level"
    )
