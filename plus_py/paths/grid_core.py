"""The core of a grid path: solutions at given levels, and the means to solve between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from plus_py._util.threads import Team
from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.grid import driver
from plus_py.engine.grid.levels import WIDEST_STEP, down_to, with_steps_between
from plus_py.engine.grid.origin import to_tolerance
from plus_py.engine.grid.problem import GridProblem, Solution
from plus_py.engine.grid.record import GridRecord
from plus_py.engine.grid.tolerances import DEFAULT_TOL, NEAR
from plus_py.engine.request import Request
from plus_py.engine.running import progress_bar
from plus_py.engine.smooth.face import Curvature, Face
from plus_py.engine.smooth.nodes import degrees_of_freedom, nonpositive_count
from plus_py.engine.smooth.objective import Objective, penalised_over_standardised, penalty_terms
from plus_py.engine.state import StopReason
from plus_py.engine.turning_points import Trace
from plus_py.exceptions import LevelNotReachedError, warn
from plus_py.losses.rowwise import Gaussian
from plus_py.paths.advice import ADVICE
from plus_py.paths.core import read_only
from plus_py.paths.lookup import SAME_LEVEL
from plus_py.paths.loss_core import LossCore
from plus_py.problem.designs.protocol import RowDesign
from plus_py.problem.designs.sparse import SparseDesign
from plus_py.problem.pieces import Pieces
from plus_py.problem.source import Rows, Source

_AT_THRESHOLD = 100  # a gradient within 100 tolerances of its threshold counts as on it


@dataclass(frozen=True, eq=False, repr=False)
class GridCore(LossCore):
    """The inside of a `GridPath`. Its `trace` holds the nodes that `record` lists.

    For least squares the engine's y is centred and divided by `scale.y_unit`. The levels in
    `record`, `origin_level` and each `Solution` are in that unit too. Here each of the solver's
    blocks and coordinates is one column of X; `BlockCore` overrides the methods that assume so.
    """

    record: GridRecord
    tol: float
    origin_level: float  # lambda_max
    steepest: float  # the null model's largest gradient
    is_near: Bools  # (p,) whether the column has come near to entering
    kept: Ints  # the columns of `objective`: all near ones, or just one before `with_columns`
    # coef and intercept are usually asked for together.
    _last_solved: dict[bytes, list[Solution]] = field(default_factory=dict, init=False)

    @property
    def nodes(self) -> Trace:
        return self.record.nodes

    @property
    def lam_max(self) -> float:
        return self.origin_level * self.scale.y_unit

    @property
    def floor(self) -> float:
        """The level below which every column's threshold is under the default tolerance."""
        pieces, _ = self.terms()
        highest_threshold = float((pieces.factor * pieces.r).max()) or 1.0
        scale = min(self.origin_level, self.steepest / highest_threshold)
        return DEFAULT_TOL * scale * self.scale.y_unit

    @property
    def is_least_squares(self) -> bool:
        return type(self.family) is Gaussian

    @property
    def shortfall(self) -> str | None:
        if self.stop_reason not in ADVICE:
            return None
        advice = ADVICE[self.stop_reason]
        if self.stop_reason is StopReason.MAX_STEPS:
            advice = "max_steps levels were added; raise it, or call path.extend() again"
        return f"the path stopped at lambda = {self.lowest:.6g}: {advice}"

    @cached_property
    def intercepts(self) -> Floats:
        centred = self._on_the_scale_of_y(self.record.intercepts[self.record.listed])
        return read_only(centred - self.coefs @ self.centres)

    @property
    def convex(self) -> Bools:
        return self.is_minimiser(self.lambdas)

    def is_minimiser(self, levels: Floats) -> Bools:
        """(L,) Whether Q is positive definite."""
        if not self.objective.pieces.is_concave:
            return np.ones(len(levels), dtype=bool)
        return np.array([not nonpositive_count(*each) for each in self._faces(levels)])

    def coef(self, levels: Floats) -> Floats:
        return self.fits_of(self.solved(levels))[0]

    def intercept(self, levels: Floats) -> Floats:
        return self.fits_of(self.solved(levels))[1]

    def fits_of(self, solutions: Sequence[Solution]) -> tuple[Floats, Floats]:
        """The coefficients (L, p) and the intercepts (L,) on the scale of X and y."""
        coefs = np.zeros((len(solutions), self.p))
        shifts = np.zeros(len(solutions))
        centres = self.centres
        for k, (_, _, columns, values, _) in enumerate(solutions):
            coefs[k, columns] = values * self.scale.to_user[columns]
            shifts[k] = (coefs[k, columns] * centres[columns]).sum()
        centred = self._on_the_scale_of_y(np.array([each.intercept for each in solutions]))
        return coefs, centred - shifts

    def terms(self) -> tuple[Pieces, Floats]:
        """The pieces and the ridge of all the blocks."""
        return penalty_terms(self.model, self.scale)

    def coordinates_of(self, blocks: Ints) -> Ints:
        return blocks

    def blocks_of(self, coordinates: Ints) -> Ints:
        return coordinates

    def can_vary(self) -> Bools:
        """For each block, whether it has a column that is not constant."""
        return self.scale.moments.x_rms > 0

    def listed(self, record: GridRecord) -> Trace:
        """The `trace` that goes with this record."""
        return record.trace

    def with_record(self, record: GridRecord, **changes: Any) -> Self:
        return replace(self, record=record, trace=self.listed(record), **changes)

    def mean_loss(self, levels: Floats) -> Floats:
        unit = self.scale.y_unit
        return np.array([each.mean_loss for each in self.solved(levels)]) * unit * unit

    def sizes(self, levels: Floats) -> Ints:
        return np.array([len(each.columns) for each in self.solved(levels)], dtype=np.intp)

    def df(self, levels: Floats) -> Floats:
        if not (self.model.ridge or self.objective.pieces.v.any()):
            return self.sizes(levels).astype(np.float64) + self.objective.intercept
        return np.array([degrees_of_freedom(*each) for each in self._faces(levels)])

    def linear_at(self, level: float) -> Floats:
        problem, solution = self._with_its_problem(self.solved(np.array([level]))[0])
        return problem.linear(solution)

    def correlations_at_threshold(self, level: float) -> Floats:
        """Sigma of the columns that are active at this level, or could be with no change of fit."""
        problem, solution = self._with_its_problem(self.solved(np.array([level]))[0])
        gradient = problem.objective.gradient(problem.pull(solution))
        errors = problem.penalty.violations(solution.beta(problem.p), gradient, solution.lam)
        columns = np.flatnonzero(errors >= -_AT_THRESHOLD * problem.tolerance)
        if not len(columns):
            return np.empty((0, 0))
        Sigma = problem.objective.design.view(columns).gram(np.arange(len(columns)))
        varies = Sigma.diagonal() > 0
        return Sigma[np.ix_(varies, varies)]

    def extended(self, request: Request, source: Source | None = None) -> Self:
        unit = self.scale.y_unit
        lam_min = request.limits(self.origin_level, self.scale).lam_min * unit
        levels = down_to(lam_min, self.lambdas, self.lam_max, self.floor)
        longer = self.continued(
            levels[: request.max_steps], self.rows_of(source), request.max_active, request.progress
        )
        if len(levels) > request.max_steps and longer.stop_reason is StopReason.LAM_MIN:
            return replace(longer, stop_reason=StopReason.MAX_STEPS)
        return longer

    def continued(
        self,
        levels: Floats,
        rows: Rows,
        max_active: int | None = None,
        progress: bool = False,
        design: RowDesign | None = None,
        in_short_steps: bool = True,
    ) -> Self:
        """This path, continued to these falling levels, which must be below its lowest.

        No columns of X are copied; `with_columns` does that. Pass the `design` of `rows` if known.
        With `in_short_steps`, extra levels are solved between any two that are far apart.
        """
        if not len(levels):
            return self.holding(rows)
        unit = self.scale.y_unit
        start = self.record.solution(-1)
        wanted = levels / unit
        steps = wanted
        if in_short_steps:
            steps = with_steps_between(start.lam, wanted, self.floor / unit)
        is_near = self.is_near.copy()
        with Team(rows.entries), progress_bar(progress, unit, "Grid", " levels") as report:
            problem = self.problem_on(design or cast(RowDesign, self.design_on(rows)))
            offered = driver.solutions(problem, self.engine, start, steps, is_near)
            most = np.inf if max_active is None else max_active
            solved, reason = driver.gather(
                offered, lambda each: most < np.inf and problem.active_blocks(each) > most, report
            )
        record = self.record
        if solved:
            is_listed = np.isin(steps[: len(solved)], wanted)
            record = GridRecord.joined([record, GridRecord.of(solved, is_listed, problem.penalty)])
        record = record.head(int(record.listed[-1]) + 1)
        finished = StopReason.LAM_MIN if levels[-1] else StopReason.LEAST_SQUARES
        return self.with_record(
            record, stop_reason=reason or finished, source=rows, is_near=is_near
        )

    def with_columns(self, design: RowDesign | None = None) -> Self:
        """This path with a copy of the columns that came near to entering; all, if X is sparse."""
        return self if self._has_its_columns else self.sharing_columns([self], design)[0]

    @classmethod
    def sharing_columns(cls, paths: Sequence[Self], design: RowDesign | None = None) -> list[Self]:
        """`with_columns` for paths on the same rows and weights, with one copy for all."""
        first = paths[0]
        design = design or cast(RowDesign, first.design_on(first.rows_of(None)))
        is_kept = np.any([path.is_near for path in paths], axis=0) | isinstance(
            design, SparseDesign
        )
        for path in paths:
            is_kept[path.blocks_of(path.nodes.column)] = True
        is_kept[0] = True  # so that there is one
        kept = np.flatnonzero(is_kept)
        with Team(len(kept) * len(first.objective.w)):
            copied = design.take(first.coordinates_of(kept))
        return [cls._keeping(path, copied, is_kept) for path in paths]

    def _keeping(self, design: RowDesign, is_kept: Bools) -> Self:
        kept = np.flatnonzero(is_kept)
        objective = self._objective_in(design, kept)
        return replace(self, objective=objective, is_near=is_kept, kept=kept)

    def for_keeping(self) -> Self:
        return self.with_columns().holding(None)

    def solved(self, levels: Floats) -> list[Solution]:
        """The solutions at L levels. A level not stored is solved from the stored one above it."""
        if known := self._last_solved.get(levels.tobytes()):
            return known
        lam = levels / self.scale.y_unit
        stored = self.record.levels
        below = np.searchsorted(-stored, -lam * (1 + SAME_LEVEL)).clip(max=len(stored) - 1)
        is_between = (stored[below] < lam * (1 - SAME_LEVEL)) & (lam < self.origin_level)
        solved = [self.record.solution(k) for k in below.tolist()]
        between = self._solved_between(np.unique(lam[is_between])[::-1])
        for i in np.flatnonzero(is_between):
            solved[i] = between[lam[i]]
        # Above lambda_max the solution is the null model, whichever node is next below.
        for i in np.flatnonzero(lam >= self.origin_level):
            solved[i] = self.record.solution(0)
        self._last_solved.clear()
        self._last_solved[levels.tobytes()] = solved
        return solved

    @property
    def _has_its_columns(self) -> bool:
        return np.array_equal(np.flatnonzero(self.is_near), self.kept)

    def _on_the_scale_of_y(self, intercepts: Floats) -> Floats:
        """The solver's intercepts, which are those for centred columns."""
        if not self.is_least_squares:
            return intercepts
        return self.scale.moments.y_mean + self.scale.y_unit * intercepts

    def _objective_in(self, design: RowDesign, blocks: Ints) -> Objective:
        """The objective in these sorted blocks, whose columns are `design`."""
        pieces, ridge = self.terms()
        return replace(
            self.objective, design=design, pieces=pieces.take(blocks), ridge=ridge[blocks]
        )

    def problem_on(self, design: RowDesign, blocks: Ints | None = None) -> GridProblem:
        """The problem in these sorted blocks of the whole `design`; by default in all blocks."""
        if blocks is None:
            blocks = np.arange(len(self.is_near))
        else:
            design = design.take(self.coordinates_of(blocks))
        return self.problem_of(self._objective_in(design, blocks), blocks)

    def problem_of(self, objective: Objective, blocks: Ints) -> GridProblem:
        units = penalised_over_standardised(self.scale)[blocks]
        return self.to_tolerance(objective, np.arange(len(blocks) + 1), units)

    def to_tolerance(self, objective: Objective, starts: Ints, units: Floats) -> GridProblem:
        return to_tolerance(objective, starts, self.tol, self.origin_level, self.steepest, units)

    @cached_property
    def _kept_problem(self) -> GridProblem:
        return self.problem_of(self.objective, self.kept)

    @cached_property
    def _kept_coordinates(self) -> Ints:
        return self.coordinates_of(self.kept)

    def _whole_problem(self) -> GridProblem:
        return self.problem_on(cast(RowDesign, self.design_on(self.rows_of(None))))

    def _in_kept(self, solution: Solution) -> Solution:
        return solution._replace(columns=self._kept_coordinates.searchsorted(solution.columns))

    def _with_its_problem(self, solution: Solution) -> tuple[GridProblem, Solution]:
        """A problem that has the solution's columns, and the solution in its numbering."""
        if np.isin(solution.columns, self._kept_coordinates).all():
            return self._kept_problem, self._in_kept(solution)
        return self._whole_problem(), solution

    def _faces(self, levels: Floats) -> Iterator[tuple[Face, Curvature]]:
        for each in self.solved(levels):
            problem, solution = self._with_its_problem(each)
            record = GridRecord.of([solution], np.ones(1, dtype=bool), problem.penalty)
            face = Face(problem.objective, record.nodes.turn(0, problem.p).eta)
            intercept = [solution.intercept] * face.first
            x = np.concatenate([intercept, solution.beta(problem.p)[face.A], [solution.lam]])
            yield face, face.curvature(x)

    def _solved_between(self, levels: Floats) -> dict[float, Solution]:
        """At falling levels on the engine's scale, none of which is stored."""
        found: list[Solution] = []
        for run in self._runs(levels):
            start = self.record.solution(self._node_above(run[0]))
            solved = []
            if self._has_its_columns:
                solved = self._solve(self._kept_problem, self._in_kept(start), run)
            is_proved = bool(solved) and all(map(self._holds_on_the_other_columns, solved))
            if is_proved or (solved and self.source is None):
                kept = self._kept_coordinates
                found += [each._replace(columns=kept[each.columns]) for each in solved]
            else:
                found += self._solve(self._whole_problem(), start, run)
            if self.source is None and not is_proved:
                warn(
                    f"at lam={run[0] * self.scale.y_unit:.6g}, between the levels of this stored "
                    "path, the solution is checked only on the columns that came near to entering, "
                    "and may be wrong. To solve on all the columns, look it up on "
                    "path.extend(X=X, y=y, lam_min_ratio=1)"
                )
        return {each.lam: each for each in found}

    def _runs(self, levels: Floats) -> list[Floats]:
        """Split levels into warm-started runs. With a concave penalty each level is its own run."""
        is_apart = (levels[1:] < WIDEST_STEP * levels[:-1]) | self.objective.pieces.is_concave
        return np.split(levels, np.flatnonzero(is_apart) + 1) if len(levels) else []

    def _node_above(self, lam: float) -> int:
        return int(np.count_nonzero(self.record.levels > lam)) - 1

    def _solve(self, problem: GridProblem, start: Solution, levels: Floats) -> list[Solution]:
        unused = np.zeros(problem.objective.p, dtype=bool)
        with Team(problem.p * len(problem.objective.w)):
            offered = driver.solutions(problem, self.engine, start, levels, unused)
            solved, reason = driver.gather(offered)
        if reason:
            level = levels[len(solved)] * self.scale.y_unit
            raise LevelNotReachedError(
                f"no solution was found at lam={level:.6g}: {ADVICE[reason]}"
            )
        return solved

    def _holds_on_the_other_columns(self, solution: Solution) -> bool:
        """Whether a solution on the kept columns provably leaves all the other columns at 0.

        At the stored solutions above and below, the other columns' gradients are under `NEAR` of
        their thresholds, and so also on the line between those two residuals (`pull`). By
        Cauchy-Schwarz, a gradient moves by at most this residual's distance from that line.
        """
        is_other = ~self.is_near & self.can_vary()
        if not is_other.any():
            return True
        k = self._node_above(solution.lam)
        above, below = (self._in_kept(self.record.solution(i)) for i in (k, k + 1))
        pull = self._kept_problem.pull
        share = (above.lam - solution.lam) / (above.lam - below.lam)
        off_the_chord = pull(solution) - (1 - share) * pull(above) - share * pull(below)
        w = self.objective.w
        distance = np.sqrt((off_the_chord[w > 0] ** 2 / w[w > 0]).sum())
        pieces, _ = self.terms()
        least_threshold = np.broadcast_to(pieces.factor * pieces.r, len(is_other))[is_other].min()
        return bool(distance <= (1 - NEAR) * solution.lam * least_threshold)
