"""Recognising R's listed defects. Each test asks for the defect's cause as well as its symptom."""

import numpy as np

from plus_py._util.types import Floats
from plus_py.parity import fields
from plus_py.parity.rfit import RFit
from plus_py.paths.base import core_of
from plus_py.rcompat import PlusFit
from plus_py.rcompat.fit import levels_asked, with_r_bugs

_TINY_Y = 1e-12  # a lambda_max on which R's absolute tolerances fail
_ROUNDING = 1e-12  # of a level, or of the total sum of squares
_RESIDUE = 1e-12  # over the largest coefficient
_JUNK_LEVEL = 1e-9  # over lambda_max


def behind_error(fit: PlusFit) -> tuple[str, ...]:
    """The defects that make R raise an error on the input of `fit`."""
    if _unusual_data(fit):
        return ("D9",)
    if fit.total_steps <= 1 or fit.total_hits == 1:
        return ("D4", *_obstacles(fit, fit.path.n_steps))
    if not fit.full_path and with_r_bugs(fit).total_hits == 1:
        return ("D1", "D4")
    return _obstacles(fit, fit.path.n_steps)


def behind_divergence(fit: PlusFit, r: RFit, step: int, tolerance: float) -> tuple[str, ...]:
    """The defects that make R's path leave that of `fit` at `step`."""
    last = r.total_steps
    penalty = fit.path.penalty
    r_gave_up = r.forced_stop or r.singular_q
    if _unusual_data(fit) and (r_gave_up or not np.isfinite(r.beta_path).all()):
        return ("D9",)
    if penalty.u[-1] > 0 and len(penalty.t) > 1 and r.full_path and step == last:
        same_point = fields.first_divergence(fit, r, ("eta", "beta_path"), tolerance) == last + 1
        if same_point and r.lam_path[-1] == 0:
            return ("D11",)
    if _rounding_at_the_end(fit, r, step, tolerance):
        return ("D10",)
    gave_up_here = (r_gave_up or r.full_path) and step >= last
    obstacles = _obstacles(fit, step + 1)
    return tuple(code for code in obstacles if gave_up_here or _degenerate(fit, step))


def mislabelled_levels(fit: PlusFit, r: RFit) -> bool:
    """D5: R kept as many levels as it should, but the first ones in place of those reached."""
    asked = levels_asked(fit)
    if asked is None or len(r.lam) != len(fit.lam) or np.array_equal(r.lam, fit.lam):
        return False
    padded = np.append(asked, np.full(len(r.lam), np.nan))
    return np.array_equal(r.lam, padded[: len(r.lam)], equal_nan=True)


def loses_high_levels(r: RFit) -> bool:
    """D1: if the wrong last lambda exceeds lambda_max, R gives NA at levels above lambda_max."""
    return not r.full_path and bool(r.lam_path[-1] > r.lam_path[0])


def levels_of_rows(r: RFit) -> Floats:
    """The true levels of R's first rows of `beta`. D5 leaves those of any others unknown."""
    return r.lam[r.lam >= r.lam_path.min()]


def has_lost_levels(r: RFit) -> bool:
    """D5: some labels are of levels that R never reached, so its rows belong to others."""
    is_whole = np.isfinite(r.lam_path).all() and np.size(r.beta) == len(r.lam) * r.x.shape[1]
    return bool(is_whole and len(levels_of_rows(r)) < len(r.lam))


def without_residue(beta: Floats, dim: Floats) -> Floats:
    """D12: R's `dim`, less the coefficients that are only what rounding left of a 0."""
    size = np.abs(np.atleast_2d(beta))
    return dim - np.count_nonzero((size > 0) & (size <= _RESIDUE * size.max()), axis=1)


def _unusual_data(fit: PlusFit) -> bool:
    constant = not core_of(fit.path).scale.moments.x_rms.all()
    return constant or fit.path.n_features == 1 or fit.path.lambdas[0] < _TINY_Y


def _obstacles(fit: PlusFit, steps: int) -> tuple[str, ...]:
    """What R cannot cope with in the first `steps` steps."""
    lambdas = fit.path.lambdas[: steps + 1]
    flat = np.abs(np.diff(lambdas)) <= _ROUNDING * lambdas[:-1]
    rises = (lambdas[1:] >= lambdas[0] * (1 - _ROUNDING)).any() or flat.any()
    found = {"D3": rises, "D8": core_of(fit.path).tied[:steps].any()}
    return tuple(code for code, present in found.items() if present)


def _degenerate(fit: PlusFit, step: int) -> bool:
    """Whether R may go astray at this step, since a tie or a singular Q is at one of its ends."""
    first = max(step - 1, 0)
    lambdas = fit.path.lambdas[max(first - 1, 0) : step + 2]
    flat = np.abs(np.diff(lambdas)) <= _ROUNDING * lambdas[:-1]
    return bool(flat.any() or core_of(fit.path).tied[first : step + 1].any())


def _rounding_at_the_end(fit: PlusFit, r: RFit, step: int, tolerance: float) -> bool:
    """D10: R agrees up to the last segment of a perfect fit, and then gives up or adds junk."""
    path = fit.path
    if not fit.full_path or step < fit.total_steps:
        return False
    perfect = path.rss(0.0) <= _ROUNDING * path.rss(np.inf)
    if not (perfect or np.count_nonzero(path.coef(0.0)) < path.n_features):
        return False
    if r.forced_stop or r.singular_q:
        return True
    reached_the_fit = fields.first_divergence(fit, r, ("eta", "beta_path"), tolerance)
    if reached_the_fit is None:
        return not r.full_path and r.lam_path[-1] <= _JUNK_LEVEL * r.lam_path[0]
    if reached_the_fit > fit.total_steps:
        return True
    return r.total_steps > fit.total_steps and r.lam_path[step] <= _JUNK_LEVEL * r.lam_path[0]
