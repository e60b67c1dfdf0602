"""R's rules for the levels that results are given at, and for their R-square."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.blocks import BLOCK_ENTRIES, ranges
from plus_py._util.types import Floats
from plus_py.problem import inputs


def as_r_levels(lam: ArrayLike) -> Floats:
    """At least one level, as a vector of our own."""
    levels = np.array(inputs.as_levels(lam), ndmin=1)
    if not len(levels):
        raise ValueError("lam must hold at least one level")
    return levels


def reached_levels(
    asked: Floats | None, lam_path: Floats, lowest: float
) -> tuple[Floats, str | None]:
    """The levels to use in place of `asked`, and what to say if they differ."""
    default = -np.sort(-lam_path)
    if asked is None:
        return default, None
    kept = asked[asked >= lowest]
    if not len(kept):
        return default, f"no lam is above the lowest level reached, {lowest:.6g}; lam_path is used"
    if dropped := len(asked) - len(kept):
        return kept, f"dropped {dropped} of lam, below the lowest level reached, {lowest:.6g}"
    return kept, None


def r_square(x: Any, y: Floats, beta: Floats) -> Floats:
    """For each row of `beta`. As in R, nothing is centred."""
    size = np.abs(y).max()
    if not size:
        return np.zeros(len(beta))
    used = np.flatnonzero(beta.any(axis=0))
    x = x[:, used]
    y = y / size
    unexplained = [
        ((y[:, None] - x @ (beta[rows, used].T / size)) ** 2).sum(axis=0)
        for rows in ranges(len(beta), BLOCK_ENTRIES // len(y))
    ]
    return 1 - np.concatenate(unexplained) / (y**2).sum()
