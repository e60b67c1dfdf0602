"""Calling an installed R through rpy2.

Only `rpy2.rinterface` is used: it is the same in the 3.5 and 3.6 series, and is not affected by
the converters that a user may have switched on.
"""

import functools
import importlib
import importlib.util
import os
import shutil
import signal
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

_R_NAMES = {"gram": "Gram", "use_gram": "use.Gram", "max_steps": "max.steps"}
_TITLE = "Penalized Linear Unbiased Selection"
_STARTING = threading.Lock()

_DESCRIBE = """function(name) {
    if (!nzchar(system.file(package = name))) return(NULL)
    about <- utils::packageDescription(name)
    list(version = about$Version, title = about$Title, r = as.character(getRversion()))
}"""

_RUN_PLUS = """function(arguments, names, levels, newx) {
    attempt <- function(value) tryCatch(
        { utils::capture.output(result <- suppressWarnings(value)); result },
        error = function(e) conditionMessage(e))
    colnames(arguments$x) <- names
    fit <- attempt(do.call(plus::plus, arguments))
    if (is.character(fit)) return(list(error = fit))
    if (!inherits(fit, "plus")) return(list(error = "plus() returned no fit"))
    out <- list(fit = unclass(fit), printed = attempt(utils::capture.output(print(fit))))
    at <- if (is.null(levels)) list(fit) else list(fit, lam = levels)
    out$coef <- attempt(do.call(stats::coef, at))
    out$prediction <- attempt(do.call(stats::predict, c(at, list(newx = newx))))
    out
}"""


class RUnavailableError(RuntimeError):
    """R, rpy2 or an R package is missing. The message says which."""


def call(function: str, *arguments: Any) -> Any:
    """Call the R function with this source. Lists come back as dicts, vectors as arrays."""
    with _STARTING:
        r = _rinterface()
    # R serves one thread at a time. This is the lock that rpy2's other users take too.
    with importlib.import_module("rpy2.rinterface_lib.openrlib").rlock:
        return _from_r(r, r.evalr(function)(*(_to_r(r, value) for value in arguments)))


@functools.cache
def require_package(name: str) -> dict[str, str]:
    """The version and title of an installed R package, and R's own version."""
    about = call(_DESCRIBE, name)
    if about is None:
        raise RUnavailableError(f"R and rpy2 work, but the R package {name} is not installed")
    return {key: str(value[0]) for key, value in about.items()}


def require_plus() -> dict[str, str]:
    """As `require_package`, for Zhang and Melnik's plus 1.0 and no other of that name."""
    about = require_package("plus")
    if (about["version"], about["title"]) != ("1.0", _TITLE):
        raise RUnavailableError(
            f"the installed R package plus is {about['title']!r} {about['version']}, "
            f"not {_TITLE!r} 1.0"
        )
    return about


def run_plus(
    x: Any,
    y: Any,
    arguments: Mapping[str, Any],
    *,
    names: tuple[str, ...] | None = None,
    levels: Any = None,
    newx: Any = None,
) -> dict[str, Any]:
    """R's fit, print-out, coef and prediction; or its "error". One that fails is its message."""
    require_plus()
    given = {_R_NAMES.get(key, key): value for key, value in arguments.items() if value is not None}
    newx = x[:5] if newx is None else newx
    return call(_RUN_PLUS, {"x": x, "y": y, **given}, names, levels, newx)


@functools.cache
def _rinterface() -> Any:
    found = {
        "R (it is not on PATH, and R_HOME is not set)": os.environ.get("R_HOME")
        or shutil.which("R"),
        "rpy2 (the 'r' extra of plus_py installs it)": importlib.util.find_spec("rpy2"),
    }
    if missing := [what for what, present in found.items() if not present]:
        raise RUnavailableError("running R from Python needs " + " and ".join(missing))
    library_path = os.environ.get("LD_LIBRARY_PATH")
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    try:
        r = importlib.import_module("rpy2.rinterface")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "R is not initialized by the main thread")
            r.initr()
    except Exception as error:  # a mismatch shows as OSError, AttributeError or a cffi error
        raise RUnavailableError(
            f"rpy2 is installed but cannot start R ({error}). rpy2 3.6 needs a recent R; "
            "with R 4.2 install rpy2==3.5.17"
        ) from error
    finally:
        # rpy2 sets a handler of its own, if this is the main thread.
        if on_ctrl_c is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_ctrl_c)
        # rpy2 puts R's library folders here, which can break every Python child process.
        os.environ.pop("LD_LIBRARY_PATH", None)
        if library_path is not None:
            os.environ["LD_LIBRARY_PATH"] = library_path
    return r


def _to_r(r: Any, value: Any) -> Any:
    if value is None:
        return r.NULL
    if isinstance(value, Mapping):
        return r.baseenv["list"](**{key: _to_r(r, item) for key, item in value.items()})
    array = np.asarray(value)
    kinds = {"U": r.StrSexpVector, "b": r.BoolSexpVector}
    if array.dtype.kind in kinds:
        return kinds[array.dtype.kind](array.ravel().tolist())
    vector = r.baseenv["numeric"](array.size)
    # Not by rpy2's memoryview(): each call drops a reference to None, until Python aborts.
    np.asarray(vector)[:] = array.ravel(order="F")
    if array.ndim == 2:
        vector.do_slot_assign("dim", r.IntSexpVector(array.shape))
    return vector


def _from_r(r: Any, value: Any) -> Any:
    kind = value.typeof.name
    if kind == "NILSXP":
        return None
    if kind == "VECSXP":
        return {name: _from_r(r, item) for name, item in zip(value.names, value, strict=True)}
    if kind == "STRSXP":
        return np.array(list(value), dtype=str)
    numbers = r.baseenv["as.double"](value)
    array = np.array(numbers) if len(numbers) else np.empty(0)
    if "dim" in value.list_attrs():
        return array.reshape(tuple(value.do_slot("dim")), order="F")
    return array
