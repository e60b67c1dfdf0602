"""Scoring held-out rows by one of scikit-learn's scorers, which is given a fitted estimator."""

import inspect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics import get_scorer

from plus_py._util.types import Floats, Ints
from plus_py.estimators.base import Data, HeldOutRows, PlusEstimator, fitted_copy
from plus_py.exceptions import warn
from plus_py.paths.core import PathCore
from plus_py.problem.containers import is_a
from plus_py.tuning.scores import Score, discordance
from plus_py.tuning.splits import Split
from plus_py.tuning.task import Task


def score_by(scoring: Any, estimator: PlusEstimator, data: Data, X: Any, y: Any) -> Score | None:
    """The `Score` for a user's `scoring`. X and y are as the user gave them, and `data` as read."""
    if scoring is None:
        return None
    if not isinstance(scoring, str) and not callable(scoring):
        raise TypeError(f"scoring must be the name of one scorer, or a scorer; got {scoring!r}")
    if data.rows.follow_up and isinstance(scoring, str):
        if scoring != "concordance":
            raise ValueError(
                f"for Cox regression scoring must be 'concordance' or a function; got {scoring!r}"
            )
        return discordance
    scorer = get_scorer(scoring)
    is_weighted = data.given_weights is not None
    if is_weighted and not _takes_weights(scorer):
        warn("scoring takes no sample_weight, so the weights shape the fits but not the scores")
        is_weighted = False
    return _Scoring(scorer, is_weighted, estimator, data, X, y)


@dataclass(frozen=True)
class _Scoring:
    """A `Score`: minus the value of a scorer, so that less is better."""

    scorer: Any
    is_weighted: bool
    estimator: PlusEstimator
    data: Data
    X: Any
    y: Any

    def __call__(self, task: Task, path: PathCore, levels: Floats, split: Split) -> Floats:
        rows = task.rows
        test = split.test
        table = replace(rows.table, values=rows.table.values[test], index=None)
        plain_y = self._plain_response(task)[test]
        own = _rows_of(self.X, test, table.values), _rows_of(self.y, test, plain_y)
        by_row = {"offset": task.offset}
        if rows.follow_up and rows.follow_up.labels is not None:
            by_row["strata"] = rows.follow_up.labels[rows.follow_up.stratum]
        given = {name: values[test] for name, values in by_row.items() if values is not None}
        held_out = HeldOutRows(own[0], table, given)
        weights = {"sample_weight": split.test_weight} if self.is_weighted else {}

        path = path.for_keeping()
        errors = np.full(len(levels), np.nan)
        failures = []
        for k, level in enumerate(levels):
            model = fitted_copy(self.estimator, self.data, task, path, level, held_out)
            try:
                errors[k] = -self._score(model, own, plain_y, weights)
            except (ValueError, ArithmeticError) as error:  # as for a fit that predicts a constant
                failures.append(error)
        if len(failures) == len(levels):
            raise ValueError(f"the score is not defined: {failures[0]}")
        return errors

    def _score(self, model: Any, own: tuple[Any, Any], plain_y: Any, weights: Any) -> float:
        try:
            return float(self.scorer(model, *own, **weights))
        except (LookupError, AttributeError, TypeError, ValueError) as error:
            # A scorer that was written for release 0.2 expects y in its plain form.
            try:
                return float(self.scorer(model, own[0], plain_y, **weights))
            except (LookupError, AttributeError, TypeError, ValueError):
                raise error from None

    def _plain_response(self, task: Task) -> Any:
        """y as a vector of numbers or labels, or as records of "event", any "start", and "time"."""
        rows = task.rows
        if follow_up := rows.follow_up:
            fields = {"event": rows.y > 0, "start": follow_up.start, "time": follow_up.time}
            given = {name: values for name, values in fields.items() if values is not None}
            types = [(name, values.dtype) for name, values in given.items()]
            return np.rec.fromarrays(list(given.values()), types).view(np.ndarray)
        classes = self.data.classes
        return task.response if classes is None else classes[rows.target.astype(int)]


def _rows_of(given: Any, rows: Ints, otherwise: Any) -> Any:
    """These rows in the user's own container, if it is one that `GridSearchCV` can split."""
    if hasattr(given, "iloc") and not hasattr(given, "compute"):
        return given.iloc[rows]
    if is_a(given, "polars", "DataFrame") or is_a(given, "polars", "Series"):
        return given[rows]
    if isinstance(given, np.ndarray) and given.shape[1:] != (1,):
        return given[rows]
    return given.tocsr()[rows] if sparse.issparse(given) else otherwise


def _takes_weights(scorer: Any) -> bool:
    if hasattr(scorer, "_accept_sample_weight"):  # what `GridSearchCV` asks its own scorers
        return bool(scorer._accept_sample_weight())  # noqa: SLF001 (it has no public form)
    parameters = inspect.signature(scorer).parameters.values()
    return any(each.name == "sample_weight" or each.kind is each.VAR_KEYWORD for each in parameters)
