"""Logistic, Poisson and Cox paths beside the peers: ``python -m benchmarks.losses [--write]``.

Every solver gives the intercept and the coefficients (L, 1 + p) at the same 100 levels.
"""

import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from benchmarks import harness, peers, workloads
from benchmarks.harness import figure, table
from benchmarks.peers import Solver
from benchmarks.workloads import Workload
from plus_py import L1, MCP, Spline, datasets, glm_path
from plus_py._util.types import Floats
from plus_py.parity import bridge

PAGE = "benchmarks.md"
GAMMA = 8.0
SIMULATED = ((500, 2000), (5000, 200))


class Case(NamedTuple):
    work: Workload
    family: str
    penalty: Spline

    @property
    def is_lasso(self) -> bool:
        return self.penalty == L1()


def simulated(family: str, n: int, p: int) -> Workload:
    """Ten effects, down to half the universal level."""
    X, _, beta = datasets.autoregressive(n, p, 10, 1.0, seed=0)
    rng = np.random.default_rng(1)
    if family == "binomial":
        y = 1.0 * (rng.random(n) < special.expit(X @ beta))
        spread = 0.5
    elif family == "poisson":
        y = 1.0 * rng.poisson(np.exp(X @ beta / 4))
        spread = np.sqrt(y.mean())
    else:
        y = np.column_stack([rng.exponential(np.exp(-X @ beta / 2)), rng.random(n) < 0.7])
        spread = np.sqrt(0.7)
    top = glm_path(X, y, family, "lasso", lam_min_ratio=1).lambdas[0]
    lowest = spread * np.sqrt(2 * np.log(p) / n) / 2
    return Workload(f"{n:,} x {p:,}", X, y, np.geomspace(top, lowest, 100))


def real(name: str, family: str, ratio: float) -> Iterator[Workload]:
    if data := workloads.real_data(name):
        X, y = data
        if family == "cox":
            X, y = X[:, 1:], np.column_stack([y, X[:, 0]])
        X = np.asfortranarray((X - X.mean(0)) / X.std(0))
        top = glm_path(X, y, family, "lasso", lam_min_ratio=1, **_ties(family)).lambdas[0]
        yield Workload(name, X, y, np.geomspace(top, ratio * top, 100))


def _ties(family: str) -> dict[str, Any]:
    """glmnet has only Breslow's rule."""
    return {"ties": "breslow"} if family == "cox" else {}


def ours(case: Case) -> Solver:
    X, y, levels = case.work[1:4]
    options = {"lam_min": levels[-1], "at_folds": "jump", **_ties(case.family)}

    def run() -> tuple[Floats, Floats]:
        path = glm_path(X, y, case.family, case.penalty, **options)
        reached = levels[levels >= path.lambdas.min()]
        return path.intercept(reached), path.coef(reached)

    return Solver(run, np.column_stack)


def glmnet(case: Case) -> Solver:
    y = "cbind(time = y[, 1], status = y[, 2])" if case.family == "cox" else "y"
    fit = f"glmnet::glmnet(x, {y}, '{case.family}', lambda = levels)"
    return in_r(case, fit, "as.matrix(coef(result))")


def ncvreg(case: Case) -> Solver:
    penalty = "penalty = 'lasso'" if case.is_lasso else f"gamma = {GAMMA}"
    options = f"{penalty}, lambda = levels, convex = FALSE, returnX = FALSE"
    if case.family == "cox":
        return in_r(case, f"ncvreg::ncvsurv(x, y, {options})", "result$beta")
    return in_r(case, f"ncvreg::ncvreg(x, y, '{case.family}', {options})", "result$beta")


def in_r(case: Case, fit: str, coefficients: str) -> Solver:
    def read(_: Any) -> Floats:
        fits = bridge.call(f"function() t({coefficients})")
        return np.pad(fits, [(0, 0), (int(case.family == "cox"), 0)])

    return Solver(peers.in_r(case.work, fit).run, read)


def adelie(case: Case) -> Solver:
    os.environ.setdefault("OMP_PROC_BIND", "FALSE")  # see peers.adelie
    import adelie

    X, y, levels = case.work[1:4]

    def run() -> Any:
        loss = adelie.glm.binomial(y)
        return adelie.grpnet(X, loss, lmda_path=levels, early_exit=False, progress_bar=False)

    return Solver(run, lambda fit: np.column_stack([fit.intercepts, fit.betas.toarray()]))


def pycasso(case: Case) -> Solver:
    import pycasso

    def run() -> Any:
        solver = pycasso.Solver(*case.work[1:4], case.family, "mcp", GAMMA)
        solver.train()
        return solver.coef()

    return Solver(run, lambda fit: np.column_stack([fit["intercept"], fit["beta"]]))


def skein(case: Case) -> Solver:
    import skein_glm

    name = "Logistic" if case.family == "binomial" else "Poisson"
    kind = getattr(skein_glm, f"{name}MCPPathRegressor")
    X = np.ascontiguousarray(case.work.X)  # the order that it needs
    return Solver(
        lambda: kind(GAMMA, lambdas=case.work.levels).fit(X, case.work.y),
        lambda fit: np.column_stack([fit.intercepts_, fit.coefs_]),
    )


def skglm(case: Case) -> Solver:
    from skglm import datafits, penalties, solvers

    X, y, levels = case.work[1:4]

    def run() -> Floats:
        solver = solvers.AndersonCD(fit_intercept=True)
        w = np.zeros(X.shape[1] + 1)
        fitted = np.zeros(len(y))
        out = []
        for level in levels:  # the solver updates w and the fitted values in place
            penalty = penalties.MCPenalty(level, GAMMA)
            w = solver.solve(X, 2 * y - 1, datafits.Logistic(), penalty, w, fitted)[0]
            out.append(np.roll(w, 1))
        return np.array(out)

    return Solver(run)


def violation(case: Case, fits: Floats) -> float:
    """Of (7.3), over lambda_max."""
    X, y, levels = case.work[1:4]
    coefs = np.where(np.abs(fits[:, 1:]) < peers.RESIDUE, 0.0, fits[:, 1:])
    linear = fits[:, :1] + coefs @ X.T
    if case.family == "cox":
        at_risk = y[:, :1] >= y[y[:, 1] == 1, 0]  # by row and event
        risk = np.exp(linear)
        residual = y[:, 1] - risk * ((1 / (risk @ at_risk)) @ at_risk.T)
    else:
        residual = y - (special.expit(linear) if case.family == "binomial" else np.exp(linear))
    gradient = residual @ X / len(y)
    levels = levels[: len(fits), None]
    slope = np.sign(coefs) * case.penalty.derivative(coefs, levels)
    error = np.where(coefs != 0, np.abs(gradient - slope), np.abs(gradient) - levels)
    return float(error.max() / levels[0, 0])


def compare(
    name: str, cases: list[Case], rivals: list[Callable[[Case], Solver]], write: bool
) -> None:
    makers = {"plus_py": ours} | {r.__name__: r for r in rivals if peers.installed(r.__name__)}
    rows = []
    for case in cases:
        solvers = {
            label: make(case)
            for label, make in makers.items()
            if (make is not glmnet or case.is_lasso)
            and (make is not skglm or case.family == "binomial")
        }
        notes = {}
        for label, solver in solvers.items():
            fits = solver.coefficients(solver.run())
            levels = f", {len(fits)} levels" if len(fits) < len(case.work.levels) else ""
            notes[label] = f"{violation(case, fits):.0e}{levels}"
        seconds = harness.median_seconds({label: solver.run for label, solver in solvers.items()})
        cells = {label: f"{figure(1000 * seconds[label])} ({notes[label]})" for label in solvers}
        own = seconds.pop("plus_py")
        title = f"{case.work.name}, {case.family} {'lasso' if case.is_lasso else 'MCP'}"
        speed_up = f"{min(seconds.values(), default=np.nan) / own:.1f}"
        rows.append([title, *(cells.get(label, "-") for label in makers), speed_up])
    harness.publish(PAGE, name, table(["ms (violation)", *makers, "Speed-up"], rows), write)


def lasso(write: bool) -> None:
    works = [*real("colon", "binomial", 0.05), *real("singh", "binomial", 0.05)]
    works += [simulated("binomial", *shape) for shape in SIMULATED]
    tall = works[-1]
    deep = np.geomspace(tall.levels[0], tall.levels[0] / 1000, 100)
    works.append(tall._replace(name=f"{tall.name} to 0.001", levels=deep))
    compare("glm-lasso", [Case(work, "binomial", L1()) for work in works], [glmnet, adelie], write)


def concave(write: bool) -> None:
    cases = [
        Case(simulated(family, *shape), family, MCP(GAMMA))
        for family in ("binomial", "poisson")
        for shape in SIMULATED
    ]
    compare("glm-mcp", cases, [ncvreg, pycasso, skein, skglm], write)


def cox(write: bool) -> None:
    cases = [Case(work, "cox", L1()) for work in real("sorlie", "cox", 0.05)]
    cases += [Case(work, "cox", MCP(GAMMA)) for work in real("sorlie", "cox", 0.3)]
    compare("cox", cases, [glmnet, ncvreg], write)


def scaling(write: bool) -> None:
    """Thirty variables, with ten times the rows or the columns."""
    rows = []
    for family in ("binomial", "poisson", "cox"):
        costs = []
        for n, p in ((4000, 1000), (40_000, 1000), (4000, 10_000)):
            work = simulated(family, n, p)

            def run(work: Workload = work, family: str = family) -> Any:
                return glm_path(work.X, work.y, family, "lasso", lam_min=0, max_active=30)

            steps = run().n_steps
            costs.append(
                [harness.median_seconds({"": run})[""], harness.extra_megabytes(run), steps]
            )
        (seconds, megabytes, steps), *larger = costs
        cells = [f"{t / seconds:.1f}, {m / megabytes:.1f} ({k})" for t, m, k in larger]
        rows.append([family, f"{figure(1000 * seconds)} ms, {megabytes:.1f} MB ({steps})", *cells])
    header = ["Time, memory (steps)", "4,000 x 1,000", "10 x the rows", "10 x the columns"]
    harness.publish(PAGE, "glm-scaling", table(header, rows), write)


if __name__ == "__main__":
    harness.run_parts(__doc__, PAGE, lasso, concave, cox, scaling)
