"""The fitted object, with R's fields and methods."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.pickling import Versioned, fields_of
from plus_py._util.types import Floats, Ints
from plus_py.engine.state import StopReason
from plus_py.exceptions import warn
from plus_py.paths.base import core_of
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.lookup import Places, first_visits
from plus_py.paths.path import Path
from plus_py.problem import inputs
from plus_py.rcompat import moves
from plus_py.rcompat.levels import as_r_levels, r_square, reached_levels
from plus_py.rcompat.plot import plot_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Coefficients that move less than this along the last segment have moved by rounding alone.
_STANDING_STILL: dict[str, Any] = {"rtol": 1e-7, "atol": 1e-10}
_LISTED_MOVES = 20  # R's default


@dataclass(frozen=True, eq=False)
class Prediction(Versioned):
    """What R's `predict` returns, for L levels.

    Attributes
    ----------
    lam : ndarray of shape (L,)
        R's `lambda`, also available as `lambda_`.
    coefficients : ndarray of shape (L, p)
    dimension, r_square, step : ndarray of shape (L,)
    method : str
    newy : ndarray of shape (L, rows of newx), or None
        ``coefficients @ newx.T``. As in R, it has no intercept.
    """

    lam: Floats
    coefficients: Floats
    dimension: Ints
    r_square: Floats
    step: Ints
    method: str
    newy: Floats | None

    @property
    def lambda_(self) -> Floats:
        """`lam`, under the nearest name to R's that Python allows."""
        return self.lam


@dataclass(frozen=True, eq=False, repr=False)
class PlusFit(Versioned):
    """R's `plus` object, as `plus` returns it. Dense fields are built on first use.

    Attributes
    ----------
    x, y : ndarray
        Copies of the data.
    path : Path
        The same path without R's conventions: sparse, with intercepts and its true end.
    method : {"LASSO", "MC+", "SCAD", "PLUS"}
    gamma : float
    max_steps : int
    """

    x: Any
    y: Floats
    path: Path
    method: str
    gamma: float
    max_steps: int
    _asked: Floats | None
    _bug_compatible: bool

    @property
    def full_path(self) -> bool:
        """Whether the path reached lambda = 0."""
        return self.path.stop_reason is StopReason.LEAST_SQUARES

    @property
    def forced_stop(self) -> bool:
        """Whether the path stopped for a reason other than `max_steps` or `lam`."""
        usual = (StopReason.LEAST_SQUARES, StopReason.LAM_MIN, StopReason.MAX_STEPS)
        return self.path.stop_reason not in usual

    @property
    def singular_q(self) -> bool:
        """Whether the path stopped because Q was too ill-conditioned."""
        return self.path.stop_reason is StopReason.ILL_CONDITIONED

    @cached_property
    def total_steps(self) -> int:
        """K: the number of segments listed. R omits a last one on which beta stands still."""
        steps = self.path.n_steps
        if not (self.full_path and steps > 1):
            return steps
        start = self._core.trace.turn(-2, self._core.p)
        end = self._core.trace.turn(-1, self._core.p)
        is_unbiased = self.path.penalty.u[-1] == 0
        stands_still = is_unbiased and np.allclose(start.beta, end.beta, **_STANDING_STILL)
        return steps - 1 if stands_still else steps

    @property
    def total_hits(self) -> int:
        """L: the length of `lam`."""
        return len(self.lam)

    @cached_property
    def eta(self) -> Ints:
        """The states (K + 1, p): row k is that of segment k."""
        self._require_room("eta", self.total_steps + 1)
        return self._core.states()[: self.total_steps + 1].toarray()

    @cached_property
    def beta_path(self) -> Floats:
        """The coefficients (K + 1, p) at the turning points, on the scale of x."""
        self._require_room("beta_path", self.total_steps + 1)
        return self.path.coefs[: self.total_steps + 1].toarray()

    @cached_property
    def lam_path(self) -> Floats:
        """The levels (K + 1,) of the turning points. As in R, a full path's last level is 0."""
        levels = self.path.lambdas[: self.total_steps + 1].copy()
        if self.full_path:
            levels[-1] = 0.0
        elif self._bug_compatible:
            levels[-1] = self._wrong_last_level()
        return levels

    @cached_property
    def lam(self) -> Floats:
        """The levels (L,) asked for that the path reached; by default `lam_path`, falling."""
        return reached_levels(self._asked, self.lam_path, self._turning_levels.min())[0]

    @cached_property
    def beta(self) -> Floats:
        """The coefficients (L, p) where the path first reaches each of `lam`, (2.8)."""
        return self._coefficients(self._places(self.lam), "beta")

    @cached_property
    def dim(self) -> Ints:
        """The number (L,) of non-zero coefficients in each row of `beta`."""
        return np.count_nonzero(self.beta, axis=1)

    @cached_property
    def r_square(self) -> Floats:
        """``1 - sum((y - x beta)**2) / sum(y**2)`` for each row of `beta`: not centred."""
        return r_square(self.x, self.y, self.beta)

    def coef(self, lam: ArrayLike | None = None) -> Floats:
        """The coefficients (L, p) at these levels, or (p,) at one; by default at `lam_path`."""
        beta = self._coefficients(self._places(self._levels(lam)), "coef")
        return beta[0] if len(beta) == 1 else beta

    def predict(self, lam: ArrayLike | None = None, newx: Any = None) -> Prediction:
        """The coefficients at these levels, and the fits at the rows of `newx`.

        Levels that the path did not reach are dropped, with a warning.

        Parameters
        ----------
        lam : array_like of shape (L,), optional
            By default `lam_path`, falling.
        newx : array_like of shape (rows, p) or (p,), optional
        """
        if newx is not None:
            newx = inputs.as_new_rows(newx, self.path.n_features, self.path.feature_names, "newx")
        levels = self._levels(lam)
        places = self._places(levels)
        beta = self._coefficients(places, "coefficients")
        return Prediction(
            levels,
            beta,
            np.count_nonzero(beta, axis=1),
            r_square(self.x, self.y, beta),
            np.minimum(np.maximum(places.step, 1), self.total_steps),
            self.method,
            None if newx is None else (newx @ beta.T).T,
        )

    def print(self, print_moves: int | None = _LISTED_MOVES) -> None:
        """Print the first `print_moves` steps that add or remove one variable; None for all."""
        limit = None if print_moves is None else inputs.as_count(print_moves, "print_moves", 0)
        print(moves.listing(self.path, self.method, self.total_steps, limit))

    def plot(
        self,
        xvar: str = "lam",
        yvar: str = "coef",
        newx: Any = None,
        step_interval: Sequence[float] | None = None,
        lam_interval: Sequence[float] | None = None,
        predictors: Sequence[int | str] | None = None,
        *,
        ax: "Axes | None" = None,
        **line_options: Any,
    ) -> "Axes":
        """Draw one of R's views of the path.

        Parameters
        ----------
        xvar : {"lam", "step"}, default "lam"
        yvar : {"coef", "newy", "lam", "dim", "R-sq"}, default "coef"
        newx : array_like of shape (rows, p), optional
            Needed for "newy".
        step_interval, lam_interval : pair of float, optional
            The first and the last step to draw, or the range of lambda.
        predictors : sequence of int or str, optional
            The coefficients to draw, by name or by number from 1, as in R.
        ax : matplotlib.axes.Axes, optional
        **line_options
            Passed to `Axes.plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        interval = step_interval if xvar == "step" else lam_interval
        return plot_fit(self, xvar, yvar, newx, interval, predictors, ax, line_options)

    def __str__(self) -> str:
        return moves.listing(self.path, self.method, self.total_steps, _LISTED_MOVES)

    def __repr__(self) -> str:
        return (
            f"PlusFit(method={self.method!r}, gamma={self.gamma:g}, "
            f"total_steps={self.total_steps}, full_path={self.full_path})"
        )

    def _to_plain(self) -> dict[str, Any]:
        # Release 0.1 pickled a call of the constructor, so the fields must keep their order too.
        return fields_of(self)

    @property
    def _core(self) -> LinearCore:
        return core_of(self.path)

    @property
    def _turning_levels(self) -> Floats:
        """The levels that look-ups interpolate between. R uses those it lists (D1, D2)."""
        return self.lam_path if self._bug_compatible else self.path.lambdas

    def _levels(self, lam: ArrayLike | None) -> Floats:
        asked = None if lam is None else as_r_levels(lam)
        levels, message = reached_levels(asked, self.lam_path, self._turning_levels.min())
        if message:
            warn(message)
        return levels

    def _places(self, levels: Floats) -> Places:
        return first_visits(self._turning_levels, levels)

    def _coefficients(self, places: Places, name: str) -> Floats:
        self._require_room(name, len(places.step))
        return self._core.coef_at(places)

    def _wrong_last_level(self) -> float:
        """D1: the largest gradient of the prepared x at the raw-scale beta."""
        scale = self._core.scale
        unit = np.where(scale.to_penalised > 0, scale.to_penalised, 1.0)
        mean = scale.moments.x_mean
        beta = self.path.coefs[[-1]].toarray()[0] / unit
        residual = self.y - (self.x @ beta - mean @ beta)
        gradient = (self.x.T @ residual - mean * residual.sum()) / unit
        return float(np.abs(gradient).max() / len(self.y))

    def _require_room(self, name: str, rows: int) -> None:
        needed = 8 * rows * self.path.n_features
        if needed > dense_limit():
            raise MemoryError(
                f"{name} would be a dense {rows} x {self.path.n_features} array of "
                f"{needed / 2**30:.1f} GiB; use the sparse fit.path (coefs, segments, coef(lam))"
            )


def dense_limit() -> int:
    """The most bytes that one dense field may take: a quarter of the machine's memory."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 4
    except (AttributeError, ValueError):  # Windows
        return 2**32


def levels_asked(fit: PlusFit) -> Floats | None:
    """The `lam` of the call that gave `fit`."""
    return fit._asked  # noqa: SLF001 (the one way in)


def with_r_bugs(fit: PlusFit, bug_compatible: bool = True) -> PlusFit:
    """`fit`, as if its call had had this `bug_compatible`."""
    return replace(fit, _bug_compatible=bug_compatible)
