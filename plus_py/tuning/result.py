"""The result of `cross_validate`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.pickling import Versioned, fields_of
from plus_py._util.types import Floats
from plus_py.exceptions import LevelNotReachedError
from plus_py.paths.base import core_of
from plus_py.paths.gridded import Gridded
from plus_py.paths.relaxed import for_the_user
from plus_py.penalties import Spline
from plus_py.plotting.curves import SQUARED_ERROR, plot_cross_validation, plot_trade_offs
from plus_py.problem import inputs
from plus_py.tuning.held_out import HeldOut, comparable_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Versioned):
    """The held-out error of one penalty and ridge, at every level down to `lowest`.

    For least squares on exact paths the error is exact at every level. Otherwise it is computed at
    20 levels to a decade, one of which is chosen, and joined by straight lines.

    Attributes
    ----------
    penalty : Spline
    path : Path, GLMPath, GridPath or RelaxedPath
        On all the rows. ``path.coef(lam)`` is the model chosen.
    short_folds : tuple of int
        The folds whose paths stopped before the level needed. The error curve ends there too.
    jumped_folds : tuple of int
        The folds whose main branch outran `max_steps`, and which went on by jumps.
    candidates : tuple of CrossValidation
        The result for each penalty in the order given, and within that for each ridge and `relax`.
    skipped_folds : tuple of int
        The folds that could not be fitted or scored, and were passed over.
    max_variables : int or None
        The search's limit on model size. If set, `error` at a level averages the folds' fits that
        match the size of `path` there, whatever their own lambda.
    """

    _pickle_version = 2

    penalty: Spline
    path: Any
    short_folds: tuple[int, ...]
    jumped_folds: tuple[int, ...]
    _errors: HeldOut
    _sizes: Gridded | None  # release 0.1 kept none
    _error_name: str
    candidates: tuple["CrossValidation", ...] = ()
    skipped_folds: tuple[int, ...] = ()
    max_variables: int | None = None

    @property
    def ridge(self) -> float:
        """The ridge term."""
        return core_of(self.path).model.ridge

    @property
    def relax(self) -> float:
        """How far the coefficients were moved toward the unpenalised refit: 0, 0.5 or 1."""
        return getattr(self.path, "relax", 0.0)

    @property
    def lam(self) -> float:
        """The level with the least error; of equals, the highest.

        Where `path` does clearly worse on the held-out rows than the folds' fits, it is not the
        model that the folds scored. Such a level is judged by the error of `path` instead.
        """
        return self._errors.lam

    @property
    def lam_1se(self) -> float:
        """The highest level whose error is within one standard error of the least."""
        return self._errors.lam_1se

    @property
    def lowest(self) -> float:
        """The lowest level that every fold reached."""
        return self._errors.lowest

    def error(self, lam: ArrayLike) -> Floats:
        """The error at `lam`, as a weighted mean over all held-out rows: a number, or shape (L,).

        The error is the squared error or the deviance; with `scoring`, it is minus the score.
        """
        return self._at(self._errors.error, lam)

    def standard_error(self, lam: ArrayLike) -> Floats:
        """The standard error of `error`, from its spread over the folds.

        Folds that hold out the same rows again do not make it smaller.
        """
        return self._at(self._errors.standard_error, lam)

    def with_at_most(self, variables: int) -> "CrossValidation":
        """Choose again among the models with at most this many variables, without refitting."""
        most = inputs.as_count(variables, "variables", 0)
        if most > (self.max_variables or most):
            raise ValueError(f"the search had max_variables={self.max_variables}; search again")
        limited = tuple(_limited(each, most) for each in self.candidates or (self,))
        best = limited[comparable_errors([errors_of(each) for each in limited]).argmin()]
        if core_of(best.path).size_at(best.lam)[0] > most:
            raise ValueError(f"the search has no model with at most {most} variables")
        return replace(best, candidates=limited if self.candidates else ())

    def plot(
        self, ax: "Axes | None" = None, *, against: Literal["lambda", "variables"] | None = None
    ) -> "Axes":
        """Draw each candidate's error, with a band of one standard error for the one chosen.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        against : {"lambda", "variables"}, optional
            "variables" is the folds' mean number of selected variables, which shows what sparsity
            costs. It is the default with `max_variables`, or if the ridge or `relax` varies.

        Returns
        -------
        matplotlib.axes.Axes
        """
        everyone = self.candidates or (self,)
        if against is None:
            kinds = {(each.ridge, each.relax) for each in everyone}
            against = "variables" if self.max_variables or len(kinds) > 1 else "lambda"
        if against == "lambda":
            return plot_cross_validation(self, ax, self._error_name)
        if against != "variables":
            raise ValueError(f"against must be 'lambda' or 'variables'; got {against!r}")
        if self._sizes is None:
            raise ValueError("plus_py 0.1 stored no numbers of variables; cross-validate again")
        return plot_trade_offs(self, [each._sizes for each in everyone], ax, self._error_name)  # noqa: SLF001

    def __repr__(self) -> str:
        ridge = f"ridge={self.ridge:.3g}, " if self.ridge else ""
        ridge += f"relax={self.relax:g}, " if self.relax else ""
        return (
            f"CrossValidation(penalty={self.penalty!r}, {ridge}folds={len(self._errors.curves)}, "
            f"lam={self.lam:.4g}, lam_1se={self.lam_1se:.4g}, error={self.error(self.lam):.4g})"
        )

    def _at(self, function: Callable[[Floats], Floats], lam: ArrayLike) -> Floats:
        levels = inputs.as_levels(lam)
        if (levels < self.lowest).any():
            raise LevelNotReachedError(
                f"lam={levels.min():.6g} is below the lowest level that every fold reached, "
                f"{self.lowest:.6g}; cross-validate with a lower lam_min"
            )
        return function(levels.reshape(-1)).reshape(levels.shape)[()]

    def _to_plain(self) -> dict[str, Any]:
        sizes = self._sizes and fields_of(self._sizes)
        return fields_of(self) | {"_errors": self._errors.to_plain(), "_sizes": sizes}

    @classmethod
    def _from_plain(cls, plain: dict[str, Any], version: int) -> dict[str, Any]:
        if not version:
            kept = {name: value for name, value in plain.items() if not name.startswith("_")}
            added = {"_sizes": None, "_error_name": SQUARED_ERROR}
            return kept | added | {"_errors": HeldOut.from_0_1(plain)}
        sizes = plain["_sizes"] and Gridded(**plain["_sizes"])
        return plain | {"_errors": HeldOut.from_plain(plain["_errors"]), "_sizes": sizes}


def errors_of(result: CrossValidation) -> HeldOut:
    """The inside of a user's result, for the estimators."""
    return result._errors  # noqa: SLF001 (the one way in)


def without_data(result: CrossValidation) -> CrossValidation:
    path = for_the_user(core_of(result.path).for_keeping())
    return replace(result, path=path, candidates=tuple(map(without_data, result.candidates)))


def _limited(result: CrossValidation, most: int) -> CrossValidation:
    """`result`, choosing only among the levels at which its path has so few variables."""
    errors = errors_of(result)
    path = core_of(result.path)
    levels = errors.drawn_levels()
    levels = levels[levels >= path.lowest]
    values = np.where(
        path.size_at(levels) <= most, errors.adjusted_mean(levels / errors.unit), np.inf
    )
    return replace(result, _errors=replace(errors, allowed=Gridded(levels / errors.unit, values)))
