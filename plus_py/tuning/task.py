"""A fit of any family, with all but its level decided."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from plus_py._util.threads import Team
from plus_py._util.types import Floats
from plus_py.engine.grid.levels import down_to
from plus_py.engine.request import NO_STEP_LIMIT, Request
from plus_py.engine.state import DIVERGED, StopReason
from plus_py.fitting.continuing import reach
from plus_py.fitting.grid import at_levels, null_model
from plus_py.fitting.linear import fit_linear
from plus_py.fitting.smooth import checked_offset, fit_smooth
from plus_py.losses.families import Family
from plus_py.losses.rowwise import Binomial, Gaussian
from plus_py.paths.core import PathCore
from plus_py.paths.glm_path import GLMPath
from plus_py.paths.grid_core import GridCore
from plus_py.paths.grid_path import GridPath
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.loss_core import LossCore
from plus_py.paths.path import Path
from plus_py.paths.smooth_core import SmoothCore
from plus_py.problem import inputs
from plus_py.problem.memory import Memory
from plus_py.problem.model import Model
from plus_py.problem.source import Rows

# A look-ahead takes at most this many steps, and on wide data this many variables for each row.
_STEPS_AHEAD = 1000
_VARIABLES_PER_ROW = 2 / 3
# With a ridge every level has a finite solution. It is this share of the loss's curvature.
_RESCUE_RIDGE = 1e-3
# A logistic loss has no unit to remove. It counts as of curvature 1 unless it has less than this,
# which it has if one class is rarer than 1 in 9.
_ORDINARY_LOGISTIC_CURVATURE = 0.1

C = TypeVar("C", bound=PathCore)


@dataclass(frozen=True)
class Task:
    """Checked inputs. With no `loss` it is least squares."""

    rows: Rows
    model: Model
    request: Request
    loss: Family | None = None
    offset: Floats | None = None
    grid_tol: float | None = None  # if given, the grid solver is used, to this tolerance
    grid: Floats | None = None  # the falling levels that it lists, if they are prescribed

    @classmethod
    def checked(
        cls, rows: Rows, model: Model, request: Request, loss: Family | None, offset: Any
    ) -> "Task":
        """`offset` is a user's argument. For least squares it is taken off y."""
        if loss is not None:
            return cls(rows, model, request, loss, checked_offset(rows, model, loss, offset))
        if offset is None:
            return cls(rows, model, request)
        shift = inputs.as_offset(offset, rows.table)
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

    def fit(self, request: Request) -> PathCore:
        if self.grid_tol:
            return self._fit_on_a_grid(request, self.grid_tol)
        if self.loss is None:
            return fit_linear(self.rows, self.model, request)
        return fit_smooth(self.rows, self.model, request, self.loss, self.offset)

    def start(self) -> PathCore:
        """The path of the null model alone."""
        return self.fit(self.request.down_to_share(1.0))

    def reach(self, path: C, level: float, jump_steps: int = NO_STEP_LIMIT) -> C:
        """`path`, continued to `level` if that can be done."""
        if path.source is not self.rows:
            path = path.holding(self.rows)
        if isinstance(path, GridCore):
            return cast(C, self._further_on_the_grid(path, level))
        return reach(path, level, self.request, jump_steps)

    def remembering(self, memory: Memory) -> "Task":
        if self.grid_tol and self.is_sparse:  # its summary is a copy of X, and quickly made again
            return self
        return replace(self, rows=replace(self.rows, memory=memory))

    def with_model(self, **changes: Any) -> "Task":
        return replace(self, model=replace(self.model, **changes))

    def looked_ahead(self, path: C) -> C:
        """`path` continued for a while, among the models that could prove a search too short."""
        if path.stop_reason is not StopReason.LAM_MIN:
            return path
        rows = path.scale.distinct_y or self.row_count
        # Jumps cost more than steps, but make sure of reaching the full model if that is proof.
        is_tall = path.p + 1 < rows
        most_if_wide = max(1, int(rows * _VARIABLES_PER_ROW))
        if isinstance(path, GridCore):  # as many more variables as there would have been steps
            most = int(path.trace.points["size"][-1]) + _STEPS_AHEAD
            most = most if is_tall else min(most, most_if_wide)
            return cast(C, self._further_on_the_grid(path, 0.0, most))
        ahead = replace(
            self.request.down_to(0.0),
            max_steps=min(_STEPS_AHEAD, self.request.max_steps),
            max_active=None if is_tall else most_if_wide,
            at_folds="jump" if is_tall or path.is_jumping else "trace",
        )
        return path.extended(ahead, self.rows)

    def rescued(self, path: PathCore) -> "Task":
        """With a slight ridge. `path` is one of this task's."""
        curvature = loss_curvature(path)
        if isinstance(self.loss, Binomial):
            curvature = min(1.0, curvature / _ORDINARY_LOGISTIC_CURVATURE)
        return self.with_model(ridge=_RESCUE_RIDGE * curvature * column_mean_square(path))

    def _fit_on_a_grid(self, request: Request, tol: float) -> GridCore:
        offset = None if self.loss is None else self.offset  # least squares took it off y
        loss = self.loss or Gaussian()
        with Team(self.rows.entries):
            start, design = null_model(self.rows, self.model, loss, offset, tol, request.engine)
            end = request.limits(start.origin_level, start.scale).lam_min * start.scale.y_unit
            if self.grid is None:
                below = down_to(end, start.lambdas, start.lam_max, start.floor)
                levels = np.append(start.lam_max, below)
            else:
                levels = np.append(self.grid[self.grid > end], end)
            return at_levels(start, design, levels, request)

    def _further_on_the_grid(
        self, path: GridCore, level: float, max_active: int | None = None
    ) -> GridCore:
        if path.lowest <= level or path.stop_reason is not StopReason.LAM_MIN:
            return path
        if self.grid is None or not level:
            levels = down_to(level, path.lambdas[-1:], path.lam_max, path.floor)
        else:
            levels = np.append(self.grid[(self.grid < path.lowest) & (self.grid > level)], level)
        return replace(path, tol=self.grid_tol or path.tol).continued(levels, self.rows, max_active)


def has_diverged(path: PathCore) -> bool:
    """Whether `path` ends because its coefficients grow without bound."""
    return path.stop_reason in DIVERGED


def needs_rescue(path: PathCore) -> bool:
    return has_diverged(path) and not path.model.ridge


def rescue_notice(path: PathCore, rescued: Task) -> str:
    return (
        f"the coefficients are not finite below lambda = {path.lowest:.6g} "
        f"({path.stop_reason.value}), so the fit uses ridge={rescued.model.ridge:.3g}; set ridge "
        "yourself, or a larger gamma or a higher level"
    )


def loss_curvature(path: PathCore) -> float:
    """The mean second derivative of the loss at the null model."""
    return path.objective.curvature if isinstance(path, LossCore) else 1.0


def column_mean_square(path: PathCore) -> float:
    """That of a typical column, as the penalty sees it."""
    rms = path.scale.moments.x_rms
    if path.model.standardize or not rms.any():
        return 1.0
    return float(np.median(rms[rms > 0])) ** 2


def face_of(path: PathCore) -> Any:
    """What a user is given."""
    if isinstance(path, GridCore):
        return GridPath(path.with_columns())
    return GLMPath(path) if isinstance(path, SmoothCore) else Path(cast(LinearCore, path))
