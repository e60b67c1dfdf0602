"""The maximum likelihood fit of a few columns, as R's `lm`, `glm` and `coxph` give it."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from plus_py._util.matrices import cholesky, divided, gram, row_products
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
# No row's linear predictor moves by more than this, plus the farthest that one has come. A row
# with extreme values could otherwise be thrown to where its loss is flat.
_FIRST_STEP = 5.0
_LEAST_CURVATURE = 1e-15  # of the first. It keeps the mixtures finite under separation.
_ADDED_CURVATURES = (0.0, 1e-14, 1e-10, 1e-6)  # as shares of that at the step before
# A coefficient has no finite value if its variance ends up this many times what it began as.
_SEPARATED = 1e6


class Unpenalised(NamedTuple):
    """The fit of k columns Z. It uses r linear combinations (mixtures), `U = to_coef.T @ Z`.

    The mixtures are renewed at each step so that the mean loss's Hessian in them is the identity.
    Some coefficients may be undetermined. The others are then still right: they do not depend on
    how the fit is shared among dependent columns, nor on how far a separating one has run.
    """

    coef: Floats  # (k,)
    to_coef: Floats  # (k, r)
    U: Floats  # (r, n)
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
        first_variances = (to_coef**2).sum(axis=1)
        to_first = np.eye(len(U))  # the mixtures, in terms of the first ones
        coef = np.zeros(len(Z))
        linear = start
        value = likelihood.value(linear)
        enough = _CONVERGED * max(value, W.size)
        is_quadratic = type(likelihood.family) is Gaussian
        is_done = False
        for _ in range(_MOST_STEPS):
            step = np.einsum("ri,i->r", U, likelihood.pull(linear))
            is_done = is_quadratic or step @ step <= enough
            change = np.einsum("r,ri->i", step, U)
            farthest = np.inf if is_quadratic else _FIRST_STEP + np.abs(linear - start).max()
            length = min(1.0, farthest / (np.abs(change).max() or 1.0))
            bound = np.inf if is_done else value
            length, value = _downhill(likelihood, linear, change, length, bound)
            coef += length * np.einsum("kr,r->k", to_coef, step)
            linear = linear + length * change
            if not is_quadratic:
                W = likelihood.hessian(linear)
                factor = _factor(gram(W.root(U)) + _LEAST_CURVATURE * gram(to_first.T))
                to_first = divided(to_first, factor)
                U = divided(U.T, factor).T
                to_coef = divided(to_coef, factor)
            if is_done or not length:
                break
        is_separated = (to_coef**2).sum(axis=1) > _SEPARATED * first_variances
        is_separated = (is_separated | (not is_done)) & ~is_dependent
        return cls(coef, to_coef, U, linear, W, value, is_dependent, is_separated)

    def directions(self, which: Ints) -> Floats:
        """For these coefficients, the v (n,) whose product with the pull is their Newton step."""
        return row_products(self.to_coef[which], self.U.T)

    def inverse_hessian(self, which: Ints) -> Floats:
        """The block of the inverse Hessian for the coefficients `which`."""
        return gram(self.to_coef[which])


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
    likelihood: Likelihood, linear: Floats, change: Floats, longest: float, value: float
) -> tuple[float, float]:
    """The share of the change, halved until the value falls; and the value there."""
    with np.errstate(over="ignore", invalid="ignore"):
        for length in longest * 0.5 ** np.arange(_MOST_HALVINGS):
            if (trial := likelihood.value(linear + length * change)) < value:
                return float(length), trial
    return 0.0, value


def _factor(H: Floats) -> Floats:
    """Cholesky's. If rounding has left H singular, that of H with a little more curvature."""
    for added in _ADDED_CURVATURES:
        if (factor := cholesky(H + added * np.eye(len(H)))) is not None:
            return factor
    raise ValueError("the unpenalised fit overflows; look for extreme values in X or the offset")
