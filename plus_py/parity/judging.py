"""Deciding what explains the differences between two fits.

R's fit is first checked against itself, by `audit` and `rows`. No defect excuses a failure there,
but for cells that it leaves undefined. Then the two paths are compared, and where they part there
must be a cause. Last, the defects that moved R's rows are named.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plus_py._util.types import Bools, Floats
from plus_py.parity import defects, fields, rows
from plus_py.parity.audit import Audit, has_its_shapes
from plus_py.parity.report import TOLERANCE, Report
from plus_py.parity.rfit import RFit
from plus_py.parity.rows import Asked
from plus_py.rcompat import PlusFit
from plus_py.rcompat.fit import levels_asked, with_r_bugs

ALL_FIELDS = fields.PENALTY_FIELDS + fields.PATH_FIELDS + fields.LEVEL_FIELDS
R_VIOLATES = "R's points against (2.6)"
_FLAGS = ("full_path", "forced_stop", "singular_q")
# With a relative error this large in R's equations, rounding can change the order of two events.
_REORDERING = 1e-3
_MOST_EXPLAINED = 0.1  # of the largest coefficient, however bad the conditioning


class _Paths(NamedTuple):
    """How the two paths compare."""

    parting: int | None  # the step, apart from R's last lambda and from rounding
    rounding: float  # the difference that conditioning explains, if that is needed; else 0
    defects: tuple[str, ...]
    is_explained: bool


def violation_of(fit: PlusFit) -> float:
    """Of (2.6) on plus_py's path, over lambda_max."""
    return fit.path.verify(fit.x, fit.y) / (fit.path.lambdas[0] or 1.0)


def judge(fit: PlusFit, r: RFit, rtol: float, asked: Asked | None = None) -> Report:
    """The report on R's fit `r` of the same call as `fit`."""
    violation = violation_of(fit)
    notes = fields.in_words(fit, r, ALL_FIELDS)
    if not has_its_shapes(r):
        measured = fields.differences(fit, r, ALL_FIELDS)
        wrong = fields.failing(measured, rtol) or ("shapes",)
        return Report(measured, None, (), wrong, violation, notes=notes)
    with np.errstate(all="ignore"):  # R's fields may hold anything
        measured = _measure(fit, r, asked)
        audit = Audit(fit, r)
        paths = _compare_paths(fit, audit, rtol)
        differing = fields.failing(measured, rtol)
        mismatches = [name for name in differing if name in fields.PENALTY_FIELDS]
        path_mismatches, r_violation, checked = _check_path(audit, paths, fit.total_steps, rtol)
        if path_mismatches or not paths.is_explained:
            mismatches += [name for name in differing if name in fields.PATH_FIELDS]
            mismatches += path_mismatches or ["the paths part for no listed reason"]
        else:
            mismatches += rows.wrong_rows(audit, levels_asked(fit), rtol)
            mismatches += rows.wrong_predictions(audit, asked, rtol) if asked else ()
        found = list(paths.defects)
        if not mismatches and differing:
            moved_rows, mismatches = _behind_rows(fit, audit, asked, paths, rtol)
            found += moved_rows
    if not violation <= max(rtol, TOLERANCE):
        mismatches.append("(2.6)")
    return Report(
        measured,
        fields.first_divergence(fit, r, tolerance=max(rtol, paths.rounding)),
        tuple(dict.fromkeys(found)),
        tuple(dict.fromkeys(mismatches)),
        violation,
        steps_compared=checked,
        r_violation=r_violation,
        rounding=0.0 if mismatches else paths.rounding,
        same_moves=paths.parting is None,
        notes=notes,
    )


def _compare_paths(fit: PlusFit, audit: Audit, rtol: float) -> _Paths:
    r = audit.r
    ours = with_r_bugs(fit, False)
    true = replace(
        r, lam_path=np.append(audit.levels[:-1], 0.0 if r.full_path else audit.levels[-1])
    )
    step = fields.first_divergence(ours, true, tolerance=rtol)
    rounding = explained = 0.0
    if step is not None:
        other_move = fields.first_divergence(ours, true, ("eta",))
        shared_states = ours.eta if other_move is None else ours.eta[: other_move + 1]
        explained = min(audit.conditioning(shared_states), _MOST_EXPLAINED)
        later = fields.first_divergence(ours, true, tolerance=max(rtol, explained))
        if later != step:
            step = later
            rounding = fields.largest_gap(ours, true, step)
    same_flags = all(getattr(fit, name) == getattr(r, name) for name in _FLAGS)
    if step is None and same_flags:
        return _Paths(None, rounding, (), True)
    where = r.total_steps if step is None else step
    found = defects.behind_divergence(ours, r, where, max(rtol, explained))
    # So far down, R's error in a gradient is of the size of lambda itself.
    is_deep = (
        step is not None and ours.lam_path[:step].min(initial=np.inf) <= TOLERANCE * audit.lam_max
    )
    has_a_later_move = where < r.total_steps  # to change places with
    if not found and is_deep and has_a_later_move and explained >= _REORDERING:
        return _Paths(step, rounding or explained, ("D14",), True)
    return _Paths(step, rounding, found, bool(found))


def _check_path(
    audit: Audit, paths: _Paths, own_steps: int, rtol: float
) -> tuple[list[str], float, int]:
    """What is wrong with R's own path, its largest violation, and how many steps were checked."""
    r = audit.r
    allowed = max(rtol, TOLERANCE)
    is_rounding_error = paths.parting is not None and bool({"D10", "D14"} & set(paths.defects))
    last = r.total_steps
    if is_rounding_error:  # R's later steps are undefined
        first_undefined = (paths.parting or 0) + ("D14" not in paths.defects)
        last = min(last, first_undefined - 1, own_steps)
    elif paths.parting is not None and paths.defects and (r.forced_stop or r.singular_q):
        # R has said that it failed, and the step at which it did is undefined.
        last = min(last, max(paths.parting - 1, last - 1))
    worst = audit.violation(last)
    wrong = [] if worst <= allowed else [R_VIOLATES]
    listed = audit.listed_last_level
    if not abs(r.lam_path[-1] - listed) <= allowed * max(listed, audit.lam_max):
        wrong.append("lam_path")
    claims_the_end = r.full_path and not is_rounding_error and "D11" not in paths.defects
    if claims_the_end and not audit.ends_at_least_squares <= allowed:
        wrong.append("full_path")
    return wrong, worst, last


def _behind_rows(
    fit: PlusFit, audit: Audit, asked: Asked | None, paths: _Paths, rtol: float
) -> tuple[list[str], list[str]]:
    """The defects that moved R's rows, which follow from its path, and what they do not explain."""
    r = audit.r
    tolerance = max(rtol, paths.rounding)
    if paths.defects or paths.rounding:
        # The rows of different paths, or of levels that rounding has moved, cannot be paired.
        last_is_wrong = abs(r.lam_path[-1] - audit.levels[-1]) > tolerance * audit.lam_max
        return ["D1"] * bool(last_is_wrong and not r.full_path), []
    buggy = with_r_bugs(fit)
    found = []
    left = fields.failing(_measure(fit, r, asked), rtol)

    def account_for(code: str, remaining: tuple[str, ...]) -> tuple[str, ...]:
        found.extend([code] if set(left) - set(remaining) else [])
        return remaining

    if defects.loses_high_levels(r):
        r, asked = _with_our_rows(buggy, r, asked, lambda levels: levels > r.lam_path[0])
    left = account_for(
        "D2" if fit.full_path else "D1", fields.failing(_measure(buggy, r, asked), rtol)
    )
    left = account_for("D12", fields.failing(_measure(buggy, r, asked, residue=False), rtol))
    if left:
        r, asked = _with_our_rows(buggy, r, asked, audit.is_repeated)
        left = account_for("D13", fields.failing(_measure(buggy, r, asked, residue=False), rtol))
    if defects.mislabelled_levels(buggy, r):
        left = account_for("D5", tuple(name for name in left if name != "lam"))
    return found, list(left)


def _with_our_rows(
    fit: PlusFit, r: RFit, asked: Asked | None, chosen: Callable[[Floats], Bools]
) -> tuple[RFit, Asked | None]:
    """R's results, with ours in place of its rows at the `chosen` levels."""

    def filled(theirs: Any, ours: Any, levels: Floats) -> Any:
        if np.shape(theirs) != np.shape(ours):
            return theirs
        return np.where(chosen(levels).reshape((-1,) + (1,) * (np.ndim(ours) - 1)), ours, theirs)

    names = ("beta", "dim", "r_square")
    own = {name: filled(getattr(r, name), getattr(fit, name), fit.lam) for name in names}
    if asked is None or not isinstance(asked.prediction, Mapping):
        return replace(r, **own), asked
    ours = fit.predict(asked.levels, asked.newx)
    prediction = dict(asked.prediction)
    for name in ("coefficients", "newy", "dimension", "r.square", "step"):
        prediction[name] = filled(prediction[name], getattr(ours, name.replace(".", "_")), ours.lam)
    coef = filled(asked.coef, ours.coefficients, ours.lam)
    return replace(r, **own), asked._replace(coef=coef, prediction=prediction)


def _measure(fit: PlusFit, r: RFit, asked: Asked | None, residue: bool = True) -> dict[str, float]:
    """The differences in every field, and in the results of coef and predict."""

    def dimension(beta: Any, dim: Any) -> Any:
        return dim if residue else defects.without_residue(beta, dim)

    measured = fields.differences(fit, replace(r, dim=dimension(r.beta, r.dim)), ALL_FIELDS)
    if asked is None or not isinstance(asked.prediction, Mapping):
        return measured
    ours = fit.predict(asked.levels, asked.newx)
    theirs = asked.prediction
    pairs = {
        "coef": (fit.coef(asked.levels), asked.coef),
        "newy": (ours.newy, theirs["newy"]),
        "predict.lam": (ours.lam, theirs["lambda"]),
        "predict.dim": (ours.dimension, dimension(theirs["coefficients"], theirs["dimension"])),
        "predict.r2": (ours.r_square, theirs["r.square"]),
        "predict.step": (ours.step, theirs["step"]),
    }
    return measured | {name: fields.difference(*pair) for name, pair in pairs.items()}
