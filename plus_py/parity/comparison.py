"""Comparing plus_py with R, field by field."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from plus_py.exceptions import PathWarning
from plus_py.parity import bridge, defects, fields, saved
from plus_py.parity.report import TOLERANCE, Report
from plus_py.parity.rfit import RFit, from_r_list
from plus_py.rcompat import PlusFit, plus

_OURS_ONLY = ("bug_compatible", "engine", "monitor")
_ALL_FIELDS = fields.PENALTY_FIELDS + fields.PATH_FIELDS + fields.LEVEL_FIELDS


def compare(x: Any, y: Any = None, **plus_args: Any) -> Report:
    """Fit in R and in plus_py, and report how the two differ.

    Parameters
    ----------
    x : array_like of shape (n, p), or RFit
        The predictors; R, rpy2 and the R package plus 1.0 must then be installed. Or a fit that
        `read_rds` read, which needs none of them.
    y : array_like of shape (n,)
        Left out for a saved fit.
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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PathWarning)
        if isinstance(x, RFit):
            if y is not None:
                raise TypeError("a saved fit holds its own y; leave y out")
            return _compare_saved(x, plus_args)
        fit = plus(x, y, **plus_args)
        arguments = {key: value for key, value in plus_args.items() if key not in _OURS_ONLY}
        if arguments.get("method") in ("mc", "mcp"):
            arguments["method"] = "mc+"
        dense = fit.x.toarray() if sparse.issparse(fit.x) else fit.x
        return judge_output(fit, plus_args, bridge.run_plus(dense, fit.y, arguments), dense[:5])


def judge_output(
    fit: PlusFit,
    plus_args: Mapping[str, Any],
    output: Mapping[str, Any],
    newx: Any,
    levels: Any = None,
) -> Report:
    """Compare `fit` with what `bridge.run_plus` gave for the same arguments."""
    if "error" in output:
        violation, found = _violation(fit), defects.behind_error(fit)
        mismatches = () if found and violation <= TOLERANCE else ("R's error",)
        return Report({}, None, found, mismatches, violation, str(output["error"][0]))
    r = from_r_list(output["fit"])
    if plus_args.get("method") == "general" and fit.method == "PLUS" != r.method:
        as_r = plus(fit.x, fit.y, **{**plus_args, "v": None, "t": None})
        report = judge_output(as_r, {}, output, newx, levels)
        measured = fields.differences(fit, r, _ALL_FIELDS)
        step = fields.first_divergence(fit, r)
        return Report(measured, step, ("D6", *report.defects), report.mismatches, _violation(fit))
    return _judge(fit, r, _Asked(levels, newx, output["coef"], output["prediction"]))


class _Asked(NamedTuple):
    """The arguments and results of R's coef and predict."""

    levels: Any
    newx: Any
    coef: Any
    prediction: Any


def _judge(fit: PlusFit, r: RFit, asked: _Asked | None = None) -> Report:
    measured, violation = _measure(fit, r, asked), _violation(fit)
    found: list[str] = []
    left = fields.failing(measured)

    def account_for(code: str, remaining: tuple[str, ...]) -> tuple[str, ...]:
        found.extend([code] if set(left) - set(remaining) else [])
        return remaining

    if left:
        buggy = replace(fit, _bug_compatible=True)
        if defects.loses_high_levels(r):
            r, asked = _without_missing_rows(buggy, r, asked)
        remaining = fields.failing(_measure(buggy, r, asked))
        step = fields.first_divergence(buggy, r)
        if step is not None or set(remaining) & set(fields.PATH_FIELDS):
            step = r.total_steps if step is None else step
            found += defects.behind_divergence(fit, r, step)
            left = tuple(name for name in remaining if name in fields.PENALTY_FIELDS or not found)
            if found:  # R's last lambda may be wrong however far it agrees
                left += _failing_above(fit, r, r.lam_path[: min(step, r.total_steps)])
        else:
            left = account_for("D2" if fit.full_path else "D1", remaining)
            left = account_for("D12", fields.failing(_measure(buggy, r, asked, residue=False)))
            if defects.mislabelled_levels(buggy, r):
                left = account_for("D5", tuple(name for name in left if name != "lam"))
    if not violation <= TOLERANCE:
        left = (*left, "(2.6)")
    return Report(measured, fields.first_divergence(fit, r), tuple(found), left, violation)


def _failing_above(fit: PlusFit, r: RFit, shared: Any) -> tuple[str, ...]:
    """The fields that differ at R's levels on the part that the paths share, which has these."""
    levels = defects.levels_of_rows(r)
    low, high = (1 + TOLERANCE) * shared.min(initial=np.inf), (1 - TOLERANCE) * r.lam_path[0]
    (rows,) = np.nonzero((low < levels) & (levels < high))
    if not len(rows):
        return ()
    beta, size = np.reshape(r.beta, (len(r.lam), -1))[rows], np.abs(fit.beta_path).max() or 1.0
    # At a fold rounding would decide which visit is first, so R's turning levels stand for ours.
    own = dict(zip(shared.tolist(), fit.lam_path.tolist(), strict=False))
    ours = fit.predict([own.get(level, level) for level in levels[rows].tolist()])
    errors = {
        "beta": np.abs(ours.coefficients - beta).max() / size,
        "r_square": np.abs(ours.r_square - r.r_square[rows]).max() / max(1, *abs(ours.r_square)),
    }
    return fields.failing(errors)


def _without_missing_rows(
    fit: PlusFit, r: RFit, asked: _Asked | None
) -> tuple[RFit, _Asked | None]:
    """R's results, with ours in place of its NAs at levels above lambda_max."""

    def filled(theirs: Any, ours: Any, levels: Any) -> Any:
        if np.shape(theirs) != np.shape(ours):
            return theirs
        high = np.reshape(levels > r.lam_path[0], (-1,) + (1,) * (np.ndim(ours) - 1))
        return np.where(np.isnan(theirs) & high, ours, theirs)

    names = ("beta", "dim", "r_square")
    r = replace(
        r, **{name: filled(getattr(r, name), getattr(fit, name), fit.lam) for name in names}
    )
    if asked is None or not isinstance(asked.prediction, Mapping):
        return r, asked
    ours = fit.predict(asked.levels, asked.newx)
    prediction = dict(asked.prediction)
    for name in ("coefficients", "newy", "dimension", "r.square", "step"):
        own = getattr(ours, name.replace(".", "_"))
        prediction[name] = filled(prediction[name], own, ours.lam)
    coef = filled(asked.coef, ours.coefficients, ours.lam)
    return r, asked._replace(coef=coef, prediction=prediction)


def _measure(fit: PlusFit, r: RFit, asked: _Asked | None, residue: bool = True) -> dict[str, float]:
    """The differences in every field, and in the results of coef and predict."""

    def dimension(beta: Any, dim: Any) -> Any:
        return dim if residue else defects.without_residue(beta, dim)

    measured = fields.differences(fit, replace(r, dim=dimension(r.beta, r.dim)), _ALL_FIELDS)
    if asked is None:
        return measured
    ours, theirs = fit.predict(asked.levels, asked.newx), asked.prediction
    if not isinstance(theirs, Mapping):  # R's predict failed, as it may for one level (D4)
        return measured | ({} if len(ours.lam) == 1 else {"newy": np.inf})
    pairs = {
        "coef": (fit.coef(asked.levels), asked.coef),
        "newy": (ours.newy, theirs["newy"]),
        "predict.lam": (ours.lam, theirs["lambda"]),
        "predict.dim": (ours.dimension, dimension(theirs["coefficients"], theirs["dimension"])),
        "predict.r2": (ours.r_square, theirs["r.square"]),
        "predict.step": (ours.step, theirs["step"]),
    }
    return measured | {name: fields.difference(*pair) for name, pair in pairs.items()}


def _violation(fit: PlusFit) -> float:
    return fit.path.verify(fit.x, fit.y) / (fit.path.lambdas[0] or 1.0)


def _compare_saved(r: RFit, plus_args: dict[str, Any]) -> Report:
    if "lam" in plus_args or len(defects.levels_of_rows(r)) == len(r.lam):
        return _judge(saved.refit(r, plus_args), r)
    r = saved.with_known_levels(r)
    report = _judge(saved.refit(r, plus_args), r)
    return replace(report, defects=(*report.defects, "D5"))
