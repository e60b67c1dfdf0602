"""How many observations weighted rows are worth to a rule."""

import numpy as np

from plus_py._util.types import Floats
from plus_py.exceptions import warn
from plus_py.losses.cox import Cox
from plus_py.losses.multinomial import Multinomial
from plus_py.losses.rowwise import Binomial
from plus_py.paths.core import PathCore
from plus_py.paths.loss_core import LossCore

# Warn if fractional weights miscount the rows by over a factor of 2, which moves lambda by sqrt(2).
_NEARLY_COUNTS = 2


def observations(path: PathCore) -> float:
    """The n of a rule: the sum of the weights, over their design effect if they are no counts.

    Where a row is one yes or no, or one survival time, a fractional weight can be neither a count
    nor a precision. It adds no information, but makes each gradient noisier. The design effect is
    the variance of a noise column's gradient at the null model, over that with equal weights (Rao
    and Scott, 1984).
    """
    weights = path.model.sample_weight
    if weights is None or not isinstance(path, LossCore) or not has_single_outcomes(path):
        return path.n
    counts = path.model.counts
    if counts is None and are_whole(weights):
        return path.n
    is_counted = weights > 0
    one_observation = weights[is_counted].mean() if counts is None else counts[is_counted]
    pull = path.objective.likelihood.pull(path.linear_at(max(path.lam_max, path.lowest)))
    squares = (pull.reshape(path.predictors, -1) ** 2).sum(axis=0)
    squares = squares[is_counted] / weights[is_counted]  # weighted squares of the residuals
    if not squares.any():
        return path.n
    design_effect = np.average(weights[is_counted] / one_observation, weights=squares)
    return float(path.n / design_effect)


def has_single_outcomes(path: PathCore) -> bool:
    """Whether each row is one class or one survival time. Their dispersion is 1."""
    if not isinstance(path, LossCore):
        return False
    if isinstance(path.family, Multinomial):
        return True
    y = path.objective.likelihood.y
    return isinstance(path.family, Binomial | Cox) and bool(((y == 0) | (y == 1)).all())


def are_whole(weights: Floats) -> bool:
    return bool((weights == np.round(weights)).all())


def warn_unless_counts(path: PathCore) -> None:
    """A rule starts from the sum of the weights, which survey weights make far too large."""
    weights = path.model.sample_weight
    if weights is None or path.model.counts is not None or are_whole(weights):
        return
    rows = np.count_nonzero(weights)
    total = float(weights.sum())
    least = float(rows)
    advice = "divide them by their mean"
    if not has_single_outcomes(path):
        least = 1 / float(((weights / total) ** 2).sum())  # Kish's effective number of rows
        advice = "multiply them by w.sum() / (w**2).sum()"
    if not least / _NEARLY_COUNTS <= total <= rows * _NEARLY_COUNTS:
        warn(
            f"sample_weight is fractional and sums to {total:.4g} over {rows} rows, but a rule "
            "takes that sum for the number of observations. If these are survey weights it will "
            f"select too {'much' if total > rows else 'little'}: {advice}, or choose lambda by "
            "cross-validation"
        )
