"""A fit made by R, and the reader of one that R saved."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from plus_py._extras import require
from plus_py._types import Floats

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
class RFit:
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


def from_r_list(fields: Mapping[str, Any]) -> RFit:
    """From the elements of R's object, under R's names or ours."""
    fields = {str(name).replace(".", "_").lower(): value for name, value in fields.items()}
    arrays: dict[str, Any] = {name: _floats(fields[name]) for name in ("x", "y", *_ARRAYS)}
    arrays["y"] = arrays["y"].ravel()
    scalars: dict[str, Any] = {}
    for name, kind in _SCALARS.items():
        value = np.ravel(fields[name])[0]
        scalars[name] = kind(min(value, 2**62) if kind is int else value)
    x, names = fields["x"], None
    if hasattr(x, "coords") and x.dims[1] in x.coords:  # rdata gives dimnames as an xarray
        names = tuple(map(str, x.coords[x.dims[1]].values))
    return RFit(**arrays, **scalars, feature_names=names)


def read_rds(file: str | os.PathLike[str]) -> RFit:
    """Read a `plus` object that R wrote with `saveRDS`. Needs the 'rds' extra, but not R.

    Returns
    -------
    RFit
        For `compare`.
    """
    rdata, name = require("rdata", "rds"), os.fspath(file)
    with open(file, "rb") as stream:
        content = stream.read()
    try:
        with warnings.catch_warnings():
            # rdata has no constructor for the class "plus", and gives us the plain list.
            warnings.simplefilter("ignore", UserWarning)
            parsed = rdata.parser.parse_data(content, extension=".rds")
            saved = rdata.conversion.convert(parsed)
    except Exception as error:  # rdata reports damage with errors of many kinds
        raise ValueError(f"{name} is damaged, or was not written by saveRDS: {error!r}") from error
    if not isinstance(saved, Mapping):
        raise ValueError(f"{name} holds a {type(saved).__name__}, not a fit from R's plus()")
    try:
        return from_r_list(saved)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        found = ", ".join(map(str, list(saved)[:6]))
        raise ValueError(
            f"{name} does not hold a fit from R's plus(); it holds: {found}. "
            "Save the fit itself with saveRDS(fit, file), not save()"
        ) from error


def _floats(values: Any) -> Floats:
    return np.ma.filled(np.ma.asarray(getattr(values, "values", values)).astype(float), np.nan)
