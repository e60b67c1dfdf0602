"""What users of scikit-learn and glmnet expect."""

import copy

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from sklearn import config_context
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import plus_py
from plus_py import MCP, PathWarning, plus_path
from plus_py.estimators import (
    PlusClassifier,
    PlusClassifierCV,
    PlusPoissonRegressor,
    PlusPoissonRegressorCV,
    PlusRegressor,
    PlusRegressorCV,
)
from tests.engine.smooth.test_glm import simulated
from tests.support import assert_close, regression

X, Y = regression(120, 4)
FRAME = pd.DataFrame(X, columns=["a", "b", "c", "d"])
GROUPS = np.arange(120) // 6
FRAMES = {
    "pandas": lambda frame: frame,
    "integer names": lambda frame: frame.rename(columns=ord),
    "mixed names": lambda frame: frame.rename(columns={"b": 7}),
    "sparse pandas": lambda frame: frame.astype(pd.SparseDtype(float, 0)),
    "arrow-backed pandas": lambda frame: frame.astype("float64[pyarrow]"),
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
    "arrow batch": pa.RecordBatch.from_pandas,
    "dask": lambda frame: dd.from_pandas(frame, npartitions=3),
    "xarray": xr.DataArray,
    "xarray dataset": xr.Dataset.from_dataframe,
    "records": lambda frame: frame.to_records(index=False),
}
may_warn = pytest.mark.filterwarnings("ignore::plus_py.PathWarning")


@pytest.mark.parametrize("form", FRAMES.values(), ids=FRAMES)
def test_any_frame_has_its_names_kept_and_checked(form):
    path, model = plus_path(form(FRAME), Y), PlusRegressor(0.1).fit(form(FRAME), Y)
    assert model.path_.feature_names == path.feature_names
    assert path.feature_names[0] in ("a", "97")
    assert_close(model.predict(form(FRAME)), plus_path(X, Y).predict(X, 0.1))
    for predict in (model.predict, lambda rows: path.predict(rows, 0.1)):
        with pytest.raises(ValueError, match="the columns are in another order"):
            predict(form(FRAME.iloc[:, ::-1]))


def test_a_sparse_frame_is_not_made_dense():
    table = plus_py.problem.inputs.as_table(
        FRAMES["sparse pandas"](FRAME * (X > 1)), keep_type=True
    )
    assert table.values.nnz == np.count_nonzero(X > 1)


@may_warn
@pytest.mark.parametrize("model", [PlusRegressor(), PlusClassifierCV()], ids=repr)
def test_scikit_learns_check_of_column_names(model):
    check_dataframe_column_names_consistency(type(model).__name__, model)


@may_warn
@parametrize_with_checks([PlusRegressorCV(gamma="auto", ridge="auto")])
def test_scikit_learn_checks_with_auto(estimator, check):
    check(estimator)


def test_a_fit_that_fails_changes_nothing():
    model = PlusClassifier(0.05).fit(FRAME, np.where(Y > 2, "high", "low"))
    before = dict(vars(model))
    with pytest.raises(ValueError, match="row 0"):
        model.fit(np.full((4, 2), np.nan), [0, 1, 0, 1])
    assert all(vars(model)[name] is value for name, value in before.items())


@pytest.mark.parametrize(
    "y",
    [
        ["a", "b", "a", None] * 30,
        ["a", "b", "a", np.nan] * 30,
        pd.Series(["a", "b", "a", None] * 30, dtype="string"),
        pd.Categorical(["a", "b", "a", None] * 30),
        pd.array([True, False, True, None] * 30),
        pl.Series(["a", "b", "a", None] * 30),
        [0, 1, 0, np.nan] * 30,
    ],
)
def test_a_missing_label_is_named(y):
    with pytest.raises(ValueError, match="missing value in row 3"):
        PlusClassifier().fit(X, y)


def test_three_classes():
    y = np.digitize(Y, np.quantile(Y, [1 / 3, 2 / 3]))
    assert PlusClassifier(ridge=0.01).fit(X, y).score(X, y) > 0.7
    assert OneVsRestClassifier(PlusClassifier(ridge=0.01)).fit(X, y).score(X, y) > 0.7


@pytest.mark.parametrize(
    "model", [PlusClassifier(0.03, "lasso"), PlusClassifierCV("lasso")], ids=repr
)
def test_class_weights_multiply_the_row_weights(model):
    (x, y), weights = simulated("binomial", 150), 1 + np.arange(150) % 3
    totals = np.bincount(y.astype(int), weights)
    for class_weight, factors in (({1: 4}, np.array([1, 4])), ("balanced", 1 / totals)):
        expected = (
            model.set_params(class_weight=None).fit(x, y, weights * factors[y.astype(int)]).coef_
        )
        assert_close(model.set_params(class_weight=class_weight).fit(x, y, weights).coef_, expected)
    assert model.path_.n_samples == pytest.approx(weights.sum())
    with pytest.raises(ValueError, match="class_weight has 'yes', but the classes are"):
        model.set_params(class_weight={"yes": 2}).fit(x, y)


@pytest.mark.parametrize("estimator", [PlusRegressorCV, PlusPoissonRegressorCV])
def test_groups_are_routed_to_the_splitter(estimator):
    y = np.abs(Y).round()
    expected = estimator("lasso", cv=GroupKFold(3)).fit(X, y, groups=GROUPS).alpha_
    with config_context(enable_metadata_routing=True):
        for model, name in [
            (estimator("lasso", cv=GroupKFold(3)), "groups"),
            (estimator("lasso", cv=3).set_fit_request(groups=True), "groups"),
            (estimator("lasso", cv=GroupKFold(3).set_split_request(groups="site")), "site"),
        ]:
            pipeline = make_pipeline(StandardScaler(), model).fit(X, y, **{name: GROUPS})
            assert pipeline[-1].alpha_ == pytest.approx(expected)
        for inner in (3, GroupKFold(3)):
            scores = cross_validate(
                estimator(cv=inner), X, y, cv=GroupKFold(2), params={"groups": GROUPS}
            )
            assert np.isfinite(scores["test_score"]).all()
    with pytest.raises(TypeError, match="unexpected keyword argument 'weights'"):
        estimator().fit(X, y, weights=GROUPS)


@may_warn
@pytest.mark.parametrize("groups", [None, GROUPS])
@pytest.mark.parametrize(
    ("estimator", "family"), [(PlusClassifierCV, "binomial"), (PlusPoissonRegressorCV, "poisson")]
)
def test_default_splits_keep_events_in_every_training_set(estimator, family, groups):
    y = 1.0 * np.isin(GROUPS, [0, 1] if groups is None else [0, 5])
    assert np.isfinite(estimator().fit(X, y, groups=groups).deviances_[:, 0]).all()
    for seed in range(8):
        result = plus_py.cross_validate(X, y, family=family, groups=groups, cv=2, seed=seed)
        assert np.isfinite(result.error(result.lam))


@pytest.mark.parametrize("penalty", ["mcp", MCP(5)], ids=repr)
@pytest.mark.parametrize("estimator", [PlusRegressor, PlusClassifier])
def test_select_from_model_keeps_nothing_of_an_empty_fit(estimator, penalty):
    selector = SelectFromModel(estimator(1e3, penalty)).fit(X, Y > 2)
    assert not selector.get_support().any()
    assert selector.estimator_.penalty == selector.estimator_.get_params()["penalty"] == penalty


def test_an_exposure_without_its_log_is_named():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(1, 15, 120)
    y = rng.poisson(exposure)
    with pytest.warns(PathWarning, match="pass the log of an exposure"):
        PlusPoissonRegressor(1e3).fit(X, y, offset=exposure)
    with pytest.raises(ValueError, match=r"overflows.*pass the log of an exposure"):
        PlusPoissonRegressor().fit(X, y, offset=200 * exposure)
    assert not PlusPoissonRegressor().fit(X, y, offset=np.log(exposure)).coef_.any()


@pytest.mark.parametrize("parent", [PlusRegressor, PlusRegressorCV, PlusClassifierCV])
def test_a_subclass_with_its_own_parameter(parent):
    class Clipped(parent):
        def __init__(self, clip=0.5):
            super().__init__(penalty="lasso")
            self.clip = clip

        def fit(self, X, y):
            return super().fit(X.clip(-self.clip, self.clip), y)

    model = clone(Clipped(clip=1.0)).fit(X, Y > 2)
    assert model.get_params() == {"clip": 1.0}
    assert_close(model.coef_, parent(penalty="lasso").fit(X.clip(-1, 1), Y > 2).coef_)
    assert_close(copy.deepcopy(model).coef_, model.coef_)
