"""Choosing lambda on a path by a rule."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.types import Floats
from plus_py.exceptions import warn
from plus_py.paths.path import Path, linear_core_of
from plus_py.plotting.curves import levels_between, plot_criterion
from plus_py.problem import inputs
from plus_py.stats.closer_fits import warn_if_interpolating
from plus_py.stats.criteria import CRITERIA, criterion_curve, level_by_rule
from plus_py.stats.noise import estimate_sigma, warn_unless_standardised

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Selection(NamedTuple):
    """A level, the noise level that it rests on, and the fit there."""

    lam: float
    sigma: float
    coef: Floats
    intercept: float
    rule: str
    path: Path

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the criterion against lambda, or (5.13) for the universal rule, with this level."""
        core = linear_core_of(self.path)
        levels = levels_between(core.lowest, core.lam_max, [self.lam])
        step = core.locate(levels).step
        residual_df = core.n - core.df[step]
        if self.rule == "universal" or not self.sigma:
            label = "RSS / (n - df)"
            values = self.path.rss(levels) / np.where(residual_df > 0, residual_df, np.nan)
        else:
            label = self.rule.upper()
            values = criterion(self.path, levels, self.rule, self.sigma)
        if self.rule not in ("bic", "ebic"):  # the others rest on the degrees of freedom
            values = np.where(core.convex[step] & (residual_df > 0), values, np.nan)
        return plot_criterion(ax, levels, values, label, self.lam, self.rule)


def select(path: Path, rule: str = "universal", sigma: float | None = None) -> Selection:
    """Choose lambda by a rule. Criteria are minimised exactly, with no grid.

    Parameters
    ----------
    path : Path
    rule : {"universal", "cp", "aic", "bic", "ebic"}, default "universal"
        The universal level (2.9), or the minimiser of `criterion` among the fits that leave
        degrees of freedom for the residuals. Cp and AIC pass over non-convex segments.
    sigma : float, optional
        The noise level; by default `risk.estimate_sigma`. If it is 0, lambda is 0.

    Returns
    -------
    Selection

    Warns
    -----
    PathWarning
        If a criterion is least at the end of an incomplete path.
    """
    core = linear_core_of(path)
    is_estimated = sigma is None
    if is_estimated or rule == "universal":
        warn_unless_standardised(core)
    lam, sigma = level_by_rule(core, rule, sigma)
    if is_estimated:
        warn_if_interpolating(core, sigma)
    if rule in CRITERIA and lam == core.lowest > 0:
        warn(f"{rule} is least at the end of the path, lambda = {lam:.6g}; use path.extend()")
    return Selection(lam, sigma, path.coef(lam), float(path.intercept(lam)), rule, path)


def criterion(path: Path, lam: ArrayLike, rule: str, sigma: float | None = None) -> Floats:
    """A model selection criterion at these levels: a number, or shape (L,).

    With df from (5.10) and d the number of active variables, each counting an intercept:

    - "cp": ``RSS / sigma**2 + 2 df - n``, which is (5.9) over ``sigma**2`` up to a constant;
    - "aic": ``RSS / sigma**2 + 2 df``, which has the same minimiser;
    - "bic": ``RSS / sigma**2 + d log(n)``;
    - "ebic": BIC plus twice the log of the number of models of that size.

    The noise level is fixed, by default at `risk.estimate_sigma`. The usual ``n log(RSS / n)``
    would tend to minus infinity at a saturated model.
    """
    if rule not in CRITERIA:
        raise ValueError(f"rule must be one of {', '.join(map(repr, CRITERIA))}; got {rule!r}")
    core = linear_core_of(path)
    if sigma is None:
        sigma = estimate_sigma(path)
    curve, _ = criterion_curve(core, rule, inputs.as_number(sigma, "sigma", positive=True))
    levels = core.levels(lam)
    return curve(levels.reshape(-1) / core.scale.y_unit).reshape(levels.shape)[()]
