"""Selection frequencies as step functions of lambda, and their q-values: the result of `stability`.

The bound is that of Melikechi and Miller (2024) for their quadratic function. It holds if no false
variable is selected more often than a variable that is picked at random.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from plus_py._util.pickling import Versioned
from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.state import StopReason
from plus_py.inference.tables import ByVariable
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.paths.piecewise import visits
from plus_py.plotting.frequencies import plot_frequencies
from plus_py.problem import inputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The range of lambda ends where the integral of `false_selections` over log lambda reaches 0.1.
_CUTOFF = 0.1
_DRAWN_LEVELS = 400
_MOST_DRAWN = 300  # variables


def false_selections(selected: Any, p: int, pairs: int) -> Any:
    """A bound on the sum of the false variables' ``max(2 pi - 1, 0)^2`` at one level.

    `selected` is the mean number of variables that a half selects, of p.
    """
    share = selected / p
    return p * (share**2 + (pairs - 1) * share**4) / pairs


class Changes(NamedTuple):
    """Along the path of one half: the variables that enter or leave just below each level."""

    level: Floats
    variable: Ints
    change: Ints  # 1 or -1
    lowest: float
    stop_reason: StopReason

    @classmethod
    def of(cls, path: PathCore) -> "Changes":
        steps = visits(path.lambdas)
        is_active = (path.states()[steps.step] != 0).astype(np.int8)
        changes = (is_active[1:] - is_active[:-1]).tocoo()
        levels = steps.high[1:]
        if isinstance(path, GridCore):  # the change lies somewhere between the two levels
            levels = np.sqrt(levels * steps.low[1:])
        return cls(levels[changes.row], changes.col, changes.data, path.lowest, path.stop_reason)


@dataclass(frozen=True, eq=False, repr=False)
class Stability(ByVariable, Versioned):
    """The result of `stability`, for p variables (columns or groups). Every array has shape (p,).

    Attributes
    ----------
    names : tuple of str
    q_value : ndarray
        The least false discovery rate at which the variable is selected. For a constant or
        unpenalised variable it is NaN, as are the other arrays.
    expected_false : ndarray
        A bound on the expected number of false variables that score as high.
    score : ndarray
        The mean of ``max(2 pi - 1, 0)^2`` over log lambda, from `lam_max` down to `lam_min`.
    max_frequency : ndarray
        The highest pi in that range, where pi is the share of the halves that select the variable.
    lam_max, lam_min : float
    pairs : int
    """

    names: tuple[str, ...]
    q_value: Floats
    expected_false: Floats
    score: Floats
    max_frequency: Floats
    lam_max: float
    lam_min: float
    pairs: int
    _changes: tuple[Floats, Ints, Ints]  # of all the halves, by falling level

    @classmethod
    def of(cls, names: tuple[str, ...], halves: list[Changes], is_candidate: Bools) -> "Stability":
        """Not for users: from the changes in each half."""
        pairs = len(halves) // 2
        level, variable, change = (np.concatenate([each[i] for each in halves]) for i in range(3))
        order = np.argsort(-level, kind="stable")
        order = order[is_candidate[variable[order]] & (level[order] > 0)]
        level, variable, change = level[order], variable[order], change[order]
        p = int(is_candidate.sum())

        lam_max = float(level.max(initial=0.0))
        # Below most halves' ends nothing more is learnt. But the range must have some length.
        usual_end = float(np.median([each.lowest for each in halves]))
        end = min(max(usual_end, level.min(initial=lam_max) / 2), lam_max / 2)
        bounds = false_selections(np.cumsum(change) / len(halves), p, pairs)
        lam_min, bound = _up_to_the_cutoff(level, bounds, end)
        changes = level[level > lam_min], variable[level > lam_min], change[level > lam_min]
        integral, highest = _integrals(*changes, lam_min, len(halves), len(names))

        expected_false = np.divide(bound, integral, np.full(len(names), np.inf), where=integral > 0)
        expected_false = np.where(is_candidate, expected_false.clip(max=p), np.nan)
        score = integral / (np.log(lam_max / lam_min) if lam_max else 1.0)
        score, highest = np.where(is_candidate, [score, highest], np.nan)
        q_value = _q_values(expected_false)
        return cls(names, q_value, expected_false, score, highest, lam_max, lam_min, pairs, changes)

    def selected(self, q: float = 0.1) -> tuple[str, ...]:
        """The names of the variables whose `q_value` is at most q, the most stable first."""
        if not 0 < inputs.as_number(q, "q") < 1:
            raise ValueError(f"q must be between 0 and 1, such as 0.1; got {q}")
        return tuple(self.names[j] for j in self._order() if self.q_value[j] <= q)

    def frequency(self, lam: ArrayLike) -> Floats:
        """The share of the halves that select each variable at these levels: (p,) or (L, p)."""
        levels = inputs.as_levels(lam)
        if (levels < self.lam_min).any():
            raise ValueError(f"lam={levels.min():.6g} is below lam_min, {self.lam_min:.6g}")
        level, variable, change = self._changes
        rising, place = np.unique(levels, return_inverse=True)
        first_below = len(rising) - rising.searchsorted(level)
        shape = (len(rising) + 1, len(self.names))
        steps = sparse.coo_array((change.astype(float), (first_below, variable)), shape).toarray()
        counts = steps[:-1].cumsum(axis=0)[::-1][place.reshape(levels.shape)]
        return np.where(np.isnan(self.q_value), np.nan, counts / (2 * self.pairs))

    def plot(self, ax: "Axes | None" = None, *, q: float = 0.1) -> "Axes":
        """Draw the frequencies against lambda, and name the variables that are selected at q."""
        named = len(self.selected(q))
        if not self.lam_max:
            raise ValueError("no variable was selected in any half, so there is nothing to draw")
        levels = np.geomspace(self.lam_max, self.lam_min, _DRAWN_LEVELS)
        drawn = self._order()[: max(named, _MOST_DRAWN)]
        drawn = drawn[self.max_frequency[drawn] > 0]
        labels = [self.names[j] for j in drawn]
        return plot_frequencies(ax, levels, self.frequency(levels)[:, drawn], labels, named)

    def _fields(self) -> dict[str, Any]:
        names = ("q_value", "expected_false", "score", "max_frequency")
        return {name: getattr(self, name) for name in names}

    def _order(self) -> Ints:
        return np.lexsort((-self.max_frequency, -self.score))

    def _title(self) -> str:
        return f"Stability in {2 * self.pairs} halves, {self._which('q-value')}"


def _up_to_the_cutoff(level: Floats, bounds: Floats, end: float) -> tuple[float, float]:
    """Where the integral of a step function reaches the cutoff, or else `end`; and its value."""
    if not len(level):
        return 0.0, 0.0
    logs = np.log(np.append(level, end).clip(end))
    so_far = np.append(0.0, np.cumsum(bounds * -np.diff(logs)))
    if so_far[-1] <= _CUTOFF:
        return end, float(so_far[-1])
    return float(np.exp(np.interp(_CUTOFF, so_far, logs))), _CUTOFF


def _integrals(
    level: Floats, variable: Ints, change: Ints, end: float, halves: int, p: int
) -> tuple[Floats, Floats]:
    """For each variable, the integral of its ``max(2 pi - 1, 0)^2``, and its highest pi."""
    order = np.argsort(variable, kind="stable")
    level, variable, change = level[order], variable[order], change[order]
    totals = np.append(0, np.cumsum(change))
    frequency = (totals[1:] - totals[variable.searchsorted(variable)]) / halves
    is_last = np.diff(variable, append=-1) != 0
    length = np.log(level / np.where(is_last, end, np.roll(level, -1)))
    highest = np.zeros(p)
    np.maximum.at(highest, variable[length > 0], frequency[length > 0])
    integral = np.bincount(variable, (2 * frequency - 1).clip(0) ** 2 * length, p)
    return integral.astype(float), highest


def _q_values(expected_false: Floats) -> Floats:
    """The least ratio of expected false to selected variables, over the lists that hold each."""
    order = expected_false.argsort()[: np.count_nonzero(~np.isnan(expected_false))]
    ratios = expected_false[order] / np.arange(1, len(order) + 1)
    q = expected_false.copy()
    q[order] = np.minimum.accumulate(ratios[::-1])[::-1]
    return q
