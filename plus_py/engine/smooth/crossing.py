"""Leaving an event: the new state (3.10) and the direction into that state (3.13)."""

from dataclasses import replace

import numpy as np

from plus_py._util.types import Floats
from plus_py.engine.linear import ties
from plus_py.engine.smooth.face import Boundary, Face
from plus_py.engine.smooth.nodes import Node, node_at
from plus_py.engine.smooth.tolerances import STILL
from plus_py.engine.state import Turn
from plus_py.problem.designs.gram_columns import GramColumns
from plus_py.problem.designs.gram_matrix import GramDesign
from plus_py.problem.prepared import Problem


def cross(node: Node) -> Node:
    """The same point as `node`, in the state and with the tangent of the next segment."""
    if node.hit is not None and np.count_nonzero(node.blocked) <= 1:
        j, side = node.hit
        eta = node.face.eta.copy()
        eta[j] += side
        face = Face(node.face.objective, eta)
        x = face.embed(node.x, node.face)
        curvature = node.curvature if face.k == node.face.k else face.curvature(x)
        inward, _ = face.slack_function(Boundary(j, -side), curvature)
        after = node_at(face, x, inward, curvature)
        moves_inward = after.rate[int(side < 0), j] > STILL
        if moves_inward and not after.blocked.any():
            return after
    return _cross_tie(node)


def _cross_tie(node: Node) -> Node:
    """Resolve a tie by the least squares rule: to first order the curve is such a path."""
    old = node.face
    lam = node.lam
    side = node.tight[1].astype(np.intp) - node.tight[0]
    j, arriving = node.hit or Boundary.of_least(np.where(node.blocked, node.rate, 0.0))
    side[j] = arriving

    # A face that holds every column involved gives their Hessian.
    wide = Face(old.objective, np.where(old.eta != 0, old.eta, side))
    x = wide.embed(node.x, old)
    H = wide.curvature(x).H + np.diag(wide.ridge)
    intercept_response = np.zeros(len(wide.A))
    if wide.first:  # the intercept follows the coefficients, and is eliminated
        intercept_response = H[0, 1:] / H[0, 0]
        H = H[1:, 1:] - np.outer(intercept_response, H[0, 1:])
    norm = np.sqrt(H.diagonal())
    problem, unit = _least_squares_problem(wide, x, H, norm)

    place = int(np.searchsorted(wide.A, j))
    turn = Turn(old.eta[wide.A], unit / lam, wide.beta(x) * norm / lam, place, arriving)
    way = ties.perturbed_direction(problem, turn)

    # Back from (b, tau) to (beta, lambda)
    dlam = -(lam**2) * way.dtau / unit
    dbeta = (lam * way.db + turn.b * dlam) / norm
    dintercept = [-intercept_response @ dbeta][: wide.first]
    eta = old.eta.copy()
    eta[wide.A] = way.eta
    face = Face(old.objective, eta)
    tangent = face.embed(np.concatenate([dintercept, dbeta, [dlam]]), wide)
    tangent /= face.length(tangent)
    return node_at(face, face.embed(node.x, old), face.normal(tangent))


def _least_squares_problem(face: Face, x: Floats, H: Floats, norm: Floats) -> tuple[Problem, float]:
    """The least squares problem with Gram matrix H that x also solves, and its unit of lambda."""
    lam = x[-1]
    beta = face.beta(x)
    _, _, signed_u, v = face.objective.pieces.at(face.eta[face.A], face.A)
    z = (lam * signed_u - v * beta + H @ beta) / norm
    unit = float(np.abs(z).max())
    chi = GramColumns(GramDesign(H / norm / norm[:, None]), len(z), None)
    pieces = face.objective.pieces.take(face.A)
    pieces = replace(pieces, r=pieces.r / norm)
    return Problem(chi, z / unit, 1.0, np.zeros(len(z)), pieces, unit / lam), unit
