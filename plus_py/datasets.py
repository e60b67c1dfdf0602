"""Seeded simulations, among them the designs of the paper's section 6.

`seed` is anything that `numpy.random.default_rng` takes. The noise is N(0, 1) unless stated.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from plus_py._util.types import Floats
from plus_py.problem import inputs

__all__ = [
    "Dataset",
    "autoregressive",
    "experiment_1",
    "experiment_2",
    "experiment_3",
    "experiment_4",
    "experiment_5",
    "sparse_recovery",
]

_SHARED_BY = 10  # experiments 4 and 5 draw anew every this many replications


class Dataset(NamedTuple):
    """A draw from the linear model (1.2): X (n, p), y (n,) and the true beta (p,)."""

    X: Floats
    y: Floats
    beta: Floats


def autoregressive(
    n: int, p: int, n_nonzero: int, size: float = 0.5, correlation: float = 0.0, *, seed: Any = 0
) -> Dataset:
    """Standardised Gaussian columns with correlation ``correlation**abs(j - k)``.

    `n_nonzero` coefficients, placed at random, are ``+size`` or ``-size``.
    """
    rng = np.random.default_rng(seed)
    X = _autoregressive_design(
        rng, inputs.as_count(n, "n", 2), inputs.as_count(p, "p"), correlation
    )
    return _with_noise(rng, X, _random_signs(rng, p, n_nonzero, size))


def experiment_1(n_nonzero: int = 10, *, seed: Any = 0) -> Dataset:
    """Table 1: 300 x 200 in correlated groups of 10, with 10, 20 or 40 coefficients of size 1/2."""
    rng = np.random.default_rng(seed)
    return _with_noise(
        rng, _grouped_design(rng, 200, 10), _random_signs(rng, 200, n_nonzero, 1 / 2)
    )


def experiment_2(*, seed: Any = 0) -> Dataset:
    """Table 3: the design of experiment 1, with 30 coefficients of size 3/8."""
    rng = np.random.default_rng(seed)
    return _with_noise(rng, _grouped_design(rng, 200, 10), _random_signs(rng, 200, 30, 3 / 8))


def experiment_3(*, seed: Any = 0) -> Dataset:
    """Table 4: 300 x 2000 in correlated groups of 50, with 30 coefficients of size 1/2."""
    rng = np.random.default_rng(seed)
    return _with_noise(rng, _grouped_design(rng, 2000, 50), _random_signs(rng, 2000, 30, 1 / 2))


def experiment_4(replication: int = 0, *, seed: int = 0) -> Dataset:
    """Figures 5-7: as experiment 3, with X fixed and beta drawn every 10 replications."""
    block, noise = _generators(replication, seed)
    X = _grouped_design(np.random.default_rng([seed, 0]), 2000, 50)
    return _with_noise(noise, X, _random_signs(block, 2000, 30, 1 / 2))


def experiment_5(replication: int = 0, correlation: float = 0.9, *, seed: int = 0) -> Dataset:
    """Figures 5-7: 600 x 3000 autoregressive, with five bumps of seven coefficients.

    The signal has mean square 3. X and beta are drawn every 10 replications. The paper's two
    settings have `correlation` 0.9 and 0.1.
    """
    block, noise = _generators(replication, seed)
    X = _autoregressive_design(block, 600, 3000, correlation)
    beta = np.zeros(3000)
    for centre in block.choice(np.arange(25, 3000, 25), 5, replace=False):
        beta[centre - 4 : centre + 3] = [1, 2, 3, 4, 3, 2, 1]  # the paper counts from 1
    return _with_noise(noise, X, beta * np.sqrt(3 / np.mean((X @ beta) ** 2)))


def sparse_recovery(n: int = 100, p: int = 2000, n_nonzero: int = 15, *, seed: Any = 0) -> Dataset:
    """Table 5: X and the non-zero coefficients are N(0, 1), and there is no noise."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((inputs.as_count(p, "p"), inputs.as_count(n, "n"))).T
    beta = np.abs(_random_signs(rng, p, n_nonzero, 1.0)) * rng.standard_normal(p) + 0.0
    return Dataset(X, X @ beta, beta)


def _generators(replication: int, seed: int) -> tuple[Generator, Generator]:
    replication = inputs.as_count(replication, "replication", 0)
    return (
        np.random.default_rng([seed, 1, replication // _SHARED_BY]),
        np.random.default_rng([seed, 2, replication]),
    )


def _standardised(columns: Floats) -> Floats:
    """The rows of `columns` as the columns of X, with sum 0 and mean square 1."""
    columns -= columns.mean(axis=1, keepdims=True)
    columns /= np.sqrt(np.einsum("ji,ji->j", columns, columns) / columns.shape[1])[:, None]
    return columns.T


def _autoregressive_design(rng: Generator, n: int, p: int, correlation: float) -> Floats:
    if not -1 < correlation < 1:
        raise ValueError(f"correlation must be between -1 and 1; got {correlation}")
    columns = rng.standard_normal((p, n))
    for j in range(1, p if correlation else 0):
        columns[j] = correlation * columns[j - 1] + np.sqrt(1 - correlation**2) * columns[j]
    return _standardised(columns)


def _grouped_design(rng: Generator, p: int, group: int, n: int = 300) -> Floats:
    """Section 6.1: from a pool of 3p columns, take one and those most correlated with it."""
    pool = _standardised(rng.exponential(size=(3 * p, n)) - rng.chisquare(1, (3 * p, n))).T
    left = np.ones(3 * p, dtype=bool)
    chosen = []
    for _ in range(p // group):
        leader = rng.choice(np.flatnonzero(left))
        members = np.argsort(-np.abs(pool @ pool[leader]) * left)[:group]
        left[members] = False
        chosen.append(members)
    return pool[np.concatenate(chosen)].T


def _random_signs(rng: Generator, p: int, n_nonzero: int, size: float) -> Floats:
    if inputs.as_count(n_nonzero, "n_nonzero", 0) > p:
        raise ValueError(f"n_nonzero must be at most p = {p}; got {n_nonzero}")
    beta = np.zeros(p)
    beta[rng.choice(p, n_nonzero, replace=False)] = size * rng.choice([-1, 1], n_nonzero)
    return beta


def _with_noise(rng: Generator, X: Floats, beta: Floats) -> Dataset:
    return Dataset(X, X @ beta + rng.standard_normal(len(X)), beta)
