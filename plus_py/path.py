"""The result of a least squares fit."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from plus_py import certificate, storage, tracing
from plus_py._threads import Team
from plus_py._types import Floats
from plus_py.curve import Curve, read_only
from plus_py.exceptions import warn
from plus_py.lookup import Places
from plus_py.piecewise import Piecewise, visits
from plus_py.problem import Problem, inputs, prepare
from plus_py.problem.source import Source, as_rows, design_again, entries_of
from plus_py.segments import Segment, Segments
from plus_py.tracing import DEFAULT_MAX_STEPS, Request


class Path(Curve):
    """A piecewise linear path of solutions of (2.6), as `plus_path` returns it.

    Methods that take `lam` use the point where the path first reaches that level, (2.8). For
    one level they return one result; for L levels, in any order, they add a first axis of
    length L. A level below the part that was traced raises `LevelNotReachedError`.

    Attributes
    ----------
    feature_names : tuple of str or None
        The column names of X.
    stop_reason : StopReason
    engine : {"compiled", "reference"}
    at_folds : {"trace", "jump", "auto"}
    """

    @cached_property
    def intercepts(self) -> Floats:
        """The intercepts (K + 1,) at the turning points."""
        summary, trace = self._scale.summary, self._trace
        owner = np.repeat(np.arange(len(trace)), trace.points["size"])
        shifts = self._user_beta * summary.x_mean.take(trace.column)
        return read_only(summary.y_mean - np.bincount(owner, shifts, minlength=len(trace)))

    @property
    def segments(self) -> Sequence[Segment]:
        """Segment k of (3.6), for k from 0 to K. It ends at turning point k."""
        return Segments(self._trace, self._scale)

    def coef(self, lam: ArrayLike) -> Floats:
        """The coefficients on the scale of X: shape (p,) or (L, p)."""
        places, shape = self._locate(lam)
        return self._interpolated(places).reshape((*shape, self.n_features))

    def intercept(self, lam: ArrayLike) -> Floats:
        """The intercept: a number, or shape (L,)."""
        places, shape = self._locate(lam)
        return _along(self.intercepts, places).reshape(shape)[()]

    def predict(self, X: Any, lam: ArrayLike) -> Floats:
        """The fitted values for the m rows of X, intercept included: shape (m,) or (L, m)."""
        return self._linear_predictor(X, lam)

    def rss(self, lam: ArrayLike) -> Floats:
        """The residual sum of squares: a number, or shape (L,).

        It comes from the normal equations, so its error is about 1e-15 of the total sum of squares,
        or of ``n * sum(abs(b))**2`` if that is larger.
        """
        places, shape = self._locate(lam)
        return self._rss_at(places).reshape(shape)[()]

    def df(self, lam: ArrayLike) -> Floats:
        """The degrees of freedom (5.10), plus 1 for an intercept: a number, or shape (L,).

        Warns
        -----
        PathWarning
            At a level where Q is not positive definite, so that (5.10) means nothing.
        """
        places, shape = self._locate(lam)
        if not (convex := self._convex[places.step]).all():
            warn(
                f"at lam={np.ravel(lam)[convex.argmin()]:.6g} the path is not at a local "
                "minimiser, so the degrees of freedom (5.10) do not apply there"
            )
        return self._df[places.step].reshape(shape)[()]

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
            By default as before. A path that changes to "jump" goes on from the lowest level that
            it reached at a local minimiser, and drops the turning points after that one.
        X, y : optional
            The data again, or its `SufficientStats` as X. Needed if the path was loaded or
            unpickled.
        """
        lam_min = 0.0 if lam_min is None and lam_min_ratio is None else lam_min
        engine = "auto" if self.engine == "compiled" else self.engine
        request = Request.checked(
            lam_min, lam_min_ratio, max_steps, max_active, at_folds or self.at_folds, engine,
            progress,
        )  # fmt: skip
        return self._extended(request, self._source_from(X, y))._warn_if_short()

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
        rows, model = as_rows(X, y), self._model
        inputs.as_rows(X, self.n_features, self.feature_names, keep_type=True)
        if sample_weight is not None:
            model = replace(model, sample_weight=inputs.as_sample_weight(sample_weight, rows.table))
        if model.sample_weight is None and len(rows.y) != self.n_samples:
            raise ValueError(
                f"X has {len(rows.y)} rows, but the fit has n = {self.n_samples:g}; for a path "
                "from weighted SufficientStats, pass sample_weight"
            )
        has_ties = self._trace.points["tied"].any()
        states = self._by_point(self._trace.eta.copy()) if has_ties else None
        return certificate.largest_violation(
            rows.table, rows.y, model, self.lambdas, self.coefs, self.intercepts, states, self.jumps
        )

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the path, without X and y, for `load_path`. The file is replaced atomically."""
        storage.write(file, storage.encode(self))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickles hold the versioned format too, so they outlive changes to this class.
        return _from_arrays, (storage.encode(self),)

    @property
    def _df(self) -> Floats:
        return self._trace.points["df"] + self._model.fit_intercept

    def _mse_curve(self) -> Piecewise:
        """RSS / n along (2.8), with y and lambda in the engine's units."""
        points = self._trace.points
        parts = visits(points["lam"])
        before, after = points[np.maximum(parts.step - 1, 0)], points[parts.step]
        return Piecewise.along(parts, before["mse"], after["mse"], after["bend"])

    def _rss_at(self, places: Places) -> Floats:
        points, share = self._trace.points, places.share
        mse = _along(points["mse"], places) - share * (1 - share) * points["bend"][places.step]
        return np.maximum(mse, 0.0) * self.n_samples * self._scale.y_unit * self._scale.y_unit

    def _problem(self, source: Source) -> Problem:
        summary, names = self._scale.summary, self.feature_names
        design = design_again(source, self._model, summary, names)
        return prepare(design, summary, self._model, names)[0]

    def _extended(self, request: Request, source: Source) -> Self:
        so_far, to_do = self._trace, request
        if request.at_folds == "jump" and not self._is_jumping:
            so_far = so_far.to_lowest_minimiser()
        if request.at_folds == "auto" and self._is_jumping:
            to_do = request.by_jumps()
        with Team(entries_of(source)):
            trace, reason = tracing.run(self._problem(source), self._scale, to_do, so_far)
        return replace(
            self, _trace=trace, stop_reason=reason, engine=request.engine,
            at_folds=request.at_folds, _source=source,
        )  # fmt: skip


def load_path(file: str | os.PathLike[str]) -> Path:
    """Read a path that `Path.save` wrote. No code in the file is ever run.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved path, or is in a newer format than this version's.
    """
    return Path(**storage.read(file))


def _from_arrays(arrays: dict[str, Any]) -> Path:
    return Path(**storage.decode(arrays, "the pickle"))


def _along(values: Floats, places: Places) -> Floats:
    start = values[np.maximum(places.step - 1, 0)]
    return (1 - places.share) * start + places.share * values[places.step]
