"""One table, through every container and every numeric type."""

from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import sparse

from plus_py import plus_path
from plus_py.problem.inputs import as_table
from tests.support import assert_close

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"count": RNG.integers(0, 9, 40), "flag": RNG.integers(0, 2, 40), "size": RNG.normal(size=40)}
)
Y = TABLE @ [1, -2, 3] + RNG.normal(size=40)
EXPECTED = plus_path(TABLE.to_numpy(float), Y.to_numpy()).coef(0.1)
WHOLE = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
NUMPY = [*WHOLE, "float16", "float32", "float64"]
ARROW = [*map(pa.type_for_alias, NUMPY), pa.decimal128(22, 2), pa.decimal256(40, 3)]
POLARS = [pl.Int8, pl.UInt16, pl.Int64, pl.Int128, pl.Float32, pl.Decimal(22, 2)]


def in_arrow(dtype):
    counts = pa.array(TABLE["count"].to_numpy("float32" if dtype == pa.float16() else int))
    return pa.table({"count": counts.cast(dtype), "flag": TABLE.flag > 0, "size": TABLE["size"]})


def typed(dtype, flag=bool):
    return TABLE.astype({"count": dtype, "flag": flag})


CONTAINERS = {
    **{f"pandas {t}": typed(t) for t in [*NUMPY, "Int8", "UInt32", "Float32", object]},
    **{
        f"sparse pandas {t}": typed(pd.SparseDtype(t, 0), pd.SparseDtype(bool, False))
        for t in NUMPY[3:]
    },
    **{f"arrow {t}": in_arrow(t) for t in ARROW},
    **{f"batch {t}": in_arrow(t).to_batches()[0] for t in ARROW},
    **{f"arrow in pandas {t}": in_arrow(t).to_pandas(types_mapper=pd.ArrowDtype) for t in ARROW},
    **{f"polars {t}": pl.from_pandas(typed(int)).cast({"count": t}) for t in POLARS},
    **{f"lazy polars {t}": pl.from_pandas(typed(int)).lazy().cast({"count": t}) for t in POLARS},
    **{f"dask {t}": dd.from_pandas(typed(t), npartitions=3) for t in NUMPY},
    **{f"records {t}": typed(t).to_records(index=False) for t in NUMPY},
    **{f"dataset {t}": xr.Dataset.from_dataframe(typed(t)) for t in NUMPY},
    "decimals": TABLE.assign(count=[Decimal(int(k)) for k in TABLE["count"]]),
    "nullable flags": typed(int, "boolean"),
    "data array": xr.DataArray(TABLE),
    "lists": TABLE.to_numpy().tolist(),
    **{kind.__name__: kind(TABLE.to_numpy()) for kind in (sparse.csr_matrix, sparse.coo_array)},
}


@pytest.mark.parametrize("X", CONTAINERS.values(), ids=CONTAINERS)
def test_every_container_gives_the_same_fit(X):
    path = plus_path(X, Y)
    assert_close(path.coef(0.1), EXPECTED)
    assert_close(path.predict(X, 0.1), path.predict(TABLE.to_numpy(), 0.1))


@pytest.mark.parametrize(
    "form", [pa.table, pl.DataFrame, lambda d: pd.DataFrame(d, dtype="int64[pyarrow]")]
)
def test_long_integers_are_rounded(form):
    stamps = 17 * 10**17 + np.arange(40) * (10**14 + 1)
    assert_close(as_table(form({"stamp": stamps})).values[:, 0], stamps.astype(float), 0)


def test_sparse_columns_stay_sparse_beside_dense_ones():
    frame = typed(pd.SparseDtype(float, 0), pd.SparseDtype(bool, False))
    assert as_table(frame, keep_type=True).values.nnz == np.count_nonzero(TABLE)


WITH_AN_INDEX = {
    "dask": lambda frame: dd.from_pandas(frame, npartitions=3, sort=False),
    "arrow": pa.Table.from_pandas,
    "arrow, named": lambda frame: pa.Table.from_pandas(frame.rename_axis("person")),
    "arrow, stored": lambda frame: pa.Table.from_pandas(frame, preserve_index=True),
    "polars from arrow": lambda frame: pl.from_arrow(
        pa.Table.from_pandas(frame, preserve_index=True)
    ),
    "data array": xr.DataArray,
    "dataset": xr.Dataset.from_dataframe,
}
SERIES = {
    "pandas": lambda y: y,
    "dask": lambda y: dd.from_pandas(y, npartitions=2, sort=False),
    "xarray": xr.DataArray,
    "arrow": lambda y: pa.Table.from_pandas(y.to_frame("y")),
}


@pytest.mark.parametrize("form", WITH_AN_INDEX.values(), ids=WITH_AN_INDEX)
@pytest.mark.parametrize("series", SERIES.values(), ids=SERIES)
def test_an_index_is_checked_and_never_fitted(form, series):
    shuffled = TABLE.sample(frac=1, random_state=0)
    assert_close(plus_path(form(shuffled), series(Y[shuffled.index])).coef(0.1), EXPECTED)
    for X, y in ((shuffled, Y), (TABLE, Y[shuffled.index])):
        with pytest.raises(ValueError, match="indexes of X and y differ"):
            plus_path(form(X), series(y))
