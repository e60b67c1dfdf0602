"""Known effects, planted in real designs and in simulated ones."""

import numpy as np
from scipy import special

from benchmarks import workloads
from plus_py import datasets
from plus_py._util.types import Floats

FAMILIES = ("gaussian", "binomial", "poisson", "cox")
# The constants of `intervals` were set on the first six designs, and the others were kept apart.
DESIGNS = ("diabetes64", "crime", "eye", "alzheimer", "gravier", "mice")
OTHER_DESIGNS = ("riboflavin", "singh", "mdrr", "spam")
# The number of effects and their size, for standardised columns. Replications take them in turn.
PATTERNS = ((5, 0.5), (3, 1.0), (10, 0.3), (5, 1.0))


def design(name: str) -> Floats | None:
    """Standardised, without constants or copies. Of mice, 600 rows and every tenth column."""
    if name.startswith("AR"):
        return datasets.autoregressive(200, 1000, 1, 1.0, float(name.split()[1]), seed=0)[0]
    if not (data := workloads.real_data(name)):
        return None
    X = data[0][:600, ::10] if name == "mice" else data[0]
    X = X[:, X.std(0) > 0]
    X = (X - X.mean(0)) / X.std(0)
    fingerprints = np.abs(np.cos(np.arange(len(X)) ** 2) @ X).round(8)
    return X[:, np.sort(np.unique(fingerprints, return_index=True)[1])]


def planted(
    X: Floats, family: str, count: int, size: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """y and beta. Poisson effects are half the size, and about 30% of Cox's rows are censored."""
    n, p = X.shape
    beta = np.zeros(p)
    beta[rng.choice(p, count, replace=False)] = size * rng.choice([-1, 1], count)
    if family == "poisson":
        beta /= 2
    linear = X @ beta
    if family == "gaussian":
        return linear + rng.normal(size=n), beta
    if family == "binomial":
        return 1.0 * (rng.random(n) < special.expit(linear)), beta
    if family == "poisson":
        return 1.0 * rng.poisson(np.exp(linear)), beta
    death, last_seen = rng.exponential(np.exp(-linear)), rng.exponential(3, n)
    return np.column_stack([np.minimum(death, last_seen), death <= last_seen]), beta
