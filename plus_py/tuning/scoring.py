"""Scoring held-out rows by one of scikit-learn's scorers."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from scipy import special

from plus_py._util.extras import require
from plus_py._util.types import Floats, Ints
from plus_py.losses.cox import Cox
from plus_py.losses.rowwise import Loss
from plus_py.problem import inputs
from plus_py.problem.containers import is_a
from plus_py.problem.survival import FollowUp
from plus_py.stats.survival import concordance
from plus_py.tuning.deviances import Score, linear_predictors
from plus_py.tuning.splits import Split
from plus_py.tuning.task import Task

_SURVIVAL = [("event", bool), ("time", float)]  # as in scikit-survival


@dataclass(frozen=True)
class Scoring:
    """A `Score`: minus the value of a scorer, so that less is better."""

    scorer: Any
    X: Any  # as the user gave it
    y: Any  # the labels or the response, as an array
    classes: Any  # for two classes, else None
    task: Task

    def __call__(self, coefs: Floats, used: Ints, intercepts: Floats, split: Split) -> Floats:
        X = self._rows(split.test)
        y = self.y[split.test]
        weights = {}
        if self.task.model.sample_weight is not None:
            weights["sample_weight"] = split.test_weight
        linear = linear_predictors(self.task, coefs, used, intercepts, split.test)
        scores = []
        for values, intercept, fitted in zip(coefs, intercepts, linear, strict=True):
            coef = np.zeros(self.task.rows.p)
            coef[used] = values
            kind = _Regression if self.classes is None else _Classification
            fit = kind(self.task, coef, float(intercept), X, fitted, self.classes)
            scores.append(float(self.scorer(fit, X, y, **weights)))
        return -np.array(scores)

    def _rows(self, test: Ints) -> Any:
        if is_a(self.X, "pandas", "DataFrame"):
            return self.X.iloc[test]
        if is_a(self.X, "polars", "DataFrame"):
            return self.X[test]
        return self.task.rows.table.values[test]


def scorer_for(scoring: Any, X: Any, task: Task, classes: Any) -> Callable[[Task], Score] | None:
    """`Plan.scorer` for a user's `scoring`: None, a scorer's name, or a scorer."""
    if scoring is None:
        return None
    if not isinstance(scoring, str) and not callable(scoring):
        raise TypeError(f"scoring must be the name of one scorer, or a scorer; got {scoring!r}")
    if isinstance(task.loss, Cox) and isinstance(scoring, str):
        if scoring != "concordance":
            raise ValueError(
                f"for Cox regression scoring must be 'concordance' or a function; got {scoring!r}"
            )
        return Concordance
    scorer = require("sklearn.metrics", "sklearn").get_scorer(scoring)
    parameters = inspect.signature(scorer).parameters.values()
    if task.model.sample_weight is not None and not any(
        each.name == "sample_weight" or each.kind is each.VAR_KEYWORD for each in parameters
    ):
        raise TypeError("the rows are weighted, so scoring must take a sample_weight argument")
    return partial(Scoring, scorer, X, _response(task, classes), classes)


def _response(task: Task, classes: Any) -> Any:
    """y as a scorer expects it."""
    rows = task.rows
    if rows.follow_up:
        return np.array(list(zip(rows.y, rows.follow_up.time, strict=True)), _SURVIVAL)
    if classes is not None:
        if not np.isin(rows.y, (0, 1)).all():
            raise ValueError(
                "scoring needs y to be 0 or 1; proportions are scored by their deviance"
            )
        return classes[rows.y.astype(int)]
    return task.response


@dataclass(frozen=True)
class Concordance:
    """A `Score`: minus Harrell's C of the held-out rows."""

    task: Task

    def __call__(self, coefs: Floats, used: Ints, intercepts: Floats, split: Split) -> Floats:
        rows = self.task.rows
        everyone = cast(FollowUp, rows.follow_up)
        follow_up = FollowUp(everyone.time[split.test], everyone.stratum[split.test])
        risks = linear_predictors(self.task, coefs, used, intercepts, split.test)
        event = rows.y[split.test]
        return -np.array([concordance(risk, event, follow_up, split.test_weight) for risk in risks])


@dataclass
class _Regression:
    """A split's fit at one level, as a scorer expects an estimator to be."""

    task: Task
    coef_: Floats
    intercept_: float
    held_out: Any  # the rows that the scorer is given
    fitted: Floats  # their linear predictor, with any offset
    classes_: Any

    def predict(self, X: Any) -> Any:
        linear = self._linear(X)
        return self.task.loss.mean(linear) if isinstance(self.task.loss, Loss) else linear

    def __sklearn_tags__(self) -> Any:
        utils = require("sklearn.utils", "sklearn")
        kind = "regressor" if self.classes_ is None else "classifier"
        return utils.Tags(kind, utils.TargetTags(required=True))

    def _linear(self, X: Any) -> Floats:
        if X is self.held_out:
            return self.fitted
        if self.task.offset is not None:
            raise ValueError("with an offset, a scorer can predict only the rows that it is given")
        rows = inputs.as_new_rows(X, len(self.coef_), self.task.rows.names)
        return rows @ self.coef_ + self.intercept_


class _Classification(_Regression):
    def decision_function(self, X: Any) -> Floats:
        return self._linear(X)

    def predict_proba(self, X: Any) -> Floats:
        return special.expit(np.outer(self._linear(X), [-1, 1]))

    def predict(self, X: Any) -> Any:
        return self.classes_[(self._linear(X) > 0).astype(int)]
