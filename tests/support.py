"""Data and checks that several test modules share. The checks use nothing of plus_py's own."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

from plus_py import L1, MCP, SCAD, Spline, StopReason, estimators
from plus_py.parity import RUnavailableError, bridge
from plus_py.paths.base import core_of

ROOT = Path(__file__).parent.parent
SHARED_DATA = Path(os.environ.get("PLUS_PY_SHARED_DATA", ROOT.parent / "shared" / "data"))
SPLINE = Spline([0, 1, 2, 4], [0.1, 0.3, 0.3, 0])
PENALTIES = [L1(), MCP(3), SCAD(3.7), SPLINE]


def shared_table(name):
    file = SHARED_DATA / f"{name}.csv.gz"
    if not file.exists():
        pytest.skip(f"{file.name} is not distributed with plus_py, and is not in ../shared/data")
    if name == "ames":  # which has text
        return pd.read_csv(file, keep_default_na=False)
    names = pd.read_csv(file, nrows=0).columns
    return pd.DataFrame(np.loadtxt(file, delimiter=",", skiprows=1), columns=names)


def require_r(package):
    try:
        return bridge.require_plus() if package == "plus" else bridge.require_package(package)
    except RUnavailableError as error:
        if package in ("glmnet", "survival") and os.environ.get("PLUS_PY_REQUIRE_R"):
            raise
        pytest.skip(str(error))


def regression(n=40, p=8, rho=0.3, seed=0, noise=1.0, plain=False):
    """AR(1) columns, shifted and unevenly scaled unless plain, with up to five true variables."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    beta = np.array([2, -1.5, 1, 0.7, -0.5])[:p]
    y = X[:, rng.permutation(p)[:5]] @ beta + noise * rng.standard_normal(n)
    return (X, y) if plain else (X * rng.uniform(0.5, 3, p) + rng.uniform(-3, 3, p), y + 2)


def with_trace(path, trace):
    """`path` with other turning points."""
    return type(path)(replace(core_of(path), trace=trace))


def orthonormal(n, p, seed=0):
    """Centred columns with X'X / n = I."""
    X = np.random.default_rng(seed).standard_normal((n, p))
    return np.linalg.qr(X - X.mean(axis=0))[0] * np.sqrt(n)


seeds = st.integers(0, 2**32 - 1)
penalties = st.one_of(
    st.just(L1()), st.floats(0.5, 10).map(MCP), st.floats(1.5, 10).map(SCAD), st.just(SPLINE)
)


@st.composite
def regressions(draw, tall=False):
    p = draw(st.integers(2, 12))
    n = draw(st.integers(p + 8 if tall else 4, 40))
    return regression(n, p, draw(st.sampled_from([0.0, 0.4, 0.8])), draw(seeds))


def penalty_slope(penalty, size, lam):
    """The derivative, as lambda less the integral of the curvatures."""
    widths = np.append(np.diff(penalty.t), 0) * lam
    return lam - np.clip(np.subtract.outer(size, penalty.t * lam), 0, widths) @ penalty.v


def kkt_violation(X, y, penalty, lam, coef, intercept):
    """The violation of (2.6) at one point, with an intercept and standardised columns."""
    residual = y - intercept - X @ coef
    gradient, b = (X - X.mean(0)).T @ residual / len(y) / X.std(0), coef * X.std(0)
    active = np.abs(gradient - np.sign(b) * penalty_slope(penalty, np.abs(b), lam))
    return max(np.where(b != 0, active, np.abs(gradient) - lam).max(), abs(residual.mean()))


def assert_complete(path, X, y, tolerance=1e-9):
    """The path solves (2.6) throughout and ends at least squares."""
    assert path.stop_reason is StopReason.LEAST_SQUARES
    assert path.lambdas[-1] == 0
    assert path.verify(X, y) <= tolerance * (path.lambdas[0] or 1)


def assert_same_path(path, other, tolerance=1e-9):
    moves = [[(e.step, e.column, e.after) for e in each.events] for each in (path, other)]
    assert moves[0] == moves[1]
    assert_close(path.lambdas, other.lambdas, tolerance)
    assert_close(path.coefs.toarray(), other.coefs.toarray(), tolerance)


def assert_close(actual, expected, tolerance=1e-9):
    """Equal in shape, and in value to this share of the largest magnitude."""
    assert np.shape(actual) == np.shape(expected)
    size = np.abs(expected).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * size, equal_nan=False)


def survival(n=60, p=5, seed=0, distinct_times=None):
    """X, and y of time and event. With `distinct_times` there are ties."""
    X, signal = regression(n, p, 0.4, seed, noise=0)
    rng = np.random.default_rng(seed)
    time = rng.exponential(np.exp((signal.mean() - signal) / signal.std()))
    if distinct_times:
        time = np.digitize(time, np.quantile(time, np.arange(distinct_times) / distinct_times))
    event = rng.random(n) < 0.7
    event[time.argmin()] = True
    return X, np.column_stack([time, event]).astype(float)


def visits(people, p, seed=0):
    """X, y of start, stop and event in whole days, and each row's person. Some enter late."""
    rng = np.random.default_rng(seed)
    rows = []
    for person in range(people):
        start, x = rng.integers(0, 10) * (person % 2), rng.normal(size=p)
        for _ in range(4):
            length = rng.integers(2, 9)
            wait = np.ceil(rng.exponential(25 * np.exp(0.5 * x[1] - x[0])))
            rows.append([person, start, start + min(length, wait), wait <= length, *x])
            if wait <= length:
                break
            start, x = start + length, x + 0.5 * rng.normal(size=p)
    table = np.array(rows)
    return table[:, 4:], table[:, 1:4], table[:, 0].astype(int)


def shared_visits():
    table = shared_table("pbcseq").to_numpy()
    people = np.loadtxt(SHARED_DATA / "pbcseq.ids.csv", dtype=int, skiprows=1)
    return table[:, 3:], table[:, :3], people


def shared_survival(name):
    table = shared_table(name)
    if (
        name == "lung"
    ):  # its four kinds of cell have a dummy each, so a solution would not be unique
        table = table.iloc[:, :-1]
    return table.iloc[:, 2:], table.iloc[:, :2].to_numpy()


# The estimators whose y is a vector
ESTIMATORS = [*estimators.__all__, "PlusCoxRegressor", "PlusCoxRegressorCV"]
