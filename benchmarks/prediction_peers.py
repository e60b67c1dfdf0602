"""The real data sets of `prediction`, and the methods that tune themselves on them."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks import large_peers, workloads
from plus_py._util.types import Floats, Ints
from plus_py.estimators import PlusClassifierCV, PlusRegressorCV
from plus_py.parity import bridge

# Each family's data sets in alphabetical order. Every second one was used to choose the candidates.
DATA = {
    "gaussian": (
        *("ames", "bardet", "birthwt", "crime", "diabetes64", "eye", "gasoline", "meatspec"),
        *("mice", "permeability", "prostate", "riboflavin", "soil_nitrogen", "solubility"),
        *("sp500", "we8there"),
    ),
    "binomial": ("alzheimer", "colon", "grants", "gravier", "heart", "mdrr", "singh", "spam"),
}
SPARSE = ("we8there", "grants")


class Training(NamedTuple):
    """The rows that a method is given, and the fold of each for its own cross-validation."""

    X: Any
    y: Floats
    family: str
    folds: Ints

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.X))


# Gives the seconds taken, the intercept and the coefficients, as one vector.
Method = Callable[[Training], Floats]


def data_set(name: str) -> tuple[Any, Floats] | None:
    """X and y, if they are at hand. Text columns become dummies."""
    file = workloads.SHARED_DATA / f"{name}.csv.gz"
    if name == "ames" and file.exists():
        table = pd.get_dummies(pd.read_csv(file, keep_default_na=False), drop_first=True)
        return table.iloc[:, 1:].to_numpy(float), table["y"].to_numpy(float)
    data = workloads.sp500_data() if name == "sp500" else workloads.real_data(name)
    return (sparse.csr_array(data[0]), data[1]) if data and name in SPARSE else data


def ours(**options: Any) -> Method:
    def fit(rows: Training) -> Floats:
        kind = PlusRegressorCV if rows.family == "gaussian" else PlusClassifierCV
        start = time.perf_counter()
        model = kind(cv=rows.folds, **options).fit(rows.X, rows.y)
        return np.r_[time.perf_counter() - start, model.intercept_, model.coef_.ravel()]

    return fit


def cv_glmnet(rows: Training) -> Floats:
    search = "glmnet::cv.glmnet(x, y, family = family, foldid = folds)"
    return _in_r(rows, search, "coef(fit, 'lambda.min')")


def relaxed_lasso(size: int) -> Method:
    """glmnet's, at the level and blend with the least error among those of at most this size."""
    search = f"""glmnet::cv.glmnet(
        x, y, family = family, foldid = folds, relax = TRUE, dfmax = {2 * size}, pmax = ncol(x))"""
    best = f"""{{
        errors <- sapply(fit$relaxed$statlist, function(each) ifelse(
            each$nzero <= {size}, each$cvm, Inf)[seq_along(fit$lambda)])
        at <- arrayInd(which.min(errors), dim(errors))
        coef(fit$glmnet.fit, s = fit$lambda[at[1]], gamma = fit$relaxed$gamma[at[2]])
    }}"""
    return lambda rows: _in_r(rows, search, best)


def best_subset(size: int) -> Method:
    """abess, cross-validated over the sizes up to this one."""

    def fit(rows: Training) -> Floats:
        import abess

        X = rows.X.toarray() if rows.is_sparse else rows.X
        varies = np.ptp(X, axis=0) > 0  # it cannot standardise the others
        kind = abess.LinearRegression if rows.family == "gaussian" else abess.LogisticRegression
        sizes = list(range(min(size, varies.sum()) + 1))
        start = time.perf_counter()
        model = kind(support_size=sizes, cv=int(rows.folds.max()) + 1)
        model.fit(X[:, varies], rows.y, cv_fold_id=rows.folds)
        coef = np.zeros(len(varies))
        coef[varies] = model.coef_
        return np.r_[time.perf_counter() - start, model.intercept_, coef]

    return fit


def _in_r(rows: Training, search: str, read: str) -> Floats:
    large_peers.send_data_to_r(rows.X, rows.y)
    code = f"""function(family, folds) {{
        start <- Sys.time()
        fit <- suppressWarnings({search})
        c(as.numeric(Sys.time() - start, units = "secs"), as.numeric({read}))
    }}"""
    return np.asarray(bridge.call(code, rows.family, rows.folds + 1.0))
