"""Nested cross-validation on real data: ``python -m benchmarks.prediction [--write]``.

Every method tunes itself on the training rows, with the same inner folds.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import harness, peers, workloads
from benchmarks.harness import figure, table
from plus_py._util.types import Floats, Ints
from plus_py.estimators import PlusClassifierCV, PlusRegressorCV
from plus_py.parity import bridge

DATA = {
    "gaussian": ("prostate", "diabetes64", "eye", "riboflavin", "gasoline", "meatspec", "sp500"),
    "binomial": ("heart", "colon", "singh"),
}
OUTER_FOLDS = 5
INNER_FOLDS = 5

# From X, y, the family and the inner folds: the seconds taken, the intercept, the coefficients
Fitter = Callable[[Floats, Floats, str, Ints], Floats]


def ours(**options: Any) -> Fitter:
    def fit(X: Floats, y: Floats, family: str, folds: Ints) -> Floats:
        kind = PlusRegressorCV if family == "gaussian" else PlusClassifierCV
        start = time.perf_counter()
        model = kind(cv=folds, solver="path", **options).fit(X, y)
        return np.r_[time.perf_counter() - start, model.intercept_, model.coef_.ravel()]

    return fit


def in_r(call: str, read: str) -> Fitter:
    code = f"""function(x, y, family, folds) {{
        start <- Sys.time()
        fit <- suppressWarnings({call})
        c(as.numeric(Sys.time() - start, units = "secs"), as.numeric({read}))
    }}"""
    return lambda X, y, family, folds: bridge.call(code, X, y, family, folds + 1.0)


def folds_of(y: Floats, count: int, family: str, rng: np.random.Generator) -> Ints:
    """Random, and for two classes stratified."""
    order = rng.permutation(len(y))
    if family == "binomial":
        order = order[y[order].argsort(kind="stable")]
    return np.argsort(order) % count


def nested(X: Floats, y: Floats, family: str, fitters: dict[str, Fitter], repeats: int) -> Floats:
    """For each method: the mean held-out error, number of variables and seconds."""
    results = []
    for repeat in range(repeats):
        rng = np.random.default_rng(repeat)
        outer = folds_of(y, OUTER_FOLDS, family, rng)
        for is_held_out in np.arange(OUTER_FOLDS)[:, None] == outer:
            train = np.asfortranarray(X[~is_held_out]), y[~is_held_out]
            inner = folds_of(train[1], INNER_FOLDS, family, rng)
            fits = np.array([fit(*train, family, inner) for fit in fitters.values()])
            linear = fits[:, 1:2] + fits[:, 2:] @ X[is_held_out].T
            if family == "gaussian":
                losses = (y[is_held_out] - linear) ** 2
            else:
                losses = np.logaddexp(0, (1 - 2 * y[is_held_out]) * linear)
            results.append([losses.mean(axis=1), np.count_nonzero(fits[:, 2:], axis=1), fits[:, 0]])
    return np.mean(results, axis=0).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    parser.add_argument("--repeats", type=int, default=6)
    parser.add_argument("--only", nargs="+", choices=DATA, default=list(DATA))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if not (peers.installed("glmnet") and peers.installed("ncvreg")):
        return
    fitters = {
        "cv.glmnet": in_r(
            "glmnet::cv.glmnet(x, y, family = family, foldid = folds)", "coef(fit, 'lambda.min')"
        ),
        "cv.ncvreg": in_r("ncvreg::cv.ncvreg(x, y, family = family, fold = folds)", "coef(fit)"),
        "MCP(3.7), with jumps": ours(at_folds="jump"),
        'Both `"auto"`': ours(gamma="auto", ridge="auto"),
    }
    for family in arguments.only:
        rows = []
        ratios = []
        for name in DATA[family]:
            data = workloads.sp500_data() if name == "sp500" else workloads.real_data(name)
            if data:
                results = nested(*data, family, fitters, arguments.repeats)
                ratios.append(results / results[0])
                cells = [f"{e:.4g}, {d:.0f}, {figure(1000 * t)}" for e, d, t in results]
                rows.append([name, *cells])
        means = np.exp(np.log(ratios).mean(axis=0))
        rows.append(["Over cv.glmnet", *(f"**{e:.3f}, {d:.2f}, {t:.2f}**" for e, d, t in means)])
        error = "Squared error" if family == "gaussian" else "Log-loss"
        text = table([f"{error}, variables, ms", *fitters], rows)
        harness.publish("benchmarks.md", f"prediction-{family}", text, arguments.write)


if __name__ == "__main__":
    main()
