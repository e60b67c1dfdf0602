"""The problems of `groups`, and solvers that give coefficients (L, 1 + p, M), intercept first."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from benchmarks import large_peers, workloads
from benchmarks.peers import RESIDUE, Solver
from plus_py import Spline, datasets, grid_path
from plus_py._util.types import Floats, Ints
from plus_py.parity import bridge


class Case(NamedTuple):
    """Each group of X is orthonormal, which adelie and skein need, and its columns are adjacent."""

    name: str
    X: Floats
    Y: Floats  # (n, M): for several classes their indicators
    family: str
    groups: Ints
    levels: Floats

    @property
    def y(self) -> Any:
        if self.family == "multinomial":
            return self.Y.argmax(axis=1)
        return self.Y if self.Y.shape[1] > 1 else self.Y[:, 0]

    @property
    def starts(self) -> Ints:
        return np.unique(self.groups, return_index=True)[1]

    def violation(self, penalty: Spline, fits: Floats) -> float:
        """The largest of (7.3), over lambda_max."""
        widths = np.bincount(self.groups)
        links = {"binomial": special.expit, "multinomial": lambda x: special.softmax(x, axis=1)}
        worst = 0.0
        for level, fit in zip(self.levels, fits, strict=False):
            coef = np.where(np.abs(fit[1:]) < RESIDUE, 0.0, fit[1:])
            residuals = self.Y - links.get(self.family, np.asarray)(self.X @ coef + fit[0])
            sizes = self._norms(coef)
            slopes = penalty.derivative(sizes, level * np.sqrt(widths))
            shrinkage = (slopes / np.where(sizes > 0, sizes, 1.0))[self.groups, None] * coef
            left = self._norms(self.X.T @ residuals / len(self.X) - shrinkage)
            worst = max(worst, np.where(sizes > 0, left, left - slopes).max())
        return float(worst / self.levels[0])

    def _norms(self, values: Floats) -> Floats:
        return np.sqrt(np.bincount(self.groups, (values**2).sum(axis=1)))


def _case(name: str, X: Floats, y: Any, family: str, groups: Any, ratio: float) -> Case:
    groups = np.arange(X.shape[1]) if groups is None else pd.factorize(np.asarray(groups))[0]
    parts = []
    for group in range(groups.max() + 1):
        own = X[:, groups == group]
        U, lengths, _ = np.linalg.svd(own - own.mean(axis=0), full_matrices=False)
        parts.append(U[:, lengths > 1e-9 * max(lengths[0], 1)] * np.sqrt(len(X)))
    widths = [part.shape[1] for part in parts if part.size]
    X = np.asfortranarray(np.hstack(parts))
    groups = np.repeat(np.arange(len(widths)), widths)
    top = grid_path(X, y, family, column_groups=groups, levels=1).lambdas[0]
    Y = 1.0 * (y[:, None] == np.unique(y)) if family == "multinomial" else y.reshape(len(X), -1)
    return Case(name, X, Y, family, groups, np.geomspace(top, ratio * top, 100))


def _table(name: str) -> Any:
    file = workloads.SHARED_DATA / f"{name}.csv.gz"
    return pd.read_csv(file, keep_default_na=False) if file.exists() else None


def cases_of_groups() -> Iterator[Case]:
    for name, ratio in (("birthwt", 0.001), ("bardet", 0.01), ("dna", 0.01), ("ames", 0.001)):
        if (table := _table(name)) is None:
            continue
        X = pd.get_dummies(table.iloc[:, 1:], prefix_sep="|", drop_first=True)
        groups = X.columns.str.split("|").str[0]
        if name != "ames":
            groups = pd.read_csv(workloads.SHARED_DATA / f"{name}.groups.csv")["group"]
        y = table["y"].to_numpy(float)
        family = "binomial" if name == "dna" else "gaussian"
        y = 1.0 * (y == y.max()) if name == "dna" else y
        yield _case(f"{name}, {family}", X.to_numpy(float), y, family, groups, ratio)
    X, y, _ = datasets.autoregressive(1000, 5000, 30, 0.5, 0.5, seed=0)
    yield _case("1,000 x 5,000 in fives", X, y, "gaussian", np.arange(5000) // 5, 0.05)


def cases_of_outputs() -> Iterator[Case]:
    for name in ("dna", "srbct"):
        if data := workloads.real_data(name):
            yield _case(f"{name}, multinomial", *data, "multinomial", None, 0.01)
    if (table := _table("hiv_nrti")) is not None:
        values = table.to_numpy(float)
        yield _case("hiv_nrti, 5 outputs", values[:, 5:], values[:, :5], "gaussian", None, 0.001)
    X, _, beta = datasets.autoregressive(1000, 2000, 30, 0.5, 0.5, seed=0)
    rng = np.random.default_rng(0)
    linear = X @ (beta[:, None] * rng.normal(size=(2000, 6)))
    classes = (linear + rng.gumbel(size=linear.shape)).argmax(axis=1)
    yield _case("1,000 x 2,000, 6 classes", X, classes, "multinomial", None, 0.05)
    Y = linear + rng.normal(size=linear.shape)
    yield _case("1,000 x 2,000, 6 outputs", X, Y, "gaussian", None, 0.05)


def ours(case: Case, penalty: Spline, tol: float) -> Solver:
    groups = case.groups if len(case.starts) < len(case.groups) else None
    y = case.y

    def run() -> Any:
        path = grid_path(
            case.X, y, case.family, penalty, levels=case.levels, tol=tol, column_groups=groups
        )
        return path.intercept(path.lambdas), path.coef(path.lambdas)

    return Solver(run, lambda fit: _stacked(case, *fit))


def glmnet(case: Case, penalty: Spline) -> Solver:
    large_peers.send_data_to_r(case.X, case.Y, levels=case.levels)
    family = "mgaussian" if case.family == "gaussian" else case.family
    fit = f"glmnet::glmnet(x, y, '{family}', lambda = levels, type.multinomial = 'grouped')"
    read = "function() simplify2array(unname(lapply(coef(result), function(b) t(as.matrix(b)))))"
    return Solver(_in_r(fit), lambda _: np.asarray(bridge.call(read)))


def grpreg(case: Case, penalty: Any) -> Solver:
    large_peers.send_data_to_r(case.X, case.y, levels=case.levels, groups=case.groups + 1.0)
    gamma = penalty.gamma / (4 if case.family == "binomial" else 1)  # as it defines it
    options = f"lambda = c(levels), gamma = {gamma}, max.iter = 1e7"
    fit = f"grpreg::grpreg(x, c(y), c(groups), 'grMCP', '{case.family}', {options})"
    return Solver(_in_r(fit), lambda _: bridge.call("function() t(result$beta)")[..., None])


def adelie(case: Case, penalty: Spline) -> Solver:
    os.environ.setdefault("OMP_PROC_BIND", "FALSE")  # see peers.adelie
    import adelie

    outputs = case.Y.shape[1]
    name = "multigaussian" if outputs > 1 and case.family == "gaussian" else case.family
    y = np.ascontiguousarray(case.Y) if outputs > 1 else case.y
    options = {"early_exit": False, "progress_bar": False, "groups": case.starts}
    options |= {"lmda_path": case.levels / outputs**1.5, "n_threads": 1 + (case.X.size > 10**6)}
    return Solver(
        lambda: adelie.grpnet(case.X, getattr(adelie.glm, name)(y), **options),
        lambda fit: _stacked(case, fit.intercepts, fit.betas.toarray()),
    )


def skein(case: Case, penalty: Any) -> Solver:
    import skein_glm

    kind = getattr(skein_glm, f"{'Logistic' * (case.family == 'binomial')}GroupMCPPathRegressor")
    X = np.ascontiguousarray(case.X)
    weights = np.sqrt(np.bincount(case.groups))
    return Solver(
        lambda: kind(case.groups, penalty.gamma, lambdas=case.levels, weights=weights).fit(
            X, case.y
        ),
        lambda fit: _stacked(case, fit.intercepts_, fit.coefs_),
    )


def _in_r(fit: str) -> Any:
    return lambda: bridge.call(f"function() {{ result <<- suppressWarnings({fit}); NULL }}")


def _stacked(case: Case, intercepts: Floats, coefs: Floats) -> Floats:
    shape = (len(coefs), -1, case.Y.shape[1])
    return np.concatenate([np.reshape(intercepts, shape), coefs.reshape(shape)], axis=1)
