"""Figures 2-4, against turning points worked out by hand in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from plus_py import L1, MCP, plus_path
from r_reference.cases import with_gram
from tests.support import assert_close

R = Fraction(1, 4)
Z = Fraction(883, 1000)
LEAST_SQUARES = [(1 + R * Z) / (1 - R * R), -(Z + R) / (1 - R * R)]


def figure(z2, penalty, engine):
    X, y = with_gram([[1, 0.25], [0.25, 1]], [1, z2])
    return plus_path(X, y, penalty, fit_intercept=False, lam_min=0, engine=engine)


def check(path, etas, lambdas, coefs):
    assert [tuple(segment.eta) for segment in path.segments] == etas
    assert_close(path.lambdas, np.array(lambdas, dtype=float), 1e-13)
    assert_close(path.coefs.toarray(), np.array(coefs, dtype=float), 1e-13)


def test_figure_2(engine):
    third = (Z + Fraction(1, 2) * 2 - Fraction(461, 500)) / Fraction(3, 2)
    check(
        figure(-0.883, MCP(2), engine),
        [(0, 0), (1, 0), (1, -1), (2, -1), (2, -2)],
        [1, 0.922, third, -LEAST_SQUARES[1] / 2, 0],
        [[0, 0], [0.156, 0], [2 * third, 4 * (1 - 2 * third)], LEAST_SQUARES, LEAST_SQUARES],
    )
    assert float(third) == pytest.approx(0.640667, abs=5e-7)


def test_figure_2_lasso(engine):
    check(
        figure(-0.883, L1(), engine),
        [(0, 0), (1, 0), (1, -1)],
        [1, 0.9064, 0],
        [[0, 0], [0.0936, 0], LEAST_SQUARES],
    )


def test_figure_3_folds_back_twice(engine):
    path = figure(-0.883, MCP(0.5), engine)
    check(
        path,
        [(0, 0), (1, 0), (2, 0), (2, -1), (2, -2)],
        [1, 2, 1.133, -2 * LEAST_SQUARES[1], 0],
        [[0, 0], [1, 0], [1, 0], LEAST_SQUARES, LEAST_SQUARES],
    )
    assert path.lambdas[3] == pytest.approx(2.417067, abs=5e-7)
    assert [segment.xi for segment in path.segments] == [1, -1, 1, -1, 1]


def test_figure_4(engine):
    fit = [1.2, -0.8]
    check(
        figure(-0.5, MCP(0.5), engine),
        [(0, 0), (1, 0), (2, 0), (2, -1), (2, -2)],
        [1, 2, 0.75, 1.6, 0],
        [[0, 0], [1, 0], [1, 0], fit, fit],
    )
    check(
        figure(-0.5, MCP(2), engine),
        [(0, 0), (1, 0), (1, -1), (2, -1), (2, -2)],
        [1, 2 / 3, 5 / 9, 0.4, 0],
        [[0, 0], [2 / 3, 0], [10 / 9, -4 / 9], fit, fit],
    )


@pytest.mark.parametrize("gamma", [0.5, 2])
def test_figure_4s_two_gammas_share_one_curve_if_z2_is_positive(engine, gamma):
    fit = [14 / 15, 4 / 15]
    check(
        figure(0.5, MCP(gamma), engine),
        [(0, 0), (1, 0), (2, 0), (2, 1), (2, 2)],
        [1, 1 / gamma, 0.25, 4 / 15 / gamma, 0],
        [[0, 0], [1, 0], [1, 0], fit, fit],
    )
