"""A least squares `GridCore` for the statistics that are written for an exact path."""

from dataclasses import replace
from typing import cast

import numpy as np

from plus_py._util.threads import Team
from plus_py.engine.linear.driver import LinearEngine
from plus_py.engine.linear.origin import origin
from plus_py.engine.request import Request
from plus_py.engine.running import run
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.paths.linear_core import LinearCore
from plus_py.problem.source import Rows, Source, as_rows, problem_of


def with_rss_curve(path: PathCore) -> LinearCore:
    """A path with an RSS curve, for estimating the noise. A grid is interpolated linearly."""
    if not path.is_least_squares:
        raise TypeError("this needs a least squares path, from plus_path or grid_path")
    return _joined_by_lines(path) if isinstance(path, GridCore) else cast(LinearCore, path)


def _joined_by_lines(grid: GridCore) -> LinearCore:
    """The path that is straight from each stored solution to the next.

    Its RSS, sizes and degrees of freedom are exact at the stored solutions and approximate in
    between. That is enough for the noise level, which is itself an estimate.
    """
    first = int(np.count_nonzero(grid.record.levels > grid.origin_level))
    trace = grid.nodes.take(np.arange(first, len(grid.nodes)))
    levels = trace.points["lam"] * grid.scale.y_unit
    trace.points["df"] = grid.df(levels) - grid.objective.intercept
    trace.points["nonpositive"] = ~grid.is_minimiser(levels)
    before = grid.linear_at(levels[0])
    for k in range(1, len(levels)):
        fitted = grid.linear_at(levels[k])
        trace.points["bend"][k] = (grid.objective.w * (fitted - before) ** 2).sum()
        before = fitted
    return LinearCore(
        trace, grid.scale, grid.model, grid.names, grid.stop_reason, grid.engine, "jump", None
    )


def traced_exactly(grid: GridCore, source: Source | None) -> LinearCore:
    """The exact path over the same levels, with jumps.

    It is traced on the data given or held, or else on the columns that came near to entering.
    """
    if grid.model.has_blocks:
        raise TypeError("this needs an exact path, which groups and several outputs do not have")
    source = source or grid.source
    rows = grid.rows_of(source) if source else _kept_rows(grid)
    if source:
        grid.design_on(rows)  # which checks that they are the path's
    if grid.has_offset:
        rows = replace(rows, y=rows.y - grid.offset, memory=None)
    request = Request.checked(lam_min=grid.lowest, engine=grid.engine).by_jumps()
    with Team(rows.entries):
        problem, scale = problem_of(rows, grid.model, None, grid.names)
        trace, reason = run(LinearEngine(problem, grid.engine), origin(problem), request, scale)
    return LinearCore(
        trace, scale, grid.model, grid.names, reason, grid.engine, "jump", source and rows
    )


def _kept_rows(grid: GridCore) -> Rows:
    """The data as far as the path keeps it. The other columns are 0."""
    moments = grid.scale.moments
    kept = grid.kept
    Z = grid.objective.design.columns(np.arange(len(kept)))
    X = np.zeros((grid.p, Z.shape[1]))
    X[kept] = Z * moments.x_rms[kept, None] + moments.x_mean[kept, None]
    return as_rows(X.T, moments.y_mean + grid.scale.y_unit * grid.objective.likelihood.y)
