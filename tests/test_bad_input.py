"""Every bad input, through every public entry point that takes it, gets the same clear error."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import plus_py
from plus_py import SufficientStats, convexity, estimators
from tests.support import ESTIMATORS, regression

X, _ = regression(40, 4)
Y = 1.0 * (np.arange(40) % 3 == 0)
FRAME = pd.DataFrame(X, columns=["age", "dose", "height", "weight"])


def with_cell(array, value):
    array = array.astype(object if value is None or isinstance(value, str) else float)
    array[(7, 1)[: array.ndim]] = value
    return array


def framed(array):
    return pd.DataFrame(array, columns=FRAME.columns)


def with_times(event):
    """The survival response with these events, if they are a vector."""
    if np.ndim(event) != 1:
        return event
    if isinstance(event, pd.Series):
        return pd.DataFrame({"time": 3.0 + event.index, "event": event}, index=event.index)
    return np.ma.column_stack([3.0 + np.arange(len(event)), event])


BAD_X = {
    "nan": (with_cell(X, np.nan), "has NaN.* in row 7, column"),
    "inf": (np.asfortranarray(with_cell(X, -np.inf)), "has an infinite.* in row 7, column"),
    "none": (with_cell(X, None), "has NaN or a missing value in row 7, column"),
    "text": (with_cell(X, "1.5").tolist(), "must be numeric; got '1.5' in row 7, column 1"),
    "masked": (np.ma.masked_invalid(with_cell(X, np.nan)), "has a masked cell in row 7, column 1"),
    "nullable": (framed(with_cell(X, np.nan)).convert_dtypes(), "row 7, column 'dose'"),
    "polars null": (pl.from_pandas(framed(with_cell(X, np.nan))), "row 7, column 'dose'"),
    "arrow null": (pa.table(framed(with_cell(X, np.nan))), "row 7, column 'dose'"),
    "strings": (FRAME.assign(dose="low").astype({"dose": "string"}), "column 'dose' .*get_dummies"),
    "objects": (FRAME.assign(dose="low").astype(object), "column 'dose'.*get_dummies"),
    "category": (FRAME.astype({"dose": "category"}), "column 'dose' .*category.*get_dummies"),
    "arrow strings": (pa.table(FRAME.assign(dose="low")), "column 'dose' .*get_dummies"),
    "dates": (FRAME.assign(dose=pd.Timestamp("2010-04-01")), "column 'dose' .* has type datetime"),
    "complex": (X + 0j, "must hold real numbers"),
    "no columns": (X[:, :0], "must have at least one row and one column"),
    "three axes": (X[:, :, None], "must be a matrix"),
    "ragged": ([[1, 2], [3]], "differ in length"),
}
BAD_AT_FIT = {name: ({"X": value}, message) for name, (value, message) in BAD_X.items()} | {
    "vector": ({"X": X[:, 0]}, r"must be a matrix.*reshape\(-1, 1\)"),
    "y nan": ({"y": with_cell(Y, np.nan)}, "y has NaN.* in row 7"),
    "y inf": ({"y": with_cell(Y, np.inf)}, "y has .*inf.* in row 7"),
    "y masked": ({"y": np.ma.masked_invalid(with_cell(Y, np.nan))}, "y has .* in row 7"),
    "y short": ({"y": Y[:-1]}, "y (has 39 rows|must have one entry for each of 40)"),
    "y matrix": ({"y": X[:, :3]}, "y must"),
    "y none": ({"y": None}, "y must be"),
    "y reordered": ({"X": FRAME, "y": pd.Series(Y)[::-1]}, "indexes of [Xx] and y differ at row 0"),
    "weight negative": (
        {"sample_weight": with_cell(Y, -1)},
        "must not be negative; got -1 in row 7",
    ),
    "weight nan": ({"sample_weight": with_cell(Y, np.nan)}, "sample_weight has NaN.* row 7"),
    "weight zero": ({"sample_weight": 0 * Y}, "zero in every row"),
    "weight short": ({"sample_weight": Y[1:]}, "sample_weight has 39 rows"),
    "offset nan": ({"offset": with_cell(Y, np.nan)}, "offset has NaN.* row 7"),
    "offset short": ({"offset": Y[1:]}, "offset has 39 rows"),
    "groups short": ({"groups": Y[1:]}, "groups must have one entry for each of 40"),
    "groups missing": ({"groups": with_cell(np.arange(40), None)}, "groups has .* row 7"),
    "folds short": ({"cv": [0, 1, 2]}, "cv must have one entry for each of 40"),
    "folds missing": ({"cv": with_cell(Y, np.nan)}, "cv has .* row 7"),
    "one fold": ({"cv": 0 * Y}, "at least two folds"),
    "cv of 1": ({"cv": 1}, "cv must be a whole number of at least 2"),
    "cv text": ({"cv": "loo"}, "cv must be a number"),
    "cv triples": ({"cv": [([0], [1], [2])]}, r"fold 0 of cv is not a pair"),
    "scoring": ({"scoring": 3}, "scoring must be"),
    "scoring name": ({"scoring": "auc"}, "'auc'"),
    "penalty": ({"penalty": "ridge"}, "penalty must be 'lasso'"),
    "ridge": ({"ridge": -1}, "ridge must be finite and not negative"),
    "ridge text": ({"ridge": "best"}, "ridge must be a number"),
    "factors": ({"penalty_factor": [1, 1]}, "penalty_factor has 2 entries"),
    "flag": ({"standardize": "no"}, "standardize must be True or False"),
    "folds": ({"at_folds": "skip"}, "at_folds must be"),
    "steps": ({"max_steps": 0}, "max_steps must be a whole number"),
    "progress": ({"progress": "no"}, "progress must be True or False"),
}
BAD_AT_PREDICT = BAD_X | {
    "sparse nan": (sparse.csr_array(with_cell(X, np.nan)), "has NaN.* in row 7, column"),
    "fewer": (X[:, :3], "has 3 columns, but the fit has 4"),
    "reordered": (FRAME.iloc[:, ::-1], "the columns are in another order"),
    "renamed": (FRAME.rename(columns={"dose": "mg"}), "is 'mg', where 'dose' is expected"),
}


class Entry:
    """A way to fit: a function, or an estimator's constructor and its `fit`."""

    def __init__(self, target, **fixed):
        self.target, self.fixed = target, fixed
        self.takes = set(inspect.signature(target).parameters) | {"X"}
        self.at_fit = set()
        if inspect.isclass(target):
            self.at_fit = set(inspect.signature(target.fit).parameters)

    def __call__(self, **bad):
        arguments = {"X": FRAME, "y": Y} | self.fixed | bad
        if "Cox" in self.target.__name__ or self.fixed.get("family") == "cox":
            arguments["y"] = with_times(arguments["y"])
        if not self.at_fit:
            data = [arguments.pop(name) for name in ("X", "y")]
            return self.target(*data[: 1 + ("y" in self.takes)], **arguments)
        at_fit = {name: arguments.pop(name) for name in self.at_fit & set(arguments)}
        return self.target(**arguments).fit(**at_fit)


ENTRIES = {name: Entry(getattr(estimators, name)) for name in ESTIMATORS} | {
    "plus_path": Entry(plus_py.plus_path),
    "glm_path": Entry(plus_py.glm_path),
    "cross_validate": Entry(plus_py.cross_validate),
    "cross_validate, binomial": Entry(plus_py.cross_validate, family="binomial"),
    "cross_validate, cox": Entry(plus_py.cross_validate, family="cox"),
    "glm_path, cox": Entry(plus_py.glm_path, family="cox"),
    "intervals": Entry(plus_py.inference.intervals),
    "plus": Entry(plus_py.plus),
    "from_data": Entry(SufficientStats.from_data),
    "gamma_from_correlation": Entry(convexity.gamma_from_correlation),
    "sparse_eigenvalues": Entry(convexity.sparse_eigenvalues, sizes=[2]),
    "is_globally_convex": Entry(convexity.is_globally_convex, penalty="mcp"),
}

# These take it as groups or several outputs, which tests/groups checks.
GOOD_FOR = {
    "category": [
        "intervals",
        *ESTIMATORS,
        *(name for name in ENTRIES if name.startswith("cross_validate")),
    ],
    "y matrix": ["cross_validate"],
}


@pytest.mark.parametrize("entry", ENTRIES)
def test_every_bad_input_is_named_at_fit(entry, subtests):
    fit = ENTRIES[entry]
    for name, (bad, message) in BAD_AT_FIT.items():
        if entry in GOOD_FOR.get(name, ()):
            continue
        if set(bad) <= fit.takes | fit.at_fit:
            with subtests.test(name), pytest.raises((ValueError, TypeError), match=message):
                fit(**bad)


@pytest.mark.parametrize("entry", [*ESTIMATORS, "plus_path", "glm_path", "plus"])
def test_every_bad_input_is_named_at_predict(entry, subtests):
    fitted = ENTRIES[entry]()
    for name, (rows, message) in BAD_AT_PREDICT.items():
        arguments = {"plus": (0.01, rows), "plus_path": (rows, 0.01), "glm_path": (rows, 0.01)}
        with subtests.test(name), pytest.raises((ValueError, TypeError), match=message):
            fitted.predict(*arguments.get(entry, (rows,)))
