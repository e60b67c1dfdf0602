"""at_folds="auto": the main branch while max_steps lasts, and then jumps."""

import pickle

import numpy as np
import pytest

from plus_py import MCP, PathWarning, StopReason, cross_validate, datasets, glm_path, plus_path
from plus_py.estimators import PlusClassifier, PlusRegressor, PlusRegressorCV
from tests.support import assert_close, assert_same_path, regression, shared_table


@pytest.fixture(scope="module")
def exploding():
    return datasets.autoregressive(60, 150, 10, correlation=0.95)[:2]


def test_it_is_the_main_branch_if_the_budget_lasts(engine):
    X, y = regression(40, 12, 0.8)
    path = plus_path(X, y, MCP(1.5), at_folds="auto", engine=engine)
    assert (np.diff(path.lambdas) > 0).any()
    assert (path.at_folds, path.left_main_branch_at) == ("auto", None)
    assert_same_path(path, plus_path(X, y, MCP(1.5), engine=engine), 0)


def test_it_goes_on_by_jumps_without_a_warning(engine, exploding):
    options = {"max_steps": 100, "engine": engine}
    with pytest.warns(PathWarning, match="at_folds='auto'"):
        short = plus_path(*exploding, MCP(2), **options)
    path = plus_path(*exploding, MCP(2), at_folds="auto", **options)
    assert path.stop_reason is StopReason.LAM_MIN
    assert path.left_main_branch_at < short.lambdas[0]
    assert path.verify(*exploding) < 1e-10 * path.lambdas[0]
    assert_same_path(path, short.extend(lam_min_ratio=0.01, at_folds="jump"))
    assert_same_path(path, short.extend(lam_min_ratio=0.01, at_folds="auto", max_steps=1))


def test_the_budget_does_not_bind_the_jumps():
    X, y = regression()
    assert_same_path(
        plus_path(X, y, "lasso", max_steps=2, at_folds="auto"), plus_path(X, y, "lasso")
    )


def test_a_stored_path_goes_on_as_it_was_going(exploding):
    X, y = exploding
    whole = plus_path(X, y, MCP(2), max_steps=100, at_folds="auto", lam_min_ratio=0.002)
    start = plus_path(X, y, MCP(2), max_steps=100, at_folds="auto", lam_min_ratio=0.01)
    longer = pickle.loads(pickle.dumps(start)).extend(X=X, y=y, lam_min_ratio=0.002)
    assert len(start.jumps)
    assert longer.at_folds == "auto"
    assert_same_path(longer, whole)


def test_tuning_does_not_warn_of_jumps_that_were_asked_for(exploding):
    options = {"max_steps": 5, "at_folds": "auto"}
    result = cross_validate(*exploding, MCP(2), cv=3, lam_min=0.02, **options)
    assert (result.jumped_folds, result.short_folds, result.lowest) == ((), (), 0.02)
    for model in (PlusRegressor(0.02, gamma=2, **options), PlusRegressor("bic", **options)):
        assert model.fit(*exploding).path_.n_steps > options["max_steps"]
        assert not model.jumped_
    assert not PlusRegressorCV(gamma=2, **options).fit(*exploding).jumped_


def test_a_general_loss():
    X, y = regression(120, 12, 0.8, noise=3)
    y = y > np.median(y)
    options = {"penalty": MCP(3), "lam_min": 0.01}
    path = glm_path(X, y, max_steps=3, at_folds="auto", **options)
    assert path.at_folds == "auto"
    assert len(path.jumps)
    assert_close(path.coef(0.01), glm_path(X, y, at_folds="jump", **options).coef(0.01))
    assert path.extend().stop_reason is StopReason.LEAST_SQUARES
    model = PlusClassifier(0.01, gamma=3, at_folds="auto", max_steps=3).fit(X, y)
    assert_close(model.coef_[0], path.coef(0.01))


@pytest.mark.parametrize("name", ["eye", "riboflavin", "gasoline", "diabetes64"])
@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_real_data_reaches_the_default_end(name, penalty):
    table = shared_table(name).to_numpy()
    X, y = table[:, 1:], table[:, 0]
    path = plus_path(X, y, penalty, at_folds="auto")
    assert path.lambdas[-1] <= (0 if len(y) > X.shape[1] else 0.01 * path.lambdas[0])
    assert path.verify(X, y) < 1e-10 * path.lambdas[0]
