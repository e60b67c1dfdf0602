"""The first turning point, at lambda_max."""

import numpy as np
from scipy import linalg, optimize

from plus_py._util.types import Floats, Ints
from plus_py.engine.linear import measuring, reference, tolerances
from plus_py.engine.state import Direction, Turn
from plus_py.engine.turning_points import Trace
from plus_py.problem.prepared import Problem

_DEPENDENT = 1e-12  # the share of a column's mean square that others must leave unexplained


def origin(problem: Problem) -> Trace:
    """The end of segment 0: only unpenalised columns are active, at their least squares fit."""
    eta = np.zeros(problem.p, dtype=np.intp)
    zeros = np.zeros(problem.p)
    if not problem.pieces.has_unpenalised:
        return Trace.single(_first_entry(problem, eta, zeros), deviance=problem.yy)
    free = _varying(problem, np.flatnonzero(problem.pieces.factor == 0))
    eta[_fitted_columns(problem, free)] = 1
    s = reference.slope(problem, eta)
    if s is None:
        raise ValueError(
            "the columns with penalty_factor 0 are too nearly collinear to be fitted; "
            "drop one, penalise it or add a ridge term"
        )
    turn = reference.advance(problem, Turn(eta, 0.0, zeros), Direction(eta, s, 1.0))
    return measuring.point(problem, turn, turn)


def _varying(problem: Problem, columns: Ints) -> Ints:
    """The non-constant `columns`. The Gram cache has 1 on its whole diagonal, so ask the design."""
    suspects = columns[problem.z[columns] == 0]
    if not len(suspects):
        return columns
    mean_squares = problem.chi.design.gram(suspects)[np.arange(len(suspects)), suspects]
    return np.setdiff1d(columns, suspects[mean_squares.round() == 0])  # each is 0 or 1


def _first_entry(problem: Problem, eta: Ints, b: Floats) -> Turn:
    """tau^(0) = 1 / max |z_j|, in (3.8)."""
    speed = problem.z if problem.pieces.positive else np.abs(problem.z)
    _, threshold = problem.thresholds
    j = int((speed / threshold).argmax())
    if speed[j] <= tolerances.still(1.0, 0.0):  # z_j is rounding error over a tiny threshold
        moving = speed > tolerances.still(1.0, 0.0)
        j = int((speed * moving / threshold).argmax())
        if not moving[j]:
            return Turn(eta, np.inf, b)
    tau = float(threshold[j] / speed[j])
    near = np.minimum(tolerances.near(tau, 0.0), tolerances.SHARE_OF_WIDTH * threshold)
    tied = np.count_nonzero(threshold - tau * speed <= near) > 1
    return Turn(eta, tau, b, j, 1 if problem.z[j] > 0 else -1, bool(tied))


def independent_columns(problem: Problem, columns: Ints) -> Ints:
    """A largest linearly independent subset of these columns."""
    _, pivots, rank = _pivoted_cholesky(problem, columns)
    return columns[pivots[:rank]]


def _fitted_columns(problem: Problem, free: Ints) -> Ints:
    """Linearly independent columns among `free` that give its least squares fit."""
    if not (problem.pieces.positive and len(free)):
        return independent_columns(problem, free)
    R, pivots, rank = _pivoted_cholesky(problem, free)
    target = linalg.solve_triangular(R[:, :rank], problem.z[free[pivots[:rank]]], trans="T")
    return free[pivots[optimize.nnls(R, target)[0] > tolerances.RELATIVE]]


def _pivoted_cholesky(problem: Problem, columns: Ints) -> tuple[Floats, Ints, int]:
    if not len(columns):
        return np.empty((0, 0)), columns, 0
    R, pivots, rank, _ = linalg.lapack.dpstrf(problem.chi(columns, columns), tol=_DEPENDENT)
    return np.triu(R)[:rank], pivots - 1, rank
