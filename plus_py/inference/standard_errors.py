"""The standard errors and the joint tests of a refit."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from plus_py._util.matrices import gram
from plus_py._util.types import Floats, Ints
from plus_py.inference.study import Study
from plus_py.inference.unpenalised import Unpenalised
from plus_py.losses.cox import Cox, PartialLikelihood
from plus_py.losses.likelihood import Diagonal
from plus_py.losses.rowwise import Binomial, Poisson

# With k columns and m events, a standard error is widened by m / (m - k) to this power. That is
# ours, and was set on simulations. Cox estimates grow fastest as k nears m.
_WIDENING = {Binomial: 0.5, Poisson: 1.0, Cox: 1.25}
_AMPLE_EVENTS = 10  # for each column: the full model then needs no widening (Peduzzi et al., 1996)
_MOST_WIDENED = 0.5  # of the events: more columns count as so many
_FITTED_EXACTLY = 1e-8  # a row whose leverage is this near to 1 has no residual
_DEPENDENT = 1e-10  # an eigenvalue of the estimates' correlations


@dataclass(frozen=True)
class StandardErrors:
    """How they are found."""

    study: Study
    sigma: float | None  # of least squares, if it is known
    is_robust: bool
    cluster: Ints | None  # (n,) the group of each row
    may_widen: bool
    is_selected: bool  # whether the refits have selected columns, or all

    def covariance(self, fit: Unpenalised, which: Ints) -> Floats:
        """Of these standardised coefficients."""
        study = self.study
        if self.is_robust:
            covariance = gram(self._influences(fit, fit.directions(which)))
        else:
            covariance = fit.inverse_hessian(which) * self._dispersion(fit) / study.moments.n
        return covariance * self.widening(fit) ** 2

    def widening(self, fit: Unpenalised) -> float:
        """The factor by which "auto" allows for few events, and for counts that vary too much."""
        study = self.study
        crowding = (fit.rank - study.has_intercept) / study.events
        is_ample = not self.is_selected and crowding <= 1 / _AMPLE_EVENTS
        if not self.may_widen or study.is_least_squares or is_ample:
            return 1.0
        power = _WIDENING[type(study.likelihood.family)]
        excess = 1.0 if self.is_robust else max(1.0, study.dispersion(fit))
        return float((1 - min(crowding, _MOST_WIDENED)) ** -power * np.sqrt(excess))

    def freedom(self, fit: Unpenalised) -> float:
        """That of Student's t. It is infinite where the normal distribution is used."""
        if not self.study.is_least_squares or self.sigma:
            return np.inf
        if self.cluster is not None:
            return self._cluster_count - 1
        return self.study.row_count - fit.rank

    def joint_test(
        self, fit: Unpenalised, which: Ints, without: Unpenalised
    ) -> tuple[int, float, float]:
        """Its degrees of freedom, statistic and p-value. `without` lacks these coefficients.

        It compares the deviances, which also works where a level separates. A robust test cannot,
        and is Wald's on the coefficients that are determined.
        """
        count = fit.rank - without.rank
        fall = 2 * self.study.moments.n * max(without.mean_loss - fit.mean_loss, 0.0)
        statistic = fall / self._dispersion(fit) / self.widening(fit) ** 2
        if self.is_robust:
            count, statistic = self._wald(fit, which)
        if not count:
            return 0, np.nan, np.nan
        freedom = self.freedom(fit)
        if freedom == np.inf:
            return count, statistic, float(special.chdtrc(count, statistic))
        return count, statistic, float(special.fdtrc(count, freedom, statistic / count))

    @property
    def _cluster_count(self) -> int:
        return len(np.unique(np.asarray(self.cluster)[self.study.likelihood.w > 0]))

    def _dispersion(self, fit: Unpenalised) -> float:
        if not self.study.is_least_squares:
            return 1.0
        return self.sigma**2 if self.sigma else self.study.dispersion(fit)

    def _influences(self, fit: Unpenalised, directions: Floats) -> Floats:
        """How far each row, or each cluster, moves each estimate."""
        likelihood = self.study.likelihood
        if isinstance(likelihood, PartialLikelihood):
            by_row = likelihood.score_residuals(fit.linear, directions)
        else:
            by_row = directions * likelihood.pull(fit.linear)
        if self.cluster is not None:
            totals = np.array([np.bincount(self.cluster, each) for each in by_row])
            count = self._cluster_count
            return totals * (np.sqrt(count / (count - 1)) if isinstance(fit.W, Diagonal) else 1.0)
        if not isinstance(fit.W, Diagonal):
            return by_row
        leverage = fit.W.h * (fit.U**2).sum(axis=0)
        return by_row / np.where(leverage < 1 - _FITTED_EXACTLY, 1 - leverage, np.inf)

    def _wald(self, fit: Unpenalised, which: Ints) -> tuple[int, float]:
        covariance = self.covariance(fit, which)
        errors = np.sqrt(covariance.diagonal())
        used = ~(fit.is_dependent | fit.is_separated)[which] & (errors > 0)
        correlations = covariance[np.ix_(used, used)] / np.outer(errors[used], errors[used])
        values, vectors = np.linalg.eigh(correlations)
        parts = (fit.coef[which][used] / errors[used]) @ vectors
        is_regular = values > _DEPENDENT
        return int(is_regular.sum()), float((parts[is_regular] ** 2 / values[is_regular]).sum())
