"""Fitting selected variables again without their penalty, and relaxing a path toward those fits."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from plus_py._util.types import Floats, Ints
from plus_py.engine.grid import driver
from plus_py.engine.grid.problem import Solution
from plus_py.engine.grid.tolerances import AS_IF_EXACT
from plus_py.fitting.grid import null_model
from plus_py.losses.families import Family
from plus_py.paths.core import PathCore
from plus_py.paths.relaxed import RelaxedCore
from plus_py.penalties import L1
from plus_py.problem.model import Model
from plus_py.problem.source import Rows


class Refits:
    """Refits on subsets of the columns at lambda = 0, keeping any ridge and sign constraint."""

    def __init__(
        self, rows: Rows, model: Model, loss: Family, offset: Floats | None, engine: str
    ) -> None:
        convex = replace(model, penalty=L1())
        self._null, self._design = null_model(rows, convex, loss, offset, AS_IF_EXACT, engine)
        self._known: dict[bytes, Solution | None] = {}

    def of(self, coef: Floats) -> tuple[Floats, Floats] | None:
        """Refit the variables that are nonzero in `coef`: (coef, intercept), or None if no fit."""
        null = self._null
        columns = np.flatnonzero(coef.reshape(null.p, -1).any(axis=1))
        groups = null.model.groups
        blocks = np.unique(groups.of_column[columns]) if groups else columns
        blocks = np.append(blocks, np.arange(null.block_count, len(null.is_near)))  # any intercepts
        key = blocks.tobytes()
        if key not in self._known:
            self._known[key] = self._solve(blocks)
        if (solution := self._known[key]) is None:
            return None
        coefs, intercepts = null.fits_of([solution])
        return coefs[0], intercepts[0]

    def _solve(self, blocks: Ints) -> Solution | None:
        null = self._null
        start = null.record.solution(0)
        if not len(blocks):
            return start
        # The null model's unpenalised columns are a good start, where they are among these.
        coordinates = null.coordinates_of(blocks)
        is_among = np.isin(start.columns, coordinates)
        columns = coordinates.searchsorted(start.columns[is_among])
        start = start._replace(columns=columns, values=start.values[is_among])
        problem = null.problem_on(self._design, blocks)
        unused = np.zeros(len(blocks), dtype=bool)
        offered = driver.unchecked_solutions(problem, null.engine, start, np.zeros(1), unused)
        solved, _ = driver.gather(offered)
        return solved[0]._replace(columns=coordinates[solved[0].columns]) if solved else None


def relaxed(path: PathCore, levels: Floats, relax: float, refits: Refits) -> RelaxedCore:
    """The fits at these falling levels, each moved a fraction `relax` of the way to its refit.

    The null model is listed too, so that there is a fit at every level.
    """
    levels = np.append(path.lam_max, levels[levels < path.lam_max])
    coefs = path.coef(levels)
    intercepts = np.array(path.intercept(levels))
    is_finite = np.ones(len(levels), dtype=bool)
    for k in range(1, len(levels)):
        if refit := refits.of(coefs[k]):
            coefs[k] = (1 - relax) * coefs[k] + relax * refit[0]
            intercepts[k] = (1 - relax) * intercepts[k] + relax * refit[1]
        is_finite[k] = refit is not None
    listed = sparse.csr_array(coefs[is_finite].reshape(is_finite.sum(), -1))
    return RelaxedCore.of(path, relax, levels[is_finite], listed, intercepts[is_finite])
