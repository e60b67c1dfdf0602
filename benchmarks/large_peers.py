"""The peers on the large models. Each gives the intercepts and coefficients (L, 1 + p).

A peer runs in a process of its own, so that one that takes too long can be stopped.
"""

import multiprocessing
import os
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks import harness, losses, peers
from benchmarks.large_cases import Large, violation
from benchmarks.peers import Solver
from benchmarks.workloads import Workload
from plus_py import Spline
from plus_py._util.threads import thread_count
from plus_py._util.types import Floats
from plus_py.parity import bridge

# For a case and a tolerance, or None for the default
Maker = Callable[[Large, Spline, float | None], Solver]
_START_SECONDS = 30  # to load R, or to compile


class Timing(NamedTuple):
    seconds: float
    violation: float
    levels: int


def send_data_to_r(X: Any, y: Floats, **others: Floats) -> None:
    """Define x, y and the others there. A sparse X is in CSC form."""
    keep = "function(...) { list2env(list(...)[[1]], globalenv()); NULL }"
    data = {"y": y, **others}
    if isinstance(X, np.ndarray):
        bridge.call(keep, data | {"x": X})
        return
    parts = {"i": X.indices, "p": X.indptr, "values": X.data, "shape": np.array(X.shape)}
    bridge.call(keep, data | {name: part.astype(float) for name, part in parts.items()})
    bridge.call(
        "function() { x <<- Matrix::sparseMatrix(i = c(i), p = c(p), x = c(values), "
        "dims = c(shape), index1 = FALSE); NULL }"
    )


def glmnet(case: Large, penalty: Spline, tolerance: float | None) -> Solver:
    send_data_to_r(case.X, case.y, levels=case.levels)
    y = "cbind(time = y[, 1], status = y[, 2])" if case.family == "cox" else "y"
    if case.y.shape[1:] == (3,):
        y = "survival::Surv(y[, 1], y[, 2], y[, 3])"
    options = f", thresh = {tolerance}, maxit = 1e8" if tolerance else ""
    fit = f"glmnet::glmnet(x, {y}, '{case.family}', lambda = levels{options})"

    def read(_: Any) -> Floats:
        fits = bridge.call("function() t(as.matrix(coef(result)))")
        return np.pad(fits, [(0, 0), (int(case.family == "cox"), 0)])

    return Solver(
        lambda: bridge.call(f"function() {{ result <<- suppressWarnings({fit}); NULL }}"), read
    )


def adelie(case: Large, penalty: Spline, tolerance: float | None) -> Solver:
    os.environ.setdefault("OMP_PROC_BIND", "FALSE")  # see peers.adelie
    import adelie

    threads = thread_count() if not case.is_sparse and case.X.size > 10**6 else 1
    options: dict[str, Any] = {"early_exit": False, "progress_bar": False, "n_threads": threads}
    if tolerance:
        options |= {"tol": tolerance, "irls_tol": tolerance, "max_iters": 10**8}
    X = sparse.csc_matrix(case.X) if case.is_sparse else case.X

    def run() -> Any:
        if case.family == "cox":
            *start, stop, event = np.ascontiguousarray(case.y.T)
            start = start or [np.zeros(len(stop))]
            loss = adelie.glm.cox(*start, stop, event, tie_method="breslow")
        else:
            loss = getattr(adelie.glm, case.family)(case.y)
        matrix = adelie.matrix.sparse if case.is_sparse else adelie.matrix.dense
        return adelie.grpnet(matrix(X, n_threads=threads), loss, lmda_path=case.levels, **options)

    return Solver(run, lambda fit: np.column_stack([fit.intercepts, fit.betas.toarray()]))


def _dense(case: Large) -> Workload:
    X = np.asfortranarray(case.X.toarray()) if case.is_sparse else case.X
    return Workload(case.name, X, case.y, case.levels)


def ncvreg(case: Large, penalty: Any, tolerance: float | None) -> Solver:
    options = f"gamma = {penalty.gamma}, lambda = levels, convex = FALSE, returnX = FALSE"
    fit = f"ncvreg::ncvreg(x, y, '{case.family}', {options})"
    if case.family == "cox":
        fit = f"ncvreg::ncvsurv(x, y, {options})"
    return losses.in_r(losses.Case(_dense(case), case.family, penalty), fit, "result$beta")


def pycasso(case: Large, penalty: Any, tolerance: float | None) -> Solver:
    import pycasso

    work = _dense(case)

    def run() -> Any:
        solver = pycasso.Solver(work.X, work.y, work.levels, case.family, "mcp", penalty.gamma)
        solver.train()
        return solver.coef()

    return Solver(run, lambda fit: np.column_stack([fit["intercept"], fit["beta"]]))


def skein(case: Large, penalty: Any, tolerance: float | None) -> Solver:
    import skein_glm

    name = {"gaussian": "", "binomial": "Logistic"}.get(case.family, case.family.capitalize())
    kind = getattr(skein_glm, f"{name}MCPPathRegressor")
    X = sparse.csc_matrix(case.X) if case.is_sparse else np.ascontiguousarray(case.X)
    y = np.ascontiguousarray(case.y.T) if case.family == "cox" else [case.y]

    def read(fit: Any) -> Floats:
        return np.column_stack([getattr(fit, "intercepts_", np.zeros(len(fit.coefs_))), fit.coefs_])

    return Solver(lambda: kind(penalty.gamma, lambdas=case.levels).fit(X, *y), read)


def skglm(case: Large, penalty: Any, tolerance: float | None) -> Solver:
    from skglm import datafits, penalties, solvers

    X = sparse.csc_matrix(case.X) if case.is_sparse else case.X
    y = 2 * case.y - 1 if case.family == "binomial" else case.y
    loss = datafits.Logistic if case.family == "binomial" else datafits.Quadratic

    def run(levels: Floats = case.levels) -> Floats:
        solver = solvers.AndersonCD(fit_intercept=True)
        w = np.zeros(X.shape[1] + 1)
        fitted = np.zeros(len(y))
        out = []
        for level in levels:  # the solver updates w and the fitted values in place
            w = solver.solve(X, y, loss(), penalties.MCPenalty(level, penalty.gamma), w, fitted)[0]
            out.append(np.roll(w, 1))
        return np.array(out)

    run(case.levels[:3])  # which compiles it
    return Solver(run)


FAMILIES: dict[Maker, tuple[str, ...]] = {
    pycasso: ("gaussian", "binomial", "poisson"),
    skglm: ("gaussian", "binomial"),
}


def timed(
    make: Maker, case: Large, penalty: Spline, tolerance: float | None, limit: float
) -> Timing | None:
    """None if one call takes over `limit` seconds."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        warnings.simplefilter("ignore")
        few_levels = case._replace(levels=case.levels[:2])
        make(few_levels, penalty, tolerance).run()  # which loads its libraries
        solver = make(case, penalty, tolerance)
        sender.send(None)
        start = time.perf_counter()
        result = solver.run()
        seconds = time.perf_counter() - start
        sender.send(None)
        fits = solver.coefficients(result)
        if seconds < harness.SLOW_SECONDS:
            seconds = min(seconds, harness.median_seconds({"": solver.run})[""])
        sender.send(Timing(seconds, violation(case, penalty, fits), len(fits)))

    process = context.Process(target=work)
    process.start()
    sender.close()
    try:
        for allowed in (limit + _START_SECONDS, limit, None):
            if not receiver.poll(allowed):
                return None
            timing = receiver.recv()
    finally:
        process.kill()
        process.join()
    return timing


def is_installed(make: Maker) -> bool:
    """Asked in another process, since R must not be started before a fork."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(peers.installed, (make.__name__,))
