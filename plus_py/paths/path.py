"""The result of a least squares fit."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.types import Floats
from plus_py.engine.request import DEFAULT_MAX_STEPS
from plus_py.exceptions import warn
from plus_py.paths import archive, certificate, formats
from plus_py.paths.base import BasePath, core_of
from plus_py.paths.grid_core import GridCore
from plus_py.paths.least_squares import traced_exactly
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.segments import Segment, Segments
from plus_py.problem import inputs
from plus_py.problem.source import as_rows


class Path(BasePath[LinearCore]):
    """A piecewise linear path of solutions of (2.6), as `plus_path` returns it.

    A "level" is a value of lambda. The path may pass a level more than once; methods that take
    `lam` use the first visit, (2.8). For one level they return one result; for L levels, in any
    order, they add a first axis of length L. A level below the part that was traced raises
    `LevelNotReachedError`.
    """

    @property
    def segments(self) -> Sequence[Segment]:
        """Segment k of (3.6), for k from 0 to K. It ends at turning point k."""
        return Segments.of(self._core)

    def predict(self, X: Any, lam: ArrayLike) -> Floats:
        """The fitted values for the m rows of X, intercept included: shape (m,) or (L, m)."""
        return self._linear_predictor(X, lam)

    def rss(self, lam: ArrayLike) -> Floats:
        """The residual sum of squares: a number, or shape (L,).

        It comes from the normal equations, so its error is about 1e-15 of the total sum of squares,
        or of ``n * sum(abs(b))**2`` if larger, where b holds the standardised coefficients.
        """
        core = self._core
        return self._at(lambda levels: core.rss_at(core.locate(levels)), lam)

    def df(self, lam: ArrayLike) -> Floats:
        """The degrees of freedom (5.10), plus 1 for an intercept: a number, or shape (L,).

        Warns
        -----
        PathWarning
            If the solution is not a local minimiser, so that (5.10) does not apply. That is where
            Q, the penalised loss's Hessian in the active variables, is not positive definite.
        """
        step = self._core.locate(lam).step
        if not (convex := self._core.convex[step]).all():
            warn(
                f"at lam={np.ravel(lam)[convex.argmin()]:.6g} the path is not at a local "
                "minimiser, so the degrees of freedom (5.10) do not apply there"
            )
        return self._core.df[step].reshape(np.shape(lam))[()]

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
    ) -> "Path":
        """A longer path that starts with this one. This one is left as it is.

        Parameters
        ----------
        lam_min, lam_min_ratio, max_active, progress
            As in `plus_path`, but by default the end is lambda = 0.
        max_steps : int, default 20000
            How many segments to add at most.
        at_folds : {"trace", "jump", "auto"}, optional
            By default the path's own setting. On a change to "jump", the path goes on from its
            lowest level that is a local minimiser, and the later turning points are dropped.
        X, y : optional
            The data again, or its `SufficientStats` as X. Needed if the path was loaded or
            unpickled.
        """
        # A path that was stored may be extended where there is no compiled engine.
        return self._extended(locals(), "auto" if self.engine == "compiled" else self.engine)

    def verify(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The largest violation of (2.6) along the path, in the units of lambda.

        It is computed from the raw data at every turning point and the middle of every segment,
        by code that shares nothing with the engines. Compare it with ``lambdas[0]``. It is infinite
        if the path retraces a segment, or if lambda rises although the loss is strictly convex.

        Parameters
        ----------
        X : array_like, data frame or sparse matrix of shape (n, p)
        y : array_like of shape (n,)
        sample_weight : array_like of shape (n,), optional
            Needed for a path from weighted `SufficientStats`, which do not keep the weights.
        """
        core = self._core
        rows = as_rows(X, y)
        self._new_rows(X)
        model = core.model
        if sample_weight is not None:
            model = replace(model, sample_weight=inputs.as_sample_weight(sample_weight, rows.table))
        if model.sample_weight is None and len(rows.y) != self.n_samples:
            raise ValueError(
                f"X has {len(rows.y)} rows, but the fit has n = {self.n_samples:g}; for a path "
                "from weighted SufficientStats, pass sample_weight"
            )
        states = core.states() if core.tied.any() else None
        return certificate.largest_violation(
            rows.table, rows.y, model, self.lambdas, self.coefs, self.intercepts, states, self.jumps
        )

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the path, without X and y, for `load_path`. The file is replaced atomically."""
        archive.write(file, formats.encode_linear(self._core))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickles hold the versioned format too, so they outlive changes to this class.
        return unpickle_path, (formats.encode_linear(self._core),)


def unpickle_path(arrays: dict[str, Any]) -> Path:
    """Pickles name this function, so it must stay importable from here."""
    return Path(formats.decode_linear(arrays, "the pickle"))


def linear_core_of(path: BasePath[Any], X: Any = None, y: Any = None) -> LinearCore:
    """The core of an exact least squares path, for functions that need one.

    Given a least squares `GridPath`, this traces the exact path from X and y, or the data it holds.
    """
    core = core_of(path)
    if isinstance(core, GridCore) and core.is_least_squares:
        return traced_exactly(core, None if X is None else core.source_from(X, y))
    if not isinstance(core, LinearCore):
        raise TypeError(
            f"this needs a least squares path, from plus_path; got a {type(path).__name__}"
        )
    return core
