"""Points of the curve, with all that is needed to step on from them."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from plus_py._util.types import Bools, Floats
from plus_py.engine.smooth.face import Boundary, Curvature, Face
from plus_py.engine.smooth.newton import unit_tangent
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.smooth.tolerances import COLLAPSED, SATURATED, SINGULAR, STILL, TIGHT
from plus_py.engine.state import StopReason
from plus_py.losses.cox import Cox


@dataclass(frozen=True, slots=True)
class Node:
    """A solution x of (7.3), with the unit tangent (7.4) and the slacks (2, p) and their rates."""

    face: Face
    x: Floats
    curvature: Curvature
    tangent: Floats
    slack: Floats  # infinite where there is no bound
    rate: Floats
    hit: Boundary | None = None  # the bound that the step to here ended on
    is_fold: bool = False

    @property
    def lam(self) -> float:
        return float(self.x[-1])

    @property
    def dlam(self) -> float:
        """The rate of lambda along the tangent."""
        return float(self.tangent[-1])

    @property
    def tight(self) -> Bools:
        """The bounds that the point lies on."""
        return self.slack <= TIGHT * self.face.objective.size

    @property
    def blocked(self) -> Bools:
        """The tight bounds that a step along the tangent would violate."""
        return self.tight & (self.rate < -STILL)

    @property
    def normal(self) -> Floats:
        """The row whose product with a change in x is the distance along the tangent."""
        return self.face.normal(self.tangent)


def node_at(face: Face, x: Floats, onward: Floats, curvature: Curvature | None = None) -> Node:
    """The node at x whose tangent has a positive product with the row `onward`."""
    objective = face.objective
    curvature = curvature or face.curvature(x)
    tangent = unit_tangent(face, curvature, onward)
    residual_and_rate = np.array([face.residual(x), -curvature.W.times(face.change(tangent))])
    gradient, gradient_rate = objective.design.correlate(residual_and_rate)
    slack = face.slacks(x, gradient)
    rate = face.slacks(tangent, gradient_rate)
    unbounded = ~np.isfinite(slack)
    slack[unbounded] = np.inf
    rate[unbounded] = 0.0
    return Node(face, x, curvature, tangent, slack, rate)


def nonpositive_count(face: Face, curvature: Curvature) -> int:
    """How many eigenvalues of Q are not positive."""
    if not face.k:
        return 0
    Q = face.q_matrix(curvature)
    zero = SINGULAR * face.objective.curvature
    cholesky, failed = lapack.dpotrf(Q)
    if not failed and cholesky.diagonal().min() ** 2 > zero:
        return 0
    return int(np.count_nonzero(linalg.eigvalsh(Q) <= zero))


def is_minimiser(face: Face, curvature: Curvature) -> bool:
    """Whether Q is positive definite."""
    return not nonpositive_count(face, curvature)


def degrees_of_freedom(face: Face, curvature: Curvature) -> float:
    """trace(Q^-1 H), with the pseudo-inverse if Q is singular."""
    if not face.k:
        return 0.0
    values, vectors = linalg.eigh(face.q_matrix(curvature))
    regular = np.abs(values) > SINGULAR * face.objective.curvature
    diagonal = (vectors[:, regular] ** 2 / values[regular]).sum(axis=1)
    return float(regular.sum() - diagonal @ face.rho_ddot)


def divergence(face: Face, x: Floats) -> StopReason:
    return kind_of_divergence(face.objective, len(face.A), face.mean_loss(x))


def kind_of_divergence(objective: Objective, active: int, mean_loss: float) -> StopReason:
    """The stop reason when `active` coefficients grow without bound as the loss levels off."""
    if isinstance(objective.likelihood.family, Cox):
        return StopReason.MONOTONE_LIKELIHOOD
    is_perfect = mean_loss < SATURATED * objective.likelihood.value(objective.offset)
    is_crowded = 2 * (active + objective.intercept) >= np.count_nonzero(objective.w)
    return StopReason.SATURATION if is_perfect and is_crowded else StopReason.SEPARATION


def has_collapsed(face: Face, curvature: Curvature) -> bool:
    """Whether the loss has all but lost its curvature in some direction."""
    if not face.k:
        return False
    _, directions = linalg.eigh(curvature.H + np.diag(face.ridge))
    return face.is_flat(curvature, directions[:, 0], COLLAPSED)
