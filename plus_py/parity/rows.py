"""R's results by level, checked against the path that R lists."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from plus_py._util.types import Bools, Floats
from plus_py.parity import defects
from plus_py.parity.audit import Audit
from plus_py.paths.lookup import SAME_LEVEL

# R's rows come from its points by a few operations, so they agree with them to rounding.
_LEAST_TOLERANCE = 1e-12


class Asked(NamedTuple):
    """The arguments and results of R's coef and predict."""

    levels: Any
    newx: Any
    coef: Any
    prediction: Any


def wrong_rows(audit: Audit, asked_levels: Floats | None, rtol: float) -> tuple[str, ...]:
    """Those of lam, beta, dim and r_square that do not follow from R's own path."""
    r = audit.r
    levels = _reached(audit, asked_levels)
    tolerance = max(rtol, _LEAST_TOLERANCE)
    labels = [levels]
    if asked_levels is not None:  # D5: the first of those asked for, in place of those reached
        labels.append(np.append(asked_levels, np.full(len(levels), np.nan))[: len(levels)])
    if not any(_is_close(r.lam, each, tolerance, allow_nan=True) for each in labels):
        return ("lam",)
    return _wrong(audit, levels, tolerance, r.beta, r.dim, r.r_square, ("beta", "dim", "r_square"))


def wrong_predictions(audit: Audit, asked: Asked, rtol: float) -> tuple[str, ...]:
    """The results of R's coef and predict that do not follow from R's own path."""
    levels = _reached(audit, None if asked.levels is None else np.array(asked.levels, ndmin=1))
    theirs = asked.prediction
    tolerance = max(rtol, _LEAST_TOLERANCE)
    if not isinstance(theirs, Mapping):  # R's predict fails for one level (D4)
        return () if len(levels) == 1 else ("newy",)
    if not _is_close(theirs["lambda"], levels, tolerance):
        return ("predict.lam",)
    beta = theirs["coefficients"]
    names = ("coef", "predict.dim", "predict.r2")
    wrong = _wrong(audit, levels, tolerance, beta, theirs["dimension"], theirs["r.square"], names)
    if wrong:
        return wrong
    beta = np.reshape(beta, (len(levels), -1))
    defined = ~_undefined(audit, levels)
    step = np.maximum(audit.rows_at(levels)[1], 1)
    checks = {
        "coef": _is_close(asked.coef, beta, tolerance, allow_nan=True),
        "newy": _is_close(theirs["newy"], beta @ asked.newx.T, tolerance, allow_nan=True),
        "predict.step": ((theirs["step"] == step) | audit.is_repeated(levels))[defined].all(),
    }
    return tuple(name for name, holds in checks.items() if not holds)


def _wrong(
    audit: Audit,
    levels: Floats,
    tolerance: float,
    beta: Floats,
    dim: Floats,
    r_square: Floats,
    names: tuple[str, str, str],
) -> tuple[str, ...]:
    if np.size(beta) != len(levels) * len(audit.unit):
        return names[:1]
    beta = np.reshape(beta, (len(levels), -1))
    kept = ~(_undefined(audit, levels) & np.isnan(beta).any(axis=1))
    size = np.abs(audit.r.beta_path).max() or 1.0
    errors = [np.abs(beta - audit.rows_at(levels, same)[0]).max(axis=1) for same in (0, SAME_LEVEL)]
    if not (np.fmin(*errors) <= tolerance * size)[kept].all():
        return names[:1]
    beta = beta[kept]
    expected = audit.r_square(beta)
    holds = (
        np.array_equal(dim[kept], np.count_nonzero(beta, axis=1)),
        (np.abs(r_square[kept] - expected) <= tolerance * np.maximum(1, np.abs(expected))).all(),
    )
    return tuple(name for name, is_right in zip(names[1:], holds, strict=True) if not is_right)


def _reached(audit: Audit, asked: Floats | None) -> Floats:
    """The levels of R's rows."""
    listed = audit.r.lam_path
    if asked is None or not (asked >= listed.min()).any():
        return -np.sort(-listed)
    return asked[asked >= listed.min()]


def _undefined(audit: Audit, levels: Floats) -> Bools:
    """The rows that D1 may turn into NA."""
    return (levels > audit.r.lam_path[0]) & defects.loses_high_levels(audit.r)


def _is_close(theirs: Any, expected: Floats, tolerance: float, *, allow_nan: bool = False) -> bool:
    if np.size(theirs) != expected.size:
        return False
    margin = tolerance * np.abs(np.nan_to_num(expected)).max(initial=0.0)
    theirs = np.reshape(theirs, expected.shape)
    return bool(np.allclose(theirs, expected, rtol=0, atol=margin, equal_nan=allow_nan))
