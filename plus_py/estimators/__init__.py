"""Estimators for scikit-learn. They need the 'sklearn' extra."""

from plus_py._util.extras import require

require("sklearn", "sklearn")

from plus_py.estimators.glm import (  # noqa: E402
    PlusClassifier,
    PlusClassifierCV,
    PlusPoissonRegressor,
    PlusPoissonRegressorCV,
)
from plus_py.estimators.regression import PlusRegressor, PlusRegressorCV  # noqa: E402

__all__ = [
    "PlusClassifier",
    "PlusClassifierCV",
    "PlusPoissonRegressor",
    "PlusPoissonRegressorCV",
    "PlusRegressor",
    "PlusRegressorCV",
]
