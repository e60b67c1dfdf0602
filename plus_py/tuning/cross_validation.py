"""Cross-validation with no grid: the held-out error is piecewise quadratic in lambda."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from plus_py._util.pickling import Versioned, fields_of
from plus_py._util.types import Floats
from plus_py.engine.request import DEFAULT_MAX_STEPS, Request
from plus_py.exceptions import LevelNotReachedError, warn
from plus_py.fitting.arguments import model_from
from plus_py.fitting.continuing import has_jumped_unasked, jump_notice, reach
from plus_py.fitting.linear import fit_linear
from plus_py.paths.base import core_of
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.path import Path
from plus_py.paths.piecewise import Piecewise, visits
from plus_py.penalties import DEFAULT_PENALTY, Spline
from plus_py.plotting.curves import plot_cross_validation
from plus_py.problem import inputs
from plus_py.problem.model import Model
from plus_py.problem.source import Rows, as_rows
from plus_py.stats.closer_fits import closer_fit
from plus_py.tuning import splits
from plus_py.tuning.by_rule import looked_ahead
from plus_py.tuning.splits import Split, make_splits, run_all, shares_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The splits are traced to lambda_max / 4, then to 0.6 of the last level each round, and from
# lambda_max / 1000 straight to 0.
_FIRST = 0.25
_NEXT = 0.6
_LAST = 1e-3
# The minimum is clearly passed at this share of its level, if the error is a standard error up.
PASSED = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Versioned):
    """The held-out mean squared error of one penalty, at every level down to `lowest`.

    Attributes
    ----------
    penalty : Spline
    path : Path
        On all the rows. For the best penalty it reaches `lam`.
    short_folds : tuple of int
        The folds whose paths stopped above the level asked of them. The curve ends where they do.
    jumped_folds : tuple of int
        The folds whose main branch outran `max_steps`, and which went on by jumps.
    candidates : tuple of CrossValidation
        Of several penalties, the result for each in the order given.
    """

    penalty: Spline
    path: Path
    short_folds: tuple[int, ...]
    jumped_folds: tuple[int, ...]
    _curves: tuple[Piecewise, ...]  # of each split, with y and lambda in units of _unit
    _weights: Floats
    _mean: Piecewise
    _unit: float
    candidates: tuple["CrossValidation", ...] = ()

    @property
    def lam(self) -> float:
        """The level with the least error; of equals, the highest."""
        return self._mean.minimum() * self._unit

    @property
    def lam_1se(self) -> float:
        """The highest level whose error is within one standard error of the least."""
        level = np.array([self._mean.minimum()])
        bound = self._mean(level)[0] + self._standard_error(level)[0]
        found = self._mean.affine(shift=-bound).first_negative()
        return max(self.lam, found[1] * self._unit if found else 0.0)

    @property
    def lowest(self) -> float:
        """The lowest level that every fold reached."""
        return float(self._mean.low[-1] * self._unit)

    def error(self, lam: ArrayLike) -> Floats:
        """The weighted mean squared error over all held-out rows: a number, or shape (L,)."""
        return self._at(self._mean, lam)

    def standard_error(self, lam: ArrayLike) -> Floats:
        """The standard error of `error`, from its spread over the folds."""
        return self._at(self._standard_error, lam)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the error with a band of one standard error, and mark `lam` and `lam_1se`."""
        return plot_cross_validation(self, ax)

    def __repr__(self) -> str:
        return (
            f"CrossValidation(penalty={self.penalty!r}, folds={len(self._curves)}, "
            f"lam={self.lam:.4g}, lam_1se={self.lam_1se:.4g}, error={self.error(self.lam):.4g})"
        )

    def _at(self, function: Any, lam: ArrayLike) -> Floats:
        levels = inputs.as_levels(lam)
        if (levels < self.lowest).any():
            raise LevelNotReachedError(
                f"lam={levels.min():.6g} is below the lowest level that every fold reached, "
                f"{self.lowest:.6g}; cross-validate with a lower lam_min"
            )
        return (function(levels.reshape(-1) / self._unit) * self._unit**2).reshape(levels.shape)[()]

    def _standard_error(self, levels: Floats) -> Floats:
        return splits.standard_error(np.array([c(levels) for c in self._curves]), self._weights)

    def _to_plain(self) -> dict[str, Any]:
        curves = [fields_of(curve) for curve in self._curves]
        return fields_of(self) | {"_curves": curves, "_mean": fields_of(self._mean)}

    @classmethod
    def _from_plain(cls, plain: dict[str, Any], version: int) -> dict[str, Any]:
        def curve(stored: Any) -> Piecewise:
            return Piecewise(**stored) if version else Piecewise(*stored.slots)

        return plain | {
            "_curves": tuple(map(curve, plain["_curves"])),
            "_mean": curve(plain["_mean"]),
        }


def cross_validate(
    X: Any,
    y: Any,
    penalty: Spline | str | Sequence[Spline | str] = DEFAULT_PENALTY,
    *,
    cv: Any = 10,
    groups: ArrayLike | None = None,
    seed: Any = 0,
    lam_min: float | None = None,
    n_jobs: int | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    fit_intercept: bool = True,
    standardize: bool = True,
    sample_weight: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    adaptive_weights: ArrayLike | None = None,
    ridge: float = 0.0,
    positive: bool = False,
    at_folds: Literal["trace", "jump", "auto"] = "trace",
    engine: Literal["auto", "compiled", "reference"] = "auto",
) -> CrossValidation:
    """Minimise the held-out squared error exactly over lambda. Each fold is standardised anew.

    Parameters
    ----------
    X : array_like, data frame or sparse matrix of shape (n, p)
    y : array_like of shape (n,)
    penalty : Spline or str, or a sequence of them to choose among
    cv : int, splitter or iterable of (train, test), default 10
        A number gives that many random folds, of whole `groups` if there are any.
    groups : array_like of shape (n,), optional
    seed : int, default 0
        For the random folds.
    lam_min : float, optional
        The lowest level to consider. By default the folds' paths are extended until the minimum
        is clearly passed: to 0.7 of its level or less, and an error one standard error higher.
        They go further if a fit on all rows proves that a lower error is to be had there.
    n_jobs : int, optional
        As in joblib, whose active backend runs the folds.
    max_steps : int, default 20000
        The budget of each fold's main branch. A fold that outruns it goes on by jumps, with the
        same budget. The other parameters are those of `plus_path`.

    Returns
    -------
    CrossValidation
        Of the penalty with the least error.

    Warns
    -----
    PathWarning
        Once, if any path fell short or went on by jumps.
    """
    arguments = locals()
    rows = as_rows(X, y)
    request = Request.from_arguments(arguments)
    penalties = [penalty] if isinstance(penalty, Spline | str) else list(penalty)
    models = [model_from(rows, arguments | {"penalty": each}) for each in penalties]
    if not models:
        raise ValueError("penalty must hold at least one penalty")
    held_out = make_splits(cv, rows, groups, models[0].row_weights(len(rows.y)), seed)
    return best_of(rows, models, held_out, request, n_jobs)


def best_of(
    rows: Rows,
    models: Sequence[Model],
    held_out: Sequence[Split],
    request: Request,
    n_jobs: int | None,
) -> CrossValidation:
    """`cross_validate` for checked arguments."""
    results = [_validate(rows, model, held_out, request, n_jobs) for model in models]
    i = int(np.argmin([_least_root_error(result) for result in results]))
    path = reach(core_of(results[i].path), results[i].lam, request)
    best = results[i] = replace(results[i], path=Path(path))
    notes = [path.shortfall if path.lowest > best.lam else None, jump_notice(path, request)]
    for result in results:
        where = f" with {result.penalty!r}" if len(results) > 1 else ""
        if result.jumped_folds:
            notes.append(
                f"folds {list(result.jumped_folds)}{where} outran max_steps={request.max_steps} "
                "on the main branch and went on by jumps"
            )
        if result.short_folds:
            notes.append(
                f"folds {list(result.short_folds)}{where} fell short, so the curve ends at lambda "
                f"= {result.lowest:.6g} and its minimum may lie lower; raise max_steps or gamma"
            )
    if any(notes):
        warn("; ".join(filter(None, notes)))
    return replace(best, candidates=tuple(results))


def _validate(
    rows: Rows, model: Model, held_out: Sequence[Split], request: Request, n_jobs: int | None
) -> CrossValidation:
    start = fit_linear(rows, model, request.down_to_share(1.0))
    unit = start.scale.y_unit
    weights = shares_of(held_out)
    level = _FIRST * start.lam_max if request.lam_min is None else request.lam_min
    paths: Sequence[LinearCore | None] = [None] * len(held_out)
    ahead = None
    while True:
        calls = [
            (path, rows, model, split, request, level, unit)
            for path, split in zip(paths, held_out, strict=True)
        ]
        traced, curves = zip(*run_all(_trace_split, calls, n_jobs), strict=True)
        result = CrossValidation(
            model.penalty,
            Path(start),
            tuple(i for i, path in enumerate(traced) if path.lowest > level),
            tuple(i for i, path in enumerate(traced) if has_jumped_unasked(path, request)),
            curves,
            weights,
            Piecewise.mixture(curves, weights).above((request.lam_min or 0.0) / unit),
            unit,
        )
        if request.lam_min is not None or result.short_folds or not result.lowest:
            return result
        if _minimum_is_passed(result):
            ahead = ahead or looked_ahead(start, request)
            closer = closer_fit(ahead, _least_root_error(result))
            if closer is None or result.lowest <= PASSED * closer.lam:
                return result
        paths = traced
        level = _NEXT * result.lowest if level > _LAST * start.lam_max else 0.0


def _least_root_error(result: CrossValidation) -> float:
    return float(np.sqrt(np.maximum(result.error(result.lam), 0)))


def _minimum_is_passed(result: CrossValidation) -> bool:
    bound = result.error(result.lam) + result.standard_error(result.lam)
    return bool(result.lowest <= PASSED * result.lam and result.error(result.lowest) > bound)


def _trace_split(
    path: LinearCore | None,
    rows: Rows,
    model: Model,
    split: Split,
    request: Request,
    level: float,
    unit: float,
) -> tuple[LinearCore, Piecewise]:
    """A split's path down to `level`, and its held-out error with y and lambda over `unit`."""
    if path is None:
        path = fit_linear(rows, split.model(model), request.down_to(level))
    path = reach(path.holding(rows), level, request, request.max_steps)
    parts = visits(path.lambdas / unit)
    ends = np.concatenate([np.maximum(parts.step - 1, 0), parts.step])
    entries, owner = path.trace.entries_of(ends)
    used, column = np.unique(path.trace.column[entries], return_inverse=True)
    coefs = np.zeros((len(ends), len(used)))
    coefs[owner, column] = path.user_beta[entries]
    moments = path.scale.moments
    X = rows.table.values[:, used][split.test]
    X = (X if isinstance(X, np.ndarray) else X.toarray()) - moments.x_mean[used]
    before, after = np.split((rows.y[split.test] - moments.y_mean - coefs @ X.T) / unit, 2)
    w = split.test_weight / (split.test_weight.sum() or 1.0)
    return path.holding(None), Piecewise.along(
        parts, before**2 @ w, after**2 @ w, (after - before) ** 2 @ w
    )
