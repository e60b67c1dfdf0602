"""From a user's `family` to a loss, its rows and its likelihood."""

import numbers
from typing import Any, cast

import numpy as np

from plus_py._util.types import Bools, Floats, Ints
from plus_py.losses.cox import Cox, PartialLikelihood
from plus_py.losses.late_entry import LateEntry
from plus_py.losses.likelihood import Likelihood, RowWise
from plus_py.losses.multinomial import Multinomial, Softmax
from plus_py.losses.rowwise import Binomial, Gaussian, Loss, Poisson
from plus_py.problem import inputs
from plus_py.problem.categories import Categories
from plus_py.problem.inputs import Table
from plus_py.problem.labels import as_labels
from plus_py.problem.source import Rows
from plus_py.problem.survival import FollowUp, as_survival

Family = Loss | Cox | Multinomial

_ROW_WISE: dict[str, type[Loss]] = {"binomial": Binomial, "poisson": Poisson, "gaussian": Gaussian}


def as_family(family: Family | str, ties: str | None = None) -> Family:
    """The loss that a name stands for. `ties` is for Cox regression alone."""
    if isinstance(family, str) and family == "cox":
        return Cox() if ties is None else Cox(ties)
    if ties not in (None, Cox.ties):
        raise ValueError(f"ties={ties!r} has a meaning only for family='cox'")
    if isinstance(family, Loss | Cox | Multinomial):
        return family
    if isinstance(family, str) and family == "multinomial":
        return Multinomial()
    if not isinstance(family, str) or family not in _ROW_WISE:
        raise ValueError(
            "family must be 'binomial', 'poisson', 'gaussian', 'cox', 'multinomial' or an instance "
            f"of a subclass of plus_py.glm.Loss; got {family!r}"
        )
    return _ROW_WISE[family]()


def family_name(family: Family) -> str | None:
    """The name of a built-in loss. None for a user's own, also if it is a subclass of ours."""
    if isinstance(family, Cox):
        return "cox"
    if isinstance(family, Multinomial):
        return "multinomial"
    return next((name for name, kind in _ROW_WISE.items() if type(family) is kind), None)


def rows_for(
    family: Family | None,
    X: Any,
    y: Any,
    strata: Any = None,
    categories: Categories | bool = False,
    takes_labels: bool = False,
) -> Rows:
    """Check X and the kind of y that the family takes. `categories` is as in `read_frame`.

    If it `takes_labels`, the binomial family reads any two labels as a classifier does.
    """
    table = inputs.as_table(X, keep_type=True, categories=categories).indexed_like(y, "y")
    if isinstance(family, Cox):
        return Rows(table, *as_survival(y, strata, table))
    if strata is not None:
        raise ValueError("strata has a meaning only for family='cox'")
    if isinstance(family, Multinomial):
        return rows_of_classes(table, *as_labels(y, "y", table))
    if takes_labels and isinstance(family, Binomial):
        return Rows(table, _as_successes(y, table))
    is_least_squares = family is None or type(family) is Gaussian
    if is_least_squares and _column_count(y) > 1:
        return rows_of_outputs(table, y)
    return Rows(table, inputs.as_row_values(y, "y", table).copy())


def _as_successes(y: Any, table: Table) -> Floats:
    """y unchanged if it holds proportions; else 1 for the later of its two labels, and 0."""
    labels, codes = as_labels(y, "y", table)
    are_numbers = all(isinstance(label, numbers.Real) for label in labels.tolist())
    if are_numbers and 0 <= labels[0] <= labels[-1] <= 1:
        return labels.astype(np.float64)[codes]
    if len(labels) != 2:
        raise ValueError(
            f"the binomial family needs two classes or proportions, but y has {len(labels)} labels"
        )
    return codes.astype(np.float64)


def check_response(family: Family, rows: Rows, counted: Bools | slice = slice(None)) -> None:
    """Refuse a y that the family cannot fit in these rows."""
    if isinstance(family, Multinomial):
        family.check(rows.y[counted], rows.outputs)
    else:
        family.check(rows.y[counted])


def rows_of_classes(table: Table, classes: Any, codes: Ints) -> Rows:
    """Rows whose y (n, M) holds one indicator column for each class."""
    if classes.dtype.kind == "f" and len(classes) > 2 and (classes % 1).any():
        raise ValueError(
            "Unknown label type: y is continuous, but classes need labels. For proportions use the "
            "binomial family in cross_validate or glm_path, with the trials as sample_weight"
        )
    if len(classes) < 2:
        raise ValueError(f"at least two classes are needed, but y has 1 class, {classes[0]}")
    return Rows(table, np.eye(len(classes))[codes], outputs=classes)


def rows_of_outputs(table: Table, y: Any) -> Rows:
    own = inputs.as_row_matrix(y, "y", table)
    names = own.names or [f"y{m}" for m in range(own.values.shape[1])]
    return Rows(table, own.values, outputs=np.array(names))


def likelihood_of(family: Family, y: Floats, w: Floats, follow_up: FollowUp | None) -> Likelihood:
    """The weights w sum to 1. For a y of (n, M) its rows are those of a `StackedDesign`."""
    if isinstance(family, Cox):
        follow_up = cast(FollowUp, follow_up)
        kind = LateEntry if follow_up.has_late_entry else PartialLikelihood
        return kind(family, y, w, follow_up)
    if isinstance(family, Multinomial):
        return Softmax.of(family, y.argmax(axis=1), y.shape[1], w)
    if y.ndim == 2:
        return RowWise(family, y.T.ravel(), np.tile(w, y.shape[1]))
    return RowWise(family, y, w)


def _column_count(y: Any) -> int:
    if isinstance(y, list | tuple):
        return (
            len(y[0]) if y and isinstance(y[0], list | tuple | np.ndarray) and np.ndim(y[0]) else 1
        )
    shape: Any = getattr(y, "shape", ())
    return shape[1] if len(shape) == 2 else 1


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
