"""The options that define the objective."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plus_py._util.types import Floats
from plus_py.penalties import Spline, as_penalty, gamma_labels
from plus_py.problem import inputs
from plus_py.problem.categories import Categories
from plus_py.problem.containers import Names, as_names
from plus_py.problem.groups import ColumnGroups


@dataclass(frozen=True)
class Model:
    """The checked fitting arguments. None stands for weights that are all 1."""

    penalty: Spline
    fit_intercept: bool
    standardize: bool
    sample_weight: Floats | None  # (n,)
    penalty_factor: Floats | None  # (p,)
    adaptive_weights: Floats | None  # (p,)
    ridge: float
    positive: bool
    # (n,) How many observations each row stands for, if class weights have changed `sample_weight`
    counts: Floats | None = None
    groups: ColumnGroups | None = None  # the vectors above are then constant within each
    outputs: tuple[Any, ...] | None = None  # as in `Rows`

    @classmethod
    def checked(
        cls,
        p: int,
        names: Names,
        penalty: Spline | str,
        *,
        fit_intercept: bool = True,
        standardize: bool = True,
        sample_weight: Floats | None = None,
        penalty_factor: Any = None,
        adaptive_weights: Any = None,
        ridge: float = 0.0,
        positive: bool = False,
        counts: Floats | None = None,
    ) -> "Model":
        """For p columns with these names. `sample_weight` has been checked against the rows."""
        return cls(
            checked_penalty(penalty, p, names),
            inputs.as_flag(fit_intercept, "fit_intercept"),
            inputs.as_flag(standardize, "standardize"),
            sample_weight,
            inputs.as_column_values(penalty_factor, "penalty_factor", p, names, zero_allowed=True),
            inputs.as_column_values(
                adaptive_weights, "adaptive_weights", p, names, zero_allowed=False
            ),
            inputs.as_number(ridge, "ridge"),
            inputs.as_flag(positive, "positive"),
            counts,
        )

    @property
    def has_blocks(self) -> bool:
        """Whether coefficients enter several at a time, which only the grid solver allows."""
        return self.groups is not None or self.outputs is not None

    @property
    def categories(self) -> Categories | None:
        return self.groups.categories if self.groups else None

    def row_weights(self, n: int) -> Floats:
        return np.ones(n) if self.sample_weight is None else self.sample_weight

    def factors(self, p: int) -> Floats:
        return np.ones(p) if self.penalty_factor is None else self.penalty_factor

    def r(self, p: int) -> Floats:
        """The r_j of (7.2)."""
        return np.ones(p) if self.adaptive_weights is None else self.adaptive_weights


def checked_penalty(penalty: Spline | str, p: int, names: Names) -> Spline:
    """A user's penalty, for p columns with these names."""
    penalty = as_penalty(penalty)
    if penalty.t.ndim == 2 and len(penalty.t) != p:
        raise ValueError(f"gamma has {len(penalty.t)} entries, but there are {p} columns")
    if labels := gamma_labels(penalty):
        inputs.require_same_names(as_names(labels), names, "gamma")
    return penalty
