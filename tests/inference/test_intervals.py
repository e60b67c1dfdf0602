"""The debiased intervals, and the arguments that the methods share."""

import pickle
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from plus_py import PathWarning, datasets, inference, plus_path
from plus_py.parity import bridge
from tests.support import assert_close, orthonormal, require_r, shared_table

intervals = partial(inference.intervals, method="debiased")
X, Y, BETA = datasets.autoregressive(60, 150, 3, 1.0, 0.4, seed=0)
FOUND = intervals(X, Y)
FRAME = pd.DataFrame(X).add_prefix("gene ")


def residuals(X, j, levels):
    """z_j at these levels, from a path of its own."""
    others = np.delete(X, j, axis=1)
    return X[:, j] - plus_path(others, X[:, j], "lasso", lam_min=np.min(levels)).predict(
        others, levels
    )


def test_the_estimates_follow_their_definition():
    r = Y - Y.mean() - X @ FOUND.start
    for j in range(0, 150, 7):
        z = residuals(X, j, FOUND.projection_lam[j])
        assert FOUND.estimate[j] == pytest.approx(FOUND.start[j] + z @ r / (z @ X[:, j]))
        assert FOUND.standard_error[j] == pytest.approx(
            FOUND.sigma * np.linalg.norm(z) / (z @ X[:, j])
        )
        largest = np.abs(z @ np.delete(X, j, axis=1)).max()
        assert FOUND.bias_factor[j] == pytest.approx(largest / np.linalg.norm(z))


@pytest.mark.parametrize("j", [0, 40, 99])
def test_the_level_is_where_the_two_steps_end(j):
    lam_max = np.abs(X[:, j] @ np.delete(X, j, axis=1)).max() / 60
    levels = np.geomspace(lam_max, FOUND.projection_lam[j], 20_000)
    z = residuals(X, j, levels)
    eta, tau = 60 * levels / np.linalg.norm(z, axis=1), np.linalg.norm(z, axis=1) / (z @ X[:, j])
    first = np.argmax(eta <= np.sqrt(2 * np.log(150)))
    assert tau[-1] == pytest.approx(1.25 * tau[first], 1e-4) == tau[first:].max()


@pytest.mark.filterwarnings("ignore::plus_py.PathWarning")
@pytest.mark.parametrize("name", ["simulated", "eye"])
def test_given_the_projections_they_are_hdis(name):
    require_r("hdi")
    x, y = (X, Y) if name == "simulated" else np.split(shared_table(name).to_numpy(), [1], 1)[::-1]
    x, y = (x - x.mean(0)) / x.std(0), y.ravel() - y.mean()
    found = intervals(x, y, 0.9)
    Z = np.transpose([residuals(x, j, level) for j, level in enumerate(found.projection_lam)])
    code = """function(x, y, Z, start, sigma) {
        fit <- suppressWarnings(hdi::lasso.proj(x, y, standardize = FALSE, Z = Z, betainit = start,
                                                sigma = sigma, suppress.grouptesting = TRUE))
        cbind(confint(fit, level = 0.9), fit$pval, fit$pval.corr)
    }"""
    expected = bridge.call(code, x, y, Z, found.start, found.sigma)
    own = np.column_stack([found.lower, found.upper, found.p_value, found.p_holm])
    np.testing.assert_allclose(own, expected, rtol=0, atol=1e-8)


def test_with_many_rows_they_are_those_of_least_squares():
    x, y, _ = datasets.autoregressive(400, 6, 3, 1.0, 0.2)
    found = intervals(x, y, sigma=2.0)
    assert_close(found.estimate, np.linalg.lstsq(x, y)[0])
    assert_close(found.standard_error, 2 * np.sqrt(np.linalg.inv(x.T @ x).diagonal()))
    for columns in (orthonormal(50, 3), orthonormal(50, 1)):
        assert_close(intervals(columns, y[:50], sigma=1.0).estimate, y[:50] @ columns / 50)


def test_the_adjustments():
    p = FOUND.p_value
    assert_close(FOUND.p_bh, stats.false_discovery_control(p))
    holm = [min(1, max(q * (p >= q).sum() for q in p[p <= own])) for own in p]
    assert_close(FOUND.p_holm, np.array(holm))
    assert ((FOUND.lower > 0) | (FOUND.upper < 0)).tolist() == (p < 0.05).tolist()


def test_units_sparse_columns_and_workers_change_nothing():
    scale = np.geomspace(1e-3, 1e3, 150)
    assert_close(intervals(X * scale + 7, 5 * Y - 1).upper * scale / 5, FOUND.upper, 1e-7)
    assert_close(intervals(sparse.csr_array(X), Y).upper, FOUND.upper)
    with joblib.parallel_config(backend="threading"):
        assert_close(intervals(X, Y, n_jobs=2).upper, FOUND.upper)
    with joblib.parallel_config(backend="loky", max_nbytes=1000):
        assert_close(intervals(X, Y, n_jobs=2).upper, FOUND.upper)


@pytest.mark.parametrize("columns", [[3, 90], ["gene 3", "gene 90"], np.isin(range(150), [3, 90])])
def test_a_chosen_few(columns):
    found = intervals(FRAME, Y, columns=columns)
    assert (found.names, found.columns.tolist()) == (("gene 3", "gene 90"), [3, 90])
    assert_close(found.lower, FOUND.lower[[3, 90]])


def test_it_prints_converts_plots_and_pickles(capsys):
    found = pickle.loads(pickle.dumps(intervals(FRAME, Y, progress=True)))
    assert "2/2" in capsys.readouterr().err
    best = f"gene {found.p_value.argmin()}"
    assert repr(found).splitlines()[2].startswith(best)
    assert best in found._repr_html_()
    assert found.to_frame().loc["gene 5", "upper"] == pytest.approx(FOUND.upper[5])
    labels = found.plot(max_rows=4).get_yticklabels()
    assert (len(labels), labels[0].get_text()) == (4, best)


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("p", [10, 150])
def test_collinear_and_constant_columns_are_named(p, noise):
    x = FRAME.iloc[:, :p].assign(copy=X[:, 2] + noise * np.cos(np.arange(60)), constant=3.0)
    with pytest.warns(PathWarning, match="NaN: constant;.*too collinear.*: gene 2, copy$"):
        found = intervals(x, Y, sigma=1.0)
    assert np.isnan(found.p_holm).tolist() == [False] * (p + 1) + [True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "level must be between 0 and 1"),
        ({"columns": ["gene 999"]}, "'gene 999', which is no name"),
        ({"columns": [150]}, "no position below 150"),
        ({"columns": [1, 1]}, "none twice"),
        ({"sigma": 0}, "the noise level is 0"),
        ({"sigma": "scaled"}, "sigma must be a number, 'paper' or None"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        intervals(FRAME, Y, **options)
