"""grpreg and glmnet on real data, where the problem is strictly convex."""

import numpy as np
import pandas as pd
import pytest

from plus_py import L1, MCP, SCAD, grid_path
from plus_py.parity import bridge
from tests.support import SHARED_DATA, assert_close, require_r, shared_table

GRPREG = """function(x, y, group, penalty, gamma, family, levels) {
    fit <- grpreg::grpreg(x, c(y), c(group), penalty, family, lambda = c(levels), gamma = gamma,
                          eps = 1e-13, max.iter = 1e7)
    unname(predict(fit, x))
}"""
GLMNET = """function(x, y, family, levels) {
    fit <- glmnet::glmnet(x, y, family, lambda = c(levels), type.multinomial = "grouped",
                          thresh = 1e-24, maxit = 1e7)
    predict(fit, x, type = "response")
}"""


def grouped(name):
    table = shared_table(name)
    y = table.iloc[:, 0].to_numpy(float)
    if name == "ames":
        text = table.iloc[:, 1:]
        X = text.astype(dict.fromkeys(text.select_dtypes(exclude="number"), "category"))
        dummies = pd.get_dummies(X, prefix_sep="|", drop_first=True, dtype=float)
        return (
            X,
            None,
            y,
            dummies.to_numpy(),
            pd.factorize(dummies.columns.str.split("|").str[0])[0],
        )
    groups = pd.factorize(pd.read_csv(SHARED_DATA / f"{name}.groups.csv").iloc[:, -1])[0]
    X = table.iloc[:, 1:].to_numpy(float)
    return X, groups, y, X, groups


@pytest.mark.parametrize(
    ("name", "family", "penalty", "ratio"),
    [
        ("birthwt", "gaussian", L1(), 0.01),
        ("birthwt", "gaussian", MCP(5), 0.01),
        ("birthwt", "gaussian", SCAD(6), 0.01),
        ("birthwt", "binomial", L1(), 0.05),
        ("birthwt", "poisson", L1(), 0.05),
        ("bardet", "gaussian", L1(), 0.05),
        ("ames", "gaussian", L1(), 0.01),
        ("dna", "binomial", L1(), 0.03),  # lower, log-odds pass 10, which grpreg takes for infinite
    ],
    ids=repr,
)
def test_groups_are_grpregs(name, family, penalty, ratio):
    require_r("grpreg")
    X, groups, y, their_X, their_groups = grouped(name)
    y = {"gaussian": y, "binomial": 1.0 * (y > y.mean()), "poisson": y.round()}[family]
    path = grid_path(
        X, y, family, penalty, column_groups=groups, tol=1e-10, levels=10, lam_min_ratio=ratio
    )
    kind = {L1: "grLasso", MCP: "grMCP", SCAD: "grSCAD"}[type(penalty)]
    gamma = getattr(penalty, "gamma", 3.0)
    theirs = bridge.call(GRPREG, their_X, y, their_groups + 1.0, kind, gamma, family, path.lambdas)
    assert_close(path.predict(X, path.lambdas, kind="link"), np.asarray(theirs).T, 1e-6)


@pytest.mark.parametrize(("name", "ratio"), [("dna", 0.05), ("srbct", 0.05), ("hiv_nrti", 0.01)])
def test_classes_and_outputs_are_glmnets(name, ratio):
    require_r("glmnet")
    table = shared_table(name)
    outputs = 5 if name == "hiv_nrti" else 1
    X, y = table.iloc[:, outputs:].to_numpy(float), table.iloc[:, :outputs].to_numpy()
    family = "gaussian" if name == "hiv_nrti" else "multinomial"
    path = grid_path(X, y, family, "lasso", levels=6, lam_min_ratio=ratio)
    their_y = y if outputs > 1 else 1.0 * (y == np.unique(y))
    theirs = bridge.call(GLMNET, X, their_y, "mgaussian" if outputs > 1 else family, path.lambdas)
    assert_close(path.predict(X, path.lambdas), np.moveaxis(np.asarray(theirs), -1, 0), 1e-6)
