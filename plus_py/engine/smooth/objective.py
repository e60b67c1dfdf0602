"""The function that is minimised, on standardised columns."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas

from plus_py._util.types import Floats, Ints
from plus_py.losses.rowwise import Loss
from plus_py.problem.designs.protocol import RowDesign
from plus_py.problem.model import Model
from plus_py.problem.pieces import Pieces
from plus_py.problem.prepared import Scale


@dataclass(frozen=True)
class Objective:
    """The weighted mean loss, with the ridge and the penalties."""

    design: RowDesign
    y: Floats  # (n,)
    w: Floats  # (n,) sums to 1
    offset: Floats  # (n,)
    loss: Loss
    pieces: Pieces
    ridge: Floats  # (p,)
    intercept: bool
    size: float = 1.0  # of a typical gradient
    curvature: float = 1.0  # the mean Hessian weight of the null model

    @classmethod
    def of(
        cls, design: RowDesign, y: Floats, offset: Floats, loss: Loss, model: Model, scale: Scale
    ) -> "Objective":
        """With `size` and `curvature` still to be found, by `origin`."""
        w = model.row_weights(len(y)) / scale.moments.n
        terms = penalty_terms(model, scale)
        return cls(design, y, w, offset[stand_ins(w)], loss, *terms, model.fit_intercept)

    @property
    def p(self) -> int:
        return len(self.ridge)

    def take(self, columns: Ints) -> "Objective":
        """The objective in these columns alone."""
        return replace(
            self,
            design=self.design.take(columns),
            pieces=self.pieces.take(columns),
            ridge=self.ridge[columns],
        )

    def mean_loss(self, linear: Floats) -> float:
        return float(blas.ddot(self.w, self.loss.value(self.y, linear)))

    def residual(self, linear: Floats) -> Floats:
        """Minus the derivative of the loss in each row."""
        return -self.loss.gradient(self.y, linear)

    def gradient(self, residual: Floats) -> Floats:
        """Minus the derivative of the mean loss in each coefficient: shape (p,)."""
        return self.design.correlate((self.w * residual)[None])[0]


def penalty_terms(model: Model, scale: Scale) -> tuple[Pieces, Floats]:
    """The pieces and the ridge (p,), for columns of mean square 1."""
    # The coefficient that the penalty acts on, over that of the standardised column
    ratio = np.where(scale.to_user > 0, scale.to_penalised * scale.to_user, 1.0)
    r = model.r(1) if model.standardize else model.r(1) * ratio
    return Pieces.of(model.penalty, model.factors(1), r, model.positive), model.ridge * ratio**2


def stand_ins(w: Floats) -> Ints:
    """Each row, or for one of weight 0 a row that counts, lest its loss overflow and give NaN."""
    return np.where(w > 0, np.arange(len(w)), w.argmax())
