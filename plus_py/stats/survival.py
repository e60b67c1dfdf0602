"""The concordance of risk scores with survival times."""

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.problem.survival import FollowUp


def concordance(risk: Floats, event: Floats, follow_up: FollowUp, weights: Floats) -> float:
    """Harrell's C: the share of comparable pairs in a stratum whose risks are in the right order.

    Equal risks count half, and a pair counts with the product of its weights. An event is compared
    only with the rows that are at risk at its time.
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

    own = rank[is_event]
    counts = _count(rank, weights, np.array([first, stop]), own)
    if follow_up.start is not None:  # take off those of them that have yet to start
        start_key, stop_key = follow_up.sort_keys[:, order]
        by_start = start_key.argsort()
        started = start_key[by_start].searchsorted(stop_key[is_event], "right")
        counts -= _count(rank[by_start], weights[by_start], np.array([first, started]), own)
    rows, pairs, ranked_rightly = counts @ weights[is_event]
    if not rows > 0:
        raise ValueError("the concordance needs an event that another row has outlived")
    return float(ranked_rightly / pairs)


def _count(rank: Ints, weights: Floats, ends: Ints, bounds: Ints) -> Floats:
    """In each range of rows: how many count, their weight, and their weight below its bound."""
    totals = np.pad([np.cumsum(weights > 0), np.cumsum(weights)], [(0, 0), (1, 0)])
    before = np.array([*totals[:, ends], _weight_below(rank, weights, ends, bounds)])
    return before[:, 1] - before[:, 0]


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
