"""The core of a grid path whose coefficients enter in blocks: groups, or several outputs.

The solver's coordinates are one coefficient for each column of a `Coding` and each of the K linear
predictors. Each group is one block of coordinates; with several outputs, a last block holds the
intercepts. In `trace`, a column stands for a group, and a coefficient is the group's norm.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
        """K, the number of linear predictors."""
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
    """A `GridCore` in which `is_near` and `kept` refer to blocks instead of columns."""

    blocks: Blocks
    y_means: Floats  # (M,) the means subtracted from y, for least squares
    # coef and intercept are usually asked for together, and then get the same solutions.
    _last_fits: list[Any] = field(default_factory=list, init=False)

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
        columns, values, _ = self._listed_fits
        level, column, output = values.nonzero()
        entries = (
            values[level, column, output],
            (level, columns[column] * values.shape[2] + output),
        )
        return sparse.csr_array(entries, shape=(len(values), self.p * values.shape[2]))

    @cached_property
    def intercepts(self) -> Floats:
        return read_only(self._by_output(self._listed_fits[2]))

    def intercept(self, levels: Floats) -> Floats:
        return self._by_output(self._fits(self.solved(levels))[2]).copy()

    def fits_of(self, solutions: Sequence[Solution]) -> tuple[Floats, Floats]:
        columns, values, intercepts = self._fits(solutions)
        coefs = np.zeros((len(solutions), self.p, values.shape[2]))
        coefs[:, columns] = values
        return self._by_output(coefs), self._by_output(intercepts).copy()

    def norms(self, solution: Solution) -> Floats:
        """(G,) The norm of each group's coefficients, on the solver's scale."""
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
        """Assumed True: descent stops at a saddle point only by accident."""
        return np.ones(len(levels), dtype=bool)

    def listed(self, record: GridRecord) -> Trace:
        trace = record.trace
        count = len(self.is_near)
        point = np.repeat(np.arange(len(trace)), trace.points["size"])
        keys, place = np.unique(point * count + self.blocks_of(trace.column), return_inverse=True)
        norms = np.sqrt(np.bincount(place, trace.beta**2))
        point, group = np.divmod(keys, count)
        is_group = group < self.block_count
        point, group, norms = point[is_group], group[is_group], norms[is_group]
        points = trace.points.copy()
        points["size"] = np.bincount(point, minlength=len(points))
        widths = self.blocks.coding.rank[group] * self.predictors
        points["df"] = np.bincount(point, widths, minlength=len(points))
        return Trace(points, group.astype(np.int32), np.ones(len(group), dtype=np.int8), norms)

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
            # An intercept's error enters each uncentred column's gradient, times the column's mean.
            largest_mean = np.sqrt(np.add.reduceat(coding.kept_means**2, coding.starts[:-1]).max())
            problem.tolerance[-1] = RESERVE * problem.tolerance.min() / max(largest_mean, 1.0)
        return replace(
            problem,
            is_normalised=not coding.kept_means.any(),
            is_uncoupled=np.append(coding.is_disjoint, True)[blocks],
            ends_in_intercepts=ends_in_intercepts,
        )

    @property
    def _listed_fits(self) -> tuple[Ints, Floats, Floats]:
        return self._fits([self.record.solution(k) for k in self.record.listed])

    def _by_output(self, values: Floats) -> Floats:
        """Without the last axis, unless there are several outputs."""
        return values if self.model.outputs else values[..., 0]

    def _fits(self, solutions: Sequence[Solution]) -> tuple[Ints, Floats, Floats]:
        """The d columns of X that are used, their coefficients (L, d, M), and the intercepts."""
        if not (self._last_fits and self._last_fits[0] is solutions):
            self._last_fits[:] = solutions, self._on_the_scale_of_x(solutions)
        return self._last_fits[1]

    def _on_the_scale_of_x(self, solutions: Sequence[Solution]) -> tuple[Ints, Floats, Floats]:
        blocks = self.blocks
        basis = blocks.coding.basis
        moments = self.scale.moments
        level = np.repeat(np.arange(len(solutions)), [len(each.columns) for each in solutions])
        coordinates = np.concatenate([np.empty(0, np.intp), *(each.columns for each in solutions)])
        column, predictor = np.divmod(coordinates, self.predictors)
        used, place = np.unique(column, return_inverse=True)
        theta = np.zeros((len(used), len(solutions), self.predictors))
        theta[place, level, predictor] = np.concatenate([[], *(each.values for each in solutions)])
        theta = (theta * self.scale.y_unit) @ blocks.to_outputs.T

        centred = np.reshape([each.intercept for each in solutions], (-1, 1))
        intercepts = self.y_means + self.scale.y_unit * centred
        if blocks.ends_in_intercepts:
            means = np.append(blocks.coding.kept_means, 1.0)[used]
            intercepts = intercepts + np.einsum("j,jlm->lm", means, theta)
        is_of_x = used < basis.shape[1]
        own = basis[:, used[is_of_x]]
        columns, rows = np.unique(own.indices, return_inverse=True)
        own = sparse.csc_array((own.data, rows, own.indptr), shape=(len(columns), own.shape[1]))
        by_column = theta[is_of_x].reshape(own.shape[1], intercepts.size)
        values = (own @ by_column).reshape(len(columns), *intercepts.shape)
        values /= moments.x_rms[columns, None, None]
        self._centre_levels(columns, values)
        if self.has_intercept:
            intercepts = intercepts - np.einsum("j,jlm->lm", moments.x_mean[columns], values)
        return columns, values.transpose(1, 0, 2), intercepts

    def _centre_levels(self, columns: Ints, values: Floats) -> None:
        """Make the effects (d, L, M) of each categorical column's levels average 0 over the rows.

        A level unseen in the fit has effect 0, so it is then predicted as an average row.
        """
        categories = self.model.categories
        if categories is None or not self.model.standardize:
            return
        source = categories.source[columns]
        for categorical in np.unique(source[categories.is_indicator[columns]]):
            own = source == categorical
            shares = self.scale.moments.x_mean[columns[own]]
            values[own] -= np.einsum("j,jlm->lm", shares, values[own])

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
