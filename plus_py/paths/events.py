"""Which variable crossed which knot, and when."""

from typing import Literal, NamedTuple

import numpy as np

from plus_py.paths.core import PathCore


class Event(NamedTuple):
    """A variable enters, leaves or crosses a knot of the penalty, at the start of segment `step`.

    `before` and `after` are its states eta. With groups, `column` and `name` are the group's.
    """

    step: int
    lam: float
    column: int
    name: str
    kind: Literal["enter", "leave", "knot"]
    before: int
    after: int


def events_of(core: PathCore) -> tuple[Event, ...]:
    eta = core.states()
    change = (eta[1:] - eta[:-1]).tocoo()
    if not change.nnz:
        return ()
    before = eta[change.row, change.col]
    table = np.column_stack([change.row, change.col, before, before + change.data])
    return tuple(
        Event(k + 1, float(core.lambdas[k]), j, core.label(j), _kind(old, new), old, new)
        for k, j, old, new in table.tolist()
    )


def _kind(before: int, after: int) -> Literal["enter", "leave", "knot"]:
    if before == 0:
        return "enter"
    return "leave" if after == 0 else "knot"
