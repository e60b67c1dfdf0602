import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from plus_py import MCP, SufficientStats, plus, plus_path, plus_path_gram
from tests.support import assert_close, assert_same_path, regression

X, Y = (np.round(4 * values) for values in regression(30, 4))
NAMES = ["age", "dose", "height", "weight"]
FRAME = pd.DataFrame(X, columns=NAMES)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def misaligned(array):
    copy = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    copy[:] = array
    return copy


FORMS = {
    "lists": lambda: (X.tolist(), Y.tolist()),
    "integers": lambda: (X.astype(np.int16), Y.astype(int)),
    "float32": lambda: (X.astype(np.float32), Y.astype(np.float32)),
    "big-endian": lambda: (X.astype(">f8"), Y.astype(">f8")),
    "objects": lambda: (X.astype(object), Y.astype(object)),
    "fortran": lambda: (np.asfortranarray(X), Y),
    "strided": lambda: (np.repeat(X, 2, axis=1)[:, ::2], np.repeat(Y, 2)[::2]),
    "reversed": lambda: (X[::-1], Y[::-1]),
    "misaligned": lambda: (misaligned(X), misaligned(Y)),
    "read-only": lambda: (read_only(X), read_only(Y)),
    "unmasked": lambda: (np.ma.array(X, mask=False), np.ma.array(Y)),
    "column y": lambda: (X, Y[:, None]),
    "pandas": lambda: (FRAME, pd.Series(Y)),
    "pandas y frame": lambda: (FRAME, pd.DataFrame({"y": Y})),
    "pandas nullable": lambda: (FRAME.convert_dtypes(), pd.Series(Y, dtype="Int64")),
    "pandas objects": lambda: (FRAME.astype({"age": object}), Y),
    "polars": lambda: (pl.DataFrame(X, schema=NAMES), pl.Series(Y)),
    "polars mixed": lambda: (pl.DataFrame(X, schema=NAMES).cast({"age": pl.Int32}), Y),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_path(form):
    expected = plus_path(X, Y)
    assert_same_path(plus_path(*FORMS[form]()), expected)
    assert_same_path(plus(*FORMS[form]()).path, expected)


def test_booleans():
    flags = X > 0
    expected = plus_path(flags.astype(float), Y)
    for form in (flags, pd.DataFrame(flags).astype("boolean"), pl.DataFrame(flags)):
        assert_same_path(plus_path(form, Y), expected)


def test_memory_mapped_arrays(tmp_path):
    np.save(tmp_path / "X.npy", X)
    assert_same_path(plus_path(np.load(tmp_path / "X.npy", mmap_mode="r"), Y), plus_path(X, Y))


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shift", [0, 1e6])
def test_inputs_are_never_modified(order, shift):
    arrays = [np.array(X + shift, order=order), Y.copy(), np.arange(30.0), np.arange(4.0)]
    before = [array.copy() for array in arrays]
    path = plus_path(*arrays[:2], sample_weight=arrays[2], penalty_factor=arrays[3])
    path.verify(*arrays[:2])
    for array, original in zip(arrays, before, strict=True):
        np.testing.assert_array_equal(array, original)
        assert array.flags.writeable


def test_names_reach_events_and_printing_and_are_checked():
    path = plus_path(FRAME, Y)
    assert path.feature_names == tuple(NAMES)
    assert all(event.name == NAMES[event.column] for event in path.events)
    assert f"added  {path.events[0].name} " in str(plus(FRAME, Y))
    np.testing.assert_array_equal(path.predict(FRAME.iloc[3], 1), path.predict(X[3], 1))
    with pytest.raises(ValueError, match=r"column 0 of X is 'weight'.*another order"):
        path.predict(FRAME[NAMES[::-1]], 1)
    with pytest.raises(ValueError, match="column 1 of newx is 'mg', where 'dose' is expected"):
        plus(FRAME, Y).predict(1, FRAME.rename(columns={"dose": "mg"}))
    with pytest.raises(ValueError, match="X has 3 columns, but the fit has 4"):
        path.predict(X[:, :3], 1)


def with_cell(array, value):
    array = array.astype(object if value is None or isinstance(value, str) else float)
    array[(7, 1)[: array.ndim]] = value
    return array


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (with_cell(X, np.nan), Y, "X has NaN.* in row 7, column 1"),
        (np.asfortranarray(with_cell(X, -np.inf)), Y, "X has an infinite.* in row 7, column 1"),
        (with_cell(X, None), Y, "X has NaN or a missing value in row 7, column 1"),
        (with_cell(X, "1.5").tolist(), Y, "X must be numeric; got '1.5' in row 7, column 1"),
        (sparse.csr_array(with_cell(X, np.nan)), Y, "X has NaN.* in row 7, column 1"),
        (np.ma.masked_invalid(with_cell(X, np.nan)), Y, "X has a masked cell in row 7, column 1"),
        (pd.DataFrame(with_cell(X, np.nan), columns=NAMES).convert_dtypes(), Y, "7, column 'dose'"),
        (pl.DataFrame(with_cell(X, np.nan), NAMES).fill_nan(None), Y, "row 7, column 'dose'"),
        (FRAME.assign(dose="low").astype({"dose": "string"}), Y, "column 'dose' of X has type"),
        (FRAME.astype({"dose": "category"}), Y, "column 'dose' of X has type category"),
        (FRAME.assign(dose=pd.Timestamp("2010-04-01")), Y, "column 'dose' of X has type datetime"),
        (pl.DataFrame({"a": X[:, 0], "b": ["x"] * 30}), Y, "column 'b' of X has type String"),
        (X + 0j, Y, "X must hold real numbers"),
        (X[:, 0], Y, r"X must be a matrix.*reshape\(-1, 1\)"),
        (X[:, :0], Y, "X must have at least one row and one column"),
        ([[1, 2], [3]], [1, 2], "the rows of X differ in length"),
        (X, with_cell(Y, np.inf), "y has an infinite.* in row 7"),
        (X, np.ma.masked_invalid(with_cell(Y, np.nan)), "y has a masked cell in row 7"),
        (X, pd.Series(with_cell(Y, np.nan), index=range(1, 31)), r"row 7 \(index 8\)"),
        (X, pd.Series(Y).astype("category"), "of y has type category"),
        (X, Y[:-1], "y has 29 rows, but X has 30"),
        (X, X[:, :2], "y must be a vector or one column"),
        (X, None, "y must be a vector"),
        (FRAME, pd.Series(Y)[::-1], "indexes of X and y differ at row 0"),
    ],
)
def test_bad_data_is_named(X, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        plus_path(X, y)


def test_a_nan_in_a_row_of_weight_zero_is_still_refused():
    with pytest.raises(ValueError, match="row 7, column 1"):
        plus_path(with_cell(X, np.nan), Y, sample_weight=np.arange(30) != 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "ridge"}, "penalty must be 'lasso'"),
        ({"penalty": MCP}, "penalty must be .* an instance"),
        ({"penalty": MCP([2, 3])}, "gamma has 2 entries, but there are 4 columns"),
        ({"lam_min": -1}, "lam_min must be finite and not negative"),
        ({"lam_min": 1, "lam_min_ratio": 0.1}, "not both"),
        ({"lam_min_ratio": 2}, "lam_min_ratio must be between 0 and 1"),
        ({"max_steps": 0}, "max_steps must be a whole number of at least 1"),
        ({"max_active": 2.5}, "max_active must be a whole number"),
        ({"fit_intercept": "False"}, "fit_intercept must be True or False"),
        ({"engine": "fast"}, "engine must be"),
        ({"at_folds": "skip"}, "at_folds must be"),
        ({"ridge": np.nan}, "ridge must be finite"),
        ({"sample_weight": np.arange(30) - 1}, "sample_weight must not be negative.*row 0"),
        ({"sample_weight": np.zeros(30)}, "sample_weight is zero in every row"),
        ({"sample_weight": np.ones(3)}, "sample_weight has 3 rows"),
        ({"penalty_factor": [1, -1, 1, 1]}, "penalty_factor must be.*column 'dose'"),
        ({"penalty_factor": pd.Series(1.0, NAMES[::-1])}, "of penalty_factor.*another order"),
        ({"adaptive_weights": [1, 1, 0, 1]}, "adaptive_weights must be.*positive.*'height'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        plus_path(FRAME, Y, **options)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pd.DataFrame, pl.DataFrame])
def test_constant_up_to_single_precision(form):
    shares = np.random.default_rng(0).dirichlet(np.ones(30), 30).astype(np.float32)
    x = np.column_stack([X.astype(np.float32), shares.sum(axis=1)])
    assert np.ptp(x[:, -1])
    x, expected = form(x), np.append(plus_path(X, Y).coef(0), 0)
    stats = SufficientStats.from_data(x, Y, chunk_rows=7)
    for path in (plus_path(x, Y), plus_path_gram(stats), plus(x, Y).path):
        assert_close(path.coef(0), expected)
        assert path.verify(x, Y) < 1e-12


def test_a_float64_column_beside_float32_ones_keeps_its_precision():
    frame = FRAME.astype(np.float32).assign(age=X[:, 0] + 1e9)
    assert_close(plus_path(frame, Y).coef(0), plus_path(X, Y).coef(0))


def test_numbered_columns_in_another_order_are_refused():
    frame = pd.DataFrame(X)
    for fitted, new in [(frame, frame[[3, 2, 1, 0]]), (frame[[3, 2, 1, 0]], frame)]:
        with pytest.raises(ValueError, match="another order"):
            plus_path(fitted, Y).predict(new, 0.1)


def test_named_gammas_must_match_the_columns():
    gamma = pd.Series([2.0, 3, 4, 5], NAMES)
    assert_same_path(plus_path(FRAME, Y, MCP(gamma)), plus_path(X, Y, MCP(gamma.to_numpy())))
    with pytest.raises(ValueError, match="column 0 of gamma is 'weight'"):
        plus_path(FRAME, Y, MCP(gamma[::-1]))


def test_a_series_is_the_column_of_a_one_column_fit():
    path = plus_path(FRAME[["age"]], Y)
    assert_close(path.predict(FRAME.age, 0.1), path.predict(X[:, :1], 0.1))
    for other in (FRAME.dose, FRAME.iloc[0]):
        with pytest.raises(ValueError, match="where 'age' is expected"):
            path.predict(other, 0.1)
    with pytest.raises(ValueError, match=r"X\.to_frame"):
        plus_path(FRAME.age, Y)


@pytest.mark.parametrize("form", [list, da.from_array])
def test_masks_inside_other_containers_are_seen(form):
    masked = np.ma.array(X)
    masked[4, 2] = np.ma.masked
    with pytest.raises(ValueError, match="masked cell in row 4, column 2"):
        plus_path(form(masked), Y)


def test_indexes_are_compared_without_a_frame_and_with_missing_labels():
    with pytest.raises(ValueError, match="indexes of y and sample_weight differ at row 0"):
        plus_path(X, pd.Series(Y), sample_weight=pd.Series(np.ones(30))[::-1])
    with pytest.raises(ValueError, match="indexes of X and y differ at row 29"):
        plus_path(FRAME, pd.Series(Y, pd.Index([*range(29), None], dtype="Int64")))


def test_y_without_x_is_not_ignored():
    with pytest.raises(ValueError, match="y was given without X"):
        plus_path(X, Y, lam_min=1).extend(y=-Y)
