"""One replication of each experiment. Its seed is its experiment's number and its own.

As in the paper's model (1.2) there is no intercept, and a path has at most 5,000 steps, unless
it needs more to reach the universal level.
"""

import functools
import warnings
from typing import NamedTuple

import numpy as np

from experiments import paper
from plus_py import L1, MCP, SCAD, Path, PathWarning, Spline, convexity, datasets, plus_path, risk
from plus_py._util.types import Floats
from plus_py.datasets import Dataset

MEASURES = ("CS", "SE beta", "SE mu", "steps")
# Levels over the universal one. The paper's tables use powers of 2**(1/20).
GRID = 2.0 ** (np.arange(20, -51, -1) / 20)
UNIVERSAL = 20
# Levels over sqrt(log(p) / n), for Figures 5 and 7.
NOISE_GRID = 2.0 ** np.linspace(2, -1.5, 71)
EIGENVALUE_SIZES = np.arange(2, 61, 2)


def trace(data: Dataset, penalty: Spline, lam_min: float, max_steps: int = 5000) -> Path:
    with warnings.catch_warnings(action="ignore", category=PathWarning):
        return plus_path(
            data.X, data.y, penalty, lam_min=lam_min, max_steps=max_steps, fit_intercept=False
        )


def measures(data: Dataset, penalty: Spline, sigma: float = 1.0) -> Floats:
    """MEASURES on GRID: shape (2, 4, levels), NaN at levels that are not reached.

    They are taken at the first turning point at or below each level, and at the level itself.
    """
    levels = GRID * risk.universal_level(sigma, *data.X.shape)
    # No concave penalty is at its best below a third of the universal level.
    path = trace(data, penalty, levels[-1] if penalty == L1() else levels[UNIVERSAL] / 3)
    if path.lambdas.min() > levels[UNIVERSAL]:  # leaving it out would bias the means
        path = trace(data, penalty, levels[UNIVERSAL], 10**6)
    lowest = np.minimum.accumulate(path.lambdas)
    reached = levels[levels >= lowest[-1]]
    steps = np.searchsorted(-lowest, -reached)
    out = np.full((2, 4, len(levels)), np.nan)
    for reading, coefs in enumerate([path.coefs[steps].toarray(), path.coef(reached)]):
        error = coefs - data.beta
        out[reading, :, : len(reached)] = [
            ((coefs != 0) == (data.beta != 0)).all(axis=1),
            (error**2).sum(axis=1),
            ((error @ data.X.T) ** 2).mean(axis=1),
            steps + 1,  # the paper counts the first, constant segment
        ]
    return out


def table_1(replication: int) -> Floats:
    columns = []
    for d in (10, 20, 40):
        data = datasets.experiment_1(d, seed=[1, d, replication])
        gamma, sigma = (
            convexity.gamma_from_correlation(data.X),
            risk.full_model_sigma(trace(data, L1(), 10)),
        )
        columns += [measures(data, penalty, sigma) for penalty in (L1(), MCP(gamma), SCAD(gamma))]
    return np.array(columns)


def table_3(replication: int) -> Floats:
    data = datasets.experiment_2(seed=[2, replication])
    return np.array([measures(data, penalty) for penalty in paper.PENALTIES_3.values()])


def table_4(replication: int) -> Floats:
    data = datasets.experiment_3(seed=[3, replication])
    return np.array([measures(data, penalty) for penalty in paper.PENALTIES_4.values()])


def table_5(replication: int) -> Floats:
    """For each column: whether beta is recovered, how many variables are missed, the steps."""
    columns = []
    for shape in paper.SHAPES_5:
        data = datasets.sparse_recovery(*shape, seed=[6, *shape, replication])
        for penalty in (MCP(3), L1()):
            path = trace(data, penalty, 0.0)
            end = path.coefs[[-1]].toarray()[0]
            recovered = np.abs(end - data.beta).max() < 1e-8
            columns.append([recovered, np.count_nonzero(data.beta[end == 0]), path.n_steps + 1])
    return np.array(columns, dtype=float)


class Noise(NamedTuple):
    """Curves on NOISE_GRID, NaN where not reached, and three estimates (5.14)."""

    ratio: Floats  # sigma^2(lambda) / (n lambda^2 / log p)
    error: Floats  # of the fitted mean, over n
    cp: Floats  # over n
    paper: float
    first: float
    literal: float


@functools.lru_cache(maxsize=2)
def _gamma_5(block: int, correlation: float) -> float:
    return convexity.gamma_from_correlation(
        datasets.experiment_5(10 * block, correlation, seed=5).X
    )


def noise(correlation: float | None, replication: int) -> Noise:
    """Experiment 4, or experiment 5 with this correlation."""
    if correlation is None:
        data, gamma = datasets.experiment_4(replication, seed=4), 1.7
    else:
        data = datasets.experiment_5(replication, correlation, seed=5)
        gamma = _gamma_5(replication // 10, correlation)
    n, p = data.X.shape
    levels = NOISE_GRID * np.sqrt(np.log(p) / n)
    path = trace(data, MCP(gamma), levels[-1])
    reached, curves = levels[levels >= path.lambdas.min()], np.full((3, len(levels)), np.nan)
    with warnings.catch_warnings(action="ignore", category=PathWarning):  # may not be sparse
        by_paper, first = (
            risk.estimate_sigma(path, rule=rule, lam_min=levels[-1]) for rule in ("paper", "first")
        )
    try:
        literal = risk.estimate_sigma(path, rule="literal", lam_min=levels[-1])
    except ValueError:  # a negative variance
        literal = np.nan
    with warnings.catch_warnings(action="ignore", category=PathWarning):  # p > n is not convex
        curves[:, : len(reached)] = [
            path.rss(reached) / (n - path.df(reached)) * np.log(p) / (n * reached**2),
            (((path.coef(reached) - data.beta) @ data.X.T) ** 2).mean(axis=1),
            risk.cp(path, reached, by_paper) / n,
        ]
    return Noise(*curves, by_paper, first, literal)


def eigenvalues(replication: int) -> Floats:
    """The least eigenvalue of a random Sigma_A, for the two designs and EIGENVALUE_SIZES."""
    seed = [8, replication]
    designs = datasets.experiment_1(seed=seed).X, datasets.experiment_3(seed=seed).X
    return np.array(
        [
            convexity.sparse_eigenvalues(X, EIGENVALUE_SIZES, 1, seed=seed).smallest[:, 0]
            for X in designs
        ]
    )
