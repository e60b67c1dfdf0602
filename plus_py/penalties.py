"""Quadratic spline penalties, section 3.1 of Zhang (2010)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.pickling import Versioned
from plus_py._util.types import Floats

__all__ = ["L1", "MCP", "SCAD", "Spline"]

DEFAULT_GAMMA = 3.7  # Fan and Li's, which the paper uses too

_MAX_KNOTS = 127  # states are stored as int8
# The derivative at a knot counts as 0 if it is within this share of its total variation.
_ROUNDING = 1e-14


class Spline(Versioned):
    """A penalty ``lam**2 * rho(abs(beta) / lam)`` with a piecewise linear derivative, (3.1).

    Between knots ``t[i]`` and ``t[i + 1]``, ``rho'(x) = u[i] - v[i] * x``. The intercepts `u`
    follow from ``rho'(0+) = 1`` and continuity.

    Parameters
    ----------
    t : array_like of shape (m,)
        Increasing knots, starting at 0.
    v : array_like of shape (m,)
        Concavity of the piece that starts at each knot. The last must be 0, and the derivative
        must stay non-negative.

    Attributes
    ----------
    t, u, v : ndarray of shape (m,)
        As in (3.1). Of shape (p, m) for an `MCP` or `SCAD` with one gamma for each column.

    Examples
    --------
    >>> Spline(t=[0, 1, 3], v=[0, 0.5, 0]).derivative([0.5, 2.0, 4.0]).tolist()
    [1.0, 0.5, 0.0]
    """

    t: Floats
    u: Floats
    v: Floats
    _labels: Any = None  # the index of a pandas Series of gammas

    def __init__(self, t: ArrayLike, v: ArrayLike) -> None:
        t = _finite(t, "t")
        v = _finite(v, "v")
        if t.ndim != 1 or t.shape != v.shape or not 1 <= t.size <= _MAX_KNOTS:
            raise ValueError(
                f"t and v must be vectors of one length, from 1 to {_MAX_KNOTS}; "
                f"got shapes {t.shape} and {v.shape}"
            )
        if t[0] != 0 or (np.diff(t) <= 0).any():
            raise ValueError(f"the knots t must start at 0 and increase; got {t.tolist()}")
        if v[-1] != 0:
            raise ValueError(f"the last curvature in v must be 0; got {v[-1]}")
        falls = v[:-1] * np.diff(t)
        at_knots = 1 - np.concatenate([[0.0], np.cumsum(falls)])
        at_knots[np.abs(at_knots) <= _ROUNDING * np.abs(falls).sum()] = 0.0
        if (at_knots < 0).any():
            i = int(np.argmax(at_knots < 0))
            raise ValueError(
                f"the curvatures v take the derivative to {at_knots[i]:g} at the knot "
                f"t={t[i]:g}; a penalty must not decrease"
            )
        self._set(t, at_knots + v * t, v)

    def _set(self, t: Floats, u: Floats, v: Floats) -> None:
        for array in (t, u, v):
            array.flags.writeable = False
        self.t = t
        self.u = u
        self.v = v

    @property
    def max_concavity(self) -> float:
        """The maximum concavity kappa of (2.2), over all columns."""
        return float(self.v.max())

    def value(self, beta: ArrayLike, lam: ArrayLike = 1.0) -> Floats:
        """The penalty ``rho(abs(beta); lam)``, elementwise.

        Parameters
        ----------
        beta, lam : array_like
            Coefficients and non-negative penalty levels, broadcast together.
        """
        x = np.abs(_finite(beta, "beta"))[..., None]
        level = _levels(lam)[..., None]
        start, end = self._piece_ends(level)
        reached = np.clip(x, start, end)
        return ((reached - start) * (level * self.u - self.v * (reached + start) / 2)).sum(-1)

    def derivative(self, beta: ArrayLike, lam: ArrayLike = 1.0) -> Floats:
        """The derivative ``rho'(abs(beta); lam)`` of (3.1), elementwise; `lam` at 0.

        Parameters
        ----------
        beta, lam : array_like
            Coefficients and non-negative penalty levels, broadcast together.
        """
        x = np.abs(_finite(beta, "beta"))[..., None]
        level = _levels(lam)[..., None]
        start, end = self._piece_ends(level)
        return np.where((start <= x) & (x < end), level * self.u - self.v * x, 0.0).sum(-1)

    def threshold(self, z: ArrayLike, lam: ArrayLike = 1.0) -> Floats:
        """The global minimiser of ``(z - b)**2 / 2 + rho(abs(b); lam)``, (7.1), elementwise.

        Of two equally good minimisers the one nearer to 0 is returned.

        Parameters
        ----------
        z, lam : array_like
            Univariate least squares estimates and penalty levels, broadcast together.
        """
        z = _finite(z, "z")
        level = _levels(lam)
        start, end = self._piece_ends(level[..., None])
        # A convex piece has its own minimum. On any other an end is best, and each end
        # is also the start of the next piece.
        convex = self.v < 1
        pull = np.abs(z)[..., None] - level[..., None] * self.u
        stationary = pull / np.where(convex, 1 - self.v, 1.0)
        candidates = np.moveaxis(np.where(convex, np.clip(stationary, start, end), start), -1, 0)
        loss = candidates * (candidates / 2 - np.abs(z)) + self.value(candidates, level)
        return np.sign(z) * np.take_along_axis(candidates, loss.argmin(0)[None], 0)[0]

    def _piece_ends(self, level: Floats) -> tuple[Floats, Floats]:
        start = level * self.t
        endless = np.full_like(start[..., :1], np.inf)
        return start, np.concatenate([start[..., 1:], endless], -1)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spline):
            return NotImplemented
        return np.array_equal(self.t, other.t) and np.array_equal(self.v, other.v)

    def __hash__(self) -> int:
        return hash(((self.t + 0.0).tobytes(), (self.v + 0.0).tobytes()))

    def __repr__(self) -> str:
        return f"Spline(t={self.t.tolist()}, v={self.v.tolist()})"


class L1(Spline):
    """The lasso penalty ``lam * abs(beta)``: (3.1) with m = 1."""

    def __init__(self) -> None:
        self._set(np.zeros(1), np.ones(1), np.zeros(1))

    def __repr__(self) -> str:
        return "L1()"


class _GammaSpline(Spline):
    """A penalty whose derivative reaches 0 at its last knot, gamma."""

    @property
    def gamma(self) -> float | Floats:
        """The last knot: coefficients beyond ``gamma * lam`` are not shrunk, (2.3)."""
        return float(self.t[-1]) if self.t.ndim == 1 else self.t[:, -1]

    def _checked(self, gamma: Any, above: float) -> Floats:
        self._labels = tuple(gamma.keys()) if hasattr(gamma, "iloc") else None
        gamma = _finite(gamma, "gamma")
        if gamma.ndim > 1 or gamma.size == 0:
            raise ValueError(f"gamma must be a number or one for each column; got {gamma.shape}")
        if (gamma <= above).any():
            where = f" for column {gamma.argmin()}" if gamma.ndim else ""
            raise ValueError(
                f"gamma must be above {above:g} for {type(self).__name__}; "
                f"got {gamma.min():g}{where}"
            )
        return gamma[..., None]

    def __repr__(self) -> str:
        shown = self.gamma if self.t.ndim == 1 else np.array2string(self.t[:, -1], threshold=6)
        return f"{type(self).__name__}(gamma={shown})"


class MCP(_GammaSpline):
    """The minimax concave penalty, (2.1) and (3.2).

    Parameters
    ----------
    gamma : float or array_like of shape (p,), default 3.7
        Positive; one for all columns or one for each (section 7.4). The maximum concavity
        is ``1 / gamma``.
    """

    def __init__(self, gamma: ArrayLike = DEFAULT_GAMMA) -> None:
        gamma = self._checked(gamma, above=0)
        first, last = np.eye(2)
        self._set(t=gamma * last, u=np.ones_like(gamma) * first, v=first / gamma)


class SCAD(_GammaSpline):
    """The smoothly clipped absolute deviation penalty of Fan and Li: (3.1) with m = 3.

    Parameters
    ----------
    gamma : float or array_like of shape (p,), default 3.7
        Above 1; one for all columns or one for each (section 7.4). The maximum concavity
        is ``1 / (gamma - 1)``.
    """

    def __init__(self, gamma: ArrayLike = DEFAULT_GAMMA) -> None:
        gamma = self._checked(gamma, above=1)
        first, middle, last = np.eye(3)
        self._set(
            t=middle + gamma * last,
            u=first + middle * gamma / (gamma - 1),
            v=middle / (gamma - 1),
        )


def as_penalty(penalty: Spline | str, gamma: ArrayLike = DEFAULT_GAMMA) -> Spline:
    """The penalty that a `Spline` or a name stands for; `gamma` applies to names only."""
    if isinstance(penalty, Spline):
        return penalty
    if not isinstance(penalty, str) or penalty not in ("lasso", "mcp", "scad"):
        raise ValueError(
            "penalty must be 'lasso', 'mcp', 'scad' or an instance of L1, MCP, SCAD or Spline; "
            f"got {penalty!r}"
        )
    if penalty == "lasso":
        return L1()
    return MCP(gamma) if penalty == "mcp" else SCAD(gamma)


def for_curvature(name: str, gamma: float, curvature: float) -> Spline:
    """The penalty that is as concave, relative to this curvature, as `gamma` is in least squares.

    The knots are divided by the loss's curvature. That moves SCAD's first knot away from 1, so the
    result is then a plain `Spline`. An infinite gamma gives the lasso.
    """
    if name == "lasso" or gamma == np.inf:
        return L1()
    if name == "scad" and curvature != 1:
        unscaled = SCAD(gamma)
        return Spline(unscaled.t / curvature, unscaled.v * curvature)
    return as_penalty(name, gamma / curvature)


def gamma_labels(penalty: Spline) -> Any:
    """The index of the pandas Series that gave `penalty` a gamma for each column, or None."""
    return penalty._labels  # noqa: SLF001 (the one way in)


def _finite(values: Any, name: str) -> Floats:
    array = np.array(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be numeric; got {values!r}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; got {array[~np.isfinite(array)].flat[0]}")
    return array.astype(np.float64, copy=False)


def _levels(lam: ArrayLike) -> Floats:
    level = _finite(lam, "lam")
    if (level < 0).any():
        raise ValueError(f"lam must not be negative; got {level.min():g}")
    return level


DEFAULT_PENALTY = MCP()
