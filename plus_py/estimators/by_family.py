"""The estimator that a scorer of `cross_validate` is given."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from plus_py._util.types import Floats
from plus_py.estimators.base import Data, PlusEstimator
from plus_py.estimators.cox import PlusCoxRegressor
from plus_py.estimators.glm import PlusClassifier, PlusPoissonRegressor
from plus_py.estimators.scoring import score_by
from plus_py.estimators.smooth import WithOffset
from plus_py.losses.cox import Cox
from plus_py.losses.multinomial import Multinomial
from plus_py.losses.rowwise import Binomial, Gaussian, Loss, Poisson
from plus_py.tuning.scores import Score
from plus_py.tuning.task import Task


class _Regressor(RegressorMixin, WithOffset):
    """For least squares, which here may have an offset, and for a user's own loss."""

    def __init__(self, loss: Loss) -> None:
        self.loss = loss

    def fit(self, X: Any, y: Any) -> None:
        raise TypeError("this model stands for one fit of a search, and cannot be fitted again")

    def predict(self, X: Any, offset: Any = None) -> Floats:
        return self.loss.mean(self._link(X, offset))


def score_for_task(scoring: Any, task: Task, X: Any, y: Any) -> Score | None:
    """`score_by` the estimator of the task's family."""
    weights = task.model.sample_weight
    data = Data(task.rows, weights, weights)
    estimator: PlusEstimator
    if isinstance(task.loss, Cox):
        estimator = PlusCoxRegressor(ties=task.loss.ties)
    elif isinstance(task.loss, Binomial):
        if not np.isin(task.rows.y, (0, 1)).all():
            raise ValueError(
                "scoring needs y to be 0 or 1; proportions are scored by their deviance"
            )
        estimator = PlusClassifier()
        data = data._replace(classes=np.arange(2.0))
    elif isinstance(task.loss, Multinomial):
        estimator = PlusClassifier()
        data = data._replace(classes=task.rows.outputs)
    elif type(task.loss) is Poisson:
        estimator = PlusPoissonRegressor()
    else:
        estimator = _Regressor(task.loss or Gaussian())
    return score_by(scoring, estimator, data, X, y)
