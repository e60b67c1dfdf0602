"""Leaving an event: the new state (3.10) and the way into it (3.13)."""

import numpy as np

from plus_py._types import Floats
from plus_py.engine import ties
from plus_py.engine.state import Turn
from plus_py.glm.nodes import STILL, Node, node_at
from plus_py.glm.objective import Boundary, Face
from plus_py.problem import Problem
from plus_py.problem.gram import GramColumns
from plus_py.problem.pieces import Pieces
from plus_py.problem.sufficient import GramDesign


def cross(node: Node) -> Node:
    """The same point as `node`, in the state and with the tangent of the next segment."""
    if node.hit is not None and np.count_nonzero(node.blocked) <= 1:
        (j, side), eta = node.hit, node.face.eta.copy()
        eta[j] += side
        face = Face(node.face.objective, eta)
        x = face.embed(node.x, node.face)
        curvature = node.curvature if face.k == node.face.k else face.curvature(x)
        inward, _ = face.slack_function(Boundary(j, -side), curvature)
        after = node_at(face, x, inward, curvature)
        if after.rate[int(side < 0), j] > STILL and not after.blocked.any():
            return after
    return _cross_tie(node)


def _cross_tie(node: Node) -> Node:
    """To first order the curve is a least squares path, whose ties we know how to resolve."""
    old, objective, lam = node.face, node.face.objective, node.lam
    side = node.tight[1].astype(np.intp) - node.tight[0]
    j, arriving = node.hit or _fastest(node)
    side[j] = arriving
    # A face that holds every column involved gives their Hessian.
    wide = Face(objective, np.where(old.eta != 0, old.eta, side))
    index, x = wide.A, wide.embed(node.x, old)
    H = wide.curvature(x).H + np.diag(wide.ridge)
    pull = H[0, 1:] / H[0, 0] if wide.first else np.zeros(len(index))
    H = H[1:, 1:] - np.outer(pull, H[0, 1:]) if wide.first else H  # the intercept follows
    beta, norm = x[wide.first : -1], np.sqrt(H.diagonal())
    _, _, signed_u, v = objective.pieces.at(wide.eta[index], index)
    z = (lam * signed_u - v * beta + H @ beta) / norm
    unit = float(np.abs(z).max())
    problem = _local_problem(
        H / norm / norm[:, None], z / unit, objective.pieces.take(index), norm, unit / lam
    )

    turn = Turn(
        old.eta[index], unit / lam, beta * norm / lam, int(np.searchsorted(index, j)), arriving
    )
    way = ties.perturbed_direction(problem, turn)
    dlam = -(lam**2) * way.dtau / unit
    dbeta = (lam * way.db + turn.b * dlam) / norm
    eta = old.eta.copy()
    eta[index] = way.eta
    face = Face(objective, eta)
    tangent = face.embed(np.concatenate([[-pull @ dbeta][: wide.first], dbeta, [dlam]]), wide)
    tangent /= np.linalg.norm(tangent * face.metric())
    return node_at(face, face.embed(node.x, old), tangent * face.metric() ** 2)


def _fastest(node: Node) -> Boundary:
    row, j = np.unravel_index(np.where(node.blocked, node.rate, 0.0).argmin(), node.rate.shape)
    return Boundary(int(j), 2 * int(row) - 1)


def _local_problem(Sigma: Floats, z: Floats, own: Pieces, norm: Floats, tau: float) -> Problem:
    pieces = Pieces(own.t, own.u, own.v, own.factor, own.r / norm, own.positive)
    return Problem(
        GramColumns(GramDesign(Sigma), len(z), None), z, 1.0, np.zeros(len(z)), pieces, tau
    )
