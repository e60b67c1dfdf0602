"""The data of the benchmarks."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from plus_py import datasets
from plus_py._util.types import Floats

GAMMA = 3.0
SHARED_DATA = Path(
    os.environ.get("PLUS_PY_SHARED_DATA", Path(__file__).parents[2] / "shared" / "data")
)
REAL = ("eye", "riboflavin", "gasoline", "diabetes64", "mice", "meatspec")
# n, p, non-zero coefficients, AR(1) correlation
SIMULATED = [
    (300, 200, 20, 0.0),
    (300, 2000, 30, 0.0),
    (600, 3000, 35, 0.9),
    (200, 10_000, 10, 0.0),
    (20_000, 500, 50, 0.5),
    (1000, 50_000, 50, 0.0),
]


class Workload(NamedTuple):
    """Standardised, Fortran-ordered X, centred y, and 100 log-spaced levels from lambda_max."""

    name: str
    X: Floats
    y: Floats
    levels: Floats
    at_folds: Literal["trace", "jump"] = "trace"


def simulated(n: int, p: int, d: int, rho: float, ratio: float | None = None) -> Workload:
    """Down to half the universal level, or to `ratio` times lambda_max."""
    X, y, _ = datasets.autoregressive(n, p, d, 0.5, rho, seed=0)
    top = np.abs(X.T @ y).max() / n
    lowest = np.sqrt(2 * np.log(p) / n) / 2 if ratio is None else ratio * top
    return Workload(f"{n:,} x {p:,}", X, y - y.mean(), np.geomspace(top, lowest, 100))


def real_data(name: str) -> tuple[Floats, Floats] | None:
    """X and y as they were published, if they are at hand."""
    file = SHARED_DATA / f"{name}.csv.gz"
    if not file.exists():
        print(f"left out: {name}, since {file.name} is not in ../shared/data")
        return None
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    return np.asfortranarray(table[:, 1:]), table[:, 0].copy()


def sp500_data() -> tuple[Floats, Floats] | None:
    """The data of R plus's manual, which leaves out the second column."""
    data = real_data("sp500_percent")
    return data and (data[0][:, 1:], data[1])


def standardised(name: str, X: Floats, y: Floats, ratio: float) -> Workload:
    """Down to `ratio` times lambda_max."""
    X = np.asfortranarray((X - X.mean(0)) / X.std(0))
    y = y - y.mean()
    top = np.abs(X.T @ y).max() / len(y)
    return Workload(name, X, y, np.geomspace(top, ratio * top, 100))


def real_workloads() -> Iterator[Workload]:
    """Over the range that grid solvers take by default, and like them by jumps."""
    for name in REAL:
        if data := real_data(name):
            n, p = data[0].shape
            yield standardised(name, *data, 0.001 if n > p else 0.05)._replace(at_folds="jump")


def simulated_workloads() -> Iterator[Workload]:
    """On the main branch, with the example of R plus's manual."""
    for shape in SIMULATED:
        yield simulated(*shape)
    if data := sp500_data():
        yield standardised("sp500", *data, 0.01)
