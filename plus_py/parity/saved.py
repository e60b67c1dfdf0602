"""Working out the call behind a fit that R saved."""

import itertools
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from plus_py.exceptions import PathWarning
from plus_py.parity import defects, fields
from plus_py.parity.audit import has_its_shapes
from plus_py.parity.rfit import RFit
from plus_py.paths.base import core_of
from plus_py.paths.path import Path
from plus_py.rcompat import PlusFit, plus

_METHODS = {"LASSO": "lasso", "MC+": "mc+", "SCAD": "scad", "PLUS": "general"}
_ALIKE = 1e-6  # paths that differ by less than this share came from the same preparation of x


def refit(saved: RFit, **plus_args: Any) -> PlusFit:
    """Repeat in Python the call to `plus` that produced a fit saved by R.

    R does not save `normalize` and `intercept`, so they are worked out from its path.

    Parameters
    ----------
    saved : RFit
    **plus_args
        Arguments of `plus_py.plus`, in place of those worked out. A general spline needs its `v`
        and `t`.

    Returns
    -------
    PlusFit
        With R's column names.
    """
    if not isinstance(saved, RFit):
        raise TypeError(
            f"saved must be one fit from read_rds or read_fits; got {type(saved).__name__}"
        )
    known = saved
    if "lam" not in plus_args and defects.has_lost_levels(saved):
        known = with_known_levels(saved)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PathWarning)
        arguments = _arguments(known, plus_args, as_far_as_r=False)
    fit = plus(saved.x, saved.y, **arguments)
    return replace(fit, path=Path(replace(core_of(fit.path), names=saved.feature_names)))


def same_call(r: RFit, plus_args: dict[str, Any]) -> PlusFit:
    """Our fit for the call that gave `r`. `plus_args` override what is worked out."""
    return plus(r.x, r.y, **_arguments(r, plus_args, as_far_as_r=True))


def _arguments(r: RFit, plus_args: dict[str, Any], as_far_as_r: bool) -> dict[str, Any]:
    if r.method == "PLUS" and not {"v", "t"} <= plus_args.keys():
        raise ValueError("R does not save the v and t of a general spline; pass them as arguments")
    saved: dict[str, Any] = {
        "method": _METHODS[r.method],
        "gamma": r.gamma,
        "max_steps": r.max_steps,
    }
    if (r.lam >= 0).all() and not np.array_equal(r.lam, -np.sort(-r.lam_path)):
        saved["lam"] = r.lam
    if as_far_as_r and not (r.full_path or r.forced_stop or "lam" in plus_args):
        # Levels that R dropped may have led it on, so go as far as it went.
        saved["max_steps"] = max(r.total_steps, 1)
        if "lam" in saved:
            saved["lam"] = np.append(r.lam, 0.0)
    # R does not save how it prepared x, but its path tells.
    options: list[dict[str, Any]] = [
        {**saved, "normalize": normalize, "intercept": intercept, **plus_args}
        for normalize, intercept in itertools.product([True, False], repeat=2)
    ]

    def start_error(arguments: dict[str, Any]) -> float:
        brief: dict[str, Any] = arguments | {"max_steps": 2, "lam": None}
        start = plus(r.x, r.y, **brief)
        return fields.difference(start.lam_path[0], r.lam_path[0]) + min(
            1.0, fields.difference(start.beta_path[:2], r.beta_path[:2])
        )

    def steps_in_common(arguments: dict[str, Any]) -> float:
        step = fields.first_divergence(plus(r.x, r.y, **arguments), r, tolerance=_ALIKE)
        return np.inf if step is None else step

    # Where the first column is all ones, or x is scaled already, several start alike.
    errors = [start_error(arguments) for arguments in options]
    alike = [options[i] for i in np.flatnonzero(np.array(errors) <= min(errors) + _ALIKE)]
    if len(alike) == 1 or not has_its_shapes(r):
        return alike[0]
    return max(alike, key=steps_in_common)


def with_known_levels(r: RFit) -> RFit:
    """`r` without the rows whose levels D5 has lost, which only the original call could give."""
    levels = defects.levels_of_rows(r)
    beta = np.reshape(r.beta, (len(r.lam), -1))[: len(levels)]
    dim = r.dim[: len(levels)]
    r_square = r.r_square[: len(levels)]
    if not len(levels):  # the row of a level above lambda_max is known in any case
        levels = 2 * r.lam_path[:1]
        beta = r.beta_path[:1]
        dim = r_square = np.zeros(1)
    return replace(r, lam=levels, beta=beta, dim=dim, r_square=r_square, total_hits=len(levels))
