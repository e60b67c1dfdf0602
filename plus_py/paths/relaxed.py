"""A path whose fits have been moved toward the refits of their variables (Meinshausen, 2007)."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from plus_py._util.pickling import Versioned
from plus_py._util.types import Floats, Ints
from plus_py.engine.request import Request
from plus_py.engine.turning_points import POINT, Trace
from plus_py.exceptions import LevelNotReachedError
from plus_py.paths.base import BasePath, core_of
from plus_py.paths.core import PathCore
from plus_py.paths.glm_path import GLMPath
from plus_py.paths.grid_core import GridCore
from plus_py.paths.grid_path import GridPath
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.lookup import SAME_LEVEL
from plus_py.paths.loss_core import LossCore
from plus_py.paths.loss_path import predicted
from plus_py.paths.path import Path
from plus_py.paths.smooth_core import SmoothCore
from plus_py.problem import inputs
from plus_py.problem.source import Source

_NO_SOLUTIONS = "a RelaxedPath solves no penalised problem; use its .penalised"


@dataclass(frozen=True, eq=False, repr=False)
class RelaxedCore(PathCore):
    """The inside of a `RelaxedPath`."""

    penalised: PathCore
    relax: float
    listed_coefs: Any
    listed_intercepts: Floats

    @classmethod
    def of(
        cls, penalised: PathCore, relax: float, levels: Floats, coefs: Any, intercepts: Floats
    ) -> "RelaxedCore":
        """From the fits at L falling levels, as `PathCore.coefs` and `intercepts` hold them."""
        scale = penalised.scale
        model = penalised.model
        width = len(model.outputs or [None])
        entries = coefs.tocoo()
        column = entries.col // width
        block = model.groups.of_column[column] if model.groups else column
        squares = (entries.data * scale.moments.x_rms[column] / scale.y_unit) ** 2
        shape = (len(levels), penalised.block_count)
        norms = sparse.csr_array((squares, (entries.row, block)), shape=shape).sqrt()
        points = np.zeros(len(levels), POINT)
        points["lam"] = levels / scale.y_unit
        points["size"] = np.diff(norms.indptr)
        eta = np.ones(norms.nnz) if model.has_blocks else np.sign(coefs.data)
        trace = Trace(points, norms.indices.astype(np.int32), eta.astype(np.int8), norms.data)
        shared = {each.name: getattr(penalised, each.name) for each in fields(PathCore)}
        shared |= {"trace": trace, "source": None}
        return cls(
            **shared,
            penalised=penalised,
            relax=relax,
            listed_coefs=coefs,
            listed_intercepts=intercepts,
        )

    @property
    def is_of_hazards(self) -> bool:
        return self.penalised.is_of_hazards

    @cached_property
    def coefs(self) -> Any:
        return self.listed_coefs.copy()

    @property
    def intercepts(self) -> Floats:
        return self.listed_intercepts

    def coef(self, levels: Floats) -> Floats:
        coefs = self.listed_coefs[self._listed_above(levels)].toarray()
        return coefs.reshape(len(levels), self.p, *self.listed_intercepts.shape[1:])

    def intercept(self, levels: Floats) -> Floats:
        return self.listed_intercepts[self._listed_above(levels)]

    def levels(self, lam: ArrayLike) -> Floats:
        levels = inputs.as_levels(lam)
        if levels.size and levels.min() < self.lowest * (1 - SAME_LEVEL):
            raise LevelNotReachedError(
                f"lam={levels.min():.6g} is below the lowest level that was refitted, "
                f"{self.lowest:.6g}"
            )
        return levels

    def outline(self) -> tuple[Floats, Ints, Floats]:
        levels, used, coefs = super().outline()
        return levels.repeat(2)[1:], used, coefs.repeat(2, axis=0)[:-1]

    def for_keeping(self) -> Self:
        return replace(self, penalised=self.penalised.for_keeping())

    def extended(self, request: Request, source: Source | None = None) -> Self:
        raise TypeError(_NO_SOLUTIONS)

    def _listed_above(self, levels: Floats) -> Any:
        return (np.searchsorted(-self.lambdas, -levels * (1 - SAME_LEVEL), "right") - 1).clip(0)


class RelaxedPath(BasePath[RelaxedCore], Versioned):
    """The fits that `cross_validate` scored for a candidate of ``relax="auto"``.

    Each fit is ``(1 - relax) * penalised + relax * refit``, where the refit uses only the selected
    variables, with no penalty except any ridge. One fit is stored for each of `lambdas`. Between
    them, `coef` gives the fit at the next larger lambda. Levels with no finite refit are left out.
    """

    @property
    def relax(self) -> float:
        """The weight of the refit: 0 gives the penalised fit, and 1 the refit alone."""
        return self._core.relax

    @property
    def penalised(self) -> Path | GLMPath | GridPath:
        """The path that selected the variables."""
        return for_the_user(self._core.penalised)

    def predict(self, X: Any, lam: ArrayLike, **options: Any) -> Floats:
        """As the `predict` of `penalised`, with its options: shape (m,) or (L, m)."""
        penalised = self._core.penalised
        if isinstance(penalised, LossCore):
            return predicted(penalised, self._linear_predictor(X, lam), X, **options)
        if options:
            raise TypeError(f"a least squares path predicts with no {next(iter(options))}")
        return self._linear_predictor(X, lam)

    def _facts(self) -> dict[str, str]:
        return {"relax": f"{self.relax:g}"} | super()._facts()

    def _to_plain(self) -> dict[str, Any]:
        return {
            "penalised": self.penalised,
            "relax": self.relax,
            "levels": self.lambdas,
            "coefs": (self.coefs.data, self.coefs.indices, self.coefs.indptr),
            "intercepts": self.intercepts,
        }

    @classmethod
    def _from_plain(cls, plain: dict[str, Any], version: int) -> dict[str, Any]:
        penalised = core_of(plain["penalised"])
        shape = (len(plain["levels"]), penalised.p * plain["intercepts"][0].size)
        coefs = sparse.csr_array(plain["coefs"], shape=shape)
        return {"_core": RelaxedCore.of(**plain | {"penalised": penalised, "coefs": coefs})}


def penalised_core_of(path: BasePath[Any]) -> PathCore:
    """`core_of`, but refusing a `RelaxedPath`, whose fits do not solve (7.3)."""
    if isinstance(path, RelaxedPath):
        raise TypeError(_NO_SOLUTIONS)
    return core_of(path)


def unrelaxed(path: PathCore) -> PathCore:
    """The path that selected the variables."""
    return path.penalised if isinstance(path, RelaxedCore) else path


def for_the_user(path: PathCore) -> Any:
    """The public path that has this core."""
    if isinstance(path, RelaxedCore):
        return RelaxedPath(path)
    if isinstance(path, GridCore):
        return GridPath(path.with_columns())
    return GLMPath(path) if isinstance(path, SmoothCore) else Path(cast(LinearCore, path))
