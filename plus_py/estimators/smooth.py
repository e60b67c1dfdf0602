"""What the estimators of general losses share: offsets, and their parameters."""

from typing import Any, Self, cast

import numpy as np

from plus_py._util.types import Floats
from plus_py.engine.request import DEFAULT_MAX_STEPS
from plus_py.estimators.base import Data, PlusEstimator
from plus_py.estimators.searching import CrossValidated
from plus_py.paths.base import core_of
from plus_py.paths.gridded import Gridded
from plus_py.paths.loss_core import LossCore
from plus_py.paths.relaxed import unrelaxed
from plus_py.penalties import DEFAULT_GAMMA, Spline
from plus_py.problem import inputs
from plus_py.tuning.result import CrossValidation, errors_of


class WithOffset(PlusEstimator):
    """A model whose linear predictor may have an offset."""

    def _prediction(self, X: Any, offset: Any) -> Any:
        """For `score`. A subclass's `predict` need not take an offset."""
        return self.predict(X) if offset is None else self.predict(X, offset)

    def _link(self, X: Any, offset: Any) -> Floats:
        linear = self._linear_predictor(X)
        offset = self._by_row("offset", offset, X)
        path = unrelaxed(core_of(self.path_))
        has_offset = isinstance(path, LossCore) and path.has_offset
        has_offset |= self._held_out is not None and "offset" in self._held_out.by_row
        if has_offset and offset is None:
            raise ValueError(
                "the model was fitted with an offset: give the new rows' offset, or 0. A named "
                "scorer cannot pass it on, so use the CV estimators' own scoring, or a function"
            )
        width = linear.shape[1] if linear.ndim == 2 else None
        return linear + inputs.as_offset(offset, inputs.rows_like(X, len(linear)), width)


class SmoothAtAlpha(WithOffset):
    """At a level that is given, or chosen by a rule."""

    def __init__(
        self,
        alpha: float | str = "ebic",
        penalty: Spline | str = "mcp",
        gamma: Any = DEFAULT_GAMMA,
        *,
        fit_intercept: bool = True,
        standardize: bool = True,
        penalty_factor: Any = None,
        adaptive_weights: Any = None,
        ridge: float = 0.0,
        positive: bool = False,
        at_folds: str = "jump",
        max_steps: int = DEFAULT_MAX_STEPS,
        solver: str = "auto",
        column_groups: Any = None,
    ) -> None:
        self._remember(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Trace the path as far as `alpha` needs. X is (n, p); the others are (n,)."""
        self._fit_at_alpha(self._read(X, y, sample_weight), offset, None)
        return self


class OnAGridCrossValidated(CrossValidated):
    """Shows the grid, and each split's errors on it."""

    def _cross_validate(
        self, X: Any, y: Any, data: Data, offset: Any, groups: Any, metadata: dict[str, Any]
    ) -> CrossValidation:
        result = super()._cross_validate(X, y, data, offset, groups, metadata)
        errors = errors_of(result)
        self.alphas_ = cast(Gridded, errors.mean).levels
        skipped = np.array(result.skipped_folds, dtype=np.intp)
        places = skipped - np.arange(len(skipped))
        self.deviances_ = np.insert(errors.by_split(self.alphas_), places, np.nan, axis=0)
        return result


class SmoothCrossValidated(WithOffset, OnAGridCrossValidated):
    """At the level, gamma and ridge with the least held-out deviance."""

    def __init__(
        self,
        penalty: Spline | str = "mcp",
        gamma: Any = DEFAULT_GAMMA,
        *,
        cv: Any = 5,
        one_se: bool = False,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        penalty_factor: Any = None,
        adaptive_weights: Any = None,
        ridge: Any = 0.0,
        positive: bool = False,
        at_folds: str = "jump",
        max_steps: int = DEFAULT_MAX_STEPS,
        alpha_min: float | None = None,
        scoring: Any = None,
        progress: bool = False,
        solver: str = "auto",
        column_groups: Any = None,
        max_variables: int | None = None,
        relax: bool | str = False,
    ) -> None:
        self._remember(locals())

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        offset: Any = None,
        groups: Any = None,
        **metadata: Any,
    ) -> Self:
        """Cross-validate, then fit on all rows. X is (n, p); the others are (n,).

        Other `metadata` is routed to the splitter, if routing is enabled.
        """
        self._cross_validate(X, y, self._read(X, y, sample_weight), offset, groups, metadata)
        return self
