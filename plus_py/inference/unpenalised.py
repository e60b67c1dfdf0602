"""The maximum likelihood fit of a few columns, as R's `lm`, `glm` and `coxph` give it."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from plus_py._util.matrices import cholesky, gram, inverse_from, row_products
from plus_py._util.types import Bools, Floats, Ints
from plus_py.losses.likelihood import Hessian, Likelihood
from plus_py.losses.rowwise import Gaussian

# A column is dependent if the others leave less than this share of its norm, as in R's lm.
_DEPENDENT = 1e-7
# Newton's method ends with a step that promises less than this share of the first deviance. Then
# a finite fit is exact to rounding, and one that separates has next to no curvature left.
_CONVERGED = 1e-13
_MOST_STEPS = 200
_MOST_HALVINGS = 30
_LEAST_CURVATURE = 1e-15  # of the first. It keeps the Hessian invertible under separation.
# A coefficient has no finite value if its variance ends up this many times what it began as.
_SEPARATED = 1e6


class Unpenalised(NamedTuple):
    """The fit of k columns Z. It is found in r independent mixtures of them, `U = to_coef.T @ Z`.

    Some coefficients may be undetermined. The others are then still right: they do not depend on
    how the fit is shared among dependent columns, nor on how far a separating one has run.
    """

    coef: Floats  # (k,)
    to_coef: Floats  # (k, r)
    U: Floats  # (r, n)
    inverse: Floats  # (r, r) of the mean loss's Hessian in U
    linear: Floats  # (n,)
    W: Hessian
    mean_loss: float
    is_dependent: Bools  # (k,) whether the other columns span it
    is_separated: Bools  # (k,)

    @property
    def rank(self) -> int:
        return len(self.U)

    @classmethod
    def of(cls, likelihood: Likelihood, Z: Floats, start: Floats) -> "Unpenalised":
        """For columns Z (k, n) of mean square 1, from the linear predictor `start` on."""
        W = likelihood.hessian(start)
        to_coef, is_dependent = _orthonormalising(W, Z)
        U = row_products(to_coef.T, Z.T)
        inverse = np.eye(len(U))
        theta = np.zeros(len(U))
        linear = start
        value = likelihood.value(linear)
        enough = _CONVERGED * max(value, W.size)
        is_done = False
        for _ in range(_MOST_STEPS):
            gradient = np.einsum("ri,i->r", U, likelihood.pull(linear))
            step = np.einsum("ab,b->a", inverse, gradient)
            is_done = type(likelihood.family) is Gaussian or step @ gradient <= enough
            change = np.einsum("r,ri->i", step, U)
            length, value = _downhill(likelihood, linear, change, np.inf if is_done else value)
            theta += length * step
            linear = linear + length * change
            if type(likelihood.family) is not Gaussian:
                W = likelihood.hessian(linear)
                inverse = _inverse(gram(W.root(U)))
            if is_done or not length:
                break
        variances = (row_products(to_coef, inverse) * to_coef).sum(axis=1)
        is_separated = variances > _SEPARATED * (to_coef**2).sum(axis=1)
        is_separated = (is_separated | (not is_done)) & ~is_dependent
        return cls(
            to_coef @ theta, to_coef, U, inverse, linear, W, value, is_dependent, is_separated
        )

    def directions(self, which: Ints) -> Floats:
        """For these coefficients, the v (n,) whose product with the pull is their Newton step."""
        return row_products(row_products(self.to_coef[which], self.inverse), self.U.T)

    def inverse_hessian(self, which: Ints) -> Floats:
        """Among these coefficients."""
        return row_products(row_products(self.to_coef[which], self.inverse), self.to_coef[which])


def _orthonormalising(W: Hessian, Z: Floats) -> tuple[Floats, Bools]:
    """The mixtures (k, r) of Z in which W is the identity; and which columns are dependent."""
    R, order = linalg.qr(W.root(Z).T, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(R.diagonal()) > _DEPENDENT * np.sqrt(W.size))
    to_coef = np.zeros((len(Z), rank))
    is_dependent = np.ones(len(Z), dtype=bool)
    if rank:
        inverse = linalg.lapack.dtrtri(R[:rank, :rank])[0]
        to_coef[order[:rank]] = inverse
        # A column that was kept is dependent too, if it helps to make one that was not.
        shares = np.abs(row_products(inverse, R[:rank, rank:].T)).max(axis=1, initial=0.0)
        left_by_the_others = 1 / np.linalg.norm(inverse, axis=1)
        is_dependent[order[:rank]] = shares * left_by_the_others > _DEPENDENT * np.sqrt(W.size)
    return to_coef, is_dependent


def _downhill(
    likelihood: Likelihood, linear: Floats, change: Floats, value: float
) -> tuple[float, float]:
    """The longest of 1, 1/2, ... times the change that lowers the value, and the value there."""
    with np.errstate(over="ignore", invalid="ignore"):
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            if (trial := likelihood.value(linear + length * change)) < value:
                return float(length), trial
    return 0.0, value


def _inverse(H: Floats) -> Floats:
    floor = _LEAST_CURVATURE
    while (factor := cholesky(H + floor * np.eye(len(H)))) is None:
        floor *= 10
    return inverse_from(factor) if len(H) else H
