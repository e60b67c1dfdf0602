"""The formats of stored paths: plain arrays, one of which is a JSON header.

docs/saving.md describes them. A change to what is written needs a new version in `_VERSIONS`, and
the decoders must go on reading the old ones.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from plus_py._util.types import Ints
from plus_py.engine.grid.record import GridRecord
from plus_py.engine.smooth.objective import Objective, penalty_terms
from plus_py.engine.smooth.record import Cursor, Record
from plus_py.engine.state import StopReason
from plus_py.engine.turning_points import POINT, Trace
from plus_py.losses.cox import Cox, PartialLikelihood
from plus_py.losses.families import as_family, family_name, likelihood_of
from plus_py.losses.rowwise import Loss
from plus_py.paths.archive import Archive, TooLargeError, damaged
from plus_py.paths.core import PathCore
from plus_py.paths.grid_core import GridCore
from plus_py.paths.linear_core import LinearCore
from plus_py.paths.loss_core import LossCore
from plus_py.paths.smooth_core import SmoothCore, used_columns
from plus_py.penalties import L1, MCP, SCAD, Spline
from plus_py.problem import inputs
from plus_py.problem.designs.dense import DenseDesign
from plus_py.problem.designs.protocol import Moments
from plus_py.problem.designs.sparse import SparseDesign
from plus_py.problem.labels import label_text
from plus_py.problem.model import Model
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
    header = _header(arrays, origin, LINEAR_FORMAT)
    with _damage_reported(origin):
        return LinearCore(**_decode(header, arrays))


def encode_smooth(core: SmoothCore) -> dict[str, Any]:
    """The arrays that stand for the path of a general loss, but for a loss that is the user's."""
    cursor = core.record.cursor
    header = {
        "ends_at_fold": cursor.is_fold,
        "reach": None if cursor.reach == np.inf else cursor.reach,
    }
    return {
        **_encode_with_loss(core, SMOOTH_FORMAT, header),
        "point_intercept": core.record.intercepts,
        "last_x": cursor.x,
        "last_tangent": cursor.tangent,
    }


def decode_smooth(arrays: Arrays, origin: str, own_loss: Loss | None = None) -> SmoothCore:
    """The inverse of `encode_smooth`."""
    header = _header(arrays, origin, SMOOTH_FORMAT)
    with _damage_reported(origin):
        shared = _decode(header, arrays)
        nodes = shared.pop("trace")
        used = used_columns(nodes)
        objective = _objective(header, arrays, shared["model"], shared["scale"], used, own_loss)
        unknowns = objective.intercept + nodes.points["size"][-1] + 1
        cursor = Cursor(
            _vector(arrays, "last_x", unknowns),
            _vector(arrays, "last_tangent", unknowns),
            bool(header["ends_at_fold"]),
            float(header["reach"] or np.inf),
        )
        record = Record(nodes, _vector(arrays, "point_intercept", len(nodes)), cursor)
        return SmoothCore(
            **shared,
            trace=nodes.take(record.listed),
            record=record,
            used=used,
            objective=objective,
            has_offset=bool(header["has_offset"]),
        )


def encode_grid(core: GridCore) -> dict[str, Any]:
    """As `encode_smooth`, for a path that holds its columns."""
    header = {"tol": core.tol, "lam_max": core.origin_level, "steepest": core.steepest}
    return {
        **_encode_with_loss(core, GRID_FORMAT, header),
        "point_intercept": core.record.intercepts,
        "kept": core.kept.astype(np.int64),
    }


def decode_grid(arrays: Arrays, origin: str, own_loss: Loss | None = None) -> GridCore:
    """The inverse of `encode_grid`."""
    header = _header(arrays, origin, GRID_FORMAT)
    with _damage_reported(origin):
        shared = _decode(header, arrays)
        nodes = shared.pop("trace")
        record = GridRecord(nodes, _vector(arrays, "point_intercept", len(nodes)))
        kept = _vector(arrays, "kept", _length(arrays, ["kept"]), np.int64).astype(np.intp)
        is_near = np.isin(np.arange(len(shared["scale"].to_user)), kept)
        if not np.array_equal(np.flatnonzero(is_near), kept) or not is_near[nodes.column].all():
            raise ValueError("its columns are not those that its solutions use")
        if (np.diff(record.levels) >= 0).any() or not np.isfinite(nodes.beta).all():
            raise ValueError("its levels do not fall")
        return GridCore(
            **shared,
            trace=record.trace,
            objective=_objective(header, arrays, shared["model"], shared["scale"], kept, own_loss),
            has_offset=bool(header["has_offset"]),
            record=record,
            tol=inputs.as_number(header["tol"], "its tol", positive=True),
            origin_level=inputs.as_number(header["lam_max"], "its lambda_max"),
            steepest=inputs.as_number(header["steepest"], "its steepest gradient"),
            is_near=is_near,
            kept=kept,
        )


def _encode_with_loss(
    core: LossCore, format_name: str, own_header: dict[str, Any]
) -> dict[str, Any]:
    """`_encode`, with the objective."""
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
        header["strata"] = _plain_labels(likelihood.follow_up.labels)
        stratum = likelihood.follow_up.stratum.astype(np.int64)
        survival = {"time": likelihood.follow_up.time, "stratum": stratum}
    return {
        **survival,
        **_encode(core, core.nodes, format_name, header),
        **objective.design.arrays(),
        "y": likelihood.y,
        "offset": objective.offset,
    }


def _objective(
    header: dict[str, Any],
    arrays: Arrays,
    model: Model,
    scale: Scale,
    columns: Ints,
    own_loss: Loss | None,
) -> Objective:
    """That of the stored columns, which are these."""
    family = as_family(own_loss or header["family"], header.get("ties"))
    n = _length(arrays, ["y", "offset"])
    if "dense_columns" in arrays and _shape(arrays, "dense_columns") != (len(columns), n):
        raise ValueError("its columns are not those that its turning points use")
    w = model.row_weights(n) / scale.moments.n
    kind = DenseDesign if "dense_columns" in arrays else SparseDesign
    design = kind.from_arrays(arrays, w)
    if len(design.mean) != len(columns) or len(w) != n:
        raise ValueError("its columns are not those that its turning points use")
    pieces, ridge = penalty_terms(model, scale)
    return Objective(
        design,
        likelihood_of(family, _vector(arrays, "y", n), w, _follow_up(header, arrays, n)),
        _vector(arrays, "offset", n),
        pieces.take(columns),
        ridge[columns],
        model.fit_intercept and not isinstance(family, Cox),
        float(header["gradient_size"]),
        float(header["curvature"]),
    )


def _plain_labels(labels: Any) -> list[str] | None:
    return None if labels is None else [label_text(label) for label in labels]


def _follow_up(header: dict[str, Any], arrays: Arrays, n: int) -> FollowUp | None:
    if header["family"] != "cox":
        return None
    stratum = _vector(arrays, "stratum", n, np.int64)
    labels = None if header["strata"] is None else np.array(header["strata"])
    if not 0 <= stratum.min() <= stratum.max() < len(header["strata"] or [None]):
        raise ValueError("its strata are inconsistent")
    return FollowUp(_vector(arrays, "time", n), stratum, labels)


def format_of(arrays: Arrays, origin: str) -> str:
    """The name of the format that `arrays` claim to be in."""
    with _damage_reported(origin):
        return str(json.loads(arrays["header"].tobytes())["format"])


def encode_trace(trace: Trace) -> dict[str, Any]:
    points = {array: trace.points[name].copy() for name, array in _POINT_ARRAYS.items()}
    return points | {"column": trace.column, "eta": trace.eta, "beta": trace.beta}


def decode_trace(arrays: Arrays) -> Trace:
    points = np.zeros(_length(arrays, _POINT_ARRAYS.values()), POINT)
    for name, array in _POINT_ARRAYS.items():
        points[name] = _vector(arrays, array, len(points), POINT[name])
    size = int(points["size"].sum())
    column = _vector(arrays, "column", size, np.int32)
    return Trace(
        points, column, _vector(arrays, "eta", size, np.int8), _vector(arrays, "beta", size)
    )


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


def _header(arrays: Arrays, origin: str, format_name: str) -> dict[str, Any]:
    with _damage_reported(origin):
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


def _decode(header: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """The fields of a `PathCore`."""
    p = _length(arrays, [name for name in _BY_COLUMN if name in arrays])
    names = header["feature_names"] and tuple(header["feature_names"])
    if names is not None and len(names) != p:
        raise ValueError("its column names are inconsistent")
    if _shape(arrays, "knots")[:-1] not in ((), (p,)):
        raise ValueError("its knots are inconsistent")
    trace = decode_trace(arrays)
    penalty = _penalty(header["penalty"], arrays["knots"], arrays["curvatures"])
    _require_consistent(trace, p, penalty.t.shape[-1])
    moments = Moments(
        float(header["n"]),
        _vector(arrays, "x_mean", p),
        _vector(arrays, "x_rms", p),
        float(header["y_mean"]),
        float(header["y_rms"]),
        _vector(arrays, "correlation", p),
    )
    distinct_y = header.get("distinct_y")
    scale = Scale(
        moments,
        float(header["y_unit"]),
        _vector(arrays, "to_user", p),
        _vector(arrays, "to_penalised", p),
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
    """The compiled engine indexes with these, so nothing is taken on trust."""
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
    """Without reading the array, if it is in a file."""
    return arrays.shape(name) if isinstance(arrays, Archive) else arrays[name].shape


def _length(arrays: Arrays, names: Iterable[str]) -> int:
    """That of vectors which must all be as long."""
    shapes = {name: _shape(arrays, name) for name in names}
    lengths = set(shapes.values())
    if len(lengths) != 1 or len(min(lengths)) != 1:
        raise ValueError(f"these must be vectors of one length: {shapes}")
    return min(lengths)[0]


def _vector(arrays: Arrays, name: str, length: int, dtype: Any = np.float64) -> Any:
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
def _damage_reported(origin: str) -> Iterator[None]:
    try:
        yield
    except TooLargeError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, OverflowError, RecursionError) as error:
        raise damaged(origin, error) from error
