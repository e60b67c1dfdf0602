"""Measuring how two fits differ."""

from typing import Any

import numpy as np

from plus_py.parity.report import TOLERANCE

PATH_FIELDS = ("eta", "lam_path", "beta_path", "total_steps", "full_path", "forced_stop",
               "singular_q")  # fmt: skip
PENALTY_FIELDS = ("method", "gamma")
LEVEL_FIELDS = ("lam", "beta", "dim", "r_square", "total_hits")


def difference(ours: Any, theirs: Any) -> float:
    """The largest difference over the largest magnitude."""
    ours, theirs = np.squeeze(ours), np.squeeze(theirs)
    if ours.shape != theirs.shape:
        return np.inf
    if ours.dtype.kind in "Ub":
        return 0.0 if np.array_equal(ours, theirs) else np.inf
    if not np.isfinite(theirs).all():
        return np.inf
    gap = np.abs(ours - theirs).max(initial=0.0)
    return float(gap and gap / max(np.abs(ours).max(), np.abs(theirs).max()))


def differences(ours: Any, theirs: Any, names: tuple[str, ...]) -> dict[str, float]:
    """`difference` for each named attribute."""
    return {name: difference(getattr(ours, name), getattr(theirs, name)) for name in names}


def failing(measured: dict[str, float]) -> tuple[str, ...]:
    """The fields that differ."""
    return tuple(name for name, size in measured.items() if not size <= TOLERANCE)


def first_divergence(
    ours: Any, theirs: Any, names: tuple[str, ...] = ("eta", "lam_path", "beta_path")
) -> int | None:
    """The first row at which these fields differ, or at which only one fit has a row."""
    rows = min(len(ours.lam_path), len(theirs.lam_path))
    same = np.ones(rows, dtype=bool)
    for name in names:
        a, b = (np.reshape(getattr(fit, name)[:rows], (rows, -1)) for fit in (ours, theirs))
        same &= (np.abs(a - b) <= TOLERANCE * np.abs(getattr(ours, name)).max()).all(axis=1)
    if same.all():
        return None if len(ours.lam_path) == len(theirs.lam_path) else rows
    return int(same.argmin())
