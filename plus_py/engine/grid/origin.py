"""The null model, lambda_max, and the tolerances that follow from them."""

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.engine.grid import driver
from plus_py.engine.grid.problem import GridProblem, Solution
from plus_py.engine.grid.tolerances import LEAST_SCALE, RESERVE
from plus_py.engine.smooth import origin as smooth
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.smooth.tolerances import ACCEPTABLE, CONVERGED
from plus_py.engine.state import DIVERGED

_INACCURATE = (
    "the unpenalised part of the model cannot be fitted to the tolerance, since the columns with "
    "penalty_factor 0 are nearly collinear or explain nearly all that the others could; drop or "
    "penalise some, add a ridge term or use a larger tol"
)


def origin(objective: Objective, starts: Ints, engine: str) -> tuple[Objective, Solution, Floats]:
    """The objective with its scales, the solution at lambda_max, and its gradient norms (B,)."""
    with np.errstate(all="ignore"):
        intercept = smooth.rough_intercept(objective) if objective.intercept else 0.0
        linear = objective.offset + intercept
        objective = smooth.with_scales(objective, linear)
        rough_size = objective.size
        mean_loss = objective.likelihood.value(linear)
        null = Solution(
            smooth.ABOVE_EVERY_LEVEL, intercept, np.empty(0, np.int32), np.empty(0), mean_loss
        )
        problem = _to_share(objective, starts, CONVERGED)
        pull = problem.pull(null)
        is_unsettled = objective.intercept and abs(pull.sum()) > problem.intercept_tolerance
        if is_unsettled or objective.pieces.has_unpenalised:
            null = _fitted(objective, starts, engine, null)
            objective = smooth.with_scales(objective, problem.linear(null))
            pull = problem.pull(null)

        penalty = problem.penalty
        pulls = penalty.pulls_on_zero(objective.gradient(pull))
        can_enter = (penalty.thresholds > 0) & (pulls > smooth.ORTHOGONAL * rough_size)
        lam_max = (pulls[can_enter] / penalty.thresholds[can_enter]).max(initial=0.0)
    return objective, null._replace(lam=float(lam_max)), pulls


def to_tolerance(
    objective: Objective, starts: Ints, tol: float, lam_max: float, steepest: float, units: Floats
) -> GridProblem:
    """The problem in which (7.3) holds to `tol` lambda_max.

    `units` (B,) converts each block's gradient from the penalty's scale to the standardised one.
    Small penalty factors or large columns can make lambda_max far larger than any standardised
    gradient, so the null model's largest gradient, `steepest`, bounds the tolerance too.
    """
    least = LEAST_SCALE * objective.size
    tol *= 1 - RESERVE
    tolerance = tol * np.maximum(np.minimum(lam_max * units, steepest), least)
    for_intercept = tol * max(min(lam_max, steepest), least)
    return GridProblem(objective, starts, tolerance, for_intercept)


def require_accurate(problem: GridProblem, null: Solution) -> None:
    """Raise ValueError if the fit of the unpenalised columns misses the problem's tolerance."""
    if not (null.lam and len(null.columns)):
        return
    gradient = problem.objective.gradient(problem.pull(null))
    errors = problem.penalty.violations(null.beta(problem.p), gradient, null.lam)
    is_inaccurate = errors > problem.tolerance
    if problem.ends_in_intercepts:  # like a single intercept, they are not the user's to drop
        is_inaccurate[-1] = False
    if is_inaccurate.any() or problem.is_lost_in_rounding(null):
        raise ValueError(_INACCURATE)


def _to_share(objective: Objective, starts: Ints, share: float) -> GridProblem:
    tolerance = share * objective.size
    return GridProblem(objective, starts, np.full(objective.p, tolerance), tolerance)


def _fitted(objective: Objective, starts: Ints, engine: str, start: Solution) -> Solution:
    """The unpenalised part, as accurately as rounding allows."""
    for share in (CONVERGED, ACCEPTABLE):
        problem = _to_share(objective, starts, share)
        unused = np.zeros(objective.p, dtype=bool)
        offered = driver.unchecked_solutions(problem, engine, start, np.array([start.lam]), unused)
        solved, reason = driver.gather(offered)
        if solved:
            return solved[0]
        if reason in DIVERGED:
            raise ValueError(smooth.NO_NULL_MODEL)
    raise ValueError(_INACCURATE)
