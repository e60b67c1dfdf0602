"""Checking a fit from R against itself: its points against (2.6), and its rows against its points.

Nothing here uses plus_py's path, so it holds on whichever branch R took. Where the solution is
unique, points that pass lie on the same curve as plus_py's.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from plus_py._util.types import Bools, Floats, Ints
from plus_py.parity.rfit import RFit
from plus_py.paths.base import core_of
from plus_py.paths.lookup import SAME_LEVEL
from plus_py.problem.pieces import Pieces
from plus_py.rcompat import PlusFit

_EPS = float(np.finfo(np.float64).eps)
# R's error grows by about this many roundings in each step.
_ROUNDINGS = 100
# Levels that plus_py treats as equal may differ by this share in R, which rounds more.
_REPEATED = 100 * SAME_LEVEL


def has_its_shapes(r: RFit) -> bool:
    """Whether the fields agree with each other on the numbers of steps, levels and columns."""
    rows = len(r.lam_path)
    p = r.x.shape[1]
    levels = np.size(r.lam)
    path_is_whole = r.eta.shape == r.beta_path.shape == (rows, p) and rows == r.total_steps + 1
    rows_are_whole = np.size(r.beta) == levels * p and np.size(r.dim) == np.size(r.r_square)
    return path_is_whole and rows_are_whole and np.size(r.dim) == levels == r.total_hits


class Audit:
    """R's fit `r` of the data, preparation and penalty of `fit`. It must have its shapes."""

    def __init__(self, fit: PlusFit, r: RFit) -> None:
        scale = core_of(fit.path).scale
        self.r = r
        self.x = fit.x.toarray() if sparse.issparse(fit.x) else fit.x
        self.y = fit.y
        self.unit = np.where(scale.to_penalised > 0, scale.to_penalised, 1.0)
        self.Z = (self.x - scale.moments.x_mean) / self.unit  # R's prepared x
        self.centred_y = fit.y - scale.moments.y_mean
        self.moments = scale.moments
        self.pieces = Pieces.plain(fit.path.penalty, False)
        self.lam_max = float(fit.path.lambdas[0]) or 1.0
        self.b = r.beta_path * self.unit
        self.g = self._gradient(self.b, self.centred_y)

    @cached_property
    def levels(self) -> Floats:
        """The true levels of R's points. R lists another for its last (D1, D2)."""
        _, _, signed_u, v = self._terms(self.r.eta[-1])
        if signed_u.any():
            last = signed_u @ (self.g[-1] + v * self.b[-1]) / (signed_u @ signed_u)
        else:
            last = np.abs(self.g[-1]).max()
        return np.append(self.r.lam_path[:-1], max(last, 0.0))

    @cached_property
    def listed_last_level(self) -> float:
        """What R lists for its last point: 0, or D1's gradient at the wrongly scaled beta."""
        if self.r.full_path:
            return 0.0
        return float(np.abs(self._gradient(self.r.beta_path[-1], self.y)).max())

    def violation(self, last: int) -> float:
        """By how much the segments up to `last` break (3.5) at their ends, over lambda_max.

        Those conditions are linear, so where both its ends hold, a whole segment satisfies (2.6).
        It is infinite if a value is not finite.
        """
        ends = [(0, 0)] + [(k - end, k) for k in range(1, last + 1) for end in (0, 1)]
        worst = np.max([self._violation(point, state) for point, state in ends])
        return float(worst / self.lam_max) if np.isfinite(worst) else np.inf

    @property
    def ends_at_least_squares(self) -> float:
        """The largest gradient at the last point, over lambda_max."""
        return float(np.abs(self.g[-1]).max() / self.lam_max)

    def conditioning(self, states: Any) -> float:
        """The relative error that rounding can cause R on a path through these states (K, p).

        R carries each step's error into the next, so the errors of all the states add up.
        """
        total = sum(self._condition_number(eta) for eta in states)
        # R does not centre y, so what rounding left of the means of x meets the mean of y.
        moments = self.moments
        x_shift = np.abs(moments.x_mean) / np.where(moments.x_rms > 0, moments.x_rms, np.inf)
        y_shift = abs(moments.y_mean) / (moments.y_rms or np.inf)
        return float(_ROUNDINGS * _EPS * total * (1 + (1 + x_shift.max()) * y_shift))

    def rows_at(self, levels: Floats, same: float = 0.0) -> tuple[Floats, Ints]:
        """The coefficients (L, p) and steps of R's own look-up, (2.8) on the path that it lists.

        With `same`, a visit that falls short of a level by that share counts.
        """
        lam = self.r.lam_path
        beta = self.r.beta_path
        step = np.searchsorted(-np.minimum.accumulate(lam), -levels * (1 + same))
        step = np.minimum(step, len(lam) - 1)
        before = np.maximum(step - 1, 0)
        fall = lam[before] - lam[step]
        share = np.divide(lam[before] - levels, fall, out=np.ones(len(step)), where=fall > 0)
        share = np.minimum(share, 1.0)[:, None]
        return (1 - share) * beta[before] + share * beta[step], step

    def is_repeated(self, levels: Floats) -> Bools:
        """Whether rounding decides which visit to each level is the first (D13)."""
        lam = self.r.lam_path
        gaps = np.abs(levels[:, None] - lam)
        return (gaps <= _REPEATED * levels[:, None]).sum(axis=1) > 1

    def r_square(self, beta: Floats) -> Floats:
        """As R defines it, for each row."""
        return 1 - ((self.y - beta @ self.x.T) ** 2).sum(axis=1) / ((self.y**2).sum() or 1.0)

    def _gradient(self, b: Floats, y: Floats) -> Floats:
        return (y - b @ self.Z.T) @ self.Z / len(y)

    def _terms(self, eta: Floats) -> Floats:
        known = np.nan_to_num(eta).clip(-self.pieces.m, self.pieces.m)
        return self.pieces.at(known.astype(np.intp))

    def _violation(self, k: int, state: int) -> float:
        eta = self.r.eta[state]
        lam = self.levels[k]
        b = self.b[k]
        g = self.g[k]
        if not (np.abs(eta) <= self.pieces.m).all() or (eta % 1).any():
            return np.inf
        lower, upper, signed_u, v = self._terms(eta)
        level = max(lam, np.finfo(np.float64).tiny)  # so that an infinite bound stays so
        position = np.where(eta != 0, b, g)
        outside = np.maximum(level * lower - position, position - level * upper)
        # A coefficient's error counts by how far it moves its own equation.
        curvature = (self.moments.x_rms / self.unit) ** 2
        active = np.maximum(np.abs(g - lam * signed_u + v * b), outside * curvature)
        inactive = np.maximum(outside, np.abs(b) * curvature)
        return float(np.where(eta != 0, active, inactive).max())

    def _condition_number(self, eta: Ints) -> float:
        """Of Q(eta) or of the active columns' Sigma, with the columns scaled to mean square 1."""
        (A,) = np.nonzero(eta)
        if not len(A):
            return 1.0
        size = self.moments.x_rms[A] / self.unit[A]
        Z = self.Z[:, A] / size
        Sigma = Z.T @ Z / len(Z)
        *_, v = self.pieces.at(eta[A])
        values = np.abs(np.linalg.eigvalsh(Sigma - np.diag(v / size**2)))
        # A concavity hides collinearity from Q, but not from the length of a step.
        own = np.linalg.eigvalsh(Sigma)
        values = np.append(values, own[own > _ROUNDINGS * _EPS * own[-1]])
        return float(max(values.max(), 1.0) / max(values.min(), _EPS))
