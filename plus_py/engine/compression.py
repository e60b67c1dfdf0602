"""The fits X beta along a stretch, in a basis of few dimensions."""

from typing import NamedTuple

import numpy as np

from plus_py._types import Floats, Ints
from plus_py.engine import tolerances
from plus_py.engine.trace import Trace
from plus_py.problem import Problem
from plus_py.problem.dense import product

# The error allowed in a compressed gradient, as a share of the threshold.
_SLACK = 0.08
_ROUNDING = 1e-12  # of a mean square: what is left of it after Gram-Schmidt is no direction


class Fits(NamedTuple):
    """K fits, by their coefficients on some columns E, and the error that each may have."""

    betas: Floats  # (K, |E|)
    Sigma: Floats  # (|E|, |E|)
    Sigma_betas: Floats
    slack: Floats  # (K,)

    @classmethod
    def of(cls, problem: Problem, stretch: Trace, columns: Ints) -> "Fits":
        """`columns` must include all those that the stretch uses."""
        lam = stretch.points["lam"]
        place = np.empty(problem.p, dtype=np.intp)
        place[columns] = np.arange(len(columns))
        betas = np.zeros((len(lam), len(columns)))
        owner = np.repeat(len(columns) * np.arange(len(lam)), stretch.points["size"])
        betas.reshape(-1)[owner + place.take(stretch.column)] = stretch.beta
        Sigma = problem.chi(columns, columns).T
        slack = _SLACK * np.median(problem.thresholds[1][columns]).clip(1e-100, 1e100) * lam
        slack = np.maximum(slack, 1e-6 * (slack.max() or 1.0))
        return cls(betas, Sigma, product(betas, Sigma), slack)

    def basis(self) -> Floats:
        """Coefficients (q, |E|) of orthonormal fits that span all these to within their slack."""
        # Gram-Schmidt, which takes in the worst fitted point each time.
        basis, Sigma_basis = np.zeros((2, min(self.betas.shape), self.betas.shape[1]))
        left, rank = np.einsum("ke,ke->k", self.betas, self.Sigma_betas), 0
        allowed = np.maximum(self.slack**2, _ROUNDING * left)
        while rank < len(basis) and left[k := (left / allowed).argmax()] > allowed[k]:
            known = np.einsum("qe,e->q", Sigma_basis[:rank], self.betas[k])
            for rows, fits in ((basis, self.betas), (Sigma_basis, self.Sigma_betas)):
                rows[rank] = (fits[k] - np.einsum("q,qe->e", known, rows[:rank])) / left[k] ** 0.5
            left -= np.einsum("ke,e->k", self.betas, Sigma_basis[rank]) ** 2
            rank += 1
        return basis[: max(rank, 1)]

    def project(self, basis: Floats) -> tuple[Floats, Floats]:
        """Coordinates (K, q), and a bound (K,) on the root mean square error of each fit."""
        coordinates = product(self.Sigma_betas, basis.T)
        # The bound is computed from the result, so it holds however good the basis is.
        left = self.betas - product(coordinates, basis)
        Sigma_left = self.Sigma_betas - product(coordinates, product(basis, self.Sigma))
        size = np.abs(self.betas).sum(axis=1).max()
        rounding = tolerances.ROUNDING * np.abs(left).sum(axis=1) * size
        return coordinates, np.sqrt(np.abs((left * Sigma_left).sum(axis=1)) + rounding)
