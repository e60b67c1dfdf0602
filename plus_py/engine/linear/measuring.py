"""What is stored of a segment that was computed in NumPy: its fit, its df and its convexity."""

import numpy as np
from scipy import linalg

from plus_py.engine.linear import factor, tolerances
from plus_py.engine.linear.elimination import Elimination
from plus_py.engine.state import Turn
from plus_py.engine.turning_points import SEGMENT, Trace
from plus_py.problem.pieces import V
from plus_py.problem.prepared import Problem


def point(
    problem: Problem,
    start: Turn,
    end: Turn,
    inverse: factor.Inverse | None = None,
    kind: int = SEGMENT,
) -> Trace:
    """`end` as a stored point. Pass the segment's `inverse` of Q if it is already known."""
    inverse = inverse or factor.invert(problem, end.eta)
    if inverse:
        A = inverse.columns
        rank = len(A)
        nonpositive = inverse.negative
        diagonal = inverse.H.diagonal()
    else:  # Q is singular, so use its pseudo-inverse
        A = np.flatnonzero(end.eta)
        values, vectors = linalg.eigh(factor.q_matrix(problem, end.eta))
        regular = np.abs(values) > tolerances.RELATIVE
        rank = regular.sum()
        nonpositive = int(np.count_nonzero(values <= tolerances.RELATIVE))
        diagonal = (vectors[:, regular] ** 2 / values[regular]).sum(axis=1)
    v = problem.pieces.at(end.eta[A], A)[V]
    df = rank + np.sum((v - problem.ridge[A]) * diagonal)  # (5.10), since Sigma = Q + diag(v)

    beta = end.beta
    explained = np.sum(beta * (problem.z + problem.gradient(1.0, beta) + problem.ridge * beta))
    change = end.beta - start.beta
    bend = -np.sum(change * (problem.gradient(0.0, change) + problem.ridge * change))
    return Trace.single(end, problem.yy - explained, bend, df, nonpositive, kind)


def point_from_x(start: Turn, end: Turn, equations: Elimination, kind: int = SEGMENT) -> Trace:
    """As `point`, for a segment with these `equations`."""
    problem = equations.problem
    A = equations.free
    assert problem.root is not None
    fit = problem.root @ end.beta
    change = problem.root @ (end.beta - start.beta)
    own = problem.pieces.at(end.eta[A], A)[V] - problem.ridge[A]
    return Trace.single(
        end,
        kind=kind,
        deviance=float(problem.yy - 2 * problem.z @ end.beta + fit @ fit),
        bend=float(change @ change),
        df=len(A) + (own @ equations.inverse().diagonal() if own.any() else 0.0),
        nonpositive=equations.negative,
    )
