"""From a user's `family` to a loss, its rows and its likelihood."""

from typing import Any, cast

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.losses.cox import Cox, PartialLikelihood
from plus_py.losses.likelihood import Likelihood, RowWise
from plus_py.losses.rowwise import Binomial, Gaussian, Loss, Poisson
from plus_py.problem import inputs
from plus_py.problem.source import Rows, as_rows
from plus_py.problem.survival import FollowUp, as_survival

Family = Loss | Cox

_ROW_WISE: dict[str, type[Loss]] = {"binomial": Binomial, "poisson": Poisson, "gaussian": Gaussian}


def as_family(family: Family | str, ties: str | None = None) -> Family:
    """The loss that a name stands for. `ties` is for Cox regression alone."""
    if isinstance(family, str) and family == "cox":
        return Cox() if ties is None else Cox(ties)
    if ties not in (None, Cox.ties):
        raise ValueError(f"ties={ties!r} has a meaning only for family='cox'")
    if isinstance(family, Loss | Cox):
        return family
    if not isinstance(family, str) or family not in _ROW_WISE:
        raise ValueError(
            "family must be 'binomial', 'poisson', 'gaussian', 'cox' or an instance of a subclass "
            f"of plus_py.glm.Loss; got {family!r}"
        )
    return _ROW_WISE[family]()


def family_name(family: Family) -> str | None:
    """The name of a built-in loss. None for a user's own, also if it is a subclass of ours."""
    if isinstance(family, Cox):
        return "cox"
    return next((name for name, kind in _ROW_WISE.items() if type(family) is kind), None)


def rows_for(family: Family | None, X: Any, y: Any, strata: Any = None) -> Rows:
    """Check X and the kind of y that the family takes."""
    if isinstance(family, Cox):
        table = inputs.as_table(X, keep_type=True).indexed_like(y, "y")
        return Rows(table, *as_survival(y, strata, table))
    if strata is not None:
        raise ValueError("strata has a meaning only for family='cox'")
    return as_rows(X, y)


def likelihood_of(family: Family, y: Floats, w: Floats, follow_up: FollowUp | None) -> Likelihood:
    """The weights w sum to 1."""
    if isinstance(family, Cox):
        return PartialLikelihood(family, y, w, cast(FollowUp, follow_up))
    return RowWise(family, y, w)


def counted_rows(likelihood: Likelihood) -> Ints:
    """The rows of positive weight, in the order that compiled code wants them."""
    if isinstance(likelihood, PartialLikelihood):
        return likelihood.rows
    return np.flatnonzero(likelihood.w)


def in_all_rows(values: Floats, rows: Ints, n: int) -> Floats:
    """Values (..., len(rows)) of the `counted_rows` as (..., n), with 0 in the other rows."""
    out = np.zeros((*values.shape[:-1], n))
    out[..., rows] = values
    return out
