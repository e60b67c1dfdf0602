"""What every kind of path has: turning points, events, and the first visit to a level."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from plus_py import tracing
from plus_py._types import Bools, Floats, Ints
from plus_py.engine import StopReason, Trace
from plus_py.engine.trace import JUMP
from plus_py.exceptions import LevelNotReachedError, warn
from plus_py.lookup import Places, first_visits, interpolated
from plus_py.penalties import Spline
from plus_py.problem import Model, Scale, inputs
from plus_py.problem.containers import Names
from plus_py.problem.source import as_rows
from plus_py.problem.sufficient import SufficientStats
from plus_py.summary import Summary, html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Event(NamedTuple):
    """A variable's change of state eta, at the turning point that starts segment `step`."""

    step: int
    lam: float
    column: int
    name: str
    kind: Literal["enter", "leave", "knot"]
    before: int
    after: int


def read_only(array: Any) -> Any:
    """`array`, protected because it is cached and shared."""
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Curve(ABC):
    """The part of the interface that `Path` shares with the paths of other losses."""

    _trace: Trace
    _scale: Scale
    _model: Model
    feature_names: Names
    stop_reason: StopReason
    engine: str
    at_folds: str
    _source: Any = field(default=None)

    @property
    def penalty(self) -> Spline:
        """The penalty."""
        return self._model.penalty

    @property
    def n_samples(self) -> float:
        """n: the number of rows, or the sum of their weights."""
        return self._scale.summary.n

    @property
    def n_features(self) -> int:
        """p: the number of columns."""
        return len(self._scale.to_user)

    @property
    def n_steps(self) -> int:
        """K: the number of segments after the first, constant one."""
        return len(self._trace) - 1

    @cached_property
    def lambdas(self) -> Floats:
        """The levels (K + 1,) of the turning points in path order, from lambda_max."""
        return read_only(self._trace.points["lam"] * self._scale.y_unit)

    @cached_property
    def coefs(self) -> Any:
        """The coefficients at the turning points: a `scipy.sparse.csr_array` (K + 1, p)."""
        coefs = self._by_point(self._user_beta.copy())
        coefs.eliminate_zeros()
        return coefs

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """Which variable crossed which knot at which step, in path order."""
        eta = self._by_point(self._trace.eta.astype(np.int16))
        change = (eta[1:] - eta[:-1]).tocoo()
        if not change.nnz:
            return ()
        before = eta[change.row, change.col]
        return tuple(
            Event(k + 1, float(self.lambdas[k]), j, self._label(j), _kind(old, new), old, new)
            for k, j, old, new in np.array(
                [change.row, change.col, before, before + change.data]
            ).T.tolist()
        )

    @property
    def jumps(self) -> Ints:
        """The steps that are jumps: from turning point k - 1 to k, at one level."""
        return np.flatnonzero(self._trace.points["kind"] == JUMP)

    @property
    def left_main_branch_at(self) -> float | None:
        """The level of the first jump, below which this is not the paper's path; else None."""
        return float(self.lambdas[self.jumps[0]]) if len(self.jumps) else None

    @abstractmethod
    def coef(self, lam: ArrayLike) -> Floats:
        """The coefficients at these levels."""

    @abstractmethod
    def intercept(self, lam: ArrayLike) -> Floats:
        """The intercepts at these levels."""

    def _linear_predictor(self, X: Any, lam: ArrayLike) -> Floats:
        rows = inputs.as_rows(X, self.n_features, self.feature_names, keep_type=True)
        coef = self.coef(lam)
        used = np.flatnonzero(np.atleast_2d(coef).any(axis=0))
        return (rows[:, used] @ coef[..., used].T + self.intercept(lam)).T

    @abstractmethod
    def _extended(self, request: tracing.Request, source: Any) -> Self:
        """The longer path that `request` asks for."""

    def summary(self, lam: float) -> Summary:
        """A table of the variables selected at one level, by name, as text and as HTML."""
        lam = inputs.as_number(lam, "lam")
        coef, trace = self.coef(lam), self._trace
        scaled = coef * self._scale.summary.x_rms
        columns = np.flatnonzero(coef)
        columns = columns[np.argsort(-np.abs(scaled[columns]), kind="stable")]
        used, first_entry = np.unique(trace.column, return_index=True)
        step = trace.starts.searchsorted(first_entry[used.searchsorted(columns)], "right") - 1
        return Summary(
            lam,
            float(self.intercept(lam)),
            tuple(map(self._label, columns.tolist())),
            columns,
            coef[columns],
            scaled[columns],
            np.append(np.inf, self.lambdas)[step],
            self.n_features,
        )

    def plot(
        self, ax: "Axes | None" = None, *, max_labels: int = 12, standardized: bool = False
    ) -> "Axes":
        """Draw the coefficients against lambda, with the non-convex stretches shaded.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        max_labels : int, default 12
            How many of the largest coefficients to name.
        standardized : bool, default False
            Draw the coefficients of the columns scaled to mean square 1.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from plus_py import plotting

        return plotting.plot_path(self, ax, max_labels=max_labels, standardized=standardized)

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}={value}" for name, value in self._facts().items())
        return f"{type(self).__name__}({facts})"

    def _repr_html_(self) -> str:
        entering = dict.fromkeys(self._trace.column[: self._trace.starts[:64][-1]].tolist())
        first = ", ".join(map(self._label, list(entering)[:10]))
        return html_table(type(self).__name__, [*self._facts().items(), ("first to enter", first)])

    def _facts(self) -> dict[str, str]:
        facts = {
            "penalty": repr(self.penalty),
            "n": f"{self.n_samples:g}",
            "p": str(self.n_features),
            "steps": str(self.n_steps),
            "lambda": f"{self.lambdas[0]:.4g}..{self._lowest:.4g}",
            "stop": self.stop_reason.value,
            "engine": self.engine,
        }
        return facts | ({"jumps": str(len(self.jumps))} if len(self.jumps) else {})

    @cached_property
    def _lowest(self) -> float:
        return float(self.lambdas.min())

    @property
    def _convex(self) -> Bools:
        """For each segment, whether Q is positive definite."""
        return self._trace.points["nonpositive"] == 0

    @property
    def _is_jumping(self) -> bool:
        """Whether the path would jump at its next fold."""
        if self.at_folds != "auto":
            return self.at_folds == "jump"
        ends_lowest = self.lambdas[-1] == self._lowest
        return bool(len(self.jumps) and self._convex[-1] and ends_lowest)

    @cached_property
    def _user_beta(self) -> Floats:
        return self._trace.beta * self._scale.to_user.take(self._trace.column)

    def _outline(self) -> tuple[Floats, Ints, Floats]:
        """Levels (L,), columns (d,) and coefficients (L, d) for straight lines to join."""
        used = np.unique(self.coefs.indices)
        return self.lambdas, used, self.coefs[:, used].toarray()

    def _label(self, j: int) -> str:
        return self.feature_names[j] if self.feature_names else f"x{j}"

    def _by_point(self, entries: Any) -> Any:
        """A value for each entry of the trace as a sparse (K + 1, p) array, which owns them."""
        trace = self._trace
        shape = (len(trace), self.n_features)
        matrix = sparse.csr_array((entries, trace.column.copy(), trace.starts.copy()), shape=shape)
        matrix.sort_indices()
        return matrix

    def _locate(self, lam: ArrayLike) -> tuple[Places, tuple[int, ...]]:
        """The first visit to each level, and the shape of `lam`."""
        levels = inputs.as_levels(lam)
        if levels.size and levels.min() < self._lowest:
            asked = float(levels.min())
            advice = tracing.ADVICE.get(self.stop_reason)
            raise LevelNotReachedError(
                f"lam={asked:.6g} is below the lowest level that the path reached, "
                f"{self._lowest:.6g}"
                + (f": {advice}" if advice else f"; go on with path.extend(lam_min={asked:.6g})")
            )
        return first_visits(self.lambdas, levels.reshape(-1)), levels.shape

    def _interpolated(self, places: Places) -> Floats:
        """The coefficients (L, p) on the chords between turning points."""
        return interpolated(self._trace, self._scale.to_user, places)

    def _source_from(self, X: Any, y: Any) -> Any:
        if X is not None:
            return X if isinstance(X, SufficientStats) else as_rows(X, y)
        if y is not None:
            raise ValueError("y was given without X; pass both, or neither")
        if self._source is None:
            raise ValueError("this path, being stored or copied, holds no data: pass X and y again")
        return self._source

    def _shortfall(self) -> str | None:
        if self.stop_reason not in tracing.ADVICE:
            return None
        return tracing.shortfall(self.stop_reason, self.n_steps, self._lowest)

    def _warn_if_short(self) -> Self:
        if message := self._shortfall():
            warn(message)
        return self


def _kind(before: int, after: int) -> Literal["enter", "leave", "knot"]:
    return "enter" if before == 0 else "leave" if after == 0 else "knot"
