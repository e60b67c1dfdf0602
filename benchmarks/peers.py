"""Each solver's public call, from raw input to coefficients (L, p) at the levels.

A solver is prepared outside the timing: that is where R receives its copy of the data. Peers
run at their default tolerances, with their optional diagnostics off.
"""

import importlib.util
import os
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks.workloads import GAMMA, Workload
from plus_py import plus_path
from plus_py._util.threads import thread_count
from plus_py._util.types import Floats
from plus_py.parity import RUnavailableError, bridge
from plus_py.penalties import as_penalty

_PYTHON_MODULES = {
    name: name for name in ("plus_py", "skglm", "pycasso", "adelie", "celer", "abess")
} | {
    "lars_path": "sklearn",
    "skein": "skein_glm",
}
# A coefficient below this is what rounding has left of one that is 0.
RESIDUE = 1e-12


class Solver(NamedTuple):
    """`run` is what is timed; `coefficients` turns its result into an array, untimed."""

    run: Callable[[], Any]
    coefficients: Callable[[Any], Floats] = np.asarray


@cache
def installed(name: str) -> bool:
    """Whether this solver can run here. Says so once if not."""
    try:
        if name not in _PYTHON_MODULES:
            bridge.require_plus() if name == "R plus" else bridge.require_package(name)
        elif not importlib.util.find_spec(_PYTHON_MODULES[name]):
            raise ImportError("it is not installed")
    except (RUnavailableError, ImportError) as error:
        print(f"left out: {name}, since {error}")
        return False
    return True


def in_r(work: Workload, code: str) -> Solver:
    """R code that uses x, y and levels, and whose value is the coefficient matrix."""
    keep = "function(...) { list2env(list(...)[[1]], globalenv()); invisible(gc()); NULL }"
    bridge.call(keep, {"x": work.X, "y": work.y, "levels": work.levels})
    return Solver(
        lambda: bridge.call(f"function() {{ result <<- suppressWarnings({code}); NULL }}"),
        lambda _: bridge.call("function() as.matrix(result)"),
    )


def ours(work: Workload, penalty: str) -> Solver:
    chosen = as_penalty(penalty, GAMMA)

    def run() -> Floats:
        path = plus_path(
            work.X, work.y, chosen, lam_min=work.levels[-1], max_steps=10**6, at_folds=work.at_folds
        )
        return path.coef(work.levels)

    return Solver(run)


def r_plus(work: Workload, penalty: str) -> Solver:
    method = {"mcp": "mc+"}.get(penalty, penalty)
    # R sets memory aside for max.steps, so it is told how many it needs.
    path = plus_path(work.X, work.y, as_penalty(penalty, GAMMA), lam_min=work.levels[-1])
    options = f"gamma = {GAMMA}, lam = levels, max.steps = {path.n_steps + 2}"
    call = f"plus::plus(x, y, '{method}', {options})"
    return in_r(work, f"{call}$beta")


def ncvreg(work: Workload, penalty: str) -> Solver:
    options = f"gamma = {GAMMA}, lambda = levels, convex = FALSE, returnX = FALSE"
    call = f"ncvreg::ncvreg(x, y, 'gaussian', '{penalty.upper()}', {options})"
    return in_r(work, f"t({call}$beta[-1, ])")


def glmnet(work: Workload, penalty: str) -> Solver:
    return in_r(work, "Matrix::t(glmnet::glmnet(x, y, lambda = levels)$beta)")


def lars_path(work: Workload, penalty: str) -> Solver:
    from sklearn import linear_model

    def run() -> Floats:
        knots, _, coefs = linear_model.lars_path(
            work.X, work.y, Gram="auto", method="lasso", alpha_min=work.levels[-1], max_iter=10**4
        )
        levels = work.levels[work.levels >= knots[-1] - np.finfo(np.float32).eps]  # its tolerance
        out = np.zeros((len(levels), len(coefs)))
        for j in np.flatnonzero(coefs.any(axis=1)):
            out[:, j] = np.interp(-levels, -knots, coefs[j])
        return out

    return Solver(run)


def skglm(work: Workload, penalty: str) -> Solver:
    from skglm import datafits, penalties, solvers
    from skglm.utils.jit_compilation import compiled_clone

    def run() -> Floats:
        chosen = (penalties.MCPenalty if penalty == "mcp" else penalties.SCAD)(1.0, GAMMA)
        solver = solvers.AndersonCD(fit_intercept=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            datafit = compiled_clone(datafits.Quadratic())
            return solver.path(work.X, work.y, datafit, compiled_clone(chosen), work.levels)[1].T

    return Solver(run)


def pycasso(work: Workload, penalty: str) -> Solver:
    import pycasso

    def run() -> Floats:
        solver = pycasso.Solver(work.X, work.y, work.levels, penalty=penalty, gamma=GAMMA)
        solver.train()
        return solver.coef()["beta"]

    return Solver(run)


def skein(work: Workload, penalty: str) -> Solver:
    import skein_glm

    kind = skein_glm.MCPPathRegressor if penalty == "mcp" else skein_glm.SCADPathRegressor
    X = np.ascontiguousarray(work.X)  # the order that it needs
    return Solver(
        lambda: kind(GAMMA, lambdas=work.levels, fit_intercept=False).fit(X, work.y).coefs_
    )


def adelie(work: Workload, penalty: str) -> Solver:
    # Otherwise adelie pins this thread to one core, for every solver that runs after it.
    os.environ.setdefault("OMP_PROC_BIND", "FALSE")
    import adelie

    # Its threads repay their cost only on a large X.
    threads = thread_count() if work.X.size > 10**6 else 1
    options = {"early_exit": False, "progress_bar": False, "n_threads": threads}

    def run() -> Any:
        loss = adelie.glm.gaussian(work.y)
        return adelie.grpnet(work.X, loss, lmda_path=work.levels, **options).betas

    return Solver(run, lambda betas: betas.toarray())


def celer(work: Workload, penalty: str) -> Solver:
    import celer

    return Solver(lambda: celer.celer_path(work.X, work.y, "lasso", alphas=work.levels)[1].T)


SOLVERS: dict[str, Callable[[Workload, str], Solver]] = {
    "plus_py": ours,
    "R plus": r_plus,
    "ncvreg": ncvreg,
    "skglm": skglm,
    "pycasso": pycasso,
    "lars_path": lars_path,
    "glmnet": glmnet,
    "skein": skein,
    "adelie": adelie,
    "celer": celer,
}


def violation(work: Workload, penalty: str, coefs: Floats) -> float:
    """The largest violation of (2.6) over lambda_max, at the levels that a solver returned."""
    levels = work.levels[: len(coefs), None]
    coefs = np.where(np.abs(coefs) < RESIDUE, 0.0, coefs)
    used = np.flatnonzero(coefs.any(axis=0))
    gradient = (work.y - coefs[:, used] @ work.X[:, used].T) @ work.X / len(work.y)
    error = np.abs(gradient) - levels
    slope = as_penalty(penalty, GAMMA).derivative(coefs[:, used], levels)
    active = np.abs(gradient[:, used] - np.sign(coefs[:, used]) * slope)
    error[:, used] = np.where(coefs[:, used] != 0, active, error[:, used])
    return float(error.max() / work.levels[0])
