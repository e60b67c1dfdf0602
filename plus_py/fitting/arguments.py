"""The arguments that the fitting functions and the estimators share, checked in one place.

Each of those lists its arguments, for `help` and for editors, and passes them all on by name. So
does `Request.from_arguments`.
"""

from collections.abc import Mapping
from typing import Any

from plus_py.problem import inputs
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
    if isinstance(source, Rows):
        options["sample_weight"] = inputs.as_sample_weight(arguments["sample_weight"], source.table)
    return Model.checked(source.p, source.names, arguments["penalty"], **options)
