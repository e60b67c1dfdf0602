"""The data of the benchmarks."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plus_py import datasets
from plus_py._types import Floats

GAMMA = 3.0
SHARED_DATA = Path(
    os.environ.get("PLUS_PY_SHARED_DATA", Path(__file__).parents[2] / "shared" / "data")
)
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


def simulated(n: int, p: int, d: int, rho: float, ratio: float | None = None) -> Workload:
    """Down to half the universal level, or to `ratio` times lambda_max."""
    X, y, _ = datasets.autoregressive(n, p, d, 0.5, rho, seed=0)
    top = np.abs(X.T @ y).max() / n
    lowest = np.sqrt(2 * np.log(p) / n) / 2 if ratio is None else ratio * top
    return Workload(f"{n:,} x {p:,}", X, y - y.mean(), np.geomspace(top, lowest, 100))


def sp500_data() -> tuple[Floats, Floats] | None:
    """The data of R plus's manual, if it is at hand."""
    file = SHARED_DATA / "sp500_percent.csv.gz"
    if not file.exists():
        print(f"left out: sp500, since {file.name} is not in ../shared/data")
        return None
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    return np.asfortranarray(table[:, 2:]), table[:, 0].copy()


def workloads() -> Iterator[Workload]:
    """The least squares workloads, one at a time."""
    for shape in SIMULATED:
        yield simulated(*shape)
    if data := sp500_data():
        X, y = (data[0] - data[0].mean(0)) / data[0].std(0), data[1] - data[1].mean()
        top = np.abs(X.T @ y).max() / len(y)
        yield Workload("sp500", np.asfortranarray(X), y, np.geomspace(top, top / 100, 100))
