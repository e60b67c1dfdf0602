"""Estimators for scikit-learn. They need the 'sklearn' extra."""

from plus_py._util.extras import require

require("sklearn", "sklearn")

from plus_py.estimators.cox import PlusCoxRegressor as PlusCoxRegressor  # noqa: E402
from plus_py.estimators.cox import PlusCoxRegressorCV as PlusCoxRegressorCV  # noqa: E402
from plus_py.estimators.cox import StepFunction as StepFunction  # noqa: E402
from plus_py.estimators.glm import (  # noqa: E402
    PlusClassifier,
    PlusClassifierCV,
    PlusPoissonRegressor,
    PlusPoissonRegressorCV,
)
from plus_py.estimators.multi_task import PlusMultiTaskRegressor as PlusMultiTaskRegressor  # noqa: E402
from plus_py.estimators.multi_task import PlusMultiTaskRegressorCV as PlusMultiTaskRegressorCV  # noqa: E402
from plus_py.estimators.regression import PlusRegressor, PlusRegressorCV  # noqa: E402

# Programs loop over this list with a vector y. The others above are public too, but take no such y.
__all__ = [
    "PlusClassifier",
    "PlusClassifierCV",
    "PlusPoissonRegressor",
    "PlusPoissonRegressorCV",
    "PlusRegressor",
    "PlusRegressorCV",
]
