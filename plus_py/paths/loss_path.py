"""What users see of every path that has a family: `GLMPath` and `GridPath`."""

from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.types import Floats
from plus_py.losses.cox import PartialLikelihood
from plus_py.losses.families import family_name
from plus_py.paths import certificate
from plus_py.paths.base import BasePath
from plus_py.paths.baseline import Baseline
from plus_py.paths.block_certificate import largest_block_violation
from plus_py.paths.block_core import BlockCore
from plus_py.paths.curves import Curves
from plus_py.paths.loss_core import LossCore
from plus_py.problem import inputs

C = TypeVar("C", bound=LossCore, covariant=True)


class LossPath(BasePath[C]):
    """The members that `GLMPath` and `GridPath` share."""

    @property
    def family(self) -> Any:
        """The `Loss`. For Cox regression, an object whose `ties` names the rule."""
        return self._core.family

    def predict(
        self,
        X: Any,
        lam: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        kind: Literal["response", "link"] = "response",
    ) -> Floats:
        """The fitted mean, or the linear predictor, for the m rows of X: shape (m,) or (L, m).

        `offset`, of shape (m,) or a number, is needed if the path was fitted with one. For Cox
        regression there is no intercept, and the response is the relative risk.
        """
        return predicted(self._core, self._linear_predictor(X, lam), X, offset, kind)

    def baseline_hazard(self, lam: float) -> Any:
        """For Cox regression, the cumulative hazard of a row of zeros, at one level.

        The result is a step function: call it with times, or read its event times `x` and values
        `y`. With strata, the result is a dict from each stratum's label to its step function.
        """
        return self._baseline(lam).functions()

    def survival(
        self,
        X: Any,
        lam: float,
        times: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        strata: Any = None,
        start: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Floats:
        """For Cox regression, the probability of surviving beyond each time, at one lambda.

        Parameters
        ----------
        X : array_like, data frame or sparse matrix of shape (m, p)
        lam : float
        times : array_like of shape (T,)
            Each curve is constant after the last event time of the fit.
        offset, strata : array_like of shape (m,), optional
            Needed if the fit had them.
        start : float or array_like of shape (m,), optional
            If given, the probabilities are conditional on survival beyond this time.
        groups : array_like of shape (m,), optional
            For time-varying covariates, the person that each row belongs to. A row applies from its
            `start` to that person's next `start`. Each person gets one curve, in order of first
            appearance.

        Returns
        -------
        ndarray of shape (m, T), or (people, T)
        """
        curves = self._curves(X, lam, offset, strata, start, groups)
        return np.exp(-curves.cumulative_hazard(times))

    def median_survival(
        self,
        X: Any,
        lam: float,
        *,
        offset: ArrayLike | None = None,
        strata: Any = None,
        start: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Floats:
        """The time at which each curve of `survival` falls to a half; infinity if it does not."""
        return self._curves(X, lam, offset, strata, start, groups).median()

    def deviance(self, lam: ArrayLike) -> Floats:
        """Twice the summed loss: a number, or shape (L,). For the Gaussian family it is the RSS."""
        return 2 * self.n_samples * self._at(self._core.mean_loss, lam)

    def df(self, lam: ArrayLike) -> Floats:
        """The degrees of freedom, counting any intercept: a number, or shape (L,).

        This is (5.10), with the Hessian of the loss in place of Sigma.
        """
        return self._at(self._core.df, lam)

    def _baseline(self, lam: float) -> Baseline:
        core = self._core
        likelihood = core.objective.likelihood
        if not isinstance(likelihood, PartialLikelihood):
            raise TypeError(f"only Cox regression has hazards, but the family is {self.family!r}")
        level = inputs.as_number(lam, "lam")
        of_the_mean_row = core.scale.moments.x_mean @ self.coef(level)  # the engine centres X
        return Baseline.of(likelihood, core.linear_at(level) + of_the_mean_row)

    def _curves(
        self, X: Any, lam: float, offset: Any, strata: Any, start: Any, groups: Any
    ) -> Curves:
        baseline = self._baseline(lam)
        linear = self.predict(X, lam, offset=offset, kind="link")
        return Curves.of(baseline, X, linear, strata, start, groups)

    def _violation(
        self, X: Any, y: Any, levels: Floats, coefs: Floats, intercepts: Floats
    ) -> float:
        """The largest violation of (7.3) at these points, from raw data."""
        core = self._core
        rows = core.rows_from(X, y)
        self._new_rows(X)
        fitted_rows = len(core.objective.w) // core.predictors
        if len(rows.y) != fitted_rows:
            raise ValueError(f"X has {len(rows.y)} rows, but the fit had {fitted_rows}")
        likelihood = core.likelihood_on(rows)
        if isinstance(core, BlockCore):
            C = core.blocks.to_outputs

            def pull(linear: Floats) -> Floats:
                stacked = likelihood.pull((linear @ C).T.ravel() + core.offset)
                return stacked.reshape(core.predictors, -1).T @ C.T

            by_output = coefs.reshape(len(levels), core.p, -1)
            return largest_block_violation(
                rows.table, core.model, pull, levels, by_output, intercepts
            )
        return certificate.largest_glm_violation(
            rows.table,
            core.model,
            lambda linear: likelihood.pull(linear + core.offset),
            levels,
            coefs,
            intercepts,
        )

    @property
    def _own_loss(self) -> Any:
        """The loss if it is the user's, and else None."""
        return None if family_name(self.family) else self.family

    def _require_built_in_loss(self) -> None:
        if self._own_loss is not None:
            raise TypeError(
                f"a saved path holds no code, so it cannot hold the loss {self.family!r}; "
                "pickle this path instead"
            )

    def _facts(self) -> dict[str, str]:
        return {"family": repr(self.family)} | super()._facts()


def predicted(
    path: LossCore, linear: Floats, X: Any, offset: Any = None, kind: str = "response"
) -> Floats:
    """`LossPath.predict`, from the linear predictor of X without its offset."""
    if kind not in ("response", "link"):
        raise ValueError(f"kind must be 'response' or 'link'; got {kind!r}")
    if path.has_offset and offset is None:
        raise ValueError("the path was fitted with an offset: give the new rows' offset, or 0")
    width = len(path.model.outputs) if path.model.outputs else None
    table = inputs.rows_like(X, linear.shape[-2 if width else -1])
    linear = linear + inputs.as_offset(offset, table, width)
    return linear if kind == "link" else path.family.mean(linear)
