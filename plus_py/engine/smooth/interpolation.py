"""The solution of (7.3) at a given level, between two stored nodes."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from plus_py._util.types import Floats, Ints
from plus_py.engine.smooth.face import Face
from plus_py.engine.smooth.newton import corrected
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.smooth.record import Record

_SHARE_PRECISION = 1e-15


class Solved(NamedTuple):
    """The fits at L levels, on the standardised scale."""

    intercept: Floats  # (L,)
    beta: Floats  # (L, d) of the used columns
    mean_loss: Floats | None  # (L,) if it was asked for


def solve_at(
    objective: Objective, used: Ints, record: Record, k: int, share: float, lam: float
) -> tuple[Face, Floats]:
    """The point at level `lam`, which is `share` of the way in lambda from node k - 1 to node k.

    `objective` holds only the `used` columns.
    """
    nodes = record.nodes

    def by_used_column(values: Any, i: int) -> Any:
        out = np.zeros(len(used), dtype=values.dtype)
        out[used.searchsorted(nodes.column[nodes.entries(i)])] = values[nodes.entries(i)]
        return out

    face = Face(objective, by_used_column(nodes.eta, k).astype(np.intp))

    def stored(i: int) -> Floats:
        intercept = record.intercepts[i : i + face.first]
        beta = by_used_column(nodes.beta, i)[face.A]
        return np.concatenate([intercept, beta, nodes.points["lam"][i : i + 1]])

    if share == 1:
        return face, stored(k)
    return face, face.snapped(_between(face, stored(k - 1), stored(k), share, lam))


def _between(face: Face, start: Floats, end: Floats, share: float, lam: float) -> Floats:
    chord = end - start
    normal = face.normal(chord) / face.length(chord)
    guess = start + share * chord
    curvature = face.curvature(guess)
    x = corrected(face, np.append(guess[:-1], lam), curvature, face.downward())
    if x is not None and normal @ start <= normal @ x <= normal @ end:
        return x

    # Near a fold lambda is a poor coordinate, and Newton's method may find the other side.
    def across(s: float) -> Floats:
        if s == 0:
            return start
        if s == 1:
            return end
        x = corrected(face, start + s * chord, curvature, normal)
        if x is None:
            raise ArithmeticError(
                f"no solution was found at lam={lam:.6g}; this is a bug in plus_py"
            )
        return x

    return across(optimize.brentq(lambda s: across(s)[-1] - lam, 0.0, 1.0, xtol=_SHARE_PRECISION))
