"""What recorded numbers cannot show of `plus`."""

import numpy as np
import pandas as pd
import pytest

from plus_py import PathWarning, plus
from plus_py.rcompat import fit as fit_module
from tests.support import assert_close, regression

X, Y = regression()
FIT = plus(pd.DataFrame(X, columns=list("abcdefgh")), Y)


def test_newy_has_no_intercept_but_the_path_does():
    newy = FIT.predict([0.5, 0.2], X).newy
    assert_close(newy + FIT.path.intercept([0.5, 0.2])[:, None], FIT.path.predict(X, [0.5, 0.2]))
    assert FIT.predict([0.5, 0.2], X[0]).newy.shape == (2, 1)
    assert FIT.predict(0.5).newy is None
    assert FIT.predict(0.5).lambda_.tolist() == [0.5]


def test_the_fit_keeps_its_own_data():
    x = X.copy()
    fit = plus(x, Y)
    x[:] = 0
    assert_close(fit.r_square, FIT.r_square)


def test_predict_warns_of_dropped_levels():
    fit = plus(X, Y, lam=0.8)
    with pytest.warns(PathWarning, match="dropped 1 of lam"):
        assert fit.predict([0.9, 0.0]).lam.tolist() == [0.9]
    with pytest.warns(PathWarning, match="lam_path is used"):
        assert len(fit.coef(0.0)) == len(fit.lam_path)


def test_print_moves(capsys):
    FIT.print(print_moves=2)
    assert capsys.readouterr().out.splitlines() == str(FIT).splitlines()[:5]


def test_a_dense_field_too_large_points_to_the_path(monkeypatch):
    monkeypatch.setattr(fit_module, "dense_limit", lambda: 100)
    fit = plus(X, Y)
    for field in ("eta", "beta_path", "beta"):
        with pytest.raises(MemoryError, match=rf"{field} would be a dense.*fit\.path"):
            getattr(fit, field)
    assert fit.coef(0.5).shape == (8,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gamma": -1}, "gamma must be above 0"),
        ({"gamma": np.nan}, "gamma must be one finite number"),
        ({"m": 4}, "needs both its knots t and its curvatures v"),
        ({"m": 5, "t": [0, 1, 2, 3], "v": [0.1, 0.1, 0.1, 0]}, "m is 5, but t and v have 4"),
        ({"lam": [1, -1]}, "lam must not be negative"),
        ({"lam": []}, "at least one level"),
        ({"use_gram": True, "gram": X.T @ X}, "gram is not X'X of x after centring"),
        ({"use_gram": True, "gram": np.eye(3)}, r"gram must have shape \(8, 8\)"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        plus(X, Y, **arguments)


def test_ignored_knots_are_pointed_out():
    with pytest.warns(UserWarning, match="v and t are ignored"):
        assert plus(X, Y, t=[0, 2], v=[0.5, 0]).gamma == 3.7


@pytest.mark.parametrize("xvar", ["lam", "step"])
def test_every_view_draws_the_fits_numbers(xvar):
    beta, levels = (FIT.beta, FIT.lam) if xvar == "lam" else (FIT.beta_path, FIT.lam_path)
    expected = {
        "coef": beta,
        "newy": beta @ X[:3].T,
        "lam": levels[:, None],
        "dim": np.count_nonzero(beta, axis=1)[:, None],
        "R-sq": 1 - ((Y - beta @ X.T) ** 2).sum(axis=1, keepdims=True) / (Y @ Y),
    }
    for yvar, values in expected.items():
        ax = FIT.plot(xvar, yvar, newx=X[:3])
        assert_close(np.column_stack([line.get_ydata() for line in ax.lines]), values)
        assert_close(ax.lines[0].get_xdata(), levels if xvar == "lam" else np.arange(len(levels)))
        assert (ax.xaxis_inverted(), ax.get_title()) == (xvar == "lam", "MC+")


def test_plot_intervals_and_predictors():
    ax = FIT.plot("step", step_interval=(2, 5), predictors=[1, "c"])
    assert [line.get_label() for line in ax.lines] == ["a", "c"]
    assert sorted(text.get_text() for text in ax.texts) == ["a", "c"]
    assert_close(ax.lines[1].get_ydata(), FIT.beta_path[1:6, 2])
    for high in (1, 100):
        ax = FIT.plot(lam_interval=(0.2, high))
        assert ax.get_xlim() == (min(high, FIT.lam[0]), 0.2)
        shown = ax.lines[0].get_xdata()
        assert shown[0] >= ax.get_xlim()[0] > shown[1]
        assert shown[-2] > 0.2 >= shown[-1]
    for arguments, message in [
        ({"yvar": "newy"}, "needs newx"),
        ({"xvar": "norm"}, "xvar must be"),
        ({"predictors": [0]}, "numbers from 1 to 8"),
    ]:
        with pytest.raises(ValueError, match=message):
            FIT.plot(**arguments)
