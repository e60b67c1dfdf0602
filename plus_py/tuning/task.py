"""A fit of any family, by either solver, with all but its level decided."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from plus_py._util.threads import Team
from plus_py._util.types import Floats
from plus_py.engine.grid.levels import standard_levels
from plus_py.engine.grid.tolerances import DEFAULT_TOL
from plus_py.engine.request import NO_STEP_LIMIT, Request
from plus_py.engine.state import StopReason
from plus_py.fitting.continuing import reach
from plus_py.fitting.grid import null_model, through_every_size
from plus_py.fitting.linear import fit_linear
from plus_py.fitting.refits import Refits, relaxed
from plus_py.fitting.smooth import checked_offset, fit_smooth
from plus_py.losses.families import Family
from plus_py.losses.rowwise import Gaussian
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.problem import inputs
from plus_py.problem.memory import Memory
from plus_py.problem.model import Model
from plus_py.problem.source import Rows


@dataclass(frozen=True)
class Task:
    """Checked inputs. With no `loss` it is least squares."""

    rows: Rows
    model: Model
    request: Request
    loss: Family | None = None
    offset: Floats | None = None
    grid_tol: float | None = None  # if given, the grid solver is used, to this tolerance
    grid_top: float | None = None  # the level from which its grid falls, if not its own lambda_max
    relax: float = 0.0  # how far, from 0 to 1, the fits move toward their unpenalised refits

    @classmethod
    def checked(
        cls, rows: Rows, model: Model, request: Request, loss: Family | None, offset: Any
    ) -> "Task":
        """`offset` is a user's argument. For least squares it is taken off y."""
        if loss is not None:
            return cls(rows, model, request, loss, checked_offset(rows, model, loss, offset))
        if offset is None:
            return cls(rows, model, request)
        shift = inputs.as_offset(offset, rows.table, rows.width)
        return cls(replace(rows, y=rows.y - shift), model, request, None, shift)

    @property
    def row_count(self) -> int:
        """The rows of positive weight. Unlike their weight, it has no unit."""
        return int(np.count_nonzero(self.model.row_weights(len(self.rows.y))))

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.rows.table.values, np.ndarray)

    @property
    def response(self) -> Floats:
        """y as the user gave it, although least squares has taken any offset off it."""
        if self.loss is None and self.offset is not None:
            return self.rows.y + self.offset
        return self.rows.y

    def fit(self, level: float = np.inf) -> PathCore:
        """The path down to `level` or as far as it gets; by default, of the null model alone."""
        if self.grid_tol or self.model.has_blocks:
            tol = self.grid_tol or DEFAULT_TOL
            with Team(self.rows.entries):
                start, design = null_model(*self._problem, tol, self.request.engine)
                return self._further_on_the_grid(start, level, design)
        request = self.request.down_to(level) if level < np.inf else self.request.down_to_share(1.0)
        return self.traced(request)

    def traced(self, request: Request) -> PathCore:
        """The exact path."""
        if self.loss is None:
            return fit_linear(self.rows, self.model, request)
        return fit_smooth(self.rows, self.model, request, self.loss, self.offset)

    def reach(self, path: PathCore, level: float, jump_steps: int = NO_STEP_LIMIT) -> PathCore:
        """`path`, continued to `level` if that can be done."""
        if path.source is not self.rows:
            path = path.holding(self.rows)
        if isinstance(path, GridCore):
            return self._further_on_the_grid(path, level)
        return reach(path, level, self.request, jump_steps)

    def relaxed(self, path: PathCore, levels: Floats) -> PathCore:
        """The path that has this task's fits at these levels: `path` itself, unless it relaxes."""
        return relaxed(path, levels, self.relax, self._refits) if self.relax else path

    def remembering(self, memory: Memory) -> "Task":
        if self.grid_tol and self.is_sparse:  # its summary is a copy of X, and quickly made again
            return self
        return replace(self, rows=replace(self.rows, memory=memory))

    def with_model(self, **changes: Any) -> "Task":
        return replace(self, model=replace(self.model, **changes))

    def with_request(self, **changes: Any) -> "Task":
        return replace(self, request=replace(self.request, **changes))

    def curvature(self, null: PathCore | None = None) -> float:
        """The loss's second derivative at the null model, along a typical column as penalised."""
        if null is None:
            try:
                null = self.fit()
            except ValueError:  # the unpenalised columns may need a ridge that is yet to be chosen
                null = self.with_model(penalty_factor=None).fit()
        rms = null.scale.moments.x_rms
        if self.model.standardize or not rms.any():
            return null.curvature
        return null.curvature * float(np.median(rms[rms > 0])) ** 2

    @property
    def _problem(self) -> tuple[Rows, Model, Family, Floats | None]:
        """As the grid solver takes it. Least squares has taken its offset off y already."""
        return self.rows, self.model, self.loss or Gaussian(), self.offset if self.loss else None

    @cached_property
    def _refits(self) -> Refits:
        return Refits(*self._problem, self.request.engine)

    def _further_on_the_grid(self, path: GridCore, level: float, design: Any = None) -> GridCore:
        if path.lowest <= level or path.stop_reason is not StopReason.LAM_MIN:
            return path
        grid = standard_levels(self.grid_top or path.lam_max)
        end = level if self.grid_top else max(level, path.floor)
        levels = np.append(grid[(grid < path.lowest) & (grid > end)], level)
        path = replace(path, tol=self.grid_tol or path.tol)
        if self.request.max_active:
            return through_every_size(path, levels, self.request.max_active)
        return path.continued(levels, self.rows, design=design)
