"""The result of `glm_path`."""

import os
from typing import Any, Literal

import numpy as np

from plus_py.engine.request import DEFAULT_MAX_STEPS
from plus_py.losses.rowwise import Loss
from plus_py.paths import archive, formats
from plus_py.paths.first_release import smooth_core_from_0_1
from plus_py.paths.loss_path import LossPath
from plus_py.paths.smooth_core import SmoothCore


class GLMPath(LossPath[SmoothCore]):
    """A piecewise smooth path of solutions of (7.3), as `glm_path` returns it.

    It has the fields and methods of `Path`, such as `coef`. Its turning points are the `events`,
    the folds (where lambda changes direction) and the end. `coef` and `predict` solve (7.3) at the
    lambda asked for, so the path keeps y and the columns of X that it uses, even when saved or
    pickled.
    """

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
        """As `Path.extend`. Changing `at_folds` to "jump" restarts the path from lambda_max."""
        return self._extended(locals(), "reference" if self.engine == "reference" else "auto")

    def verify(self, X: Any, y: Any) -> float:
        """The largest violation of (7.3) at the turning points and between them, from raw data.

        For each segment, the lambda midway between its ends is checked, at the path's first visit.
        """
        middles = (self.lambdas[1:] + self.lambdas[:-1]) / 2
        return self._violation(
            X,
            y,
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
        self._require_built_in_loss()
        archive.write(file, formats.encode_smooth(self._core))

    def __reduce__(self) -> tuple[Any, ...]:
        return unpickle_glm_path, (formats.encode_smooth(self._core), self._own_loss)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Only the pickles of release 0.1 come this way.
        vars(self)["_core"] = smooth_core_from_0_1(state)


def unpickle_glm_path(arrays: dict[str, Any], own_loss: Loss | None) -> GLMPath:
    """Pickles name this function, so it must stay importable from here."""
    return GLMPath(formats.decode_smooth(arrays, "the pickle", own_loss))
