"""A fit of any family, with all but its level decided."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from plus_py._util.types import Floats
from plus_py.engine.request import NO_STEP_LIMIT, Request
from plus_py.engine.state import DIVERGED, StopReason
from plus_py.fitting.continuing import reach
from plus_py.fitting.linear import fit_linear
from plus_py.fitting.smooth import checked_offset, fit_smooth
from plus_py.losses.families import Family
from plus_py.losses.rowwise import Binomial
from plus_py.paths.core import PathCore
from plus_py.paths.glm_path import GLMPath
from plus_py.paths.linear_core import LinearCore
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
    """Checked inputs. With no `loss` it is least squares, on the exact engine."""

    rows: Rows
    model: Model
    request: Request
    loss: Family | None = None
    offset: Floats | None = None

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

    def fit(self, request: Request) -> PathCore:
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
        return reach(path, level, self.request, jump_steps)

    def remembering(self, memory: Memory) -> "Task":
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
        ahead = replace(
            self.request.down_to(0.0),
            max_steps=min(_STEPS_AHEAD, self.request.max_steps),
            max_active=None if is_tall else max(1, int(rows * _VARIABLES_PER_ROW)),
            at_folds="jump" if is_tall or path.is_jumping else "trace",
        )
        return path.extended(ahead, self.rows)

    def rescued(self, path: PathCore) -> "Task":
        """With a slight ridge. `path` is one of this task's."""
        curvature = loss_curvature(path)
        if isinstance(self.loss, Binomial):
            curvature = min(1.0, curvature / _ORDINARY_LOGISTIC_CURVATURE)
        return self.with_model(ridge=_RESCUE_RIDGE * curvature * column_mean_square(path))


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
    return path.objective.curvature if isinstance(path, SmoothCore) else 1.0


def column_mean_square(path: PathCore) -> float:
    """That of a typical column, as the penalty sees it."""
    rms = path.scale.moments.x_rms
    if path.model.standardize or not rms.any():
        return 1.0
    return float(np.median(rms[rms > 0])) ** 2


def face_of(path: PathCore) -> Any:
    """What a user is given."""
    return GLMPath(path) if isinstance(path, SmoothCore) else Path(cast(LinearCore, path))
