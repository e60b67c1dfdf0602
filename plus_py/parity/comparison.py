"""Comparing plus_py with R, field by field."""

import threading
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from scipy import sparse

from plus_py.exceptions import PathWarning
from plus_py.parity import bridge, defects, fields, judging, saved
from plus_py.parity.report import TOLERANCE, Report
from plus_py.parity.rfit import RFit, from_r_list
from plus_py.parity.rows import Asked
from plus_py.problem import inputs
from plus_py.rcompat import PlusFit, plus

_OURS_ONLY = ("bug_compatible", "engine", "monitor")
# Python's warning filters are shared by all threads, so comparisons take turns at changing them.
_TURNS = threading.RLock()


def compare(x: Any, y: Any = None, *, rtol: float = TOLERANCE, **plus_args: Any) -> Report:
    """Fit in R and in plus_py, and report how the two differ.

    Parameters
    ----------
    x : array_like of shape (n, p), or RFit
        The predictors; R, rpy2 and the R package plus 1.0 must then be installed. Or a fit that
        `read_rds` or `read_fits` read, which needs none of them.
    y : array_like of shape (n,)
        Left out for a saved fit.
    rtol : float, default 1e-8
        The difference allowed in each field, as a share of its largest value.
    **plus_args
        The arguments of `plus_py.plus`. For a saved fit they are taken from it, or worked out
        from it; only the `v` and `t` of a general spline must be given. If R mislabelled its
        levels (D5), some rows of `beta` are compared only if the original `lam` is given.

    Returns
    -------
    Report

    Raises
    ------
    RUnavailableError
        Naming which of R, rpy2 and plus is missing.
    """
    rtol = inputs.as_number(rtol, "rtol")
    if isinstance(x, Mapping):  # a fit as rdata gives it
        x = _fit_from_mapping(x)
    with _TURNS, warnings.catch_warnings():
        warnings.simplefilter("ignore", PathWarning)
        if isinstance(x, RFit):
            if y is not None:
                raise TypeError("a saved fit holds its own y; leave y out")
            return _compare_saved(x, plus_args, rtol)
        fit = plus(x, y, **plus_args)
        arguments = {key: value for key, value in plus_args.items() if key not in _OURS_ONLY}
        if arguments.get("method") in ("mc", "mcp"):
            arguments["method"] = "mc+"
        dense = fit.x.toarray() if sparse.issparse(fit.x) else fit.x
        output = bridge.run_plus(dense, fit.y, arguments)
        return judge_output(fit, plus_args, output, dense[:5], rtol=rtol)


def judge_output(
    fit: PlusFit,
    plus_args: Mapping[str, Any],
    output: Mapping[str, Any],
    newx: Any,
    levels: Any = None,
    rtol: float = TOLERANCE,
) -> Report:
    """Compare `fit` with what `bridge.run_plus` gave for the same arguments."""
    if "error" in output:
        violation = judging.violation_of(fit)
        found = defects.behind_error(fit)
        mismatches = () if found and violation <= max(rtol, TOLERANCE) else ("R's error",)
        return Report({}, None, found, mismatches, violation, str(output["error"][0]))
    r = from_r_list(output["fit"])
    if plus_args.get("method") == "general" and fit.method == "PLUS" != r.method:
        without_spline: dict[str, Any] = {**plus_args, "v": None, "t": None}
        as_r = plus(fit.x, fit.y, **without_spline)
        report = judge_output(as_r, {}, output, newx, levels, rtol)
        return replace(
            report,
            differences=fields.differences(fit, r, judging.ALL_FIELDS),
            notes=fields.in_words(fit, r, judging.ALL_FIELDS),
            first_divergence=fields.first_divergence(fit, r),
            defects=("D6", *report.defects),
            violation=judging.violation_of(fit),
            same_moves=False,
        )
    report = judging.judge(fit, r, rtol, Asked(levels, newx, output["coef"], output["prediction"]))
    if r.max_steps != fit.max_steps:
        return replace(report, mismatches=(*report.mismatches, "max_steps"))
    return report


def _fit_from_mapping(members: Mapping[str, Any]) -> RFit:
    try:
        return from_r_list(members)
    except KeyError as error:
        raise TypeError(
            f"x is a mapping, but no fit from R's plus(): it has no {error}. Pass one fit at a time"
        ) from None


def _compare_saved(r: RFit, plus_args: dict[str, Any], rtol: float) -> Report:
    if "lam" in plus_args or not defects.has_lost_levels(r):
        return judging.judge(saved.same_call(r, plus_args), r, rtol)
    r = saved.with_known_levels(r)
    report = judging.judge(saved.same_call(r, plus_args), r, rtol)
    return replace(report, defects=(*report.defects, "D5"))
