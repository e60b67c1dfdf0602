"""Points of the curve, with all that is needed to step on from them."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from plus_py._types import Bools, Floats
from plus_py.engine.state import StopReason, StuckError
from plus_py.glm.objective import TIGHT, Boundary, Curvature, Face

STILL = 1e-10  # a rate, along a unit tangent, that is none
_COLLAPSED = 1e-4  # of the null model's curvature
_SATURATED = 1e-3  # of the null model's loss


@dataclass(frozen=True, slots=True)
class Node:
    """A solution x of (7.3), with the unit tangent (7.4) and the slacks (2, p) and their rates."""

    face: Face
    x: Floats
    curvature: Curvature
    tangent: Floats
    slack: Floats  # infinite where there is no bound
    rate: Floats
    hit: Boundary | None = None
    is_fold: bool = False

    @property
    def lam(self) -> float:
        return float(self.x[-1])

    @property
    def tight(self) -> Bools:
        return self.slack <= TIGHT * self.face.objective.size

    @property
    def blocked(self) -> Bools:
        """The bounds that the point lies on and the tangent leads out of."""
        return self.tight & (self.rate < -STILL)

    @property
    def normal(self) -> Floats:
        """The row whose product with a change in x is the distance along the tangent."""
        return self.tangent * self.face.metric() ** 2


def node_at(face: Face, x: Floats, onward: Floats, curvature: Curvature | None = None) -> Node:
    """The node at x whose tangent has a positive product with the row `onward`."""
    objective, curvature = face.objective, curvature or face.curvature(x)
    tangent = unit_tangent(face, curvature, onward)
    values = np.array([objective.residual(face.linear(x)), -curvature.h * face.change(tangent)])
    gradient, gradient_rate = objective.design.correlate(values * objective.w)
    slack, rate = face.slacks(x, gradient), face.slacks(tangent, gradient_rate)
    free = ~np.isfinite(slack)
    slack[free], rate[free] = np.inf, 0.0
    return Node(face, x, curvature, tangent, slack, rate)


def unit_tangent(face: Face, curvature: Curvature, onward: Floats) -> Floats:
    """The direction (7.4), of length 1 in the face's metric."""
    tangent = face.solve_bordered(curvature, onward, np.append(np.zeros(face.k), 1.0))
    length = np.linalg.norm(tangent * face.metric())
    if not 0 < length < np.inf:
        raise StuckError(StopReason.ILL_CONDITIONED)
    return tangent / length


def downward(face: Face) -> Floats:
    """The row that picks the tangent along which lambda falls."""
    return np.append(np.zeros(face.k), -1.0)


def inertia_and_df(face: Face, curvature: Curvature) -> tuple[int, float]:
    """How many eigenvalues of Q are not positive, and the degrees of freedom trace(Q^-1 H)."""
    if not face.k:
        return 0, 0.0
    Q = face.q_matrix(curvature)
    factor, failed = linalg.lapack.dpotrf(Q)
    if not failed and factor.diagonal().min() ** 2 > 1e-12 * face.objective.curvature:
        return 0, face.k - float(linalg.lapack.dpotri(factor)[0].diagonal() @ face.bend)
    values, vectors = linalg.eigh(Q)
    regular = np.abs(values) > 1e-12 * face.objective.curvature
    diagonal = (vectors[:, regular] ** 2 / values[regular]).sum(axis=1)
    return int(np.count_nonzero(~regular | (values < 0))), float(
        regular.sum() - diagonal @ face.bend
    )


def divergence(face: Face, x: Floats) -> StuckError:
    """The stop for coefficients that grow without bound as the loss levels off."""
    objective = face.objective
    null = objective.mean_loss(objective.offset)
    saturated = objective.mean_loss(face.linear(x)) < _SATURATED * null
    crowded = 2 * face.k >= np.count_nonzero(objective.w)
    return StuckError(StopReason.SATURATION if saturated and crowded else StopReason.SEPARATION)


def has_collapsed(face: Face, curvature: Curvature) -> bool:
    """Whether the loss has all but lost its curvature in some direction."""
    if not face.k:
        return False
    weakest = linalg.eigh(curvature.H + np.diag(face.ridge))[1][:, 0]
    return face.is_flat(curvature, weakest, _COLLAPSED)
