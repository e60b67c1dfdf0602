import subprocess
import sys

import joblib
import numpy as np
import pytest
from distributed import Client
from scipy import sparse
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, TimeSeriesSplit

from plus_py import MCP, LevelNotReachedError, PathWarning, cross_validate, datasets, plus_path
from plus_py.problem.source import as_rows
from plus_py.tuning.splits import Splits, pairs_of
from tests.support import ROOT, assert_close, regression

X, Y = regression(60, 25, 0.7, noise=1.5)
WEIGHTS = np.random.default_rng(0).integers(0, 4, 60)
GROUPS = np.arange(60) % 12


def refitted(splits, levels, penalty, weights):
    """Each fold's error from a fit to its own copy of the rows, and the fold's weight."""
    errors = []
    for train, test in splits:
        path = plus_path(
            X[train], Y[train], penalty, sample_weight=weights[train], lam_min=min(levels)
        )
        errors.append(np.average((Y[test] - path.predict(X[test], levels)) ** 2, 1, weights[test]))
    return np.array(errors), [weights[test].sum() for _, test in splits]


@pytest.mark.parametrize("penalty", ["lasso", MCP(2), "scad"], ids=repr)
@pytest.mark.parametrize(
    ("splitter", "groups", "weights"),
    [
        (KFold(5), None, np.ones(60)),
        (GroupKFold(4), GROUPS, WEIGHTS),
        (ShuffleSplit(3, test_size=0.3, random_state=0), None, WEIGHTS),
        (TimeSeriesSplit(2, test_size=8), None, np.ones(60)),
    ],
    ids=["kfold", "groups", "shuffle", "time"],
)
def test_the_exact_curve_equals_refits(penalty, splitter, groups, weights):
    result = cross_validate(
        X, Y, penalty, cv=splitter, groups=groups, sample_weight=weights, lam_min=0.05
    )
    levels = np.append(np.random.default_rng(1).uniform(0.05, 4, 50), np.geomspace(0.05, 4, 1000))
    levels = np.append(levels, [result.lam_1se, result.lam])
    errors, sizes = refitted(list(splitter.split(X, Y, groups)), levels, penalty, weights)
    mean = np.average(errors, 0, sizes)
    spread = np.sqrt(np.average((errors - mean) ** 2, 0, sizes) / (len(sizes) - 1))
    assert_close(result.error(levels), mean)
    assert_close(result.standard_error(levels), spread)
    assert mean[-1] <= mean.min() + 1e-12
    assert mean[-2] <= mean[-1] + spread[-1] + 1e-9
    assert (mean[levels > result.lam_1se] > mean[-1] + spread[-1]).all()


def test_paths_are_extended_until_the_minimum_is_passed():
    x, _, beta = datasets.autoregressive(100, 300, 5)
    y = x @ beta + 0.01 * np.random.default_rng(1).standard_normal(100)
    result = cross_validate(x, y, "lasso", cv=5)
    assert result.lam < 0.02 * result.path.lambdas[0]
    assert result.lowest <= 0.7 * result.lam
    assert result.lam == pytest.approx(cross_validate(x, y, "lasso", cv=5, lam_min=0).lam)
    assert result.path.coef(result.lam)[beta != 0].all()


def test_the_best_of_several_penalties():
    result = cross_validate(X, Y, [MCP(1.5), MCP(6), "lasso"], cv=4)
    least = [each.error(each.lam) for each in result.candidates]
    assert result.penalty == result.candidates[np.argmin(least)].penalty
    # Candidates share Gram columns, whose last digit depends on which of a pair was fetched first.
    alone = cross_validate(X, Y, MCP(6), cv=4)
    assert least[1] == pytest.approx(alone.error(alone.lam), rel=1e-14, abs=0)


def test_folds_that_jump_or_fall_short_are_reported():
    x, y, _ = datasets.autoregressive(100, 400, 10, correlation=0.95)
    with pytest.warns(PathWarning, match="went on by jumps") as caught:
        result = cross_validate(x, y, MCP(2), cv=4, max_steps=300, lam_min=0.04)
    assert (len(caught), result.short_folds, result.lowest) == (1, (), 0.04)
    assert result.jumped_folds
    with pytest.warns(PathWarning, match=r"folds \[0, 1, 2, 3\] fell short"):
        result = cross_validate(x, y, "lasso", cv=4, max_steps=2)
    assert result.short_folds == (0, 1, 2, 3)
    with pytest.raises(LevelNotReachedError, match="every fold reached"):
        result.error(0.01)


def test_random_folds_keep_groups_whole():
    for fold in Splits.of(pairs_of(4, as_rows(X, Y), GROUPS, None, 0), *np.ones((2, len(Y)))).each:
        assert len(fold.test) == 15
        assert not set(GROUPS[fold.test]) & set(GROUPS[fold.train_weight > 0])


def test_other_inputs_and_scales():
    expected = cross_validate(X, Y, cv=4)
    assert cross_validate(sparse.csr_array(X), Y, cv=4).lam == pytest.approx(expected.lam)
    assert cross_validate(X, Y * 1e-100, cv=4).lam * 1e100 == pytest.approx(expected.lam)
    constant = cross_validate(X, np.ones(60), cv=4)
    assert constant.error(constant.lam) == 0


def test_folds_run_on_a_local_dask_cluster():
    expected = cross_validate(X, Y, cv=4)
    cluster = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, joblib.parallel_config(backend="dask"):
        result = cross_validate(X, Y, cv=4, n_jobs=-1)
        assert any(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert result.lam == pytest.approx(expected.lam)
    assert cross_validate(X, Y, cv=4, n_jobs=2).lam == expected.lam


def test_it_needs_neither_scikit_learn_nor_joblib():
    code = (
        "import sys; sys.modules['sklearn'] = sys.modules['joblib'] = None; import plus_py as p;"
        "print(p.cross_validate(*p.datasets.autoregressive(50, 20, 3)[:2]))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert printed.startswith("CrossValidation(penalty=MCP(gamma=3.7), folds=10, ")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 1}, "cv must be a whole number of at least 2"),
        ({"cv": 13, "groups": GROUPS}, "at least that many groups; got 12"),
        ({"cv": "loo"}, "cv must be a number, a splitter"),
        ({"cv": [([0, 1], [99])]}, "fold 0 of cv does not index 60 rows"),
        ({"cv": [([], [1])]}, "fold 0 has no training row"),
        ({"groups": [1, 2]}, "groups must have one entry"),
        ({"penalty": []}, "at least one penalty"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cross_validate(X, Y, **options)
