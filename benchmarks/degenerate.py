"""Seeded problems that sit on the exceptions to the one-at-a-time condition, or near them."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from plus_py import L1, MCP, SCAD, Spline
from plus_py._util.types import Floats

KINDS = ("integer", "binary", "factorial", "low rank", "copies", "dummies", "genotypes", "normal")
REALISTIC_KINDS = ("spectra", "polynomials", "steps", "linkage")
_MCP_GAMMAS = (0.5, 0.75, 1 - 1e-6, 1.0, 1 + 1e-6, 1.5, 2.0, 3.0, 3.7, 4.0, 10.0)
_SCAD_GAMMAS = (1.5, 2.0, 2.5, 3.0, 3.7, 5.0)


class Problem(NamedTuple):
    kind: str
    X: Floats
    y: Floats
    penalty: Spline
    fit_intercept: bool
    standardize: bool


def problem(seed: int) -> Problem:
    """The problem with this number."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    return _with_response(rng, kind, _design(rng, kind).astype(float))


def realistic(seed: int) -> Problem:
    """The problem with this number, among designs like those of real data, of 10 to 300 rows."""
    rng = np.random.default_rng([seed, 1])
    kind = REALISTIC_KINDS[seed % len(REALISTIC_KINDS)]
    n, p = np.geomspace([10, 3], [300, 60], 100)[rng.integers(100, size=2), [0, 1]].astype(int)
    design = {"spectra": spectra, "polynomials": polynomials, "steps": steps, "linkage": linkage}
    return _with_response(rng, kind, design[kind](rng, n, p))


def spectra(rng: Generator, n: int, p: int, noise: float | None = None) -> Floats:
    """Mixtures of six smooth peaks at p wavelengths. The condition number is about 20 / noise."""
    peaks = np.exp(-((np.linspace(0, 1, p) - np.linspace(0, 1, 6)[:, None]) ** 2) / 0.1)
    noise = 10 ** rng.uniform(-6, -2) if noise is None else noise
    return rng.standard_normal((n, 6)) @ peaks + noise * rng.standard_normal((n, p))


def polynomials(rng: Generator, n: int, p: int) -> Floats:
    """The powers of one variable, up to the twelfth."""
    t = rng.uniform(rng.choice([-1, 0]), 1, n) if rng.random() < 0.5 else np.linspace(0, 1, n)
    return t[:, None] ** np.arange(1, 2 + (p - 1) % 12)


def steps(rng: Generator, n: int, p: int) -> Floats:
    """Step functions, as in the search for change points."""
    starts = np.arange(p) * n // p if rng.random() < 0.5 else np.sort(rng.integers(n, size=p))
    return (np.arange(n)[:, None] >= starts).astype(float)


def linkage(rng: Generator, n: int, p: int) -> Floats:
    """Genotypes from a few founders' chromosomes, which seldom cross over."""
    founders = rng.random((rng.integers(2, 9), p)) < rng.uniform(0.1, 0.9, p)
    stretch = np.cumsum(rng.random((2, n, p)) < 10 ** rng.uniform(-3, -1), axis=2)
    ancestor = np.take_along_axis(rng.integers(len(founders), size=(2, n, p + 1)), stretch, 2)
    return founders[ancestor, np.arange(p)].sum(axis=0).astype(float)


def _with_response(rng: Generator, kind: str, X: Floats) -> Problem:
    n, p = X.shape
    signal = X @ (rng.integers(-2, 3, p) * (rng.random(p) < 0.5))
    y = [
        signal,
        signal + rng.integers(-1, 2, n),
        rng.integers(-3, 4, n).astype(float),
        rng.integers(0, 2, n).astype(float),
        signal + rng.standard_normal(n),
    ][rng.integers(5)]
    penalty = [
        L1(),
        MCP(rng.choice(_MCP_GAMMAS)),
        MCP(rng.choice(_MCP_GAMMAS)),
        MCP(rng.uniform(0.5, 10)),
        SCAD(rng.choice(_SCAD_GAMMAS)),
    ][rng.integers(5)]
    return Problem(kind, X, y, penalty, rng.random() < 0.6, rng.random() < 0.7)


def _design(rng: Generator, kind: str) -> Floats:
    n, p = rng.integers(2, 17), rng.integers(1, 15)
    if kind == "integer":
        return rng.integers(-2, 3, (n, p))
    if kind == "binary":
        return rng.random((n, p)) < rng.uniform(0.2, 0.6)
    if kind == "genotypes":
        return rng.binomial(2, rng.uniform(0.1, 0.5, p), (n, p))
    if kind == "low rank":
        rank = rng.integers(1, min(n, p) + 1)
        return rng.integers(-1, 2, (n, rank)) @ rng.integers(-1, 2, (rank, p))
    if kind == "copies":
        base = rng.standard_normal((n, p)) if rng.random() < 0.5 else rng.integers(-2, 3, (n, p))
        return base[:, rng.integers(p, size=p + 2)] * rng.choice([-1, 1, 1, 3], p + 2)
    if kind == "dummies":
        factors = rng.integers(2, 5, rng.integers(1, 4))
        return np.hstack([np.eye(levels)[rng.integers(levels, size=n)] for levels in factors])
    if kind == "factorial":
        main = np.array(list(itertools.product([-1, 1], repeat=rng.integers(2, 5))))
        pairs = [a * b for a, b in itertools.combinations(main.T, 2)]
        full = np.column_stack([main, *pairs])
        return full if rng.random() < 0.5 else full[rng.integers(len(full), size=n)]
    return rng.standard_normal((n, p))
