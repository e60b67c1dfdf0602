"""The function that is minimised, on standardised columns."""

from dataclasses import dataclass, replace

import numpy as np

from plus_py._util.types import Floats, Ints
from plus_py.losses.cox import Cox
from plus_py.losses.likelihood import Likelihood
from plus_py.problem.designs.protocol import RowDesign
from plus_py.problem.model import Model
from plus_py.problem.pieces import Pieces
from plus_py.problem.prepared import Scale


@dataclass(frozen=True)
class Objective:
    """The weighted mean loss, with the ridge and the penalties."""

    design: RowDesign
    likelihood: Likelihood
    offset: Floats  # (n,)
    pieces: Pieces
    ridge: Floats  # (p,)
    intercept: bool
    size: float = 1.0  # of a typical gradient
    curvature: float = 1.0  # the mean Hessian weight of the null model

    @classmethod
    def of(
        cls, design: RowDesign, likelihood: Likelihood, offset: Floats, model: Model, scale: Scale
    ) -> "Objective":
        """With `size` and `curvature` still to be found, by `origin`."""
        # The partial likelihood does not change with an intercept. Its columns are centred too.
        intercept = model.fit_intercept and not isinstance(likelihood.family, Cox)
        terms = penalty_terms(model, scale)
        return cls(design, likelihood, offset[stand_ins(likelihood.w)], *terms, intercept)

    @property
    def w(self) -> Floats:
        return self.likelihood.w

    @property
    def p(self) -> int:
        return len(self.ridge)

    def take(self, columns: Ints, coordinates: Ints | None = None) -> "Objective":
        """The objective in these columns alone; or in these blocks, which have `coordinates`."""
        return replace(
            self,
            design=self.design.take(columns if coordinates is None else coordinates),
            pieces=self.pieces.take(columns),
            ridge=self.ridge[columns],
        )

    def gradient(self, pull: Floats) -> Floats:
        """Minus the mean loss's derivative (p,) in the coefficients; `pull` is the same by row."""
        return self.design.correlate(pull[None])[0]


def penalty_terms(model: Model, scale: Scale) -> tuple[Pieces, Floats]:
    """The pieces and the ridge (p,), for columns of mean square 1."""
    ratio = penalised_over_standardised(scale)
    r = model.r(1) if model.standardize else model.r(1) * ratio
    return Pieces.of(model.penalty, model.factors(1), r, model.positive), model.ridge * ratio**2


def penalised_over_standardised(scale: Scale) -> Floats:
    """(p,) The ratio of each penalised coefficient to its standardised column's coefficient."""
    return np.where(scale.to_user > 0, scale.to_penalised * (scale.to_user / scale.y_unit), 1.0)


def stand_ins(w: Floats) -> Ints:
    """Row indices, with rows of weight 0 replaced by the heaviest: 0 times an overflow is NaN."""
    return np.where(w > 0, np.arange(len(w)), w.argmax())
