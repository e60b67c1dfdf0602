"""Measuring how two fits differ."""

from typing import Any

import numpy as np

from plus_py.parity.report import TOLERANCE

PATH_FIELDS = ("eta", "lam_path", "beta_path", "total_steps", "full_path", "forced_stop",
               "singular_q")  # fmt: skip
PENALTY_FIELDS = ("method", "gamma")
LEVEL_FIELDS = ("lam", "beta", "dim", "r_square", "total_hits")
_JUST_ABOVE = 1 + 1e-9


def difference(ours: Any, theirs: Any) -> float:
    """The largest difference over the largest magnitude."""
    ours = np.squeeze(ours)
    theirs = np.squeeze(theirs)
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


def in_words(ours: Any, theirs: Any, names: tuple[str, ...]) -> dict[str, str]:
    """A note for each named attribute that differs in shape, in a flag or count, or by R's NA."""
    notes = {}
    for name in names:
        own = np.squeeze(getattr(ours, name))
        other = np.squeeze(getattr(theirs, name))
        if own.shape != other.shape:
            notes[name] = f"{_shape(own)} here, {_shape(other)} in R"
        elif own.ndim == 0 and own.dtype.kind in "Ubi" and own != other:
            notes[name] = f"{own} here, {other} in R"
        elif own.dtype.kind not in "Ub" and (missing := np.count_nonzero(~np.isfinite(other))):
            notes[name] = f"{missing} of R's values are NA or not finite"
    return notes


def _shape(values: Any) -> str:
    return " x ".join(map(str, values.shape or (1,))) + " values"


def largest_gap(ours: Any, theirs: Any, rows: int | None) -> float:
    """The larger `difference` of the first rows of `lam_path` and `beta_path`."""
    gaps = []
    for name in ("lam_path", "beta_path"):
        own = getattr(ours, name)
        other = getattr(theirs, name)
        gaps.append(np.abs(own[:rows] - other[:rows]).max() / (np.abs(own).max() or 1.0))
    return float(max(gaps)) * _JUST_ABOVE  # so that it serves as a tolerance


def failing(measured: dict[str, float], tolerance: float = TOLERANCE) -> tuple[str, ...]:
    """The fields that differ."""
    return tuple(name for name, size in measured.items() if not size <= tolerance)


def first_divergence(
    ours: Any,
    theirs: Any,
    names: tuple[str, ...] = ("eta", "lam_path", "beta_path"),
    tolerance: float = TOLERANCE,
) -> int | None:
    """The first row at which these fields differ, or at which only one fit has a row."""
    rows = min(len(ours.lam_path), len(theirs.lam_path))
    same = np.ones(rows, dtype=bool)
    for name in names:
        a, b = (np.reshape(getattr(fit, name)[:rows], (rows, -1)) for fit in (ours, theirs))
        margin = 0.0 if name == "eta" else tolerance * np.abs(getattr(ours, name)).max()
        same &= (np.abs(a - b) <= margin).all(axis=1)
    if same.all():
        return None if len(ours.lam_path) == len(theirs.lam_path) else rows
    return int(same.argmin())
