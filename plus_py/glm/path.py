"""The result of `glm_path`."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from plus_py import certificate, tracing
from plus_py._types import Floats, Ints
from plus_py.curve import Curve, read_only
from plus_py.glm import following, lookup, nodes
from plus_py.glm.losses import Loss
from plus_py.glm.objective import Objective
from plus_py.glm.record import Record
from plus_py.lookup import first_visits
from plus_py.problem import Model, Scale, inputs
from plus_py.problem.pieces import Pieces
from plus_py.problem.source import Rows, as_rows, design_again
from plus_py.tracing import Request

# A step costs a thousand times what one of least squares does.
DEFAULT_MAX_STEPS = 1000
_DRAWN_POINTS = 300


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GLMPath(Curve):
    """A piecewise smooth path of solutions of (7.3), as `glm_path` returns it.

    It has the fields and look-up methods of `Path`. Its turning points are the changes of state,
    the folds inside a segment, and the end. A look-up solves (7.3) at the level asked for, so the
    path keeps y and a copy of the columns that it uses, in a pickle too.
    """

    _record: Record
    _objective: Objective  # of the columns in _used alone
    _used: Ints
    _has_offset: bool
    _last_solved: dict[bytes, Any] = field(default_factory=dict, init=False)

    @property
    def family(self) -> Loss:
        """The loss."""
        return self._objective.loss

    @cached_property
    def intercepts(self) -> Floats:
        """The intercepts (K + 1,) at the turning points."""
        centred = self._record.intercepts[self._record.listed]
        return read_only(centred - self.coefs @ self._scale.summary.x_mean)

    def coef(self, lam: ArrayLike) -> Floats:
        """The coefficients that solve (7.3), on the scale of X: shape (p,) or (L, p)."""
        solved, shape = self._solved(lam)
        coefs = np.zeros((len(solved), self.n_features))
        coefs[:, self._used] = solved[:, 2:] * self._scale.to_user[self._used]
        return coefs.reshape((*shape, self.n_features))

    def intercept(self, lam: ArrayLike) -> Floats:
        """The intercept: a number, or shape (L,)."""
        solved, shape = self._solved(lam)
        shift = (self._scale.to_user * self._scale.summary.x_mean)[self._used]
        return (solved[:, 0] - solved[:, 2:] @ shift).reshape(shape)[()]

    def predict(
        self,
        X: Any,
        lam: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        kind: Literal["response", "link"] = "response",
    ) -> Floats:
        """The fitted mean, or the linear predictor, for the m rows of X: shape (m,) or (L, m).

        `offset`, of shape (m,) or a number, is needed if the path was fitted with one.
        """
        if kind not in ("response", "link"):
            raise ValueError(f"kind must be 'response' or 'link'; got {kind!r}")
        if self._has_offset and offset is None:
            raise ValueError("the path was fitted with an offset: give the new rows' offset, or 0")
        linear = self._linear_predictor(X, lam)
        linear = linear + as_offset(offset, inputs.rows_like(X, linear.shape[-1]))
        return linear if kind == "link" else self.family.mean(linear)

    def deviance(self, lam: ArrayLike) -> Floats:
        """Twice the summed loss: a number, or shape (L,). For the Gaussian family it is the RSS."""
        solved, shape = self._solved(lam)
        return (2 * self.n_samples * solved[:, 1]).reshape(shape)[()]

    def df(self, lam: ArrayLike) -> Floats:
        """(5.10) with the loss's Hessian for Sigma, counting an intercept: a number, or (L,)."""
        levels, _ = self._levels(lam)
        df = [nodes.inertia_and_df(face, face.curvature(x))[1] for face, x in self._points(levels)]
        return np.array(df).reshape(np.shape(lam))[()]

    def extend(
        self,
        *,
        lam_min: float | None = None,
        lam_min_ratio: float | None = None,
        max_steps: int = DEFAULT_MAX_STEPS,
        max_active: int | None = None,
        at_folds: Literal["trace", "jump", "auto"] | None = None,
        progress: bool = False,
        X: Any = None,
        y: Any = None,
    ) -> "GLMPath":
        """As `Path.extend`. A path that changes to jumps starts again from lambda_max."""
        lam_min = 0.0 if lam_min is None and lam_min_ratio is None else lam_min
        request = Request.checked(
            lam_min, lam_min_ratio, max_steps, max_active, at_folds or self.at_folds, "reference",
            progress,
        )  # fmt: skip
        return self._extended(request, self._source_from(X, y))._warn_if_short()

    def verify(self, X: Any, y: Any) -> float:
        """The largest violation of (7.3) at the turning points and between them, from raw data.

        The points between are those at which the middle level of a segment is first reached.
        """
        rows, middles = as_rows(X, y), (self.lambdas[1:] + self.lambdas[:-1]) / 2
        inputs.as_rows(X, self.n_features, self.feature_names, keep_type=True)
        if len(rows.y) != len(self._objective.y):
            raise ValueError(f"X has {len(rows.y)} rows, but the fit had {len(self._objective.y)}")
        return certificate.largest_glm_violation(
            rows.table,
            self._model,
            lambda linear: -self.family.gradient(rows.y, linear + self._objective.offset),
            np.append(self.lambdas, middles),
            np.vstack([self.coefs.toarray(), self.coef(middles)]),
            np.append(self.intercepts, self.intercept(middles)),
        )

    def __getstate__(self) -> dict[str, Any]:
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        return state | {"_source": None, "_last_solved": {}}

    def _facts(self) -> dict[str, str]:
        return {"family": repr(self.family)} | super()._facts()

    def _outline(self) -> tuple[Floats, Ints, Floats]:
        lam = self._record.nodes.points["lam"]
        parts = min(16, 1 + _DRAWN_POINTS // len(lam))
        places = [(0, 1.0)] + [
            (k, i / parts)
            for k in range(1, len(lam))
            for i in range(parts if lam[k] == lam[k - 1] else 1, parts + 1)
        ]
        levels, coefs = np.empty(len(places)), np.zeros((len(places), len(self._used)))
        with np.errstate(all="ignore"):
            for i, (k, share) in enumerate(places):
                levels[i] = (1 - share) * lam[k - 1] + share * lam[k]
                face, x = lookup.solve_at(
                    self._objective, self._used, self._record, k, share, levels[i]
                )
                coefs[i, face.A] = x[face.first : -1]
        drawn = coefs.any(axis=0)
        return levels, self._used[drawn], (coefs * self._scale.to_user[self._used])[:, drawn]

    def _levels(self, lam: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        _, shape = self._locate(lam)
        return inputs.as_levels(lam).reshape(-1), shape

    def _points(self, levels: Floats) -> Any:
        places = first_visits(self._record.nodes.points["lam"], levels)
        for k, share, level in zip(*places, levels, strict=True):
            yield lookup.solve_at(self._objective, self._used, self._record, k, share, level)

    def _solved(self, lam: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """For each level a row of the intercept, the mean loss and the used coefficients."""
        levels, shape = self._levels(lam)
        solved = self._last_solved.get(levels.tobytes())
        if solved is None:  # coef and intercept are usually asked for together
            solved = np.zeros((len(levels), 2 + len(self._used)))
            with np.errstate(all="ignore"):
                for row, (face, x) in zip(solved, self._points(levels), strict=True):
                    row[: face.first], row[2 + face.A] = x[: face.first], x[face.first : -1]
                    row[1] = self._objective.mean_loss(face.linear(x))
            self._last_solved.clear()
            self._last_solved[levels.tobytes()] = solved
        return solved, shape

    def _extended(self, request: Request, source: Rows) -> Self:
        design: Any = design_again(source, self._model, self._scale.summary, self.feature_names)
        pieces, ridge = penalty_terms(self._model, self._scale)
        objective = replace(self._objective, design=design, pieces=pieces, ridge=ridge)
        record, to_do = self._record, request
        if request.at_folds == "jump" and not self._is_jumping:
            record = _restarted(objective, record)
        if request.at_folds == "auto" and self._is_jumping:
            to_do = request.by_jumps()
        longer = traced(objective, record, to_do, self.n_samples) | {"at_folds": request.at_folds}
        return replace(self, **longer, _source=source)


def as_offset(offset: Any, table: inputs.Table) -> Floats:
    """One number for each row."""
    values = 0.0 if offset is None else offset
    values = np.full(table.values.shape[0], values) if np.ndim(values) == 0 else values
    return inputs.as_row_values(values, "offset", table).copy()


def penalty_terms(model: Model, scale: Scale) -> tuple[Pieces, Floats]:
    """The pieces and the ridge (p,), for columns of mean square 1."""
    ratio = np.where(scale.to_user > 0, scale.to_penalised * scale.to_user, 1.0)
    r = np.ones(1) if model.standardize else ratio
    r = r if model.adaptive_weights is None else r * model.adaptive_weights
    factor = np.ones(1) if model.penalty_factor is None else model.penalty_factor
    return Pieces.of(model.penalty, factor, r, model.positive), model.ridge * ratio**2


def _restarted(objective: Objective, record: Record) -> Record:
    """The record of the first node alone."""
    eta = record.nodes.turn(0, objective.p).eta
    return Record.starting_at(following.origin(objective, eta)[1])


def traced(objective: Objective, record: Record, request: Request, n: float) -> dict[str, Any]:
    """The fields of the path that continues `record`."""
    frame = (float(record.nodes.points["lam"][0]), 1.0, n, objective.p)
    # Trial steps may overflow. What is kept has been checked.
    with tracing.progress_bar(request, 1.0) as report, np.errstate(all="ignore"):
        record, reason = record.continued(objective, request.limits(*frame), report)
        if request.at_folds == "auto" and reason in tracing.LEFT_TO_JUMPS:
            limits = request.by_jumps().limits(*frame)
            jumped, jumped_reason = _restarted(objective, record).continued(
                objective, limits, report
            )
            if jumped.nodes.lowest <= record.nodes.lowest:
                record, reason = jumped, jumped_reason
    used = np.union1d(record.nodes.column, [0]).astype(np.intp)
    return {
        "_trace": record.nodes.take(np.flatnonzero(record.listed)),
        "stop_reason": reason,
        "at_folds": request.at_folds,
        "_record": record,
        "_objective": objective.take(used),
        "_used": used,
    }
