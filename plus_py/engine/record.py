"""The statistics of a segment that was computed in NumPy."""

import numpy as np
from scipy import linalg

from plus_py.engine import factor, rounding, tolerances
from plus_py.engine.elimination import Elimination
from plus_py.engine.state import Turn
from plus_py.engine.trace import SEGMENT, Trace
from plus_py.problem import Problem
from plus_py.problem.pieces import V


def point(
    problem: Problem,
    start: Turn,
    end: Turn,
    inverse: factor.Inverse | None = None,
    kind: int = SEGMENT,
) -> Trace:
    """`end` as a stored point. `inverse` is that of Q on the segment, if it is at hand."""
    inverse = inverse or factor.invert(problem, end.eta)
    if inverse:
        A, diagonal, nonpositive = inverse.columns, inverse.H.diagonal(), inverse.negative
        rank = len(A)
    else:
        A = np.flatnonzero(end.eta)
        values, vectors = linalg.eigh(factor.q_matrix(problem, end.eta))
        regular = np.abs(values) > tolerances.RELATIVE
        diagonal = (vectors[:, regular] ** 2 / values[regular]).sum(axis=1)
        rank, nonpositive = regular.sum(), int(np.count_nonzero(values <= tolerances.RELATIVE))
    beta, change, ridge = end.beta, end.beta - start.beta, problem.ridge
    v = problem.pieces.at(end.eta[A], A)[V]
    return Trace.single(
        end,
        kind=kind,
        mse=problem.yy
        - np.sum(beta * (problem.z + rounding.gradient(problem, 1.0, beta) + ridge * beta)),
        bend=-np.sum(change * (rounding.gradient(problem, 0.0, change) + ridge * change)),
        df=rank + np.sum((v - ridge[A]) * diagonal),  # (5.10), since Sigma = Q + diag(v)
        nonpositive=nonpositive,
    )


def point_from_x(start: Turn, end: Turn, equations: Elimination, kind: int = SEGMENT) -> Trace:
    """As `point`, for a segment with these `equations`."""
    problem, A = equations.problem, equations.free
    assert problem.root is not None
    fit, change = problem.root @ end.beta, problem.root @ (end.beta - start.beta)
    own = problem.pieces.at(end.eta[A], A)[V] - problem.ridge[A]
    return Trace.single(
        end,
        kind=kind,
        mse=float(problem.yy - 2 * problem.z @ end.beta + fit @ fit),
        bend=float(change @ change),
        df=len(A) + (own @ equations.inverse().diagonal() if own.any() else 0.0),
        nonpositive=equations.negative,
    )
