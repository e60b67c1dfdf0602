"""Choosing lambda on a path by a rule."""

from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.types import Floats
from plus_py.exceptions import warn
from plus_py.paths.advice import ADVICE
from plus_py.paths.base import core_of
from plus_py.paths.core import PathCore
from plus_py.paths.glm_path import GLMPath
from plus_py.paths.grid_core import GridCore
from plus_py.paths.grid_path import GridPath
from plus_py.paths.least_squares import with_rss_curve
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.path import Path
from plus_py.paths.relaxed import penalised_core_of
from plus_py.plotting.curves import levels_between, plot_criterion
from plus_py.problem import inputs
from plus_py.stats.criteria import (
    CRITERIA,
    RULES,
    as_sigma,
    criterion_at,
    level_by_rule,
    require_rule,
)
from plus_py.stats.false_discoveries import DEFAULT_TARGET, marginal_fdr
from plus_py.stats.noise import (
    estimate_sigma,
    remark_on_noise,
    rule_for,
    warn_unless_standardised,
)
from plus_py.stats.weights import warn_unless_counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATES_DRAWN = 100  # each may take a pass over X


class Selection(NamedTuple):
    """The lambda that a rule chose, the noise level sigma that it used, and the fit there."""

    lam: float
    sigma: float
    coef: Floats
    intercept: Any
    rule: str
    path: Path | GLMPath | GridPath

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the criterion against lambda, or (5.13) for the universal rule, with this level."""
        core: PathCore = core_of(self.path)
        levels = levels_between(core.lowest, core.lam_max, [self.lam])
        if isinstance(core, GridCore):  # any other level would have to be solved for
            levels = np.union1d(core.lambdas, [self.lam])
        elif self.rule == "mfdr":
            levels = np.union1d(levels[:: len(levels) // _RATES_DRAWN], [self.lam])
        label, values = self._curve(levels)
        return plot_criterion(ax, levels, values, label, self.lam, self.rule)

    def _curve(self, levels: Floats) -> tuple[str, Floats]:
        core: PathCore = core_of(self.path)
        if self.rule == "mfdr":
            return "marginal FDR", marginal_fdr(self.path, levels)
        if not core.is_least_squares:
            if self.rule == "universal":
                return "deviance", cast(GLMPath, self.path).deviance(levels)
            return self.rule.upper(), criterion(self.path, levels, self.rule, self.sigma)
        if isinstance(core, GridCore):
            df = core.df(levels)
            is_minimiser = core.is_minimiser(levels)
        else:
            step = core.locate(levels).step
            df = cast(LinearCore, core).df[step]
            is_minimiser = core.convex[step]
        residual_df = core.n * core.predictors - df
        if self.rule not in CRITERIA or not self.sigma:
            label = "RSS / (n - df)"
            rss = cast(Path, self.path).rss(levels)
            values = rss / np.where(residual_df > 0, residual_df, np.nan)
        else:
            label = self.rule.upper()
            values = criterion(self.path, levels, self.rule, self.sigma)
        if self.rule not in ("bic", "ebic"):  # the others rest on the degrees of freedom
            values = np.where(is_minimiser & (residual_df > 0), values, np.nan)
        return label, values


def select(
    path: Path | GLMPath | GridPath,
    rule: str = "universal",
    sigma: float | str | None = None,
    *,
    target: float = DEFAULT_TARGET,
) -> Selection:
    """Choose lambda by a rule. Criteria are minimised exactly; on a `GridPath`, over its levels.

    Parameters
    ----------
    path : Path, GLMPath or GridPath
    rule : {"universal", "cp", "aic", "bic", "ebic", "scaled", "mfdr"}, default "universal"
        The universal level (2.9), or the minimiser of `criterion` among the fits that leave
        degrees of freedom for the residuals. Cp and AIC pass over non-convex segments.
        "scaled" is the highest level with ``lam = sqrt(RSS / n) sqrt(2 log(p) / n)`` (Sun and
        Zhang, 2012). "mfdr" is the lowest level down to which `inference.marginal_fdr` stays under
        `target`. A general loss has no "cp" or "scaled". Its universal level is ours: (2.9), with
        sigma replaced by the standard deviation of the null model's gradient.
    sigma : float or "paper", optional
        The noise level; by default `risk.estimate_sigma`, which "paper" calls with that rule. If
        sigma is 0, lambda is 0. For a general loss sigma^2 is the dispersion, by default 1.
    target : float, default 0.1
        The highest marginal false discovery rate that "mfdr" allows.

    Returns
    -------
    Selection

    Warns
    -----
    PathWarning
        If a criterion is least at the end of an incomplete path, or if fractional weights sum to
        far more or less than the number of rows.

    Examples
    --------
    >>> from plus_py import datasets, plus_path
    >>> X, y, beta = datasets.autoregressive(n=100, p=200, n_nonzero=5, size=1.0)
    >>> chosen = select(plus_path(X, y, lam_min=0.15), "ebic")
    >>> bool(((chosen.coef != 0) == (beta != 0)).all())
    True
    """
    core = penalised_core_of(path)
    if target != DEFAULT_TARGET and rule != "mfdr":
        raise ValueError(f"target is for the rule 'mfdr', and would have no effect on {rule!r}")
    lam, noise = level_by_rule(core, rule, sigma, target)
    remark_on_rule(core, rule, sigma, noise)
    if rule in CRITERIA and lam == core.lowest > 0:
        advice = ADVICE.get(core.stop_reason, "use path.extend()")
        warn(f"{rule} is least at the end of the path, lambda = {lam:.6g}; {advice}")
    return Selection(lam, noise, path.coef(lam), path.intercept(lam), rule, path)


def remark_on_rule(
    path: PathCore, rule: str, sigma: Any, noise: float, longer: PathCore | None = None
) -> None:
    """Warn of what is doubtful about a choice. `noise` is what the user's `sigma` stood for."""
    noise_rule = rule_for(sigma) if path.is_least_squares and rule in RULES else None
    if noise_rule or rule in ("universal", "scaled"):
        warn_unless_standardised(path)
    if noise_rule and not path.model.has_blocks:
        remark_on_noise(with_rss_curve(path), noise, rule=noise_rule, longer=longer)
    warn_unless_counts(path)


def criterion(
    path: Path | GLMPath | GridPath, lam: ArrayLike, rule: str, sigma: float | str | None = None
) -> Floats:
    """A model selection criterion at these levels: a number, or shape (L,).

    With df from (5.10) and d the number of active variables, each counting an intercept:

    - "cp": ``RSS / sigma**2 + 2 df - n``, which is (5.9) over ``sigma**2`` up to a constant;
    - "aic": ``RSS / sigma**2 + 2 df``, which has the same minimiser;
    - "bic": ``RSS / sigma**2 + d log(n)``;
    - "ebic": BIC plus twice the log of the number of models of that size.

    The noise level is fixed, by default at `risk.estimate_sigma`. The usual ``n log(RSS / n)``
    would tend to minus infinity at a saturated model. For a general loss the deviance replaces RSS,
    sigma is 1 by default, and AIC too counts d.
    """
    core = penalised_core_of(path)
    require_rule(rule, CRITERIA, core.is_least_squares)
    if core.is_least_squares and (noise_rule := rule_for(sigma)):
        sigma = estimate_sigma(cast(Path, path), rule="paper" if noise_rule == "paper" else "first")
    else:
        warn_unless_counts(core)
    sigma = inputs.as_number(as_sigma(core, sigma), "sigma", positive=True)
    levels = core.levels(lam)
    return criterion_at(core, levels.reshape(-1), rule, sigma).reshape(levels.shape)[()]
