"""Intervals from unpenalised refits: of all the columns, or else one for each variable."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special

from plus_py._util.parallel import run_lazily, with_progress
from plus_py._util.types import Floats, Ints
from plus_py.inference import controls
from plus_py.inference.controls import Chosen
from plus_py.inference.projections import for_each
from plus_py.inference.reading import Variables
from plus_py.inference.standard_errors import StandardErrors
from plus_py.inference.study import Study
from plus_py.inference.unpenalised import Unpenalised
from plus_py.losses.likelihood import Diagonal
from plus_py.problem.designs.gram_columns import GramColumns
from plus_py.problem.designs.protocol import RowDesign
from plus_py.tuning.task import Task

# Counts are flagged as overdispersed if the dispersion is above 1.25, with a p-value below 0.001.
_OVERDISPERSED = 1.25
_BY_CHANCE = 1e-3
_LEAST_WEIGHT = 1e-12  # the least share of its weight that a row keeps in a column's lasso


class Refitted(NamedTuple):
    """For k coefficients of one refit, standardised. Each array is (k,)."""

    estimate: Floats
    standard_error: Floats
    freedom: Floats
    widening: Floats
    projection_lam: Floats
    bias_factor: Floats
    flag: Any


class Answer(NamedTuple):
    """For one variable."""

    coefficients: Refitted
    columns: Ints  # those of its refit
    test: tuple[int, float, float] | None  # if it has several coefficients, as `joint_test`


def response_model(study: Study, variables: Variables) -> tuple[Chosen, bool]:
    """The model of y; and whether its columns were selected, or are all."""
    columns = np.flatnonzero(variables.has_coefficient)
    if np.count_nonzero(study.moments.x_rms[columns]) <= study.most_columns:
        fit = study.refit(columns)
        if not controls.separates_completely(study, fit):
            return Chosen(columns, fit), False
    return controls.for_the_response(study), True


def from_the_full_model(
    errors: StandardErrors, full: Chosen, variables: Variables, n_jobs: int | None, progress: bool
) -> list[Answer]:
    everyone = _coefficients(errors, full.fit, len(full.columns))
    places = [full.columns.searchsorted(targets) for targets in variables.targets]
    calls = [(errors, full, each) for each in places if len(each) > 1]
    found = run_lazily(_test_in_the_full_model, calls, n_jobs)
    tests = list(with_progress(found, progress and bool(calls), "Tests", len(calls), " variables"))
    return [
        Answer(
            Refitted(*(values[each] for values in everyone)),
            full.columns,
            tests.pop(0) if len(each) > 1 else None,
        )
        for each in places
    ]


def _test_in_the_full_model(errors: StandardErrors, full: Chosen, places: Ints) -> Any:
    return errors.joint_test(full.fit, places, errors.study.refit(np.delete(full.columns, places)))


def by_double_selection(
    task: Task,
    errors: StandardErrors,
    chosen: Chosen,
    variables: Variables,
    n_jobs: int | None,
    progress: bool,
) -> list[Answer]:
    # The columns' lassos weight each row by its information in the model of y.
    likelihood = errors.study.likelihood
    W = chosen.fit.W
    if isinstance(W, Diagonal):
        h = W.h
    else:  # for Cox regression, the expected events
        h = likelihood.w * likelihood.y - likelihood.pull(chosen.fit.linear)
    h = np.maximum(h / h.sum(), _LEAST_WEIGHT * likelihood.w)
    model = replace(task.model, sample_weight=h * len(h)) if task.loss else task.model
    work = _DoubleSelection(errors, chosen, 1 / float((h**2).sum()), task.request.engine)
    items = list(zip(variables.targets, variables.members, strict=True))
    return for_each(items, work, task.rows, model, n_jobs, progress)


@dataclass(frozen=True)
class _DoubleSelection:
    errors: StandardErrors
    chosen: Chosen
    effective_rows: float  # Kish's count, in the weights of the columns' lassos
    engine: str

    def __call__(self, chi: GramColumns, variable: tuple[Ints, Ints]) -> Answer:
        targets, own_group = variable
        study = self.errors.study
        others, levels = self._controls(chi, targets, own_group)
        columns = np.append(targets, others)
        fit = study.refit(columns)
        found = _coefficients(self.errors, fit, len(targets))
        bias_factor = self._bias_factors(cast(RowDesign, chi.design), fit, targets, own_group)
        flag = np.where(
            (found.flag == "") & self.chosen.has_hit_column_limit, "not sparse", found.flag
        )
        found = found._replace(projection_lam=levels, bias_factor=bias_factor, flag=flag)
        test = None
        if len(targets) > 1:
            test = self.errors.joint_test(fit, np.arange(len(targets)), study.refit(others))
        return Answer(found, columns, test)

    def _controls(self, chi: GramColumns, targets: Ints, own_group: Ints) -> tuple[Ints, Floats]:
        """The other columns of the refit, and the level of each target's lasso."""
        for_y = self.chosen.columns[~np.isin(self.chosen.columns, own_group)]
        most = self.errors.study.most_columns
        room = max(most - len(for_y) - len(targets) + 1, (most + 1) // 2)
        lassos = [
            controls.for_a_column(chi, j, own_group, self.effective_rows, room, self.engine)
            for j in own_group.tolist()
        ]
        columns, sizes, levels = (np.hstack(each) for each in zip(*lassos, strict=True))
        largest_first = dict.fromkeys(columns[np.argsort(-sizes)].tolist())
        largest_first.pop(self.chosen.separating, None)
        for_x = np.array([*largest_first][:room], dtype=np.intp)
        return np.union1d(for_y, for_x), levels[np.isin(own_group, targets)]

    def _bias_factors(
        self, design: RowDesign, fit: Unpenalised, targets: Ints, own_group: Ints
    ) -> Floats:
        """sqrt(n) times the largest correlation of another column with what the refit leaves."""
        directions = fit.directions(np.arange(len(targets)))
        weighted = np.array([fit.W.times(each) for each in directions])
        products = np.abs(design.correlate(weighted))
        products[:, own_group] = 0.0
        squares = (directions * weighted).sum(axis=1) * fit.W.size / self.effective_rows
        with np.errstate(divide="ignore", invalid="ignore"):
            return products.max(axis=1) / np.sqrt(squares)


def _coefficients(errors: StandardErrors, fit: Unpenalised, count: int) -> Refitted:
    """The estimates, standard errors and flags of a refit's first `count` coefficients."""
    widening = errors.widening(fit)
    is_overdispersed = (
        widening == 1 and not errors.is_robust and _is_overdispersed(errors.study, fit)
    )
    flag = np.full(count, "overdispersed" if is_overdispersed else "", dtype=object)
    has_few_rows = errors.rests_on_few_rows(fit, np.arange(count))
    flag[has_few_rows] = "few rows"
    flag[fit.is_separated[:count]] = "separated"
    flag[fit.is_dependent[:count]] = "collinear"
    is_determined = ~(fit.is_separated | fit.is_dependent)[:count]
    variances = errors.covariance(fit, np.arange(count)).diagonal()
    return Refitted(
        np.where(is_determined, fit.coef[:count], np.nan),
        np.sqrt(np.where(is_determined & ~has_few_rows & ~np.isnan(variances), variances, np.inf)),
        np.full(count, errors.freedom(fit), dtype=float),
        np.full(count, widening),
        np.zeros(count),
        np.zeros(count),
        flag,
    )


def _is_overdispersed(study: Study, fit: Unpenalised) -> bool:
    if not study.has_free_variance:
        return False
    dispersion = study.dispersion(fit)
    left = study.freedom_left(fit)
    return dispersion > _OVERDISPERSED and special.chdtrc(left, left * dispersion) < _BY_CHANCE
