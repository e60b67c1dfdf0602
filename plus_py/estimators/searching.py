"""What the estimators that cross-validate share."""

import numbers
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from plus_py._util.types import Floats
from plus_py.estimators.base import Data, PlusEstimator
from plus_py.estimators.scoring import score_by
from plus_py.paths.base import core_of
from plus_py.penalties import DEFAULT_GAMMA, DEFAULT_PENALTY, Spline
from plus_py.problem import inputs
from plus_py.problem.source import Rows
from plus_py.tuning.candidates import AutoGamma, candidates
from plus_py.tuning.cross_validation import best_of
from plus_py.tuning.result import CrossValidation, without_data
from plus_py.tuning.splits import Pairs, Splits, events_in, keep_the_events, pairs_of

_DEFAULT_SPLITS = 5


class CrossValidated(PlusEstimator):
    """At the level, gamma and ridge with the least held-out error."""

    # As in LassoCV, it is the splitter that asks for groups.
    __metadata_request__fit: ClassVar = {"groups": False}

    @property
    def relax_(self) -> float:
        """How far the coefficients were moved toward the unpenalised refit: 0, 0.5 or 1."""
        return self.cv_.relax

    def get_metadata_routing(self) -> Any:
        """How metadata reaches `fit` and the splitter, as in scikit-learn."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if hasattr(self.cv, "split"):
            mapping = MethodMapping().add(caller="fit", callee="split")
            router.add(splitter=self.cv, method_mapping=mapping)
        return router

    def _cross_validate(
        self, X: Any, y: Any, data: Data, offset: Any, groups: Any, metadata: dict[str, Any]
    ) -> CrossValidation:
        one_se = inputs.as_flag(self.one_se, "one_se")
        lowest = None if self.alpha_min is None else inputs.as_number(self.alpha_min, "alpha_min")
        task = self._task(data, offset, penalty=DEFAULT_PENALTY, ridge=0.0, lam_min=lowest)
        penalties = self._penalties()
        found = candidates(task, penalties, self.ridge, self.relax, self.max_variables, self.solver)
        weights = task.model.row_weights(len(data.rows.y))
        score = score_by(self.scoring, self, data, X, y)
        # Class weights are part of the loss, and so of the deviance, but of no other score.
        given = np.ones(len(weights)) if data.given_weights is None else data.given_weights
        pairs = self._pairs(data, weights, groups, metadata)
        splits = Splits.of(pairs, weights, given if score else weights)

        result = best_of(found, splits, score, self.scoring, self.n_jobs, self.progress)
        alpha = result.lam_1se if one_se else result.lam
        self._keep(data, core_of(result.path), alpha, found.tasks[0].request)
        self.cv_ = without_data(result)
        return result

    def _penalties(self) -> Sequence[Spline] | AutoGamma:
        if isinstance(self.gamma, str) and self.gamma == "auto":
            penalty = self._penalty(DEFAULT_GAMMA)
            return [penalty] if self.penalty == "lasso" else AutoGamma(self.penalty)
        gammas = list(self.gamma) if np.ndim(self.gamma) else [self.gamma]
        if not gammas:
            raise ValueError("gamma must hold at least one value")
        return [self._penalty(gamma) for gamma in gammas[: 1 if self.penalty == "lasso" else None]]

    def _pairs(self, data: Data, weights: Floats, groups: Any, metadata: dict[str, Any]) -> Pairs:
        """The (train, test) of `cv`."""
        rows = data.rows
        if metadata:
            return self._routed_pairs(rows, groups, metadata)
        if self.cv is not None and not isinstance(self.cv, numbers.Real):
            return pairs_of(self.cv, rows, groups, None, None)

        count = _DEFAULT_SPLITS if self.cv is None else inputs.as_count(self.cv, "cv", 2)
        events = events_in(rows.y, self._loss(data), weights)
        if rows.follow_up:  # survival data often comes sorted by time
            return pairs_of(count, rows, groups, events, seed=0)
        splitter = GroupKFold(count)
        if groups is None:
            splitter = check_cv(count, rows.target, classifier=is_classifier(self))
        pairs = pairs_of(splitter, rows, groups, None, None)
        if events is None or keep_the_events(pairs, events):
            return pairs
        return pairs_of(count, rows, groups, events, seed=0)

    def _routed_pairs(self, rows: Rows, groups: Any, metadata: dict[str, Any]) -> Pairs:
        """For a splitter that has asked for more than groups, or for them by another name."""
        if not (get_config()["enable_metadata_routing"] and hasattr(self.cv, "split")):
            raise TypeError(f"fit() got an unexpected keyword argument {next(iter(metadata))!r}")
        if groups is not None:
            metadata = metadata | {"groups": groups}
        routed = process_routing(self, "fit", **metadata)
        return list(self.cv.split(rows.table.values, rows.target, **routed.splitter.split))
