"""The standard errors and the joint tests of a refit."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from plus_py._util.matrices import gram
from plus_py._util.types import Bools, Floats, Ints
from plus_py.inference.study import Study
from plus_py.inference.unpenalised import Unpenalised
from plus_py.losses.cox import Cox, PartialLikelihood
from plus_py.losses.likelihood import Diagonal
from plus_py.losses.rowwise import Binomial, Poisson

# With k columns and m events, a standard error is widened by m / (m - k) to this power. That is
# ours, and was set on simulations. Cox estimates grow fastest as k nears m.
_WIDENING = {Binomial: 0.5, Poisson: 1.0, Cox: 1.25}
_WIDENING_FOR_CLUSTERS = 0.5  # the same, with m clusters
_AMPLE = 15  # events for each column: the full model then covers well without widening
_FEWEST_ROWS = 4
_MOST_WIDENED = 0.5  # k / m is capped at this in the widening
_FITTED_EXACTLY = 1e-8  # a row whose leverage is this near to 1 has no residual
_DEPENDENT = 1e-10  # an eigenvalue of the estimates' correlations


@dataclass(frozen=True)
class StandardErrors:
    """How a refit's standard errors are computed."""

    study: Study
    sigma: float | None  # of least squares, if it is known
    is_robust: bool
    may_widen: bool
    is_selected: bool  # whether the refits have selected columns, or all

    def covariance(self, fit: Unpenalised, which: Ints) -> Floats:
        """The covariance matrix of the standardised coefficients `which`."""
        study = self.study
        if self.is_robust:
            covariance = gram(self._influences(fit, fit.directions(which)))
        else:
            covariance = fit.inverse_hessian(which) * self._dispersion(fit) / study.moments.n
        return covariance * self.widening(fit) ** 2

    def rests_on_few_rows(self, fit: Unpenalised, which: Ints) -> Bools:
        """Where a robust error would be estimated from next to nothing, as for a one-row level.

        The count is the effective one of Carter, Schnepel and Steigerwald (2017).
        """
        if not self.is_robust:
            return np.zeros(len(which), dtype=bool)
        shares = self._by_cluster(np.array([v * fit.W.times(v) for v in fit.directions(which)]))
        return shares.sum(axis=1) ** 2 < _FEWEST_ROWS * (shares**2).sum(axis=1)

    def widening(self, fit: Unpenalised) -> float:
        """The factor by which "auto" allows for few events or clusters, and for overdispersion."""
        study = self.study
        factor = 1.0
        if study.cluster is not None and self._are_few(study.independent_units, fit):
            factor *= self._crowding(study.independent_units, fit) ** _WIDENING_FOR_CLUSTERS
        if not study.is_least_squares and self._are_few(study.events, fit):
            events = study.events
            if isinstance(study.likelihood.family, Binomial):  # a row that is sure tells nothing
                events = min(events, 2 * study.observations * fit.W.size)
            factor *= self._crowding(events, fit) ** _WIDENING[type(study.likelihood.family)]
            factor *= 1.0 if self.is_robust else max(1.0, study.dispersion(fit)) ** 0.5
        return factor

    def freedom(self, fit: Unpenalised) -> float:
        """The degrees of freedom of Student's t; infinite where the normal distribution is used."""
        study = self.study
        if study.cluster is not None:
            is_by_t = study.is_least_squares or self._are_few(study.independent_units, fit)
            return study.independent_units - 1 if is_by_t else np.inf
        return study.row_count - fit.rank if study.is_least_squares and not self.sigma else np.inf

    def joint_test(
        self, fit: Unpenalised, which: Ints, without: Unpenalised
    ) -> tuple[int, float, float]:
        """The df, statistic and p-value of a test of `which`. `without` is the fit lacking them.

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

    def _are_few(self, count: float, fit: Unpenalised) -> bool:
        """Whether "auto" allows for there being only so many events, or clusters."""
        is_ample = not self.is_selected and count >= _AMPLE * (fit.rank - self.study.has_intercept)
        return self.may_widen and not is_ample

    def _crowding(self, count: float, fit: Unpenalised) -> float:
        columns = fit.rank - self.study.has_intercept
        return 1 / (1 - columns / max(count, columns / _MOST_WIDENED, 1))

    def _by_cluster(self, by_row: Floats) -> Floats:
        cluster = self.study.cluster
        return by_row if cluster is None else np.array([np.bincount(cluster, v) for v in by_row])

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
        if not isinstance(fit.W, Diagonal):
            return self._by_cluster(by_row)
        if self.study.cluster is not None:
            count = self.study.independent_units
            return self._by_cluster(by_row) * np.sqrt(count / (count - 1))
        leverage = fit.W.h * (fit.U**2).sum(axis=0)
        return by_row / np.where(leverage < 1 - _FITTED_EXACTLY, 1 - leverage, np.inf)

    def _wald(self, fit: Unpenalised, which: Ints) -> tuple[int, float]:
        covariance = self.covariance(fit, which)
        errors = np.sqrt(covariance.diagonal())
        used = ~(fit.is_dependent | fit.is_separated)[which] & (errors > 0)
        used &= ~self.rests_on_few_rows(fit, which)
        correlations = covariance[np.ix_(used, used)] / np.outer(errors[used], errors[used])
        values, vectors = np.linalg.eigh(correlations)
        parts = (fit.coef[which][used] / errors[used]) @ vectors
        is_regular = values > _DEPENDENT
        return int(is_regular.sum()), float((parts[is_regular] ** 2 / values[is_regular]).sum())
