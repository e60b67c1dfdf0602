"""Cox's partial likelihood, with Breslow's or Efron's rule for tied times.

Within a stratum the rows are taken from the last time to the first, in *groups*: the events at one
time, or the censored rows between two event times. So each risk set is the previous one plus a
group. With r = w exp(linear), R its sum over a group, and S the sum of R up to that group,

    share = r / R        fresh = R / S        kept = 1 - fresh

The code uses only these ratios, so nothing overflows however far the linear predictor spreads.
The l-th of a group's d events has the risk ``S (kept + c fresh)``, where c is 1 - l / d by Efron's
rule and 1 by Breslow's, and counts with the group's mean weight, as in R's package survival.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special
from scipy.linalg import lapack

from plus_py._util.types import Floats
from plus_py.losses.likelihood import Hessian
from plus_py.problem.survival import FollowUp


@dataclass(frozen=True)
class Cox:
    """The family "cox"."""

    ties: str = "efron"

    def __post_init__(self) -> None:
        if self.ties not in ("efron", "breslow"):
            raise ValueError(f"ties must be 'efron' or 'breslow'; got {self.ties!r}")

    def mean(self, linear: Floats) -> Floats:
        """The relative risk."""
        return np.exp(linear)

    def check(self, y: Floats) -> None:
        if not y.any():
            raise ValueError("Cox regression needs an event, but every row is censored")


class Risks(NamedTuple):
    """The ratios and sums that the module docstring defines, at one linear predictor."""

    log_share: Floats  # for each sorted row
    log_before: Floats  # for each group: log S of the one before it, -inf for a stratum's first
    log_own: Floats  # log R
    fresh: Floats
    kept: Floats

    @classmethod
    def of(cls, log_share: Floats, log_before: Floats, log_own: Floats) -> "Risks":
        odds = log_own - log_before
        return cls(log_share, log_before, log_own, special.expit(odds), special.expit(-odds))


class CoxHessian(Hessian, Protocol):
    def across_groups(self, V: Floats) -> Floats:
        """Shape (k, G): V's mean over a group, minus its mean over the rest of the risk set."""


class PartialLikelihood:
    """The `Likelihood` of Cox regression.

    Attributes
    ----------
    rows : ndarray
        The rows of positive weight, sorted.
    starts, sizes : ndarray of shape (G,)
        Where each group starts in `rows`, and how many rows it has.
    group : ndarray
        The group of each sorted row.
    opens_stratum : ndarray of shape (G,)
    weight, c, event_weight : ndarray
        For each sorted row: w, c, and the mean weight of its group if it is an event, else 0.
    """

    def __init__(self, family: Cox, y: Floats, w: Floats, follow_up: FollowUp) -> None:
        self.family = family
        self.y = y
        self.w = w
        self.follow_up = follow_up
        order = follow_up.order(y)
        self.rows = order[w[order] > 0]
        self.weight = w[self.rows]
        time = follow_up.time[self.rows]
        is_event = y[self.rows] == 1

        new_stratum = np.diff(follow_up.stratum[self.rows], prepend=-1) != 0
        new_kind = np.diff(is_event, prepend=False)
        new_event_time = is_event & (np.diff(time, prepend=np.nan) != 0)
        is_start = new_stratum | new_kind | new_event_time
        self.starts = np.flatnonzero(is_start)
        self.group = np.cumsum(is_start) - 1
        self.sizes = np.bincount(self.group)
        self.opens_stratum = new_stratum[self.starts]

        size = self.sizes[self.group]
        rank = np.arange(len(size)) - self.starts[self.group]
        self.c = 1 - is_event * (family.ties == "efron") * rank / size
        self.event_weight = is_event * self.by_group(self.weight)[self.group] / size
        self._own_event_weight = is_event * self.weight

    def by_group(self, values: Floats) -> Floats:
        """Sums over the sorted rows of each group, along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def risks(self, linear: Floats) -> Risks:
        log_share, log_own = self._group_risks(linear)
        log_before = np.full(len(log_own), -np.inf)
        edges = np.append(np.flatnonzero(self.opens_stratum), len(log_own)).tolist()
        for first, stop in itertools.pairwise(edges):
            log_before[first + 1 : stop] = np.logaddexp.accumulate(log_own[first : stop - 1])
        return Risks.of(log_share, log_before, log_own)

    def value(self, linear: Floats) -> float:
        """Minus the log partial likelihood, less its least possible value."""
        risks = self.risks(linear)
        # In the saturated model a group of events has all the risk, shared in proportion to w.
        best_share = self.weight / self.by_group(self.weight)[self.group]
        within = self._own_event_weight * (np.log(best_share) - risks.log_share)
        others = (risks.log_before - risks.log_own)[self.group] - np.log(self.c)
        return float((within + self.event_weight * np.logaddexp(0.0, others)).sum())

    def pull(self, linear: Floats) -> Floats:
        """The martingale residuals, times the weights."""
        risks = self.risks(linear)
        expected, _ = self._expected_events(risks)
        return self.unsorted(
            self._own_event_weight - np.exp(risks.log_share) * expected[self.group]
        )

    def hessian(self, linear: Floats) -> CoxHessian:
        risks = self.risks(linear)
        expected, between = self._expected_events(risks)
        return RiskSetVariances(self, np.exp(risks.log_share), risks, expected, between)

    def log_hazards(self, linear: Floats) -> Floats:
        """For each group, the log of the baseline hazard at its time; -inf if it has no events."""
        risks = self.risks(linear)
        with np.errstate(divide="ignore"):
            total = np.log(self.by_group(self.event_weight / self._risk_shares(risks)))
        return total - np.logaddexp(risks.log_before, risks.log_own)

    def score_residuals(self, linear: Floats, V: Floats) -> Floats:
        """Each row's term (k, n) in the score of the columns V (k, n) (Lin and Wei, 1989)."""
        risks = self.risks(linear)
        W = self.hessian(linear)
        means = self.by_group(V[:, self.rows] * np.exp(risks.log_share))
        # An event is compared with the mean of its risk set, in which the others have this share.
        others = self.by_group(risks.kept[self.group] / self._risk_shares(risks)) / self.sizes
        expected = means - others * W.across_groups(V)
        own = (V[:, self.rows] - expected[:, self.group]) * self._own_event_weight
        return np.array([self.unsorted(each) - W.times(v) for each, v in zip(own, V, strict=True)])

    def unsorted(self, values: Floats) -> Floats:
        out = np.zeros(len(self.y))
        out[self.rows] = values
        return out

    def _group_risks(self, linear: Floats) -> tuple[Floats, Floats]:
        """The logs of each sorted row's share, and of each group's R."""
        log_r = linear[self.rows] + np.log(self.weight)
        largest = np.maximum.reduceat(log_r, self.starts)
        log_own = largest + np.log(self.by_group(np.exp(log_r - largest[self.group])))
        return log_r - log_own[self.group], log_own

    def _risk_shares(self, risks: Risks) -> Floats:
        """For each sorted row, kept + c fresh: its denominator in the likelihood, divided by S."""
        return risks.kept[self.group] + self.c * risks.fresh[self.group]

    def _expected_events(self, risks: Risks) -> tuple[Floats, Floats]:
        """For each group, its expected events, and the weight in W of its contrast."""
        q = self._risk_shares(risks)
        hazard = self.event_weight / q  # times S
        # The hazard of the earlier times, at which the group was at risk too
        earlier = _from_the_next(risks.kept, risks.kept * self.by_group(hazard))
        expected = risks.fresh * (self.by_group(hazard * self.c) + earlier)
        between = risks.kept * risks.fresh * (self.by_group(hazard * self.c / q) + earlier)
        return expected, between


class RiskSetVariances(NamedTuple):
    """The `Hessian` of Cox regression: v'Wv is the sum of v's variances in the risk sets.

    As in Welford's method, that is a sum of squares: of each row about its group's mean, and of
    each group's mean about the mean of the groups before it. `root` returns these contrasts.
    """

    likelihood: PartialLikelihood
    share: Floats
    risks: Risks
    expected: Floats
    between: Floats

    @property
    def size(self) -> float:
        return float(self.expected.sum())

    def root(self, V: Floats) -> Floats:
        within, across = self._contrasts(V)
        group = self.likelihood.group
        within *= np.sqrt(self.share * self.expected[group])
        has_company = self.likelihood.sizes[group] > 1
        return np.hstack([within[:, has_company], across * np.sqrt(self.between)])

    def times(self, v: Floats) -> Floats:
        (within,), (across,) = self._contrasts(v[None])
        group = self.likelihood.group
        across *= self.between
        # A group's mean also enters the contrasts of all the groups after it.
        on_mean = across - self.risks.fresh * _from_the_next(self.risks.kept, across)
        return self.likelihood.unsorted(
            self.share * (self.expected[group] * within + on_mean[group])
        )

    def across_groups(self, V: Floats) -> Floats:
        return self._contrasts(V)[1]

    def _contrasts(self, V: Floats) -> tuple[Floats, Floats]:
        likelihood = self.likelihood
        V = V[:, likelihood.rows]
        means = likelihood.by_group(V * self.share)
        # A risk set's mean is kept * (the previous risk set's mean) + fresh * (the group's mean).
        running = means * self.risks.fresh
        if len(V):  # given no columns, SciPy's routine writes out of bounds
            running = lapack.dtbtrs(_bands(self.risks.kept), running.T, "L")[0].T
        return V - means[:, likelihood.group], means - np.roll(running, 1, axis=1)


def _bands(kept: Floats) -> Floats:
    """The bidiagonal matrix that takes x to ``x[g] - kept[g] x[g - 1]``, as LAPACK stores it."""
    return np.array([np.ones(len(kept)), np.append(-kept[1:], 0.0)], order="F")


def _from_the_next(kept: Floats, values: Floats) -> Floats:
    """The x with ``x[g] = values[g + 1] + kept[g + 1] x[g + 1]``, which is 0 for the last group."""
    return lapack.dtbtrs(_bands(kept), np.append(values[1:], 0.0)[:, None], "L", "T")[0][:, 0]
