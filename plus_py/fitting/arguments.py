"""The arguments that the fitting functions and the estimators share, checked in one place.

Each function and estimator spells out its arguments, for `help` and for editors, and passes them by
name to `model_from` and to `Request.from_arguments`.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from plus_py.problem import inputs
from plus_py.problem.groups import column_groups_of, single_columns
from plus_py.problem.model import Model
from plus_py.problem.source import Rows, Source

_MODEL_OPTIONS = (
    "fit_intercept",
    "standardize",
    "penalty_factor",
    "adaptive_weights",
    "ridge",
    "positive",
)


def model_from(source: Source, arguments: Mapping[str, Any]) -> Model:
    """The objective that `penalty`, `sample_weight` and the other options define on this data."""
    options = {name: arguments[name] for name in _MODEL_OPTIONS}
    if not isinstance(source, Rows):
        return Model.checked(source.p, source.names, arguments["penalty"], **options)
    options["sample_weight"] = inputs.as_sample_weight(arguments["sample_weight"], source.table)
    groups = column_groups_of(arguments.get("column_groups"), source.table)
    for name in ("penalty_factor", "adaptive_weights"):
        if groups or isinstance(options[name], Mapping):
            options[name] = (groups or single_columns(source.table)).by_column(options[name], name)
    model = Model.checked(source.p, source.names, arguments["penalty"], **options)
    if groups and not groups.are_single_columns:
        model = replace(model, groups=groups)
        knots = model.penalty.t
        if knots.ndim == 2 and (knots != knots[groups.first_columns[groups.of_column]]).any():
            raise ValueError("gamma must be the same for all the columns of a group")
    if source.outputs is not None:
        model = replace(model, outputs=tuple(source.outputs.tolist()))
    if model.positive and model.has_blocks:
        raise ValueError(
            "positive=True is for single coefficients, and not for groups, categorical columns, or "
            "several classes or outputs"
        )
    return model


def refuse_groups(column_groups: Any, function: str) -> None:
    """A group's penalty is no spline in its coefficients, so it has no exact path."""
    if column_groups is not None:
        raise ValueError(f"{function} cannot trace groups of columns; use grid_path")
