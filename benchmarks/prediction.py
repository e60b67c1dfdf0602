"""Nested cross-validation on real data: ``python -m benchmarks.prediction [--write]``.

Every method tunes itself on the training rows, with the same inner folds.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import harness, peers
from benchmarks.harness import figure, table
from benchmarks.prediction_peers import (
    DATA,
    Method,
    Training,
    best_subset,
    cv_glmnet,
    data_set,
    ours,
    relaxed_lasso,
)
from plus_py._util.types import Bools, Floats, Ints

PAGE = "benchmarks.md"
FOLDS = 5  # outer and inner
SMALL = 500  # rows: a smaller data set is noisier and quicker, so its outer folds are repeated
REPEATS_IF_SMALL = 4
AUTO = {"gamma": "auto", "ridge": "auto"}


def folds_of(y: Floats, family: str, rng: np.random.Generator) -> Ints:
    """Random, and for classes stratified."""
    order = rng.permutation(len(y))
    if family != "gaussian":
        order = order[y[order].argsort(kind="stable")]
    return np.argsort(order) % FOLDS


def outer_splits(X: Any, y: Floats, family: str) -> Iterator[tuple[Training, Bools]]:
    """The training rows, and which rows are held out."""
    for repeat in range(REPEATS_IF_SMALL if len(y) < SMALL else 1):
        rng = np.random.default_rng(repeat)
        for is_held_out in np.arange(FOLDS)[:, None] == folds_of(y, family, rng):
            train = X[~is_held_out]
            train = np.asfortranarray(train) if isinstance(train, np.ndarray) else train.tocsc()
            inner = folds_of(y[~is_held_out], family, rng)
            yield Training(train, y[~is_held_out], family, inner), is_held_out


def mean_loss(y: Floats, linear: Floats, family: str) -> Floats:
    """The squared error or the log-loss of each row of `linear`."""
    if family == "gaussian":
        return ((y - linear) ** 2).mean(axis=-1)
    return np.logaddexp(0, (1 - 2 * y) * linear).mean(axis=-1)


def nested(X: Any, y: Floats, family: str, methods: list[Method]) -> Floats:
    """(methods, 3): the mean held-out error, number of variables and seconds."""
    results = []
    for training, is_held_out in outer_splits(X, y, family):
        fits = np.array([method(training) for method in methods])
        seconds, intercepts, coefs = fits[:, 0], fits[:, 1:2], fits[:, 2:]
        errors = mean_loss(y[is_held_out], intercepts + (X[is_held_out] @ coefs.T).T, family)
        results.append([errors, np.count_nonzero(coefs, axis=1), seconds])
    return np.mean(results, axis=0).T


def on_all_data(methods: list[Method]) -> Iterator[tuple[str, str, bool, Floats]]:
    """Each data set's name and family, whether candidates were chosen on it, and `nested`."""
    for family, names in DATA.items():
        for i, name in enumerate(names):
            if data := data_set(name):
                yield name, family, bool(i % 2), nested(*data, family, methods)


def geometric_means(ratios: list[tuple[str, bool, Floats]]) -> Iterator[tuple[str, Floats]]:
    """Over each family, over each half of the data sets, and over all."""
    subsets = {
        "Regression": [each for family, _, each in ratios if family == "gaussian"],
        "Two classes": [each for family, _, each in ratios if family == "binomial"],
        "Those with *": [each for _, was_used, each in ratios if was_used],
        "The others": [each for _, was_used, each in ratios if not was_used],
        "All": [each for *_, each in ratios],
    }
    for label, subset in subsets.items():
        yield f"**{label}**", np.exp(np.log(subset).mean(axis=0))


def any_size(write: bool) -> None:
    if not peers.installed("glmnet"):
        return
    rows = []
    ratios = []
    for name, family, was_used, results in on_all_data([cv_glmnet, ours(**AUTO)]):
        ratios.append((family, was_used, results[1] / results[0]))
        cells = [f"{error:.4g}, {size:.0f}, {figure(1000 * t)}" for error, size, t in results]
        rows.append([name + " *" * was_used, *cells, *(f"{r:.2f}" for r in ratios[-1][2])])
        print(*rows[-1], flush=True)
    for label, means in geometric_means(ratios):
        rows.append([label, "", "", f"**{means[0]:.3f}**", *(f"**{r:.2f}**" for r in means[1:])])
    header = ["Error, variables, ms", "cv.glmnet", 'Both `"auto"`', "Error", "Variables", "Time"]
    harness.publish(PAGE, "prediction", table(header, rows), write)


def small_models(write: bool) -> None:
    if not (peers.installed("glmnet") and peers.installed("abess")):
        return
    methods = []
    header = ["Our error over that of"]
    for size in (5, 10):
        methods += [ours(**AUTO, relax="auto", max_variables=size)]
        methods += [relaxed_lasso(size), best_subset(size)]
        header += [f"Relaxed lasso, {size}", f"abess, {size}"]
    rows = []
    ratios = []
    for name, family, was_used, results in on_all_data(methods):
        errors = results[:, 0].reshape(2, 3)
        ratios.append((family, was_used, (errors[:, :1] / errors[:, 1:]).ravel()))
        rows.append([name + " *" * was_used, *(f"{r:.2f}" for r in ratios[-1][2])])
        print(*rows[-1], flush=True)
    rows += [[label, *(f"**{r:.3f}**" for r in means)] for label, means in geometric_means(ratios)]
    harness.publish(PAGE, "prediction-small", table(header, rows), write)


if __name__ == "__main__":
    harness.run_parts(__doc__, PAGE, any_size, small_models)
