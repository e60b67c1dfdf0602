"""The result of `grid_path`."""

import os
from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from plus_py._util.types import Floats, Ints
from plus_py.engine.request import DEFAULT_MAX_STEPS
from plus_py.losses.rowwise import Loss
from plus_py.paths import archive, grid_format
from plus_py.paths.base import core_of
from plus_py.paths.grid_core import GridCore
from plus_py.paths.loss_path import LossPath
from plus_py.paths.path import linear_core_of
from plus_py.paths.segments import Segment, Segments


class GridPath(LossPath[GridCore]):
    """Solutions of (7.3) at given levels, as `grid_path` returns them.

    It has the fields and methods of `GLMPath`, with the grid's levels (values of lambda) in place
    of turning points. An event, such as a variable entering, is reported at the grid level just
    above it. Between two levels, `coef` and `predict` solve (7.3) afresh. So the path keeps y and
    the columns of X that entered or nearly entered the model, even when saved or pickled.
    """

    @property
    def tol(self) -> float:
        """The largest violation of (7.3) that is allowed, as a fraction of lambda_max."""
        return self._core.tol

    @property
    def outputs(self) -> tuple[Any, ...] | None:
        """The labels of the M classes, or the names of the M columns of y; else None."""
        return self._core.model.outputs

    @property
    def groups(self) -> dict[str, Ints] | None:
        """A dict from each group's name to its columns' positions in `coef`, or None."""
        groups = self._core.model.groups
        return dict(zip(groups.names, groups.members, strict=True)) if groups else None

    @property
    def segments(self) -> Sequence[Segment]:
        """For least squares, the segments of the exact path, which is traced on every access."""
        return Segments.of(linear_core_of(self))

    def rss(self, lam: ArrayLike) -> Floats:
        """For least squares, the residual sum of squares: a number, or shape (L,)."""
        if not self._core.is_least_squares:
            raise TypeError(f"rss is for least squares; for {self.family!r} use deviance")
        return self.deviance(lam)

    def extend(
        self,
        *,
        lam_min: float | None = None,
        lam_min_ratio: float | None = None,
        max_steps: int = DEFAULT_MAX_STEPS,
        max_active: int | None = None,
        at_folds: Literal["trace", "jump", "auto"] | None = None,
        progress: bool = False,
        X: Any = None,
        y: Any = None,
    ) -> "GridPath":
        """As `Path.extend`, adding levels at the last log spacing. `max_steps` counts levels.

        The last level is `lam_min` itself. `at_folds` has no effect on a grid.
        """
        arguments = {
            "lam_min": lam_min,
            "lam_min_ratio": lam_min_ratio,
            "max_steps": max_steps,
            "max_active": max_active,
            "at_folds": at_folds,
            "progress": progress,
            "X": X,
            "y": y,
        }
        longer = self._extended(arguments, "reference" if self.engine == "reference" else "auto")
        return GridPath(core_of(longer).with_columns())

    def verify(self, X: Any, y: Any) -> float:
        """The largest violation of (7.3) at the levels, from raw data, in the units of lambda."""
        return self._violation(X, y, self.lambdas, self.coefs.toarray(), self.intercepts)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the path for `load_path`. The file holds y and the columns that the path keeps.

        Raises
        ------
        TypeError
            If the loss is your own, since a saved path holds no code. Pickle such a path.
        """
        self._require_built_in_loss()
        archive.write(file, grid_format.encode(self._core))

    def __reduce__(self) -> tuple[Any, ...]:
        return unpickle_grid_path, (grid_format.encode(self._core), self._own_loss)

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        facts["steps"] = str(len(self.lambdas))
        facts["lambda"] = f"{self.lambdas[0]:.4g}..{self.lambdas[-1]:.4g}"
        return {"levels" if name == "steps" else name: value for name, value in facts.items()}


def unpickle_grid_path(arrays: dict[str, Any], own_loss: Loss | None) -> GridPath:
    """Pickles name this function, so it must stay importable from here."""
    return GridPath(grid_format.decode(arrays, "the pickle", own_loss))
