"""The several solutions that a path which folds has at one level: section 7.1."""

from typing import Literal, NamedTuple

import numpy as np

from plus_py._util.types import Floats
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.lookup import Places
from plus_py.paths.path import Path, linear_core_of
from plus_py.problem import inputs


class Solution(NamedTuple):
    """A solution of (2.6) on segment `step`, with its value of (1.1)."""

    step: int
    coef: Floats
    intercept: float
    objective: float
    local_minimiser: bool


def solutions(path: Path, lam: float) -> list[Solution]:
    """Every solution at this level on the part of the path that was traced, in path order.

    Only a complete path is sure to hold every solution on the main branch. Section 7.1.
    """
    core = linear_core_of(path)
    lam = inputs.as_number(lam, "lam")
    places = _all_visits(core, lam)
    coefs = core.coef_at(places)
    intercepts = core.scale.moments.y_mean - coefs @ core.scale.moments.x_mean
    objective = core.rss_at(places) / (2 * core.n) + _penalty(core, coefs, lam)
    return [
        Solution(k, coefs[i], float(intercepts[i]), float(objective[i]), bool(core.convex[k]))
        for i, k in enumerate(places.step.tolist())
    ]


def choose_solution(
    path: Path, lam: float, by: Literal["first", "sparsest", "objective"] = "first"
) -> Solution:
    """One of `solutions`: the first, as in (2.8); the sparsest; or that with the lowest (1.1).

    Ties go to the earliest on the path.
    """
    keys = {
        "first": lambda solution: 0,
        "sparsest": lambda solution: np.count_nonzero(solution.coef),
        "objective": lambda solution: solution.objective,
    }
    if by not in keys:
        raise ValueError(f"by must be 'first', 'sparsest' or 'objective'; got {by!r}")
    return min(solutions(path, lam), key=keys[by])


def _all_visits(path: LinearCore, lam: float) -> Places:
    first = path.locate(lam)
    start = path.lambdas[:-1]
    end = path.lambdas[1:]
    passes = (np.minimum(start, end) <= lam) & (lam <= np.maximum(start, end))
    passes &= (start != lam) | (end == lam)  # a turning point counts once
    passes[: first.step[0]] = False
    (later,) = passes.nonzero()
    width = start[later] - end[later]
    share = np.divide(start[later] - lam, width, np.ones(len(later)), where=width != 0)
    return Places(np.append(first.step, later + 1), np.append(first.share, share))


def _penalty(path: LinearCore, coefs: Floats, lam: float) -> Floats:
    model = path.model
    b = coefs * path.scale.to_penalised
    penalty = model.penalty.value(b * model.r(path.p), lam * model.factors(path.p))
    return (penalty + model.ridge * b**2 / 2).sum(axis=1)
