"""What users see of every kind of path."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.types import Floats, Ints
from plus_py.engine.request import Request
from plus_py.engine.state import StopReason
from plus_py.exceptions import warn
from plus_py.paths.core import PathCore
from plus_py.paths.events import Event, events_of
from plus_py.paths.lookup import SAME_LEVEL
from plus_py.paths.outlines import first_visited, for_a_log_axis
from plus_py.paths.summary import Summary, html_table, summary_at
from plus_py.penalties import Spline
from plus_py.plotting.coefficients import draw_coefficients, shade_ranges
from plus_py.plotting.frame import axes, falling_log_lambda
from plus_py.problem import inputs
from plus_py.problem.containers import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# The HTML table names the first 10 variables to enter, looking only at the first 64 points.
_NAMED = 10
_EARLY_STEPS = 64

C = TypeVar("C", bound=PathCore, covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class BasePath(Generic[C]):
    """The members that every path has."""

    _core: C

    @property
    def penalty(self) -> Spline:
        """The penalty."""
        return self._core.model.penalty

    @property
    def feature_names(self) -> Names:
        """The column names of X, or None."""
        return self._core.names

    @property
    def stop_reason(self) -> StopReason:
        """Why the path ends where it does."""
        return self._core.stop_reason

    @property
    def engine(self) -> str:
        """The engine used: "compiled" or "reference" ("continuation" in GLM pickles of 0.1)."""
        return self._core.engine

    @property
    def at_folds(self) -> str:
        """The `at_folds` option of the fit: "trace", "jump" or "auto"."""
        return self._core.at_folds

    @property
    def n_samples(self) -> float:
        """n: the number of rows, or the sum of their weights."""
        return self._core.n

    @property
    def n_features(self) -> int:
        """p: the number of columns."""
        return self._core.p

    @property
    def n_steps(self) -> int:
        """K: the number of segments after the first, constant one."""
        return self._core.n_steps

    @property
    def lambdas(self) -> Floats:
        """Lambda at each turning point, in path order from lambda_max: shape (K + 1,)."""
        return self._core.lambdas

    @property
    def coefs(self) -> Any:
        """The coefficients at the turning points: a `scipy.sparse.csr_array` (K + 1, p).

        With M classes or outputs it is (K + 1, p M), and a column's M coefficients are adjacent.
        """
        return self._core.coefs

    @property
    def intercepts(self) -> Floats:
        """The intercepts (K + 1,) at the turning points."""
        return self._core.intercepts

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """Each time a variable enters, leaves or crosses a knot of the penalty, in path order."""
        return events_of(self._core)

    @property
    def jumps(self) -> Ints:
        """The steps k at which the coefficients jump: points k - 1 and k have the same lambda."""
        return self._core.jumps

    @property
    def left_main_branch_at(self) -> float | None:
        """Lambda at the first jump, below which this is not the paper's path; None if no jump."""
        return float(self.lambdas[self.jumps[0]]) if len(self.jumps) else None

    def coef(self, lam: ArrayLike) -> Floats:
        """The coefficients (2.8) on the scale of X: shape (p,) or (L, p).

        With M classes or outputs there is a last axis of M, here and in `intercept` and `predict`.
        """
        return self._at(self._core.coef, lam)

    def intercept(self, lam: ArrayLike) -> Floats:
        """The intercept: a number, or shape (L,)."""
        return self._at(self._core.intercept, lam)

    def summary(self, lam: float) -> Summary:
        """A table of the variables selected at one level, by name, as text and as HTML."""
        return summary_at(self._core, inputs.as_number(lam, "lam"))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        max_labels: int = 12,
        standardized: bool = False,
        log: bool = False,
        first_visits: bool = False,
    ) -> "Axes":
        """Draw the coefficients against lambda, with the non-convex stretches shaded.

        A group, or a variable with several outputs, is drawn as the norm of its coefficients.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        max_labels : int, default 12
            How many of the largest coefficients to name, as far as there is room.
        standardized : bool, default False
            Draw the coefficients of the columns scaled to mean square 1.
        log : bool, default False
            Put lambda on a log axis, which spreads out the end of the path.
        first_visits : bool, default False
            Draw the estimator (2.8) alone: one solution for each level, as `coef` gives it. That
            leaves out the segments on which lambda runs backward.

        Returns
        -------
        matplotlib.axes.Axes
        """
        core = self._core
        ax = axes(ax)
        levels, used, coefs = core.outline()
        if inputs.as_flag(first_visits, "first_visits"):
            levels, coefs = first_visited(levels, coefs)
        else:
            segment_ends = np.column_stack([core.lambdas[:-1], core.lambdas[1:]])
            shade_ranges(ax, segment_ends[~core.convex[1:]])
        if inputs.as_flag(log, "log") and core.lam_max:
            levels, coefs = for_a_log_axis(levels, coefs)
        labels = [core.label(j) for j in used]
        has_blocks = core.model.has_blocks
        rms = np.ones(len(used)) if has_blocks else core.scale.moments.x_rms[used]
        draw_coefficients(ax, levels, coefs, rms, labels, max_labels, standardized)
        if has_blocks:
            ax.set_ylabel("size of the effect")
        if log and core.lam_max:
            ax.set_xlim(levels.max(), levels.min() * (1 - SAME_LEVEL))
            falling_log_lambda(ax)
        return ax

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}={value}" for name, value in self._facts().items())
        return f"{type(self).__name__}({facts})"

    def _repr_html_(self) -> str:
        early = self._core.trace.head(_EARLY_STEPS)
        entering = list(dict.fromkeys(early.column.tolist()))
        first = ", ".join(map(self._core.label, entering[:_NAMED]))
        return html_table(type(self).__name__, [*self._facts().items(), ("first to enter", first)])

    def _facts(self) -> dict[str, str]:
        facts = {
            "penalty": repr(self.penalty),
            "n": f"{self.n_samples:g}",
            "p": str(self.n_features),
            "steps": str(self.n_steps),
            "lambda": f"{self._core.lam_max:.4g}..{self._core.lowest:.4g}",
            "stop": self.stop_reason.value,
            "engine": self.engine,
        }
        if len(self.jumps):
            facts["jumps"] = str(len(self.jumps))
        return facts

    def _at(self, look_up: Callable[[Floats], Floats], lam: ArrayLike) -> Floats:
        """`look_up` at a user's levels. For a single number the first axis is dropped."""
        levels = self._core.levels(lam)
        values = look_up(levels.reshape(-1))
        return values if levels.ndim else values[0]

    def _new_rows(self, X: Any) -> Any:
        categories = self._core.model.categories
        names = self.feature_names
        return inputs.as_new_rows(X, self.n_features, names, keep_type=True, categories=categories)

    def _linear_predictor(self, X: Any, lam: ArrayLike) -> Floats:
        rows = self._new_rows(X)
        return self._at(lambda levels: linear_predictors(self._core, rows, levels), lam)

    def _extended(self, arguments: Mapping[str, Any], engine: str) -> Self:
        """`extend`, with its arguments by name."""
        settings = {**arguments, "engine": engine}
        settings["at_folds"] = arguments["at_folds"] or self.at_folds
        if arguments["lam_min"] is None and arguments["lam_min_ratio"] is None:
            settings["lam_min"] = 0.0
        request = Request.from_arguments(settings)
        longer = self._core.extended(
            request, self._core.source_from(arguments["X"], arguments["y"])
        )
        warn_if_short(longer)
        return type(self)(longer)


def linear_predictors(path: PathCore, X: Any, levels: Floats) -> Floats:
    """(L, m) or (L, m, M), without any offset, for the m rows of a checked X."""
    coefs = np.moveaxis(path.coef(levels), 1, 0)
    by_column = coefs.reshape(path.p, -1)
    used = np.flatnonzero(by_column.any(axis=1))
    linear = (X[:, used] @ by_column[used]).reshape(X.shape[0], *coefs.shape[1:])
    return np.moveaxis(linear + path.intercept(levels), 0, 1)


def core_of(path: BasePath[C]) -> C:
    """The inside of a user's path, for the rest of the package."""
    if not isinstance(path, BasePath):
        raise TypeError(
            f"path must be a Path, a GLMPath or a GridPath; got {type(path).__name__}. That of a "
            "PlusFit is its .path, and that of an estimator its .path_"
        )
    return path._core  # noqa: SLF001 (the one way in)


def warn_if_short(core: PathCore) -> None:
    """Warn if the path stopped before the requested end."""
    if core.shortfall:
        warn(core.shortfall)
