"""Tracing a least squares path as far as a rule needs."""

from dataclasses import replace
from typing import NamedTuple

from plus_py.engine.request import Request
from plus_py.engine.state import StopReason
from plus_py.exceptions import LevelNotReachedError
from plus_py.fitting.continuing import reach
from plus_py.fitting.linear import fit_linear
from plus_py.paths.linear_core import LinearCore
from plus_py.problem.model import Model
from plus_py.problem.source import Rows
from plus_py.stats.closer_fits import closer_fit, independent_rows, warn_if_interpolating
from plus_py.stats.criteria import level_by_rule
from plus_py.stats.noise import warn_unless_standardised

# The path is traced in rounds, each to this share of the last level...
NEXT_LEVEL = 0.6
# ...and from this share of lambda_max straight to 0.
_DEEP = 1e-6
# A criterion's minimum counts as found once the path has gone on to this share of its level.
_PASSED = 0.5
# The look-ahead takes at most this many steps, and on wide data this many variables for each row.
_STEPS_AHEAD = 1000
_VARIABLES_PER_ROW = 2 / 3


class Ruled(NamedTuple):
    path: LinearCore
    lam: float
    sigma: float


def by_rule(rows: Rows, model: Model, request: Request, rule: str, sigma: float | None) -> Ruled:
    """The level of `selection.select` on a path that is long enough, and that path."""
    path = fit_linear(rows, model, request.down_to_share(NEXT_LEVEL**2))
    if sigma is None or rule == "universal":
        warn_unless_standardised(path)
    ruled = _until_settled(path, rule, sigma, request)
    is_estimated = sigma is None
    if is_estimated and ruled.sigma:
        closer = closer_fit(looked_ahead(ruled.path, request), ruled.sigma)
        if closer is not None:
            ruled = _until_settled(ruled.path, rule, closer.sigma, request)
    path = reach(ruled.path, ruled.lam, request)
    if is_estimated:
        warn_if_interpolating(path, ruled.sigma)
    return ruled._replace(path=path)


def looked_ahead(path: LinearCore, request: Request) -> LinearCore:
    """`path`, which holds its data, continued for a while among the models for `closer_fit`."""
    if path.stop_reason is not StopReason.LAM_MIN:
        return path
    rows = independent_rows(path)
    # Jumps cost more than steps, but make sure of reaching the full model if that is proof.
    is_tall = path.p + 1 < rows
    ahead = replace(
        request.down_to(0.0),
        max_steps=min(_STEPS_AHEAD, request.max_steps),
        max_active=None if is_tall else max(1, int(rows * _VARIABLES_PER_ROW)),
        at_folds="jump" if is_tall or path.is_jumping else "trace",
    )
    return path.extended(ahead)


def _until_settled(path: LinearCore, rule: str, sigma: float | None, request: Request) -> Ruled:
    while True:
        is_stuck = path.shortfall and path.at_folds != "trace"
        try:
            level, noise = level_by_rule(path, rule, sigma)
        except LevelNotReachedError:
            if is_stuck:
                raise
        else:
            if rule == "universal" or not noise or is_stuck or _is_settled(path, level, noise):
                return Ruled(path, level, noise)
        is_deep = path.lowest < _DEEP * path.lam_max
        path = reach(path, 0.0 if is_deep else NEXT_LEVEL * path.lowest, request)


def _is_settled(path: LinearCore, level: float, sigma: float) -> bool:
    """Whether the path is well past a criterion's minimum, and past the level of the noise."""
    noise = sigma / path.n**0.5
    return bool(path.lowest <= min(max(_PASSED * level, noise), 2 * noise))
