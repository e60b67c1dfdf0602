"""Sun and Zhang's (2012) level: the highest with lambda = sqrt(RSS / n) sqrt(2 log(p) / n)."""

from typing import Any, cast

import numpy as np
from scipy import optimize

from plus_py._util.types import Floats
from plus_py.exceptions import LevelNotReachedError
from plus_py.paths.block_core import BlockCore
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.paths.linear_core import LinearCore
from plus_py.stats.blocks import universal_block_level
from plus_py.stats.closer_fits import PERFECT_FIT
from plus_py.stats.noise import require_rows, universal_level


def scaled_level(path: PathCore) -> tuple[float, float]:
    """The scaled lasso's level on a least squares path, and sqrt(RSS / n) there."""
    require_rows(path.n)
    lam_0 = universal_level(1.0, path.n, path.p)
    if isinstance(path, BlockCore):
        lam_0 = universal_block_level(path, path.n)
    if isinstance(path, LinearCore):
        found = _on_the_exact_path(path, lam_0)
    else:
        found = _on_a_grid(cast(GridCore, path), lam_0)
    if found is None:
        raise LevelNotReachedError(
            f"the path ends at lambda = {path.lowest:.6g}, above the level of the scaled rule; "
            "go on with path.extend()"
        )
    return found


def _on_the_exact_path(path: LinearCore, lam_0: float) -> tuple[float, float] | None:
    unit = path.scale.y_unit
    mse = path.mse_curve()
    null_level = lam_0 * float(np.sqrt(mse.top[0]))
    if null_level >= mse.low[0]:
        return unit * null_level, unit * float(np.sqrt(mse.top[0]))
    rounding = PERFECT_FIT * mse.top[0]
    crossing = mse.affine(-(lam_0**2), shift=lam_0**2 * rounding, square=1.0).first_negative()
    if crossing is None and path.lowest > 0:
        return None
    level = crossing[1] if crossing else 0.0
    return unit * level, unit * float(np.sqrt(max(mse(np.array([level]))[0], 0.0)))


def _on_a_grid(path: GridCore, lam_0: float) -> tuple[float, float] | None:
    def noise(levels: Any) -> Floats:
        return np.sqrt(2 * path.mean_loss(np.atleast_1d(levels)) / path.predictors)

    levels = path.record.levels * path.scale.y_unit
    (reached,) = np.nonzero(lam_0 * noise(levels) >= levels)
    if not len(reached):
        return None
    k = reached[0]
    level = lam_0 * noise(levels[0])[0]
    if k:
        level = optimize.brentq(
            lambda lam: lam_0 * noise(lam)[0] - lam,
            levels[k],
            levels[k - 1],
            xtol=path.tol * path.lam_max,
        )
    return float(level), float(noise(level)[0])
