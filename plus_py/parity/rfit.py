"""A fit made by R."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from plus_py._util.pickling import Versioned
from plus_py._util.types import Floats
from plus_py.engine.request import NO_STEP_LIMIT
from plus_py.problem.containers import Names, matrix_names

_ARRAYS = ("eta", "beta_path", "lam_path", "beta", "lam", "dim", "r_square")
_SCALARS = {
    "method": str,
    "gamma": float,
    "total_hits": int,
    "total_steps": int,
    "max_steps": int,
    "full_path": bool,
    "forced_stop": bool,
    "singular_q": bool,
}


@dataclass(frozen=True, eq=False, repr=False)
class RFit(Versioned):
    """The fields of R's `plus` object, named and shaped as in `plus_py.PlusFit`.

    Attributes
    ----------
    feature_names : tuple of str or None
        The column names of x.
    """

    x: Floats
    y: Floats
    eta: Floats
    beta_path: Floats
    lam_path: Floats
    beta: Floats
    lam: Floats
    dim: Floats
    r_square: Floats
    method: str
    gamma: float
    total_hits: int
    total_steps: int
    max_steps: int
    full_path: bool
    forced_stop: bool
    singular_q: bool
    feature_names: tuple[str, ...] | None = None

    def __repr__(self) -> str:
        return f"RFit(method={self.method!r}, gamma={self.gamma:g}, total_steps={self.total_steps})"


def from_r_list(fields: Mapping[str, Any], names: Names = None) -> RFit:
    """From the elements of R's object, under R's names or ours."""
    fields = {str(name).replace(".", "_").lower(): value for name, value in fields.items()}
    arrays: dict[str, Any] = {name: _floats(fields[name]) for name in ("x", "y", *_ARRAYS)}
    arrays["y"] = arrays["y"].ravel()
    scalars: dict[str, Any] = {}
    for name, kind in _SCALARS.items():
        value = np.ravel(fields[name])[0]
        scalars[name] = kind(min(value, NO_STEP_LIMIT) if kind is int else value)
    return RFit(**arrays, **scalars, feature_names=names or matrix_names(fields["x"]))


def _floats(values: Any) -> Floats:
    return np.ma.filled(np.ma.asarray(getattr(values, "values", values)).astype(float), np.nan)
