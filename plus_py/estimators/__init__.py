"""Estimators for scikit-learn. They need the 'sklearn' extra."""

from plus_py._util.extras import require

require("sklearn", "sklearn")

from plus_py.estimators.cox import PlusCoxRegressor, PlusCoxRegressorCV, StepFunction  # noqa: E402, F401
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
    "PlusCoxRegressor",
    "PlusCoxRegressorCV",
    "PlusPoissonRegressor",
    "PlusPoissonRegressorCV",
    "PlusRegressor",
    "PlusRegressorCV",
]
