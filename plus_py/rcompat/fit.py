"""The fitted object, with R's fields and methods."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from plus_py._threads import ranges
from plus_py._types import Floats, Ints
from plus_py.engine import StopReason
from plus_py.exceptions import warn
from plus_py.lookup import Places, first_visits
from plus_py.path import Path
from plus_py.problem import inputs
from plus_py.rcompat import moves

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Prediction:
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
class PlusFit:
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
        trace, p = self.path._trace, self.path.n_features
        start, end = trace.turn(-2, p), trace.turn(-1, p)
        flat = self.path.penalty.u[-1] == 0
        return steps - bool(flat and np.allclose(start.beta, end.beta, rtol=1e-7, atol=1e-10))

    @property
    def total_hits(self) -> int:
        """L: the length of `lam`."""
        return len(self.lam)

    @cached_property
    def eta(self) -> Ints:
        """The states (K + 1, p): row k is that of segment k."""
        self._require_room("eta", self.total_steps + 1)
        eta = self.path._by_point(self.path._trace.eta.astype(np.int64))
        return eta[: self.total_steps + 1].toarray()

    @cached_property
    def beta_path(self) -> Floats:
        """The coefficients (K + 1, p) at the turning points, on the scale of x."""
        self._require_room("beta_path", self.total_steps + 1)
        return self.path.coefs[: self.total_steps + 1].toarray()

    @cached_property
    def lam_path(self) -> Floats:
        """The levels (K + 1,) of the turning points. That of a full path's last is given as 0."""
        levels = self.path.lambdas[: self.total_steps + 1].copy()
        if self.full_path:
            levels[-1] = 0.0
        elif self._bug_compatible:
            levels[-1] = self._wrong_last_level()
        return levels

    @cached_property
    def lam(self) -> Floats:
        """The levels (L,) asked for that the path reached; by default `lam_path`, falling."""
        return self._reached(self._asked)[0]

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
        return self._r_square(self.beta)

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
            newx = inputs.as_rows(newx, self.path.n_features, self.path.feature_names, "newx")
        levels = self._levels(lam)
        places = self._places(levels)
        beta = self._coefficients(places, "coefficients")
        return Prediction(
            levels,
            beta,
            np.count_nonzero(beta, axis=1),
            self._r_square(beta),
            np.minimum(np.maximum(places.step, 1), self.total_steps),
            self.method,
            None if newx is None else (newx @ beta.T).T,
        )

    def print(self, print_moves: int | None = 20) -> None:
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
        from plus_py.rcompat.plot import plot_fit

        interval = step_interval if xvar == "step" else lam_interval
        return plot_fit(self, xvar, yvar, newx, interval, predictors, ax, line_options)

    def __str__(self) -> str:
        return moves.listing(self.path, self.method, self.total_steps, 20)

    def __repr__(self) -> str:
        return (
            f"PlusFit(method={self.method!r}, gamma={self.gamma:g}, "
            f"total_steps={self.total_steps}, full_path={self.full_path})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Without the dense fields that have been cached.
        return PlusFit, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def _turning_levels(self) -> Floats:
        """The levels that look-ups interpolate between. R uses those it lists (D1, D2)."""
        return self.lam_path if self._bug_compatible else self.path.lambdas

    def _reached(self, asked: Floats | None) -> tuple[Floats, str | None]:
        """The levels to use in place of `asked`, and what to say if they differ."""
        default, lowest = -np.sort(-self.lam_path), self._turning_levels.min()
        if asked is None:
            return default, None
        kept = asked[asked >= lowest]
        if not len(kept):
            return (
                default,
                f"no lam is above the lowest level reached, {lowest:.6g}; lam_path is used",
            )
        if dropped := len(asked) - len(kept):
            return kept, f"dropped {dropped} of lam, below the lowest level reached, {lowest:.6g}"
        return kept, None

    def _levels(self, lam: ArrayLike | None) -> Floats:
        levels, message = self._reached(None if lam is None else as_r_levels(lam))
        if message:
            warn(message)
        return levels

    def _shortfall(self) -> str | None:
        stop = self.path._shortfall()
        if self.path.stop_reason is StopReason.MAX_STEPS:
            stop = (
                f"the path stopped at max_steps={self.max_steps}, having reached "
                f"lambda = {self.path._lowest:.6g}; raise max_steps to go further"
            )
        return "; ".join(filter(None, [stop, self._reached(self._asked)[1]])) or None

    def _places(self, levels: Floats) -> Places:
        return first_visits(self._turning_levels, levels)

    def _coefficients(self, places: Places, name: str) -> Floats:
        self._require_room(name, len(places.step))
        return self.path._interpolated(places)

    def _r_square(self, beta: Floats) -> Floats:
        size = np.abs(self.y).max()
        if not size:
            return np.zeros(len(beta))
        used = np.flatnonzero(beta.any(axis=0))
        x, y = self.x[:, used], self.y / size
        unexplained = [
            ((y[:, None] - x @ (beta[rows, used].T / size)) ** 2).sum(axis=0)
            for rows in ranges(len(beta), 2**22 // len(y))
        ]
        return 1 - np.concatenate(unexplained) / (y**2).sum()

    def _wrong_last_level(self) -> float:
        """D1: the largest gradient of the prepared x at the raw-scale beta."""
        scale, n = self.path._scale, len(self.y)
        unit, mean = np.where(scale.to_penalised > 0, scale.to_penalised, 1.0), scale.summary.x_mean
        beta = self.path.coefs[[-1]].toarray()[0] / unit
        residual = self.y - (self.x @ beta - mean @ beta)
        return float(np.abs((self.x.T @ residual - mean * residual.sum()) / unit).max() / n)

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


def as_r_levels(lam: ArrayLike) -> Floats:
    """At least one level, as a vector of our own."""
    levels = np.array(inputs.as_levels(lam), ndmin=1)
    if not len(levels):
        raise ValueError("lam must hold at least one level")
    return levels
