"""The core of a grid path whose coefficients enter in blocks: groups, or several outputs.

The solver works on the columns of a `Coding`, each K times over if there are K linear predictors.
Those are its coordinates. It has a block for each group, and with several outputs a last one for
their intercepts. The columns of `trace` are the groups, and its coefficients their norms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse

from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.grid.penalty import BlockPenalty
from plus_py.engine.grid.problem import GridProblem, Solution
from plus_py.engine.grid.record import GridRecord
from plus_py.engine.grid.tolerances import RESERVE
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.turning_points import Trace
from plus_py.losses.families import Family
from plus_py.losses.multinomial import Multinomial, contrasts_of
from plus_py.paths.core import read_only
from plus_py.paths.grid_core import GridCore
from plus_py.problem.coding import Coding
from plus_py.problem.designs.protocol import RowDesign
from plus_py.problem.model import Model
from plus_py.problem.pieces import Pieces
from plus_py.problem.scaling import reciprocal
from plus_py.problem.source import Rows, Source


@dataclass(frozen=True, eq=False)
class Blocks:
    """How the solver's blocks stand for a model's groups and outputs."""

    coding: Coding
    model: Model
    family: Family

    @cached_property
    def to_outputs(self) -> Floats:
        """(M, K) The outputs, from the solver's linear predictors."""
        count = len(self.model.outputs or [None])
        return contrasts_of(count) if isinstance(self.family, Multinomial) else np.eye(count)

    @property
    def predictors(self) -> int:
        """K"""
        return int(self.to_outputs.shape[1])

    @property
    def ends_in_intercepts(self) -> bool:
        return self.model.outputs is not None and self.model.fit_intercept

    @cached_property
    def starts(self) -> Ints:
        """(B + 1,) Each block's first coordinate, and then their number."""
        starts = self.coding.starts
        return self._with_intercepts(starts, starts[-1] + 1) * self.predictors

    @cached_property
    def units(self) -> Floats:
        return self._with_intercepts(self.coding.units, 1.0)

    @cached_property
    def terms(self) -> tuple[Pieces, Floats]:
        """The pieces and the ridge (B,)."""
        model = self.model
        p = self.coding.basis.shape[0]
        first = model.groups.first_columns if model.groups else np.arange(p)
        factor = model.factors(p)[first] * np.sqrt(self.coding.rank.clip(1))
        r = self._with_intercepts(model.r(p)[first], 1.0) * self.units
        pieces = Pieces.of(model.penalty, self._with_intercepts(factor, 0.0), r, False)
        if len(pieces.t) > 1:  # a gamma for each column
            rows = self._with_intercepts(first, 0)
            pieces = replace(pieces, t=pieces.t[rows], u=pieces.u[rows], v=pieces.v[rows])
        return pieces, self._with_intercepts(model.ridge * self.coding.units**2, 0.0)

    def design(self, rows: Rows, standardised: RowDesign) -> RowDesign:
        """The solver's columns. They are remembered if `rows` has a memory."""
        if rows.memory and rows.memory.coded and rows.memory.coded[1]:
            return rows.memory.coded[1]
        w = self.model.row_weights(len(rows.y))
        outputs = self.predictors if self.model.outputs else None
        design = self.coding.design(standardised, w / w.sum(), outputs, self.model.fit_intercept)
        if rows.memory:
            rows.memory.coded = (self.coding, design)
        return design

    def _with_intercepts(self, values: Any, last: Any) -> Any:
        return np.append(values, last) if self.ends_in_intercepts else values


@dataclass(frozen=True, eq=False, repr=False)
class BlockCore(GridCore):
    """`is_near` and `kept` are by block."""

    blocks: Blocks
    y_means: Floats  # (M,) what least squares has taken off y

    @property
    def curvature(self) -> float:
        return 1.0 if self.is_least_squares else self.objective.curvature

    @property
    def predictors(self) -> int:
        return self.blocks.predictors

    @property
    def parameters(self) -> Ints:
        return self.trace.points["df"].astype(np.intp)

    @cached_property
    def coefs(self) -> Any:
        """Sparse (K + 1, p), or (K + 1, p M) with a column's M outputs side by side."""
        fits = (self.fits_of([self.record.solution(k)])[0] for k in self.record.listed)
        return sparse.vstack([sparse.csr_array(each.reshape(1, -1)) for each in fits], format="csr")

    @cached_property
    def intercepts(self) -> Floats:
        fits = (self.fits_of([self.record.solution(k)])[1] for k in self.record.listed)
        return read_only(np.concatenate(list(fits)))

    def fits_of(self, solutions: Sequence[Solution]) -> tuple[Floats, Floats]:
        blocks = self.blocks
        coding = blocks.coding
        basis = coding.basis
        moments = self.scale.moments
        shape = (len(solutions), blocks.starts[-1] // self.predictors, self.predictors)
        theta = np.reshape([each.beta(blocks.starts[-1]) for each in solutions], shape)
        theta = np.einsum("ljk,mk->jlm", theta, blocks.to_outputs) * self.scale.y_unit
        coefs = basis @ theta[: basis.shape[1]].reshape(basis.shape[1], -1)
        coefs = coefs.reshape(self.p, *theta.shape[1:]) * reciprocal(moments.x_rms)[:, None, None]

        intercepts = self.y_means + self.scale.y_unit * np.reshape(
            [each.intercept for each in solutions], (-1, 1)
        )
        if blocks.ends_in_intercepts:
            intercepts = intercepts + np.einsum("j,jlm->lm", np.append(coding.kept_means, 1), theta)
        if self.has_intercept:
            intercepts = intercepts - np.einsum("j,jlm->lm", moments.x_mean, coefs)
        shift = self._centre_levels(coefs)
        intercepts = intercepts + self.has_intercept * shift
        coefs = coefs.transpose(1, 0, 2)
        return (coefs, intercepts) if self.model.outputs else (coefs[..., 0], intercepts[:, 0])

    def norms(self, solution: Solution) -> Floats:
        """(G,) Of the groups, on the solver's scale."""
        starts = self.blocks.starts
        squares = np.add.reduceat(solution.beta(starts[-1]) ** 2, starts[:-1])
        return np.sqrt(squares[: self.block_count])

    def sizes(self, levels: Floats) -> Ints:
        return np.array([np.count_nonzero(self.norms(each)) for each in self.solved(levels)])

    def parameters_at(self, levels: Floats) -> Ints:
        widths = self.blocks.coding.rank * self.predictors
        return np.array([widths[self.norms(each) > 0].sum() for each in self.solved(levels)])

    def df(self, levels: Floats) -> Floats:
        """(5.10) as if the groups were orthogonal. For the lasso that is Yuan and Lin's (2006)."""
        return np.array([self._df(each) for each in self.solved(levels)])

    def is_minimiser(self, levels: Floats) -> Bools:
        """Descent ends at no other point, but by accident."""
        return np.ones(len(levels), dtype=bool)

    def listed(self, record: GridRecord) -> Trace:
        norms = np.array([self.norms(record.solution(k)) for k in record.listed])
        points = record.trace.points.copy()
        points["size"] = np.count_nonzero(norms, axis=1)
        points["df"] = ((norms > 0) * self.blocks.coding.rank).sum(axis=1) * self.predictors
        point, group = norms.nonzero()
        eta = np.ones(len(group), dtype=np.int8)
        return Trace(points, group.astype(np.int32), eta, norms[point, group])

    def design_on(self, source: Source) -> RowDesign:
        return self.blocks.design(self.rows_of(source), cast(RowDesign, super().design_on(source)))

    def terms(self) -> tuple[Pieces, Floats]:
        return self.blocks.terms

    def coordinates_of(self, blocks: Ints) -> Ints:
        is_chosen = np.zeros(len(self.is_near), dtype=bool)
        is_chosen[blocks] = True
        return np.flatnonzero(is_chosen.repeat(np.diff(self.blocks.starts)))

    def blocks_of(self, coordinates: Ints) -> Ints:
        return self.blocks.starts.searchsorted(coordinates, "right") - 1

    def can_vary(self) -> Bools:
        return np.append(self.blocks.coding.rank > 0, [True] * self.blocks.ends_in_intercepts) > 0

    def problem_of(self, objective: Objective, blocks: Ints) -> GridProblem:
        starts = np.cumsum([0, *np.diff(self.blocks.starts)[blocks]])
        problem = self.to_tolerance(objective, starts, self.blocks.units[blocks])
        coding = self.blocks.coding
        ends_in_intercepts = self.blocks.ends_in_intercepts and blocks[-1] == self.block_count
        if ends_in_intercepts and coding.kept_means.any():
            # Their error is in the gradient of each column that is not centred, times its mean.
            largest_mean = np.sqrt(np.add.reduceat(coding.kept_means**2, coding.starts[:-1]).max())
            problem.tolerance[-1] = RESERVE * problem.tolerance.min() / max(largest_mean, 1.0)
        return replace(
            problem,
            is_normalised=not coding.kept_means.any(),
            is_uncoupled=np.append(coding.is_disjoint, True)[blocks],
            ends_in_intercepts=ends_in_intercepts,
        )

    def _centre_levels(self, coefs: Floats) -> Floats:
        """Make each categorical column's effects (p, L, M) average 0. Returns what was taken off.

        A level that the fit did not see has the effect 0, which is then that of an average row.
        """
        categories = self.model.categories
        shifts = np.zeros(coefs.shape[1:])
        if categories is None or not self.model.standardize:
            return shifts
        shares = self.scale.moments.x_mean
        is_seen = categories.is_indicator & (self.scale.moments.x_rms > 0)
        for source in np.unique(categories.source[is_seen & coefs.any(axis=(1, 2))]):
            own = is_seen & (categories.source == source)
            shift = np.einsum("j,jlm->lm", shares[own], coefs[own])
            coefs[own] -= shift
            shifts += shift
        return shifts

    def _df(self, solution: Solution) -> float:
        sizes = self.norms(solution)
        active = np.flatnonzero(sizes)
        penalty = BlockPenalty(*self.terms(), self.blocks.starts)
        size = sizes[active]
        piece = active, penalty.piece_at(active, size, solution.lam)
        along = penalty.ridge[active] - penalty.by_block(2)[piece]
        across = solution.lam * penalty.by_block(1)[piece] / size + along
        widths = self.blocks.coding.rank[active] * self.predictors
        curvature = self.curvature
        # Where the penalty is more concave than the loss is convex, the formula has no meaning.
        along = np.where(curvature + along > 0, along, 0.0)
        shares = curvature / (curvature + along) + (widths - 1) * curvature / (curvature + across)
        return float(shares.sum()) + self.has_intercept * self.predictors
