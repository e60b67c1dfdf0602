import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from plus_py import L1, MCP, SCAD, Spline
from tests.support import SPLINE, penalties, penalty_slope

X = np.linspace(0, 6, 61)


def test_closed_forms():
    np.testing.assert_allclose(L1().value(-X, 2), 2 * X)
    np.testing.assert_allclose(MCP(2.5).value(X), np.where(X < 2.5, X - X**2 / 5, 1.25))
    np.testing.assert_allclose(MCP(2.5).derivative(X), np.maximum(1 - X / 2.5, 0), atol=1e-15)
    scad = np.minimum(1, np.maximum(2.5 - X / 2, 0) / 1.5) * 2
    np.testing.assert_allclose(SCAD(2.5).derivative(X, 2), scad, atol=1e-15)


def test_max_concavity():
    assert [p.max_concavity for p in (L1(), MCP(4), SCAD(3), SPLINE)] == [0, 0.25, 0.5, 0.3]


@given(penalties, st.floats(0, 12), st.floats(0.1, 3))
def test_value_is_the_integral_of_the_derivative(penalty, x, lam):
    area, _ = integrate.quad(penalty.derivative, 0, x, (lam,), points=penalty.t[1:] * lam)
    assert penalty.value(x, lam) == pytest.approx(area, abs=1e-10)
    assert penalty.derivative(x, lam) == pytest.approx(penalty_slope(penalty, x, lam), abs=1e-12)


def test_firm_soft_and_hard_thresholds():
    firm = np.minimum(X, 3 * np.maximum(X - 1, 0) / 2)
    np.testing.assert_allclose(MCP(3).threshold(-X), -firm, atol=1e-14)
    np.testing.assert_allclose(L1().threshold(X, 2), np.maximum(X - 2, 0))
    np.testing.assert_allclose(MCP(0.5).threshold(X), X * (np.sqrt(0.5) < X))


@given(penalties, st.floats(-8, 8), st.floats(0, 3))
def test_threshold_is_the_global_minimiser(penalty, z, lam):
    def loss(b):
        return (z - b) ** 2 / 2 + penalty.value(b, lam)

    assert loss(penalty.threshold(z, lam)) <= loss(np.linspace(-9, 9, 3601)).min() + 1e-12


def test_a_gamma_for_each_column():
    for method in ("value", "derivative", "threshold"):
        together = getattr(SCAD([2.5, 4]), method)([1.7, 1.7])
        assert together.tolist() == [getattr(SCAD(g), method)(1.7) for g in (2.5, 4)]


def test_penalties_are_values():
    assert MCP(2) == Spline([0, 2], [0.5, 0]) != MCP(3)
    assert len({MCP(2), MCP(2.0), L1()}) == 2
    assert repr(pickle.loads(pickle.dumps(SCAD(3)))) == "SCAD(gamma=3.0)"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MCP(0), "gamma must be above 0"),
        (lambda: MCP([2, -1]), "gamma must be above 0.*column 1"),
        (lambda: MCP(np.inf), "gamma must be finite"),
        (lambda: MCP("3"), "gamma must be numeric"),
        (lambda: MCP([[2.0]]), "gamma must be a number or one for each column"),
        (lambda: SCAD(1), "gamma must be above 1"),
        (lambda: Spline([1, 2], [0.5, 0]), "start at 0"),
        (lambda: Spline([0, 2, 1], [0.1, 0.1, 0]), "increase"),
        (lambda: Spline([0, 2], [0.5]), "one length"),
        (lambda: Spline([0, 2], [0.5, 0.1]), "last curvature"),
        (lambda: Spline([0, 2], [0.6, 0]), "must not decrease"),
        (lambda: Spline([0, np.nan], [0.5, 0]), "t must be finite"),
        (lambda: MCP().value(1, -1), "lam must not be negative"),
    ],
)
def test_bad_penalties_are_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
