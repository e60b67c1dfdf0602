"""Fitting selected variables again without their penalty, and relaxing a path toward those fits."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from plus_py._util.types import Floats, Ints
from plus_py.engine.grid import driver
from plus_py.engine.grid.tolerances import AS_IF_EXACT
from plus_py.fitting.grid import null_model
from plus_py.losses.families import Family
from plus_py.paths.core import PathCore
from plus_py.paths.relaxed import RelaxedCore
from plus_py.penalties import L1
from plus_py.problem.model import Model
from plus_py.problem.source import Rows


class Refits:
    """The fits of a model at lambda = 0 on any few of its columns. Its ridge and signs are kept."""

    def __init__(
        self, rows: Rows, model: Model, loss: Family, offset: Floats | None, engine: str
    ) -> None:
        convex = replace(model, penalty=L1())
        self._null, design = null_model(rows, convex, loss, offset, AS_IF_EXACT, engine)
        self._problem = self._null.problem_on(design)
        self._known: dict[bytes, tuple[Floats, float] | None] = {}

    def of(self, columns: Ints) -> tuple[Floats, float] | None:
        """The coefficients of these rising columns and the intercept; None if none are finite."""
        key = columns.tobytes()
        if key not in self._known:
            self._known[key] = self._solve(columns)
        return self._known[key]

    def _solve(self, columns: Ints) -> tuple[Floats, float] | None:
        null = self._null
        solution = null.record.solution(0)
        coef = np.zeros(len(columns))
        if len(columns):
            problem = replace(
                self._problem,
                objective=self._problem.objective.take(columns),
                starts=np.arange(len(columns) + 1),
                tolerance=self._problem.tolerance[columns],
            )
            # The null model's unpenalised columns are a good start, where they are among these.
            beta = solution.beta(null.p)[columns]
            start = solution._replace(columns=np.flatnonzero(beta), values=beta[beta != 0])
            unused = np.zeros(len(columns), dtype=bool)
            offered = driver.unchecked_solutions(problem, null.engine, start, np.zeros(1), unused)
            solved, _ = driver.gather(offered)
            if not solved:
                return None
            (solution,) = solved
            coef = solution.beta(len(columns)) * null.scale.to_user[columns]
        centred = null.on_the_scale_of_y(np.array(solution.intercept))
        return coef, float(centred - coef @ null.centres[columns])


def relaxed(path: PathCore, levels: Floats, relax: float, refits: Refits) -> RelaxedCore:
    """The fits at these falling levels, moved this share of the way to their refits.

    The null model is listed too, so that there is a fit at every level.
    """
    levels = np.append(path.lam_max, levels[levels < path.lam_max])
    coefs = path.coef(levels)
    intercepts = np.array(path.intercept(levels))
    is_finite = np.ones(len(levels), dtype=bool)
    for k in range(1, len(levels)):
        columns = np.flatnonzero(coefs[k])
        if refit := refits.of(columns):
            coefs[k, columns] = (1 - relax) * coefs[k, columns] + relax * refit[0]
            intercepts[k] = (1 - relax) * intercepts[k] + relax * refit[1]
        is_finite[k] = refit is not None
    listed = sparse.csr_array(coefs[is_finite])
    return RelaxedCore.of(path, relax, levels[is_finite], listed, intercepts[is_finite])
