"""The core of a least squares path, which is linear between its turning points."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from plus_py._util.threads import Team
from plus_py._util.types import Floats, Ints
from plus_py.engine.linear.driver import LinearEngine
from plus_py.engine.request import Request
from plus_py.engine.running import run_on
from plus_py.paths.core import PathCore, read_only
from plus_py.paths.lookup import Places, first_visits, interpolated
from plus_py.paths.piecewise import Piecewise, visits
from plus_py.problem.source import Source, problem_of


class LinearCore(PathCore):
    """The inside of a `Path`."""

    @property
    def is_least_squares(self) -> bool:
        return True

    @cached_property
    def intercepts(self) -> Floats:
        moments = self.scale.moments
        count = len(self.trace)
        owner = np.repeat(np.arange(count), self.trace.points["size"])
        shifts = self.user_beta * moments.x_mean.take(self.trace.column)
        return read_only(moments.y_mean - np.bincount(owner, shifts, minlength=count))

    @property
    def df(self) -> Floats:
        """(5.10) on each segment, plus 1 for an intercept."""
        return self.trace.points["df"] + self.model.fit_intercept

    def coef(self, levels: Floats) -> Floats:
        return self.coef_at(first_visits(self.lambdas, levels))

    def intercept(self, levels: Floats) -> Floats:
        return first_visits(self.lambdas, levels).along(self.intercepts)

    def coef_at(self, places: Places) -> Floats:
        """(L, p)"""
        return interpolated(self.trace, self.scale.to_user, places)

    def rss_at(self, places: Places) -> Floats:
        """(L,)"""
        points = self.trace.points
        sag = places.share * (1 - places.share) * points["bend"][places.step]
        mse = np.maximum(places.along(points["deviance"]) - sag, 0.0)
        return mse * self.n * self.scale.y_unit * self.scale.y_unit

    def mse_curve(self) -> Piecewise:
        """RSS / n along (2.8), with y and lambda in units of `scale.y_unit`."""
        points = self.trace.points
        parts = visits(points["lam"])
        before = points[np.maximum(parts.step - 1, 0)]
        after = points[parts.step]
        return Piecewise.along(parts, before["deviance"], after["deviance"], after["bend"])

    def steps_of(self, curve: Piecewise) -> Ints:
        """The segment of each piece of `mse_curve`, or of a part of it."""
        return self.locate(curve.low * self.scale.y_unit).step

    def extended(self, request: Request, source: Source | None = None) -> Self:
        source = source or self.source_from(None, None)
        with Team(source.entries):
            problem, _ = problem_of(source, self.model, self.scale, self.names)
            engine = LinearEngine(problem, request.engine)
            trace, reason = run_on(engine, self.trace, request, self.scale, self.is_jumping)
        return replace(
            self,
            trace=trace,
            stop_reason=reason,
            engine=request.engine,
            at_folds=request.at_folds,
            source=source,
        )
