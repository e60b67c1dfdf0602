"""The result of `glm_path`."""

import os
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.types import Floats
from plus_py.engine.request import DEFAULT_MAX_STEPS
from plus_py.losses.cox import PartialLikelihood
from plus_py.losses.families import family_name, likelihood_of
from plus_py.losses.rowwise import Loss
from plus_py.paths import archive, certificate, formats
from plus_py.paths.base import BasePath
from plus_py.paths.first_release import smooth_core_from_0_1
from plus_py.paths.smooth_core import SmoothCore
from plus_py.problem import inputs
from plus_py.problem.survival import FollowUp


class GLMPath(BasePath[SmoothCore]):
    """A piecewise smooth path of solutions of (7.3), as `glm_path` returns it.

    It has the fields and look-up methods of `Path`. Its turning points are the changes of state,
    the folds inside a segment, and the end. A look-up solves (7.3) at the level asked for, so the
    path keeps y and a copy of the columns that it uses, in a pickle or a saved file too.
    """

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
        if kind not in ("response", "link"):
            raise ValueError(f"kind must be 'response' or 'link'; got {kind!r}")
        if self._core.has_offset and offset is None:
            raise ValueError("the path was fitted with an offset: give the new rows' offset, or 0")
        linear = self._linear_predictor(X, lam)
        linear = linear + inputs.as_offset(offset, inputs.rows_like(X, linear.shape[-1]))
        return linear if kind == "link" else self.family.mean(linear)

    def deviance(self, lam: ArrayLike) -> Floats:
        """Twice the summed loss: a number, or shape (L,). For the Gaussian family it is the RSS."""
        return 2 * self.n_samples * self._at(self._core.mean_loss, lam)

    def df(self, lam: ArrayLike) -> Floats:
        """(5.10) with the loss's Hessian for Sigma, counting an intercept: a number, or (L,)."""
        return self._at(self._core.df, lam)

    def extend(
        self,
        *,
        lam_min: float | None = None,
        lam_min_ratio: float | None = None,
        max_steps: int = DEFAULT_MAX_STEPS,
        max_active: int | None = None,
        at_folds: Literal["trace", "jump", "auto"] | None = None,
        progress: bool = False,
        X: Any = None,
        y: Any = None,
    ) -> "GLMPath":
        """As `Path.extend`. A path that changes to jumps starts again from lambda_max."""
        return self._extended(locals(), "reference" if self.engine == "reference" else "auto")

    def verify(self, X: Any, y: Any) -> float:
        """The largest violation of (7.3) at the turning points and between them, from raw data.

        The points between are those at which the middle level of a segment is first reached.
        """
        objective = self._core.objective
        rows = self._core.rows_from(X, y)
        self._new_rows(X)
        if len(rows.y) != len(objective.w):
            raise ValueError(f"X has {len(rows.y)} rows, but the fit had {len(objective.w)}")
        follow_up = None
        if rows.follow_up and isinstance(objective.likelihood, PartialLikelihood):
            follow_up = FollowUp(rows.follow_up.time, objective.likelihood.follow_up.stratum)
        likelihood = likelihood_of(self.family, rows.y, objective.w, follow_up)
        middles = (self.lambdas[1:] + self.lambdas[:-1]) / 2
        return certificate.largest_glm_violation(
            rows.table,
            self._core.model,
            lambda linear: likelihood.pull(linear + objective.offset),
            np.append(self.lambdas, middles),
            np.vstack([self.coefs.toarray(), self.coef(middles)]),
            np.append(self.intercepts, self.intercept(middles)),
        )

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the path for `load_path`. The file holds y and the columns of X that the path uses.

        Raises
        ------
        TypeError
            If the loss is your own, since a saved path holds no code. Pickle such a path.
        """
        if family_name(self.family) is None:
            raise TypeError(
                f"a saved path holds no code, so it cannot hold the loss {self.family!r}; "
                "pickle this path instead"
            )
        archive.write(file, formats.encode_smooth(self._core))

    def __reduce__(self) -> tuple[Any, ...]:
        own_loss = None if family_name(self.family) else self.family
        return unpickle_glm_path, (formats.encode_smooth(self._core), own_loss)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Only the pickles of release 0.1 come this way.
        vars(self)["_core"] = smooth_core_from_0_1(state)

    def _facts(self) -> dict[str, str]:
        return {"family": repr(self.family)} | super()._facts()


def unpickle_glm_path(arrays: dict[str, Any], own_loss: Loss | None) -> GLMPath:
    """Pickles name this function, so it must stay importable from here."""
    return GLMPath(formats.decode_smooth(arrays, "the pickle", own_loss))
