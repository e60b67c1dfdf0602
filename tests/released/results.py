"""One of every public result, and all that a user can read from each. Uses public names only."""

import dataclasses
import inspect
import pathlib
import warnings

import numpy as np
import pandas as pd
from scipy import sparse

import plus_py
from plus_py import convexity, datasets, estimators, glm, inference, parity, selection

RELEASES = [pathlib.Path(__file__).parent / name for name in ("v0_1", "v0_2")]
FROZEN = RELEASES[0]
_TABLE = np.loadtxt(FROZEN / "path_v1_data.csv", delimiter=",")
X = pd.DataFrame(_TABLE[:, 1:], columns=[f"größe {j}" for j in range(10)])
Y = _TABLE[:, 0]
SPARSE = sparse.csc_array(np.where(X.median() < X, X, 0.0))
_SCORE = SPARSE @ np.cos(np.arange(10))
CLASSES = (np.median(_SCORE) < _SCORE).astype(float)
COUNTS = np.round(np.abs(Y))
OFFSET = np.linspace(-0.3, 0.3, len(Y))
SURVIVAL = np.column_stack([np.ceil(Y.max() - Y + 1), np.arange(30) % 4 > 0])
STRATA = np.array(["east", "west"])[np.arange(30) % 2]
OPTIONS = {
    "sample_weight": np.arange(30) % 4,
    "penalty_factor": np.arange(10) % 5 / 2,
    "adaptive_weights": np.linspace(1, 2, 10),
    "ridge": 0.01,
}


class Huber(glm.Loss):
    """A user's own loss, with state."""

    def __init__(self, width):
        self.width = width

    def value(self, y, linear):
        return self.width * np.hypot(self.width, y - linear) - self.width**2

    def gradient(self, y, linear):
        return self.width * (linear - y) / np.hypot(self.width, y - linear)

    def hessian(self, y, linear):
        return (self.width / np.hypot(self.width, y - linear)) ** 3


def data_of(name):
    """The X and y behind the result of this name."""
    y = CLASSES if "logistic" in name else COUNTS if "poisson" in name else Y
    return SPARSE if "sparse" in name else X, SURVIVAL if "cox" in name else y


def file_name(name):
    return name.replace(",", "").replace(" ", "_") + ".npz"


def make_all():
    """The results by name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", plus_py.PathWarning)
        first = _least_squares() | _general_losses() | _estimators() | _r_interface() | _others()
        return first | _new_in_0_2()


def _least_squares():
    path = plus_py.plus_path(X, Y, plus_py.MCP(2), lam_min=0.1, **OPTIONS)
    plain = plus_py.plus_path(X, Y)
    return {
        "path": path,
        "sparse path": plus_py.plus_path(SPARSE, Y, "scad", max_steps=4, at_folds="jump"),
        "segments": path.segments,
        "segment": path.segments[2],
        "events": path.events,
        "summary": path.summary(0.3),
        "selection": selection.select(plain, "bic"),
        "solution": selection.choose_solution(plain, 0.2),
        "validation": plus_py.cross_validate(X, Y, ["lasso", "mcp"], cv=3),
        "statistics": plus_py.SufficientStats.from_data(X, Y, OPTIONS["sample_weight"]),
    }


def _general_losses():
    results = {}
    for kind, x in {"dense": X, "sparse": SPARSE}.items():
        results |= {
            f"{kind} logistic, extendable": plus_py.glm_path(
                x, CLASSES, penalty="lasso", max_steps=3
            ),
            f"{kind} logistic, separated": plus_py.glm_path(x, CLASSES, at_folds="jump"),
            f"{kind} logistic, null": plus_py.glm_path(
                x, CLASSES, penalty="lasso", lam_min_ratio=1
            ),
            f"{kind} poisson with offset": plus_py.glm_path(
                x, COUNTS, "poisson", plus_py.SCAD(9), lam_min=0.1, offset=OFFSET, **OPTIONS
            ),
            f"{kind} own loss": plus_py.glm_path(
                x, Y, Huber(2.0), "lasso", lam_min_ratio=0.4, fit_intercept=False, standardize=False
            ),
        }
    return results


def _estimators():
    fitted = {
        "regressor": estimators.PlusRegressor("bic"),
        "regressor cv": estimators.PlusRegressorCV(gamma=[3, 8], cv=3),
        "logistic estimator": estimators.PlusClassifier(0.1, "lasso"),
        "sparse logistic estimator cv": estimators.PlusClassifierCV("lasso", cv=3),
        "poisson estimator": estimators.PlusPoissonRegressor("aic"),
        "poisson estimator cv": estimators.PlusPoissonRegressorCV(gamma=[4, 9], cv=3),
    }
    results = {name: estimator.fit(*data_of(name)) for name, estimator in fitted.items()}
    return results | {"unfitted estimator": estimators.PlusClassifierCV(plus_py.MCP(9))}


def _r_interface():
    fit = plus_py.plus(X, Y, lam=[1, 0.5, 0.3], bug_compatible=True)
    saved = parity.read_rds(FROZEN.parents[2] / "r_reference" / "mcp.rds")
    return {
        "fit": fit,
        "prediction": fit.predict([0.9, 0.6], X[:3]),
        "saved fit": saved,
        "report": parity.compare(saved),
    }


def _others():
    return {
        "penalties": (plus_py.L1(), plus_py.SCAD(3), plus_py.Spline([0, 1, 3], [0, 0.5, 0])),
        "labelled gammas": plus_py.MCP(pd.Series(np.linspace(2, 4, 10), X.columns)),
        "losses": (glm.Binomial(), glm.Gaussian(), glm.Poisson()),
        "stop reasons": tuple(plus_py.StopReason),
        "eigenvalues": convexity.sparse_eigenvalues(X, [2, 3], 2),
        "dataset": datasets.autoregressive(5, 3, 1),
        "exceptions": (plus_py.LevelNotReachedError, parity.RUnavailableError),
        "functions": (plus_py.plus_path, plus_py.glm_path, plus_py.cross_validate, plus_py.plus),
    }


def _new_in_0_2():
    cox = estimators.PlusCoxRegressor(0.1, "lasso").fit(X, SURVIVAL)
    by_row = {"strata": STRATA, "offset": OFFSET, "sample_weight": 1 + np.arange(30) % 3}
    few = {"cv": 3, "lam_min": 0.05}
    return {
        "cox path": plus_py.glm_path(X, SURVIVAL, "cox", "lasso", lam_min=0.05),
        "sparse cox path with offset": plus_py.glm_path(
            SPARSE, SURVIVAL, "cox", plus_py.MCP(20), lam_min=0.05, ties="breslow", **by_row
        ),
        "cox estimator": cox,
        "stratified cox estimator": estimators.PlusCoxRegressor(0.1, "lasso").fit(
            X, SURVIVAL, strata=STRATA
        ),
        "cox estimator cv": estimators.PlusCoxRegressorCV("lasso", cv=3).fit(X, SURVIVAL),
        "cox summary": cox.summary(),
        "curves": list(cox.predict_survival_function(X[:2])),
        "cox validation": plus_py.cross_validate(X, SURVIVAL, "lasso", family="cox", **few),
        "logistic validation": plus_py.cross_validate(
            X, CLASSES, "lasso", family="binomial", ridge=[0, 0.1], **few
        ),
        "scored validation": plus_py.cross_validate(X, Y, scoring="r2", **few),
        "cox selection": selection.select(cox.path_, "universal"),
        "intervals": inference.intervals(X, Y),
    }


def readings(result, name):
    """What a user can read from `result`, as nested lists and dicts."""
    if isinstance(result, plus_py.Path | plus_py.GLMPath):
        return _read_path(result, name)
    if isinstance(result, plus_py.CrossValidation):
        names = "penalty path short_folds jumped_folds lam lam_1se lowest candidates"
        levels = np.linspace(result.lowest, 2, 7)
        curves = [result.error(levels), result.standard_error(levels)]
        return _read(result, names.split(), name) | {"curves": readings(curves, name)}
    if isinstance(result, plus_py.SufficientStats):
        twice = plus_py.plus_path_gram(result + result)
        return readings([result.n, result.feature_names, twice.lambdas, twice.coef(0.1)], name)
    if isinstance(result, plus_py.PlusFit):
        names = "x y path method gamma max_steps eta beta_path lam_path lam beta r_square"
        return _read(result, names.split(), name)
    if inspect.isclass(result) or inspect.isfunction(result):
        return result.__name__
    if hasattr(result, "get_params"):
        return _read_estimator(result, name)
    if isinstance(result, plus_py.Spline):
        return {"class": type(result).__name__} | _read(result, "tuv", name)
    if isinstance(result, inference.Intervals):
        names = "names columns estimate lower upper p_value p_holm p_bh sigma start is_collinear"
        return _read(result, [*names.split(), "projection_lam", "bias_factor"], name)
    if isinstance(result, tuple) and hasattr(result, "_fields"):
        return _read(result, result._fields, name)
    if hasattr(result, "__getitem__") and hasattr(result, "index") and not isinstance(result, str):
        return [readings(each, name) for each in result]
    if dataclasses.is_dataclass(result):
        fields = [field.name for field in dataclasses.fields(result)]
        return _read(result, [field for field in fields if field[0] != "_"], name)
    if isinstance(result, dict):
        return {key: readings(value, name) for key, value in result.items()}
    if isinstance(result, np.ndarray | np.generic):
        return result.tolist()
    if result is None or isinstance(result, str | int | float):
        return result
    if isinstance(result, glm.Loss):
        return repr(result)
    return result.value


def _read(result, attributes, name):
    return {attribute: readings(getattr(result, attribute), name) for attribute in attributes}


def _read_path(path, name):
    x, y = data_of(name)
    names = "penalty n_samples lambdas intercepts events jumps feature_names stop_reason at_folds"
    levels = np.linspace(path.lambdas.min(), path.lambdas[0], 5)
    found = {"coef": path.coef(levels), "intercept": path.intercept(levels)}
    if isinstance(path, plus_py.GLMPath):
        offset = OFFSET if "offset" in name else None
        found["predict"] = path.predict(x, levels[1], offset=offset)
        found["deviance"] = path.deviance(levels)
        found["family"] = path.family
    else:
        found["rss"] = path.rss(levels)
    found["summary"] = path.summary(levels[1])
    found["is verified"] = path.verify(x, y) < 1e-8
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", plus_py.PathWarning)
        found["df"] = path.df(levels[1:-1])
        if path.stop_reason.value in ("lam_min", "max_steps"):
            longer = path.extend(max_steps=2, X=x, y=y)
            found["longer"] = [longer.lambdas, longer.coefs.toarray()]
    return _read(path, names.split(), name) | readings(found, name)


def _read_estimator(estimator, name):
    found = estimator.get_params()
    if hasattr(estimator, "coef_"):
        x, y = data_of(name)
        found |= {key: value for key, value in vars(estimator).items() if key.endswith("_")}
        strata = {"strata": STRATA} if "stratified" in name else {}
        found |= {"predict": estimator.predict(x), "score": estimator.score(x, y, **strata)}
        if "cox" in name:
            found["survival"] = estimator.predict_survival_function(x, times=[2, 5], **strata)
    return readings(found, name)
