"""A frame's categorical columns."""

import pickle
import re
import tracemalloc

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from sklearn.feature_selection import SelectFromModel

from plus_py import cross_validate, grid_path, load_path, plus_path
from plus_py.estimators import PlusClassifier, PlusRegressor, PlusRegressorCV
from tests.support import assert_close

RNG = np.random.default_rng(0)
TEXT = pd.DataFrame(
    {
        "town": RNG.choice(["Ely", "Bath", "York", "Rye"], 200, p=[0.5, 0.3, 0.15, 0.05]),
        "area": RNG.normal(size=200),
        "roof": RNG.choice(["flat", "tiled"], 200),
        "age": RNG.normal(size=200),
    }
)
FRAME = TEXT.astype({"town": "category", "roof": "category"})
Y = TEXT.town.map({"Ely": 0, "Bath": 2, "York": -1, "Rye": 3}) + TEXT.area + RNG.normal(size=200)
LEVELS = [0.5, 0.1, 0.01]
FORMS = {
    "pandas": lambda frame: frame,
    "polars": polars.from_pandas,
    "polars enum": lambda frame: polars.from_pandas(frame).cast(
        {"town": polars.Enum(["York", "Rye", "Ely", "Bath", "unused"])}
    ),
    "arrow": pyarrow.Table.from_pandas,
    "arrow in pandas": lambda frame: pyarrow.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "other order": lambda frame: frame.assign(
        town=frame.town.cat.set_categories(["Rye", "nowhere", "Ely", "York", "Bath"])
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_categories_are_groups_of_dummies_whichever_is_dropped(form, penalty):
    path = grid_path(form(FRAME), Y, penalty=penalty, levels=LEVELS)
    dummies = pd.get_dummies(FRAME, drop_first=True, dtype=float)
    groups = [name.split("_")[0] for name in dummies]
    expected = grid_path(dummies, Y, penalty=penalty, levels=LEVELS, column_groups=groups)
    for rows in (form(FRAME), FRAME, TEXT):
        assert_close(path.predict(rows, LEVELS), expected.predict(dummies, LEVELS), 1e-7)
    assert list(path.groups) == list(FRAME)
    assert "town[Bath]" in path.feature_names
    assert path.verify(form(FRAME), Y) < 1e-8


@pytest.mark.parametrize("family", ["gaussian", "multinomial"])
@pytest.mark.parametrize("further_levels", [0, 100], ids=["dense", "sparse"])
def test_a_level_that_the_fit_did_not_see_is_an_average_row(family, further_levels):
    frame = FRAME.assign(street=pd.Categorical(np.arange(200) % (further_levels + 2)))
    weights = (frame.town != "Rye") * (1 + np.arange(200) % 2)
    y = Y if family == "gaussian" else np.digitize(Y, [0, 2])
    path = grid_path(frame, y, family, "lasso", sample_weight=weights, levels=[0.05])

    def link(town):
        return path.predict(frame[:1].assign(town=town), 0.05, kind="link")[0]

    average = np.average([link(town) for town in frame.town], axis=0, weights=weights)
    assert np.abs(link("Bath") - average).max() > 0.3
    assert_close(np.array([link("Rye"), link("Atlantis")]), np.array([average, average]), 1e-8)
    assert path.verify(frame, y) < 1e-8


def test_many_levels_stay_sparse():
    rng = np.random.default_rng(0)
    code = rng.integers(0, 3000, 30_000)
    frame = pd.DataFrame({"zip": pd.Categorical(code), "age": rng.normal(size=30_000)})
    effects = rng.normal(size=3000)
    y = effects[code] + rng.normal(size=30_000)
    tracemalloc.start()
    path = grid_path(frame, y, levels=20, lam_min_ratio=0.05)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6  # where dense indicators would take 720 MB
    assert np.corrcoef(path.predict(frame, path.lambdas[-1]), effects[code])[0, 1] > 0.9


def test_the_estimators_take_categories(tmp_path):
    for model in (PlusRegressor("bic"), PlusRegressorCV(relax="auto", max_variables=2)):
        stored = pickle.loads(pickle.dumps(model.fit(FRAME, Y)))
        assert set(stored.summary().groups) == {"town", "area"}
        assert (stored.n_features_in_, stored.feature_names_in_.tolist()) == (4, list(FRAME))
        assert_close(stored.predict(TEXT), model.predict(FRAME), 0)
    with pytest.raises(ValueError, match="the columns are in another order"):
        model.predict(FRAME.iloc[:, ::-1])
    with pytest.raises(ValueError, match="must be a data frame"):
        model.predict(np.zeros((3, 8)))
    path = PlusClassifier(0.02, "lasso").fit(FRAME, np.digitize(Y, [0, 2])).path_
    path.save(tmp_path / "path.npz")
    assert_close(load_path(tmp_path / "path.npz").predict(TEXT, 0.02), path.predict(FRAME, 0.02), 0)
    assert_close(path.predict(TEXT.iloc[3], 0.02), path.predict(FRAME, 0.02)[3:4])


def test_factors_and_groups_are_by_the_frames_columns():
    path = grid_path(FRAME, Y, penalty_factor={"roof": 0}, levels=[100])
    assert set(path.summary(100).groups) == {"roof"}
    path = grid_path(FRAME, Y, column_groups={"house": ["roof", "age"]})
    assert {name: len(own) for name, own in path.groups.items()} == {
        "town": 4,
        "area": 1,
        "house": 3,
    }


def test_a_level_that_a_split_lacks_is_harmless():
    frame = FRAME.assign(town=FRAME.town.cat.add_categories("once"))
    frame.loc[0, "town"] = "once"
    result = cross_validate(frame, Y, cv=5)
    assert result.error(result.lam) < 1.3


@pytest.mark.parametrize(
    "X",
    [
        TEXT,
        TEXT.astype({"town": object}),
        TEXT.convert_dtypes(),
        polars.from_pandas(TEXT),
        pyarrow.table(TEXT),
    ],
    ids=["pandas", "objects", "strings", "polars", "arrow"],
)
def test_text_is_refused_with_the_line_that_converts_it(X):
    with pytest.raises(TypeError, match="'town'") as refusal:
        grid_path(X, Y)
    names = {"X": X, "polars": polars, "pyarrow": pyarrow}
    exec(re.search("say so by (.*)", str(refusal.value))[1], names)
    assert list(grid_path(names["X"], Y).groups) == list(FRAME)


def test_what_cannot_be_read_is_named():
    with pytest.raises(TypeError, match="grid_path, cross_validate and the estimators take categ"):
        plus_path(FRAME, Y)
    holed = FRAME.copy()
    holed.loc[7, "roof"] = np.nan
    for form in FORMS.values():
        with pytest.raises(ValueError, match="missing value in row 7, column 'roof'"):
            grid_path(form(holed), Y)


def test_a_series_of_groups_is_read_by_its_index():
    groups = pd.Series({"age": "z", "roof": "r", "area": "z", "town": "t"})
    expected = grid_path(FRAME, Y, column_groups=["t", "z", "r", "z"])
    assert_close(grid_path(FRAME, Y, column_groups=groups).coef(LEVELS), expected.coef(LEVELS))
    with pytest.raises(ValueError, match="lacks the column 'age'"):
        grid_path(FRAME, Y, column_groups=groups.rename({"age": "years"}))
    with pytest.raises(ValueError, match="True in 'z', which is no column"):
        grid_path(FRAME, Y, column_groups={"z": [True, False]})


@pytest.mark.parametrize(
    ("levels", "dtype"), [(["01", "02", "10", "20"], int), ([0.1, 0.2, 0.3, 0.4], np.float32)]
)
def test_a_number_matches_the_level_of_its_value(levels, dtype):
    X = FRAME.assign(town=FRAME.town.cat.rename_categories(levels))
    model = PlusRegressor(0.05).fit(X, Y)
    assert_close(model.predict(X.astype({"town": dtype})), model.predict(X))


def test_long_codes_that_differ_are_different_levels():
    X = FRAME.assign(town=FRAME.town.cat.rename_categories([10**9, 1, 2, 3]))
    model = PlusRegressor(0.05).fit(X, Y)
    assert_close(model.predict(X.assign(town=10**9 + 1)), model.predict(X.assign(town="new")))


def test_a_column_in_which_nothing_matches_is_warned_of():
    model = PlusRegressor(0.05).fit(FRAME, Y)
    with pytest.warns(UserWarning, match="'town' has none of the fitted levels.*'Bath'"):
        model.predict(FRAME.assign(town=FRAME.town.cat.codes))


def test_a_selector_keeps_the_frames_columns():
    selector = SelectFromModel(
        PlusRegressor("ebic"), threshold=1e-9, importance_getter="feature_importances_"
    )
    assert selector.fit(FRAME, Y).get_feature_names_out().tolist() == ["town", "area"]


def test_intervals_are_levels_in_arrow_too():
    X = FRAME.assign(area=pd.cut(FRAME.area, 3))
    table = pyarrow.Table.from_pandas(X)
    assert_close(grid_path(table, Y).predict(table, 0.1), grid_path(X, Y).predict(X, 0.1), 1e-6)


def test_factors_by_name_need_no_groups():
    X = FRAME[["area", "age"]]
    by_name = PlusRegressor(0.5, penalty_factor={"age": 0}).fit(X, Y)
    assert_close(by_name.coef_, PlusRegressor(0.5, penalty_factor=[1, 0]).fit(X, Y).coef_)


def test_a_gamma_that_varies_within_a_group_and_an_absent_class_are_named():
    with pytest.raises(ValueError, match="same for all the columns of a group"):
        PlusRegressor(0.1, gamma=np.arange(8) + 3.0).fit(FRAME, Y)
    with pytest.raises(ValueError, match="the class 'Rye' has none"):
        PlusClassifier(0.1).fit(FRAME[["area"]], TEXT.town, sample_weight=TEXT.town != "Rye")
