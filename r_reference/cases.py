"""The parity cases. The recorder stores their inputs, so a change here needs a new recording."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from plus_py._util.types import Floats


class Case(NamedTuple):
    """A call of plus(), and the levels at which coef and predict are then called."""

    name: str
    data: str
    arguments: dict[str, Any]
    levels: list[float] | None = None


SPLINES = {
    "spline4": {"m": 4, "t": [0, 1, 2, 4], "v": [0.1, 0.3, 0.3, 0]},
    "spline5": {"m": 5, "t": [0, 0.5, 1.5, 3, 5], "v": [0.4, 0, 0.2, 0.25, 0]},
}
PENALTIES: dict[str, dict[str, Any]] = {
    "lasso": {"method": "lasso"},
    "mcp": {"method": "mc+"},
    "mcp1.5": {"method": "mc+", "gamma": 1.5},
    "scad": {"method": "scad"},
    "scad2.4": {"method": "scad", "gamma": 2.4},
    **SPLINES,
}
# n, p, AR(1) correlation, whether the columns are shifted and unevenly scaled
_REGRESSIONS = {
    "tall": (40, 8, 0.0, False),
    "correlated": (50, 12, 0.8, False),
    "shifted": (30, 7, 0.3, True),
    "square": (16, 12, 0.2, False),
    "wide": (20, 40, 0.0, False),
    "wide_correlated": (24, 36, 0.7, True),
}


def with_gram(Sigma: Any, z: Any) -> tuple[Floats, Floats]:
    """A square x and a y with x'x / n = Sigma and x'y / n = z."""
    n = len(z)
    x = np.sqrt(n) * np.linalg.cholesky(np.array(Sigma, dtype=float)).T
    return x, np.linalg.solve(x.T, n * np.array(z, dtype=float))


def datasets() -> dict[str, tuple[Floats, Floats]]:
    """The (x, y) of the cases, by name."""
    data = {}
    for seed, (name, (n, p, rho, shifted)) in enumerate(_REGRESSIONS.items()):
        rng = np.random.default_rng(seed)
        lags = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
        x = rng.standard_normal((n, p)) @ np.linalg.cholesky(rho**lags).T
        y = x[:, :6] @ [2, 0, -1.5, 0, 1, 0.5] + rng.standard_normal(n)
        if shifted:
            x, y = x * rng.uniform(1.2, 6, p) + rng.uniform(-10, 10, p), y + 4
        data[name] = x, y
    x, y = data["tall"]
    factorial = np.array(list(itertools.product([-1.0, 1.0], repeat=4)))
    tied = np.vstack([np.eye(40), -np.eye(40)])
    return data | {
        "figure2": with_gram([[1, 0.25], [0.25, 1]], [1, -0.883]),
        "figure4": with_gram([[1, 0.25], [0.25, 1]], [1, -0.5]),
        "short_columns": (x / 5, y),
        "ones": (np.column_stack([np.ones(len(y)), x]), y + 3),
        "duplicates": (np.column_stack([x, x[:, 0], -x[:, 2]]), y),
        "factorial": (factorial, factorial @ [2, -2, 1, 1] + factorial.prod(axis=1)),
        "identity": (np.eye(6), np.array([3, -1, 0.5, 2, -4, 0.2])),
        "forty_ties": (tied, tied.sum(axis=1)),
        "constant_column": (np.column_stack([x, np.full(len(y), 2.0)]), y),
        "constant_y": (x, np.full(len(y), 2.0)),
        "tiny_y": (x, y * 1e-16),
        "one_column": (x[:, :1], y),
        **_realistic(),
    }


def _realistic() -> dict[str, tuple[Floats, Floats]]:
    """Change points, the main public use of R plus; and spectra, tall and wide."""
    rng = np.random.default_rng(0)
    steps = np.kron(np.tril(np.ones((20, 20))), np.ones((5, 1)))
    data = {"steps": (steps, np.repeat([5, 6, 4, 6, 5], 20) + rng.normal(0, 0.5, 100))}
    for name, (n, p, noise) in {"spectra": (60, 16, 1e-4), "wide_spectra": (24, 40, 1e-2)}.items():
        peaks = np.exp(-((np.linspace(0, 1, p) - np.linspace(0, 1, 6)[:, None]) ** 2) / 0.1)
        amounts = rng.standard_normal((n, 6))
        x = 3 + amounts @ peaks + noise * rng.standard_normal((n, p))
        data[name] = x, 87 + amounts[:, 0] + 0.1 * rng.standard_normal(n)
    return data


def cases() -> Iterator[Case]:
    """Every case. Those that show a listed defect on purpose are named after it."""
    levels = [5.0, 1.2, 0.9, 0.55, 0.4]
    for data, (name, penalty) in itertools.product(_REGRESSIONS, PENALTIES.items()):
        yield Case(f"{data}-{name}", data, penalty, levels)
        yield Case(f"{data}-{name}-raw", data, {**penalty, "normalize": False})
    options: dict[str, dict[str, Any]] = {
        "no_intercept": {"intercept": False},
        "as_given": {"intercept": False, "normalize": False},
        "max_steps": {"max_steps": 4},
        "max_steps_raw": {"max_steps": 4, "normalize": False},
        "lam": {"lam": [1.5, 1.0, 0.6, 0.3]},
        "lam_increasing": {"lam": [0.2, 0.5, 1.0, 50.0], "normalize": False},
        "lam_to_zero": {"lam": [0.7, 0.01, 0.0]},
        "use_gram": {"use_gram": True},
        "eps": {"eps": 1e-50},
    }
    for data, name, option in itertools.product(
        ["shifted", "correlated"], ["lasso", "mcp", "scad", "spline4"], options
    ):
        yield Case(f"{data}-{name}-{option}", data, PENALTIES[name] | options[option])
    others: dict[str, dict[str, Any]] = {
        "default": {},
        "m1": {"m": 1},
        "m3": {"m": 3},
        "method_over_m": {"method": "lasso", "m": 3, "gamma": 2.0},
        "gamma_zero": {"gamma": 0},
        "gamma_large": {"gamma": 1e4},
        "scad_gamma_low": {"method": "scad", "gamma": 0.8},
        "scad_gamma_low_use_gram": {"method": "scad", "gamma": 0.8, "use_gram": True},
        "general_m4": {"method": "general", **SPLINES["spline4"]},
        "general_without_spline": {"method": "general"},
        "spline_gamma": {"gamma": 4.0, **SPLINES["spline4"]},
        "gram": {"use_gram": True, "gram": True},
        "gram_unused": {"gram": True},
        "use_gram_gamma": {"use_gram": True, "gamma": 2.5},
        "use_gram_raw": {"use_gram": True, "normalize": False},
        "monitor": {"monitor": True},
        "unreached": {"lam": [1.5, 1.2, 1e-3], "max_steps": 4},
        "none_reached": {"lam": [2e-3, 1e-3], "max_steps": 4},
    }
    for name, arguments in others.items():
        yield Case(f"tall-{name}", "tall", arguments)
    for name in ("lasso", "mcp", "scad"):
        yield Case(f"ones-{name}", "ones", PENALTIES[name] | {"intercept": False})
        yield Case(f"factorial-{name}", "factorial", PENALTIES[name])
        yield Case(f"duplicates-{name}", "duplicates", PENALTIES[name])
    plain = {"intercept": False, "normalize": False}
    yield Case("figure2-lasso", "figure2", {"method": "lasso", **plain})
    yield Case("figure4-mcp", "figure4", {"gamma": 2, **plain})
    yield Case("identity-mcp", "identity", {"intercept": False})
    for name in ("lasso", "mcp", "scad"):
        yield Case(f"steps-{name}", "steps", PENALTIES[name] | plain | {"gamma": 2.4})
        yield Case(f"steps-{name}-prepared", "steps", PENALTIES[name] | {"intercept": False})
        for data in ("spectra", "wide_spectra"):
            yield Case(f"{data}-{name}", data, PENALTIES[name] | {"max_steps": 120})
    yield Case("D1", "shifted", {"max_steps": 5})
    yield Case("D1-missing_rows", "short_columns", {"max_steps": 5, "lam": [100.0, 1.5, 0.0]})
    yield Case("D2", "figure2", {"gamma": 2, **plain}, [0.95, 0.62, 0.3])
    yield Case("D3-figure3", "figure2", {"gamma": 0.5, **plain})
    yield Case("D3-identity", "identity", plain)
    yield Case("D3-gamma_one", "tall", {"gamma": 1})
    yield Case("D4-one_level", "tall", {"lam": 0.5})
    yield Case("D4-one_step", "tall", {"max_steps": 1})
    yield Case("D4-null_levels", "tall", {"lam": [50.0, 40.0]})
    yield Case("D5", "tall", {"method": "lasso", "lam": [1e-3, 1.5, 1.2], "max_steps": 4})
    yield Case("D6", "tall", {"method": "general", "t": [0, 2], "v": [0.5, 0]})
    yield Case("D8", "forty_ties", {"method": "lasso"})
    for data in ("constant_column", "constant_y", "tiny_y", "one_column"):
        yield Case(f"D9-{data}", data, {})
    yield Case("D11", "tall", {"m": 4, "t": [0, 1, 2, 3], "v": [0.1, 0.1, 0.1, 0]})


def arguments_of(case: Case, x: Floats) -> dict[str, Any]:
    """The arguments of the call, with ``gram=True`` replaced by X'X of the prepared x."""
    if not case.arguments.get("gram"):
        return dict(case.arguments)
    prepared = (x - x.mean(axis=0)) / x.std(axis=0)
    return {**case.arguments, "gram": prepared.T @ prepared}
