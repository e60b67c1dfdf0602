"""The large models: their data, and the violation of (7.3) by any solver's answer."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from benchmarks import peers, workloads
from plus_py import Spline, datasets, grid_path
from plus_py._util.types import Floats


class Large(NamedTuple):
    """X has columns of variance 1, and is centred unless it is sparse."""

    name: str
    family: str
    X: Any
    y: Floats
    levels: Floats

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.X)

    @property
    def title(self) -> str:
        family = {"gaussian": "least squares", "binomial": "logistic"}.get(self.family)
        kind = ("sparse " if self.is_sparse else "") + (family or self.family.capitalize())
        return f"{self.name}, {kind}"


def simulated(family: str, n: int, p: int, effects: int) -> tuple[Floats, Floats]:
    """AR(1) 0.5 columns, and effects of 0.2."""
    X, y, beta = datasets.autoregressive(n, p, effects, 0.2, 0.5, seed=0)
    rng = np.random.default_rng(1)
    if family == "binomial":
        y = 1.0 * (rng.random(n) < special.expit(X @ beta))
    elif family == "poisson":
        y = 1.0 * rng.poisson(np.exp(X @ beta))
    elif family == "cox":
        y = np.column_stack([rng.exponential(np.exp(-X @ beta)), rng.random(n) < 0.7])
    return X, y


def with_visits(n: int, p: int, effects: int) -> tuple[Floats, Floats]:
    """Rows of start, stop and event. People enter late, and their columns change up to 5 times."""
    X, _, beta = datasets.autoregressive(3 * n, p, effects, 0.2, 0.5, seed=0)
    rng = np.random.default_rng(1)
    length = rng.uniform(0.5, 1.5, 3 * n).reshape(-1, 6)
    wait = rng.exponential(12 * np.exp(-X @ beta)).reshape(-1, 6)
    start = rng.uniform(0, 5, (len(length), 1)) + length.cumsum(axis=1) - length
    event = wait < length
    rows = np.flatnonzero(event.cumsum(axis=1) == event)  # up to the first event
    rows = rows[start.ravel()[rows] < 9][:n]  # glmnet fails on rows that start after the last event
    y = np.stack([start, start + np.minimum(wait, length), event], axis=-1).reshape(-1, 3)
    y[:, :2] = np.ceil(y[:, :2] * 1e6) + np.array([0, 1])  # so that all solvers see the same ties
    return X[rows], y[rows]


def _real(name: str, container: Callable[[Floats], Any] = np.asarray) -> Callable[[], Any]:
    def read() -> Any:
        data = workloads.real_data(name)
        return data and (container(data[0]), data[1])

    return read


def _pbcseq() -> Any:
    if not (file := workloads.SHARED_DATA / "pbcseq.csv.gz").exists():
        return None
    y, X = np.hsplit(np.loadtxt(file, delimiter=",", skiprows=1), [3])
    is_ever_at_risk = y[:, 0] < y[y[:, 2] == 1, 1].max()  # as in `with_visits`
    return X[is_ever_at_risk], y[is_ever_at_risk]


# By a name for the command line: the title, the family, the last level over lambda_max, the data
CASES: dict[str, tuple[str, str, float, Callable[[], Any]]] = {
    "spam": ("spam", "binomial", 0.001, _real("spam")),
    "mdrr": ("mdrr", "binomial", 0.01, _real("mdrr")),
    "gravier": ("gravier", "binomial", 0.01, _real("gravier")),
    "tall": ("20,000 x 300", "binomial", 0.001, lambda: simulated("binomial", 20_000, 300, 40)),
    "poisson": ("5,000 x 200", "poisson", 0.001, lambda: simulated("poisson", 5000, 200, 20)),
    "cox": ("5,000 x 200", "cox", 0.001, lambda: simulated("cox", 5000, 200, 20)),
    "square": ("5,000 x 5,000", "gaussian", 0.01, lambda: simulated("gaussian", 5000, 5000, 200)),
    "we8there": ("we8there", "gaussian", 0.01, _real("we8there", sparse.csc_array)),
    "grants": ("grants", "binomial", 0.01, _real("grants", sparse.csc_array)),
    "mice": ("mice", "gaussian", 0.02, _real("mice")),
}
VISITS = {
    "visits": ("100,000 x 200", "cox", 0.001, lambda: with_visits(100_000, 200, 20)),
    "pbcseq": ("pbcseq", "cox", 0.001, _pbcseq),
}


def options_for(family: str) -> dict[str, Any]:
    """Ours, to solve the peers' problem."""
    return {"ties": "breslow"} if family == "cox" else {}


def cases(names: list[str]) -> Iterator[Large]:
    """Those whose data is at hand."""
    for key in names:
        name, family, ratio, read = (CASES | VISITS)[key]
        if not (data := read()):
            continue
        X, y = data
        X = _standardised(X)
        y = y - y.mean() if family == "gaussian" else y
        top = grid_path(X, y, family, levels=1, **options_for(family)).lambdas[0]
        yield Large(name, family, X, y, np.geomspace(top, ratio * top, 100))


def _standardised(X: Any) -> Any:
    if not sparse.issparse(X):
        X = X[:, X.std(0) > 0]
        return np.asfortranarray((X - X.mean(0)) / X.std(0))
    spread = np.sqrt(X.power(2).mean(0) - X.mean(0) ** 2)
    return sparse.csc_array(X[:, spread > 0] @ sparse.diags_array(1 / spread[spread > 0]))


def violation(case: Large, penalty: Spline, fits: Floats) -> float:
    """Of (7.3) over lambda_max, for intercepts and coefficients (L, 1 + p) at L levels."""
    X, y = case.X, case.y
    coefs = np.where(np.abs(fits[:, 1:]) < peers.RESIDUE, 0.0, fits[:, 1:])
    linear = fits[:, :1] + (X @ coefs.T).T
    if case.family == "cox":
        residual = np.array([_martingale_residuals(y, each) for each in linear])
    else:
        mean = {"gaussian": np.asarray, "binomial": special.expit, "poisson": np.exp}[case.family]
        residual = y - mean(linear)
    gradient = (X.T @ (residual - residual.mean(axis=1, keepdims=True)).T).T / len(y)
    levels = case.levels[: len(fits), None]
    slope = np.sign(coefs) * penalty.derivative(coefs, levels)
    error = np.where(coefs != 0, np.abs(gradient - slope), np.abs(gradient) - levels)
    return float(max(error.max(), np.abs(residual.mean(axis=1)).max()) / levels[0, 0])


def _martingale_residuals(y: Floats, linear: Floats) -> Floats:
    """By Breslow's rule for ties."""
    start = y[:, 0] if y.shape[1] == 3 else np.full(len(y), -np.inf)
    stop, event = y[:, -2:].T
    times, counts = np.unique(stop[event > 0], return_counts=True)
    first, last = times.searchsorted([start, stop], "right")
    risk = np.exp(linear - linear.max())
    changes = np.bincount(last, risk, len(times) + 1) - np.bincount(first, risk, len(times) + 1)
    hazard = np.append(0.0, np.cumsum(counts / np.cumsum(changes[::-1])[-2::-1]))
    return event - risk * (hazard[last] - hazard[first])
