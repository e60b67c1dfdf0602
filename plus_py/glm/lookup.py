"""The solution of (7.3) at a given level, between two stored nodes."""

import numpy as np
from scipy import optimize

from plus_py._types import Floats, Ints
from plus_py.glm.nodes import downward
from plus_py.glm.objective import Face, Objective
from plus_py.glm.record import Record


def solve_at(
    objective: Objective, used: Ints, record: Record, k: int, share: float, lam: float
) -> tuple[Face, Floats]:
    """The point at level `lam`, which is `share` of the way in lambda from node k - 1 to node k.

    `objective` holds only the `used` columns.
    """
    nodes = record.nodes
    eta = np.zeros(len(used), dtype=np.intp)
    eta[used.searchsorted(nodes.column[nodes.entries(k)])] = nodes.eta[nodes.entries(k)]
    face = Face(objective, eta)

    def stored(i: int) -> Floats:
        beta, entries = np.zeros(len(used)), nodes.entries(i)
        beta[used.searchsorted(nodes.column[entries])] = nodes.beta[entries]
        intercept = record.intercepts[i : i + face.first]
        return np.concatenate([intercept, beta[face.A], nodes.points["lam"][i : i + 1]])

    end = stored(k)
    if share == 1:
        return face, end
    start = stored(k - 1)
    chord = end - start
    normal, curvature = chord * face.metric() ** 2, face.curvature(start + share * chord)
    normal /= np.linalg.norm(chord * face.metric())
    x = face.correct(np.append((start + share * chord)[:-1], lam), curvature, downward(face))
    if x is not None and normal @ start <= normal @ x <= normal @ end:
        return face, face.snapped(x)

    # Near a fold lambda is a poor coordinate, and Newton's method may find the other side.
    def across(s: float) -> Floats:
        x = (
            start
            if s == 0
            else end
            if s == 1
            else face.correct(start + s * chord, curvature, normal)
        )
        if x is None:
            raise ArithmeticError(
                f"no solution was found at lam={lam:.6g}; this is a bug in plus_py"
            )
        return x

    root = optimize.brentq(lambda s: across(s)[-1] - lam, 0.0, 1.0, xtol=1e-15)
    return face, face.snapped(across(root))
