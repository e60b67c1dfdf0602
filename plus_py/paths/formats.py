"""The formats of stored paths: plain arrays, one of which is a JSON header.

docs/saving.md describes them. A change to what is written needs a new version in `_VERSIONS`, and
the decoders must go on reading the old ones.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from plus_py._util.types import Floats
from plus_py.engine.smooth.objective import Objective, penalty_terms
from plus_py.engine.smooth.record import Cursor, Record
from plus_py.engine.state import StopReason
from plus_py.engine.turning_points import POINT, Trace
from plus_py.losses.cox import Cox, PartialLikelihood
from plus_py.losses.families import as_family, family_name, likelihood_of
from plus_py.losses.multinomial import Multinomial
from plus_py.losses.rowwise import Loss
from plus_py.paths.archive import Archive, TooLargeError, damaged
from plus_py.paths.core import PathCore
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.loss_core import LossCore
from plus_py.paths.smooth_core import SmoothCore, used_columns
from plus_py.penalties import L1, MCP, SCAD, Spline
from plus_py.problem.categories import label_text
from plus_py.problem.designs.dense import DenseDesign
from plus_py.problem.designs.protocol import Moments
from plus_py.problem.designs.sparse import SparseDesign
from plus_py.problem.designs.stacked import StackedDesign
from plus_py.problem.model import Model
from plus_py.problem.pieces import Pieces
from plus_py.problem.prepared import Scale
from plus_py.problem.survival import FollowUp

LINEAR_FORMAT = "plus_py.path"
SMOOTH_FORMAT = "plus_py.glm_path"
GRID_FORMAT = "plus_py.grid_path"
_VERSIONS = {LINEAR_FORMAT: 1, SMOOTH_FORMAT: 2, GRID_FORMAT: 1}

# The array that holds each field of POINT
_POINT_ARRAYS = {
    name: f"point_{name}"
    for name in ("lam", "bend", "df", "size", "nonpositive", "j", "side", "tied", "kind")
} | {"deviance": "point_mse"}
_WEIGHTS = ("sample_weight", "penalty_factor", "adaptive_weights", "counts")
_BY_COLUMN = ("to_user", "to_penalised", "x_mean", "x_rms", "correlation", *_WEIGHTS[1:3])
_SCALAR_OPTIONS = ("fit_intercept", "standardize", "ridge", "positive")

Arrays = Mapping[str, Any]


def encode_linear(core: LinearCore) -> dict[str, Any]:
    """The arrays that stand for a least squares path."""
    return _encode(core, core.trace, LINEAR_FORMAT, {})


def decode_linear(arrays: Arrays, origin: str) -> LinearCore:
    """The inverse of `encode_linear`. `origin` names the arrays in errors."""
    header = header_of(arrays, origin, LINEAR_FORMAT)
    with damage_reported(origin):
        return LinearCore(**decode_core(header, arrays))


def encode_smooth(core: SmoothCore) -> dict[str, Any]:
    """The arrays that store a `GLMPath`. A user-defined loss is not among them."""
    cursor = core.record.cursor
    header = {
        "ends_at_fold": cursor.is_fold,
        "reach": None if cursor.step_length == np.inf else cursor.step_length,
    }
    return {
        **encode_with_loss(core, SMOOTH_FORMAT, header),
        "point_intercept": core.record.intercepts,
        "last_x": cursor.x,
        "last_tangent": cursor.tangent,
    }


def decode_smooth(arrays: Arrays, origin: str, own_loss: Loss | None = None) -> SmoothCore:
    """The inverse of `encode_smooth`."""
    header = header_of(arrays, origin, SMOOTH_FORMAT)
    with damage_reported(origin):
        shared = decode_core(header, arrays)
        nodes = shared.pop("trace")
        used = used_columns(nodes)
        model, scale = shared["model"], shared["scale"]
        pieces, ridge = penalty_terms(model, scale)
        terms = pieces.take(used), ridge[used]
        objective = decode_objective(
            header, arrays, model, scale.moments, terms, len(used), own_loss
        )
        unknowns = objective.intercept + nodes.points["size"][-1] + 1
        cursor = Cursor(
            vector(arrays, "last_x", unknowns),
            vector(arrays, "last_tangent", unknowns),
            bool(header["ends_at_fold"]),
            float(header["reach"] or np.inf),
        )
        record = Record(nodes, vector(arrays, "point_intercept", len(nodes)), cursor)
        return SmoothCore(
            **shared,
            trace=nodes.take(record.listed),
            record=record,
            used=used,
            objective=objective,
            has_offset=bool(header["has_offset"]),
        )


def encode_with_loss(
    core: LossCore, format_name: str, own_header: dict[str, Any]
) -> dict[str, Any]:
    """The arrays of `_encode`, plus the family, y, the offset and the kept columns of X."""
    objective = core.objective
    likelihood = objective.likelihood
    header: dict[str, Any] = {
        "family": family_name(likelihood.family),
        "has_offset": core.has_offset,
        "gradient_size": objective.size,
        "curvature": objective.curvature,
        **own_header,
    }
    survival = {}
    if isinstance(likelihood, PartialLikelihood):
        header["ties"] = likelihood.family.ties
        follow_up = likelihood.follow_up
        header["strata"] = _plain_labels(follow_up.labels)
        header["in_days"] = follow_up.is_in_days
        survival = {"time": follow_up.time, "stratum": follow_up.stratum.astype(np.int64)}
        if follow_up.start is not None:
            survival["start"] = follow_up.start
    return {
        **survival,
        **_encode(core, core.nodes, format_name, header),
        **objective.design.arrays(),
        "y": likelihood.y,
        "offset": objective.offset,
    }


def decode_objective(
    header: dict[str, Any],
    arrays: Arrays,
    model: Model,
    moments: Moments,
    terms: tuple[Pieces, Floats],
    coordinates: int,
    own_loss: Loss | None,
) -> Objective:
    """The objective on the stored columns, given their penalty terms and coefficient count."""
    family = as_family(own_loss or header["family"], header.get("ties"))
    predictors = len(model.outputs or [None]) - isinstance(family, Multinomial)
    stacked_rows = length(arrays, ["y", "offset"])
    n = stacked_rows // predictors
    w = model.row_weights(n) / moments.n
    design: Any
    if "dense_columns" in arrays:
        if _shape(arrays, "dense_columns") != (coordinates // predictors, n):
            raise ValueError("its columns are not those that its turning points use")
        design = DenseDesign.from_arrays(arrays, w)
        design = StackedDesign(design, predictors) if model.outputs else design
    else:
        design = SparseDesign.from_arrays(arrays, np.tile(w, predictors))
        if len(design.mean) != coordinates:
            raise ValueError("its columns are not those that its turning points use")
    if len(w) * predictors != stacked_rows:
        raise ValueError("its weights are not those of its rows")
    y = vector(arrays, "y", stacked_rows)
    if isinstance(family, Multinomial):
        if not np.isin(y, np.arange(predictors + 1)).all():
            raise ValueError("its classes are inconsistent")
        y = np.eye(predictors + 1)[y[:n].astype(np.intp)]
    elif model.outputs:
        y = y.reshape(predictors, n).T
    return Objective(
        design,
        likelihood_of(family, y, w, _follow_up(header, arrays, n)),
        vector(arrays, "offset", stacked_rows),
        *terms,
        model.fit_intercept and not (model.outputs or isinstance(family, Cox)),
        float(header["gradient_size"]),
        float(header["curvature"]),
    )


def _plain_labels(labels: Any) -> list[str] | None:
    return None if labels is None else [label_text(label) for label in labels]


def _follow_up(header: dict[str, Any], arrays: Arrays, n: int) -> FollowUp | None:
    if header["family"] != "cox":
        return None
    stratum = vector(arrays, "stratum", n, np.int64)
    labels = None if header["strata"] is None else np.array(header["strata"])
    if not 0 <= stratum.min() <= stratum.max() < len(header["strata"] or [None]):
        raise ValueError("its strata are inconsistent")
    time = vector(arrays, "time", n)
    start = vector(arrays, "start", n) if "start" in arrays else None
    if start is not None and not (start < time).all():
        raise ValueError("its starts are not before its stops")
    return FollowUp(time, stratum, labels, bool(header.get("in_days")), start)


def format_of(arrays: Arrays, origin: str) -> str:
    """The name of the format that `arrays` claim to be in."""
    with damage_reported(origin):
        return str(json.loads(arrays["header"].tobytes())["format"])


def encode_trace(trace: Trace) -> dict[str, Any]:
    points = {array: trace.points[name].copy() for name, array in _POINT_ARRAYS.items()}
    return points | {"column": trace.column, "eta": trace.eta, "beta": trace.beta}


def decode_trace(arrays: Arrays) -> Trace:
    points = np.zeros(length(arrays, _POINT_ARRAYS.values()), POINT)
    for name, array in _POINT_ARRAYS.items():
        points[name] = vector(arrays, array, len(points), POINT[name])
    size = int(points["size"].sum())
    column = vector(arrays, "column", size, np.int32)
    return Trace(points, column, vector(arrays, "eta", size, np.int8), vector(arrays, "beta", size))


def _encode(
    core: PathCore, trace: Trace, format_name: str, own_header: dict[str, Any]
) -> dict[str, Any]:
    model = core.model
    moments = core.scale.moments
    kind = next(cls for cls in (L1, MCP, SCAD, Spline) if isinstance(model.penalty, cls))
    header = {
        "format": format_name,
        "version": _VERSIONS[format_name],
        "penalty": kind.__name__,
        "feature_names": core.names,
        "stop_reason": core.stop_reason.value,
        "engine": core.engine,
        "at_folds": core.at_folds,
        "n": moments.n,
        "y_mean": moments.y_mean,
        "y_rms": moments.y_rms,
        "y_unit": core.scale.y_unit,
        "distinct_y": core.scale.distinct_y,
        **{name: getattr(model, name) for name in _SCALAR_OPTIONS},
        **own_header,
    }
    return {
        "header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        **encode_trace(trace),
        **{name: getattr(moments, name) for name in ("x_mean", "x_rms", "correlation")},
        **{name: getattr(core.scale, name) for name in ("to_user", "to_penalised")},
        **{name: getattr(model, name) for name in _WEIGHTS if getattr(model, name) is not None},
        "knots": model.penalty.t,
        "curvatures": model.penalty.v,
    }


def header_of(arrays: Arrays, origin: str, format_name: str) -> dict[str, Any]:
    with damage_reported(origin):
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != format_name:
            raise ValueError(f"its format is {header['format']!r}")
        is_newer = header["version"] > _VERSIONS[format_name]
    if is_newer:
        raise ValueError(
            f"{origin} is in format version {header['version']}, but this plus_py reads "
            f"versions up to {_VERSIONS[format_name]}; upgrade plus_py to open it"
        )
    return header


def decode_core(header: dict[str, Any], arrays: Arrays, coordinates: int = 0) -> dict[str, Any]:
    """The fields of a `PathCore`. `coordinates` counts the solver's coefficients; 0 means p."""
    p = length(arrays, [name for name in _BY_COLUMN if name in arrays])
    names = header["feature_names"] and tuple(header["feature_names"])
    if names is not None and len(names) != p:
        raise ValueError("its column names are inconsistent")
    if _shape(arrays, "knots")[:-1] not in ((), (p,)):
        raise ValueError("its knots are inconsistent")
    trace = decode_trace(arrays)
    penalty = _penalty(header["penalty"], arrays["knots"], arrays["curvatures"])
    _require_consistent(trace, coordinates or p, penalty.t.shape[-1])
    moments = Moments(
        float(header["n"]),
        vector(arrays, "x_mean", p),
        vector(arrays, "x_rms", p),
        float(header["y_mean"]),
        float(header["y_rms"]),
        vector(arrays, "correlation", p),
    )
    distinct_y = header.get("distinct_y")
    scale = Scale(
        moments,
        float(header["y_unit"]),
        vector(arrays, "to_user", p),
        vector(arrays, "to_penalised", p),
        distinct_y and int(distinct_y),
    )
    options = {name: header[name] for name in _SCALAR_OPTIONS}
    options |= {name: arrays.get(name) for name in _WEIGHTS}
    return {
        "trace": trace,
        "scale": scale,
        "model": Model.checked(p, names, penalty, **options),
        "names": names,
        "stop_reason": StopReason(header["stop_reason"]),
        "engine": header["engine"],
        "at_folds": header["at_folds"],
        "source": None,
    }


def _require_consistent(trace: Trace, p: int, m: int) -> None:
    """Check the ranges of the stored indices, since the compiled engine does not."""
    points = trace.points
    if not (
        len(points)
        and (points["size"] >= 0).all()
        and (points["lam"] >= 0).all()
        and ((points["j"] >= -1) & (points["j"] < p) & (np.abs(points["side"]) <= 1)).all()
        and ((trace.column >= 0) & (trace.column < p)).all()
        and (np.abs(trace.eta.astype(int)) <= m).all()
    ):
        raise ValueError("its turning points are inconsistent")
    last = trace.turn(-1, p)
    if last.j >= 0 and abs(last.eta[last.j] + last.side) > m:
        raise ValueError("its last turning point is inconsistent")


def _shape(arrays: Arrays, name: str) -> tuple[int, ...]:
    """An array's shape. In a file, only the array's header is read."""
    return arrays.shape(name) if isinstance(arrays, Archive) else arrays[name].shape


def length(arrays: Arrays, names: Iterable[str]) -> int:
    """The common length of the named vectors. Raises ValueError if they differ."""
    shapes = {name: _shape(arrays, name) for name in names}
    lengths = set(shapes.values())
    if len(lengths) != 1 or len(min(lengths)) != 1:
        raise ValueError(f"these must be vectors of one length: {shapes}")
    return min(lengths)[0]


def vector(arrays: Arrays, name: str, length: int, dtype: Any = np.float64) -> Any:
    if _shape(arrays, name) != (length,) or not np.isfinite(vector := arrays[name]).all():
        raise ValueError(f"{name} is not {length} finite numbers")
    return vector.astype(dtype, casting="equiv")


def _penalty(kind: str, knots: Any, curvatures: Any) -> Spline:
    if kind == "Spline":
        return Spline(knots, curvatures)
    if kind == "L1":
        return L1()
    return {"MCP": MCP, "SCAD": SCAD}[kind](knots[..., -1])


@contextmanager
def damage_reported(origin: str) -> Iterator[None]:
    try:
        yield
    except TooLargeError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, OverflowError, RecursionError) as error:
        raise damaged(origin, error) from error
