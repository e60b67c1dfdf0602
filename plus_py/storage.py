"""The file format of saved paths: a NumPy .npz archive of plain arrays, with a JSON header.

docs/saving.md describes it. A change to what is written needs a new FORMAT_VERSION, and `decode`
must go on reading the old ones.
"""

import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path as FilePath
from typing import Any

import numpy as np

from plus_py.curve import Curve
from plus_py.engine import StopReason, Trace
from plus_py.engine.trace import POINT
from plus_py.penalties import L1, MCP, SCAD, Spline
from plus_py.problem import Model, Scale
from plus_py.problem.design import Summary

FORMAT = "plus_py.path"
FORMAT_VERSION = 1

_POINT_FIELDS = ("lam", "mse", "bend", "df", "size", "nonpositive", "j", "side", "tied", "kind")
_OPTIONAL = ("sample_weight", "penalty_factor", "adaptive_weights")
_FLAGS = ("fit_intercept", "standardize", "ridge", "positive")


class _NewerFormatError(ValueError):
    pass


def encode(path: Curve) -> dict[str, Any]:
    """The arrays that stand for `path`."""
    trace, scale, model, summary = path._trace, path._scale, path._model, path._scale.summary
    kind = next(cls for cls in (L1, MCP, SCAD, Spline) if isinstance(model.penalty, cls))
    header = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "penalty": kind.__name__,
        "feature_names": path.feature_names,
        "stop_reason": path.stop_reason.value,
        "engine": path.engine,
        "at_folds": path.at_folds,
        "n": summary.n,
        "y_mean": summary.y_mean,
        "y_rms": summary.y_rms,
        "y_unit": scale.y_unit,
        "distinct_y": scale.distinct_y,
        **{name: getattr(model, name) for name in _FLAGS},
    }
    return {
        "header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        **{f"point_{name}": trace.points[name].copy() for name in _POINT_FIELDS},
        **{name: getattr(trace, name) for name in ("column", "eta", "beta")},
        **{name: getattr(summary, name) for name in ("x_mean", "x_rms", "correlation")},
        **{name: getattr(scale, name) for name in ("to_user", "to_penalised")},
        **{name: getattr(model, name) for name in _OPTIONAL if getattr(model, name) is not None},
        "knots": model.penalty.t,
        "curvatures": model.penalty.v,
    }


def decode(arrays: dict[str, Any], origin: str) -> dict[str, Any]:
    """The fields of the path that `arrays` stand for. `origin` names them in errors."""
    try:
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT:
            raise ValueError(f"its format is {header['format']!r}")
        if header["version"] > FORMAT_VERSION:
            raise _NewerFormatError(
                f"{origin} is in format version {header['version']}, but this plus_py reads "
                f"versions up to {FORMAT_VERSION}; upgrade plus_py to open it"
            )
        return _decode_version_1(header, arrays)
    except _NewerFormatError as error:
        raise ValueError(str(error)) from None
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise _damaged(origin, error) from error


def write(file: str | os.PathLike[str], arrays: dict[str, Any]) -> None:
    """Write the archive, so that `file` is at all times either as it was or complete."""
    target = FilePath(os.path.realpath(file))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {os.fspath(file)}: its folder does not exist")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as stream:
            np.savez_compressed(stream, **arrays)
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            temporary.chmod(target.stat().st_mode)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read(file: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of the path in `file`."""
    origin = os.fspath(file)
    with open(file, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                if (member := archive.testzip()) is not None:
                    raise ValueError(f"the checksum of {member} is wrong")
                if len(archive.infolist()) != _declared_members(stream):
                    raise ValueError("its directory is incomplete")
                arrays = {
                    name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                    for name in archive.namelist()
                }
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, RuntimeError) as e:
            raise _damaged(origin, e) from e
    return decode(arrays, origin)


def _declared_members(stream: Any) -> int:
    """The count in the archive's closing record, which zipfile does not check."""
    stream.seek(-12, os.SEEK_END)
    return int.from_bytes(stream.read(2), "little")


def _damaged(origin: str, error: Exception) -> ValueError:
    detail = f"{error} is missing" if isinstance(error, KeyError) else str(error)
    return ValueError(f"{origin} is damaged, or is not a path saved by plus_py: {detail}")


def _decode_version_1(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    def vector(name: str, length: int, dtype: Any = np.float64) -> Any:
        if arrays[name].shape != (length,) or not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} is not {length} finite numbers")
        return arrays[name].astype(dtype, casting="equiv")

    p, points = len(arrays["to_user"]), np.zeros(len(arrays["point_lam"]), POINT)
    for name in _POINT_FIELDS:
        points[name] = vector(f"point_{name}", len(points), POINT[name])
    size = int(points["size"].sum())
    trace = Trace(
        points, vector("column", size, np.int32), vector("eta", size, np.int8), vector("beta", size)
    )
    penalty = _penalty(header["penalty"], arrays["knots"], arrays["curvatures"])
    names = header["feature_names"] and tuple(header["feature_names"])
    # The compiled engine indexes with these, so nothing is taken on trust.
    if not (
        len(points)
        and (points["size"] >= 0).all()
        and (points["lam"] >= 0).all()
        and ((points["j"] >= -1) & (points["j"] < p) & (np.abs(points["side"]) <= 1)).all()
        and ((trace.column >= 0) & (trace.column < p)).all()
        and (np.abs(trace.eta.astype(int)) <= penalty.t.shape[-1]).all()
        and (names is None or len(names) == p)
    ):
        raise ValueError("its turning points are inconsistent")
    last = trace.turn(-1, p)
    if last.j >= 0 and abs(last.eta[last.j] + last.side) > penalty.t.shape[-1]:
        raise ValueError("its last turning point is inconsistent")
    summary = Summary(
        float(header["n"]), vector("x_mean", p), vector("x_rms", p), float(header["y_mean"]),
        float(header["y_rms"]), vector("correlation", p),
    )  # fmt: skip
    distinct = header.get("distinct_y")
    options = {name: header[name] for name in _FLAGS} | {n: arrays.get(n) for n in _OPTIONAL}
    return {
        "_trace": trace,
        "_scale": Scale(
            summary,
            float(header["y_unit"]),
            vector("to_user", p),
            vector("to_penalised", p),
            distinct and int(distinct),
        ),
        "_model": Model.checked(p, names, penalty, **options),
        "feature_names": names,
        "stop_reason": StopReason(header["stop_reason"]),
        "engine": header["engine"],
        "at_folds": header["at_folds"],
    }


def _penalty(kind: str, knots: Any, curvatures: Any) -> Spline:
    if kind == "Spline":
        return Spline(knots, curvatures)
    return L1() if kind == "L1" else {"MCP": MCP, "SCAD": SCAD}[kind](knots[..., -1])
