"""What follows from a Cox fit: its baseline hazard, and its concordance."""

from typing import NamedTuple

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.losses.cox import PartialLikelihood
from plus_py.problem.survival import FollowUp


class Baseline(NamedTuple):
    """The log cumulative hazard at a linear predictor of 0, at each stratum's event times."""

    time: Floats  # rising within a stratum
    log_hazard: Floats
    stratum: Ints  # rising

    @classmethod
    def of(cls, likelihood: PartialLikelihood, linear: Floats) -> "Baseline":
        """Breslow's estimate, or Efron's if ties are treated by his rule."""
        log_hazard = likelihood.log_hazards(linear)
        first_rows = likelihood.rows[likelihood.starts]
        time = likelihood.follow_up.time[first_rows]
        stratum = likelihood.follow_up.stratum[first_rows]
        order = np.lexsort((time, stratum))
        order = order[log_hazard[order] > -np.inf]
        by_stratum = np.split(log_hazard[order], np.flatnonzero(np.diff(stratum[order])) + 1)
        cumulative = np.concatenate([np.logaddexp.accumulate(part) for part in by_stratum])
        return cls(time[order], cumulative, stratum[order])

    def cumulative_hazard(self, linear: Floats, stratum: Ints, times: Floats) -> Floats:
        """Shape (m, T), for m rows with these linear predictors and strata."""
        log_hazard = np.empty((len(linear), len(times)))
        for each in np.unique(stratum):
            own = slice(*self.stratum.searchsorted([each, each + 1]))
            steps = np.append(-np.inf, self.log_hazard[own])
            log_hazard[stratum == each] = steps[self.time[own].searchsorted(times, "right")]
        with np.errstate(over="ignore"):
            return np.exp(log_hazard + linear[:, None])


def concordance(risk: Floats, event: Floats, follow_up: FollowUp, weights: Floats) -> float:
    """Harrell's C: of the pairs in a stratum whose first event is known, the share ranked rightly.

    Equal risks count half, and a pair counts with the product of its weights.
    """
    order = follow_up.order(event)
    time = follow_up.time[order]
    stratum = follow_up.stratum[order]
    is_event = event[order] == 1
    weights = weights[order]
    rank = np.unique(risk[order], return_inverse=True)[1]

    # In this order, an event's row was outlived by those before the first event at its time.
    position = np.arange(len(order))
    opens_stratum = np.diff(stratum, prepend=-1) != 0
    opens_group = opens_stratum | (np.diff(time, prepend=0) != 0) | np.diff(is_event, prepend=False)
    first = np.maximum.accumulate(position * opens_stratum)[is_event]
    stop = np.maximum.accumulate(position * opens_group)[is_event]

    before = np.append(0.0, np.cumsum(weights))
    pairs = weights[is_event] @ (before[stop] - before[first])
    if not pairs > 0:
        raise ValueError("the concordance needs an event that another row has outlived")
    lower = _weight_below(rank, weights, np.array([first, stop]), rank[is_event])
    return float(weights[is_event] @ (lower[1] - lower[0]) / pairs)


def _weight_below(rank: Ints, weights: Floats, stops: Ints, bounds: Ints) -> Floats:
    """The weight of the rows before each stop whose rank is below its bound; half if it is equal.

    The rows before a stop are a block for each of its binary digits, so this takes O(n log(n)^2).
    """
    n = len(rank)
    total = np.zeros(stops.shape)
    for digit in range(n.bit_length()):
        keys = (np.arange(n) >> digit) * n + rank
        order = keys.argsort()
        keys = keys[order]
        before = np.append(0.0, np.cumsum(weights[order]))
        block = ((stops >> digit) - 1) * n
        below = before[keys.searchsorted(block + bounds)]
        up_to = before[keys.searchsorted(block + bounds, "right")]
        total += (stops >> digit & 1) * ((below + up_to) / 2 - before[keys.searchsorted(block)])
    return total
