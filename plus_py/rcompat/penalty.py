"""R's rules for turning method, m, gamma, v and t into a penalty."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plus_py.exceptions import warn
from plus_py.penalties import DEFAULT_GAMMA, L1, MCP, SCAD, Spline
from plus_py.problem import inputs

_KNOT_COUNTS = {"lasso": 1, "mc+": 2, "mc": 2, "mcp": 2, "scad": 3}


class Choice(NamedTuple):
    """The penalty, with the `method` and `gamma` that R reports for it."""

    penalty: Spline
    method: str
    gamma: float


def choose_penalty(
    method: str | None, m: int, gamma: Any, v: Any, t: Any, from_data: Callable[[], float | None]
) -> Choice:
    """`from_data` gives the gamma to use in place of a missing one, or None for the default."""
    m = inputs.as_count(m, "m")
    if method is not None and (
        not isinstance(method, str) or method not in (*_KNOT_COUNTS, "general")
    ):
        instead = {1: "the lasso", 2: "MC+", 3: "SCAD"}.get(m, "the spline of v and t")
        raise ValueError(
            f"method must be 'lasso', 'mc+', 'scad' or 'general'; got {method!r}. "
            f"R would have ignored it and silently fitted {instead}"
        )
    m = _KNOT_COUNTS.get(method or "", m)
    gamma = _as_gamma(gamma)
    spline_given = v is not None or t is not None
    if m >= 4 or (method == "general" and spline_given):  # D6: R heeds only m
        if v is None or t is None:
            raise ValueError("a general penalty needs both its knots t and its curvatures v")
        spline = Spline(t, v)
        if m >= 4 and len(spline.t) != m:
            raise ValueError(f"m is {m}, but t and v have {len(spline.t)} entries")
        return Choice(spline, "PLUS", gamma)
    if spline_given:
        warn("v and t are ignored, as in R, unless method='general' or m >= 4", UserWarning)
    if m == 1:
        return Choice(L1(), "LASSO", 0.0)
    gamma = gamma or from_data() or DEFAULT_GAMMA
    if m == 2:
        return Choice(MCP(gamma), "MC+", gamma)
    gamma = gamma if gamma > 1 else DEFAULT_GAMMA
    return Choice(SCAD(gamma), "SCAD", gamma)


def _as_gamma(gamma: Any) -> float:
    value = np.asarray(0.0 if gamma is None else gamma)
    if value.dtype.kind not in "iuf" or value.size != 1 or not np.isfinite(value).all():
        raise ValueError(f"gamma must be one finite number; got {gamma!r}")
    return float(value.item())
