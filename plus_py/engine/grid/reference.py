"""The grid solver in NumPy: short, for reading, and the oracle of the compiled one.

At each level it repeats three steps until (7.3) holds on all the columns.

1. Form the loss's quadratic model in the active blocks and the worst violators.
2. Minimise that with the penalty, by sweeps over the blocks and Newton's steps.
3. Go as far toward the minimiser as lowers the objective.
"""

from collections.abc import Iterator

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.grid import tolerances
from plus_py.engine.grid.problem import GridProblem, Solution
from plus_py.engine.smooth.nodes import kind_of_divergence
from plus_py.engine.smooth.objective import stand_ins
from plus_py.engine.state import StopReason, StuckError

_INTAKE = 10  # violators that join the model at a time
_SWEEPS = 3  # for one model; Newton's steps do most of the work
_LEAST_EIGENVALUE = 1e-15  # a floor on the Hessian's eigenvalues, as a share of the largest
_LEAST_IN_BLOCKS = 1e-10  # a higher floor, so that a block does not drift along dependent columns


def solutions(
    problem: GridProblem, start: Solution, levels: Floats, is_near: Bools
) -> Iterator[Solution]:
    """The solutions at falling levels, each warm-started. Marks in `is_near` blocks near entry."""
    penalty = problem.penalty
    for lam in levels.tolist():
        start, gradient = _solve(problem, start._replace(lam=lam))
        is_near |= penalty.pulls_on_zero(gradient) >= tolerances.NEAR * lam * penalty.thresholds
        yield start


def _solve(problem: GridProblem, point: Solution) -> tuple[Solution, Floats]:
    """The solution at the level of `point` that lies downhill from it, and its gradient."""
    objective = problem.objective
    before = None
    value_before = np.inf
    least_error = np.inf
    idle = 0
    for _ in range(tolerances.ITERATIONS):
        pull = problem.pull(point)
        gradient = objective.gradient(pull)
        errors = problem.penalty.violations(point.beta(problem.p), gradient, point.lam)
        errors /= problem.tolerance
        error = max(
            errors.max(), objective.intercept * abs(pull.sum()) / problem.intercept_tolerance
        )
        if error <= 1 and not _is_running_off(problem, before, point):
            return point, gradient

        value = _value(problem, point)
        has_fallen = value < value_before - _rounding(problem, point)
        idle = 0 if error < least_error or has_fallen else idle + 1
        if idle > tolerances.PATIENCE or not np.isfinite(error):
            break
        least_error = min(least_error, error)
        before = point
        value_before = value
        point = _Model(problem, point, pull, gradient, errors).next_point()
    raise StuckError(StopReason.NOT_CONVERGED)


def _is_running_off(problem: GridProblem, before: Solution | None, point: Solution) -> bool:
    """Whether the last step was long, with some block past its penalty. Raises on divergence.

    Where coefficients grow without bound the gradient vanishes too, so (7.3) alone cannot tell.
    """
    objective = problem.objective
    sizes = problem.penalty.norms(point.beta(problem.p))
    is_held_back = problem.penalty.derivative(sizes, point.lam) > problem.tolerance
    is_free = (sizes > 0) & ~is_held_back & (objective.ridge == 0)
    if not is_free.any() or problem.long_step == np.inf:
        return False
    if before is None:  # only a step can tell
        return True
    step = problem.linear(point) - problem.linear(before)
    if np.abs(step).max() <= problem.long_step:
        return False
    secant_curvature = step @ (problem.pull(before) - problem.pull(point))
    if secant_curvature < tolerances.FLAT * objective.curvature * (objective.w @ step**2):
        raise StuckError(kind_of_divergence(objective, len(point.columns), point.mean_loss))
    return True


def _value(problem: GridProblem, point: Solution) -> float:
    return point.mean_loss + problem.penalty.value(point.beta(problem.p), point.lam)


def _rounding(problem: GridProblem, point: Solution) -> float:
    """How much of a change in the objective near this point may be rounding error."""
    spread = abs(point.intercept) + np.abs(point.values).sum()
    return problem.rounding * (abs(point.mean_loss) + problem.objective.size * spread)


class _Model:
    """The quadratic ``-g @ (x - x0) + (x - x0) @ H @ (x - x0) / 2``, and the penalty.

    x holds the coefficients of `columns`, and last the intercept.
    """

    def __init__(
        self, problem: GridProblem, point: Solution, pull: Floats, gradient: Floats, errors: Floats
    ) -> None:
        objective = problem.objective
        self.problem = problem
        self.point = point
        beta = point.beta(problem.p)
        is_active = problem.penalty.norms(beta) > 0
        # The last of equal blocks comes first, as at a tie on the exact path.
        worst_first = np.argsort(errors.astype(np.float32), kind="stable")[::-1]
        violators = worst_first[~is_active[worst_first] & (errors[worst_first] > 1)]
        self.blocks = np.append(np.flatnonzero(is_active), violators[:_INTAKE])
        spans = [np.arange(*problem.starts[block : block + 2]) for block in self.blocks]
        self.columns = np.concatenate([*spans, np.empty(0, dtype=np.intp)])
        self.firsts = np.cumsum([0, *map(len, spans)])

        Z = objective.design.columns(self.columns)[:, stand_ins(objective.w)]
        Z = np.vstack([Z, np.full(len(pull), float(objective.intercept))])
        root = objective.likelihood.hessian(problem.linear(point)).root(Z)
        self.H = root @ root.T + tolerances.LEAST_CURVATURE * objective.curvature * np.eye(len(Z))
        self.g = np.append(gradient[self.columns], objective.intercept * pull.sum())
        self.x0 = np.append(beta[self.columns], point.intercept)

    def next_point(self) -> Solution:
        x = self.x0.copy()
        for _ in range(_SWEEPS):
            self._sweep(x)
            self._take_newton_steps(x)
            self._take_newton_step_in_blocks(x)
        value = _value(self.problem, self.point)
        rounding = _rounding(self.problem, self.point)
        for halvings, trial in enumerate(map(self._point_at, self._trials(x))):
            may_be_level = (
                halvings <= tolerances.TRUSTED_HALVINGS or halvings >= tolerances.HALVINGS
            )
            if _value(self.problem, trial) <= value + (rounding if may_be_level else -rounding):
                return trial
        return self.point

    def _trials(self, x: Floats) -> Iterator[Floats]:
        """Ever shorter steps toward x; and, as a concave model may mislead, down the gradient."""
        yield x
        for k in range(1, tolerances.HALVINGS):
            yield self.x0 + (x - self.x0) / 2**k
        for k in range(tolerances.HALVINGS):
            curvature = self.problem.objective.curvature * 2**k
            x = self.x0 + self.g / curvature
            for block, span in self._spans():
                x[span] = self._stepped(block, self.x0[span], self.g[span], curvature)
            yield x

    def _point_at(self, x: Floats) -> Solution:
        (kept,) = x[:-1].nonzero()
        point = Solution(self.point.lam, float(x[-1]), self.columns[kept], x[kept], np.nan)
        linear = self.problem.linear(point)
        return point._replace(mean_loss=self.problem.objective.likelihood.value(linear))

    def _spans(self) -> Iterator[tuple[int, slice]]:
        return zip(self.blocks, map(slice, self.firsts[:-1], self.firsts[1:]), strict=True)

    def _stepped(self, block: int, beta: Floats, gradient: Floats, curvature: float) -> Floats:
        return self.problem.penalty.stepped(block, beta, gradient, curvature, self.point.lam)

    def _sweep(self, x: Floats) -> None:
        """Move each block downhill in turn."""
        x[-1] += (self.g[-1] - self.H[-1] @ (x - self.x0)) / self.H[-1, -1]
        for block, span in self._spans():
            gradient = self.g[span] - self.H[span] @ (x - self.x0)
            curvature = float(np.linalg.norm(self.H[span, span], 2))
            x[span] = self._stepped(block, x[span], gradient, curvature)

    def _take_newton_steps(self, x: Floats) -> None:
        """Newton's steps in the blocks of one coefficient. Each stops at the end of its piece."""
        moving = np.flatnonzero((np.diff(self.firsts) == 1) & (x[self.firsts[:-1]] != 0))
        A = np.append(self.firsts[moving], len(x) - 1)
        lower, upper, signed_u, rho_ddot = self._pieces(self.blocks[moving], x[A[:-1]])
        while True:
            pull = self.g[A] - self.H[A] @ (x - self.x0) - signed_u - rho_ddot * x[A]
            # With absolute eigenvalues, the step leads downhill even if Q is indefinite.
            values, vectors = np.linalg.eigh(self.H[np.ix_(A, A)] + np.diag(rho_ddot))
            sizes = np.abs(values).clip(_LEAST_EIGENVALUE * np.abs(values).max())
            direction = vectors @ (pull @ vectors / sizes)
            direction[-1] *= self.problem.objective.intercept
            ends = np.where(direction > 0, upper, lower)
            room = np.where(direction != 0, (ends - x[A]) / direction, np.inf)
            first = room.argmin()
            x[A] = np.clip(x[A] + min(room[first], 1.0) * direction, lower, upper)
            if not room[first] < 1:
                return
            x[A[first]] = ends[first]
            A, lower, upper, signed_u, rho_ddot = (
                np.delete(each, first) for each in (A, lower, upper, signed_u, rho_ddot)
            )

    def _take_newton_step_in_blocks(self, x: Floats) -> None:
        """Newton's step if an active block has several coefficients, halved until it descends."""
        penalty = self.problem.penalty
        active = [(block, span) for block, span in self._spans() if x[span].any()]
        if all(span.stop - span.start == 1 for _, span in active):
            return
        beta = np.zeros(self.problem.p)
        beta[self.columns] = x[:-1]
        sizes = penalty.norms(beta)
        slopes = penalty.derivative(sizes, self.point.lam)
        Q = self.H.copy()
        pull = self.g - self.H @ (x - self.x0)
        is_moving = np.arange(len(x)) == len(self.columns)
        is_moving &= self.problem.objective.intercept
        for block, span in active:
            u = x[span] / sizes[block]
            piece = penalty.piece_at(np.array([block]), sizes[[block]], self.point.lam)[0]
            along = penalty.ridge[block] - penalty.by_block(2)[block, piece]
            across = slopes[block] / sizes[block]
            Q[span, span] += across * np.eye(len(u)) + (along - across) * np.outer(u, u)
            pull[span] -= slopes[block] * u
            is_moving[span] = True
        values, vectors = np.linalg.eigh(Q[np.ix_(is_moving, is_moving)])
        step = np.zeros(len(x))
        sizes = np.abs(values).clip(_LEAST_IN_BLOCKS * np.abs(values).max())
        step[is_moving] = vectors @ (pull[is_moving] @ vectors / sizes)
        for k in range(tolerances.HALVINGS):
            trial = x + step / 2**k
            for block, span in active:  # one that passes 0 stays there
                trial[span] *= trial[span] @ x[span] > 0 or not penalty.thresholds[block]
            if self._value(trial) <= self._value(x):
                x[:] = trial
                return

    def _value(self, x: Floats) -> float:
        beta = np.zeros(self.problem.p)
        beta[self.columns] = x[:-1]
        move = x - self.x0
        quadratic = move @ self.H @ move / 2 - self.g @ move
        return float(quadratic) + self.problem.penalty.value(beta, self.point.lam)

    def _pieces(self, blocks: Ints, beta: Floats) -> Floats:
        """The four terms of (3.5) for these coefficients, and then for the intercept."""
        penalty = self.problem.penalty
        lam = self.point.lam
        piece = penalty.piece_at(blocks, np.abs(beta), lam)
        t, u, v = (penalty.by_block(term)[blocks] for term in range(3))
        knots = np.append(lam * t, np.full((len(blocks), 1), np.inf), axis=1)
        each = np.arange(len(blocks))
        has_no_corner = (lam * u[:, 0] == 0) & (not penalty.pieces.positive)
        near = np.where(has_no_corner, -np.inf, knots[each, piece])
        ends = np.sort(np.sign(beta) * np.array([near, knots[each, piece + 1]]), axis=0)
        signed_u = np.sign(beta) * lam * u[each, piece]
        terms = np.vstack([ends, signed_u, penalty.ridge[blocks] - v[each, piece]])
        return np.column_stack([terms, [-np.inf, np.inf, 0.0, 0.0]])
