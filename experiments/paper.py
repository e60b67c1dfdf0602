"""The figures printed in Zhang (2010), Annals of Statistics 38, 894-942."""

from typing import NamedTuple

from plus_py import L1, MCP, SCAD, Spline

Row = tuple[float | None, ...]


class Table(NamedTuple):
    """Rows are keyed by how lambda was chosen and by what is reported; None is a blank cell."""

    columns: tuple[str, ...]
    rows: dict[tuple[str, str], Row]


TABLE_1 = Table(
    tuple(f"{name}, d = {d}" for d in (10, 20, 40) for name in ("lasso", "MC+", "SCAD")),
    {
        ("universal", "CS"): (0.45, 0.77, 0.71, 0.09, 0.87, 0.62, 0.00, 0.81, 0.27),
        ("universal", "SE beta"): (0.340, 0.063, 0.131, 0.831, 0.160, 0.480, 2.097, 0.452, 1.842),
        ("universal", "steps"): (12, 16, 26, 23, 31, 50, 47, 63, 127),
        ("CS", "lambda"): (0.266, 0.248, 0.248, 0.257, 0.231, 0.195, 0.231, 0.195, 0.169),
        ("CS", "CS"): (0.88, 0.98, 0.92, 0.44, 0.97, 0.70, 0.01, 0.83, 0.45),
        ("CS", "steps"): (11, 11, 17, 21, 23, 47, 44, 60, 149),
        ("SE beta", "lambda"): (0.076, 0.153, 0.138, 0.060, 0.138, 0.124, 0.042, 0.138, 0.120),
        ("SE beta", "SE beta"): (0.154, 0.043, 0.041, 0.287, 0.082, 0.080, 0.502, 0.167, 0.161),
        ("SE beta", "steps"): (41, 22, 34, 65, 43, 67, 102, 84, 169),
    },
)

# K_*, then delta, alpha and the least 1 / kappa
TABLE_2 = {
    1 / 2: [(1 / 4, 1 / 5, 4.84), (1 / 5, 2 / 7, 3.73), (1 / 6, 1 / 3, 3.28)],
    1: [(2 / 5, 1 / 5, 4.14), (1 / 3, 1 / 3, 3.57), (1 / 4, 2 / 5, 2.65)],
    2: [(1 / 2, 1 / 3, 3.30), (1 / 3, 1 / 2, 2.32), (1 / 4, 1 / 2, 1.86)],
    3: [(1 / 2, 1 / 2, 2.98), (1 / 3, 1 / 2, 1.73), (1 / 4, 1 / 2, 1.49)],
}

PENALTIES_3: dict[str, Spline] = {
    **{f"MC+ {gamma}": MCP(gamma) for gamma in (1.01, 1.4, 1.7, 2.0, 2.4, 2.7, 3.0, 5.0)},
    "lasso": L1(),
}
_LAMBDA_3 = (0.182, 0.175, 0.153, 0.138, 0.120, 0.108, 0.101, 0.094, 0.050)
_STEPS_3 = (562, 98, 68, 64, 65, 67, 68, 47, 84)
TABLE_3 = Table(
    tuple(PENALTIES_3),
    {
        ("universal", "CS"): (0.81, 0.82, 0.66, 0.53, 0.34, 0.35, 0.27, 0.11, 0.00),
        ("universal", "SE beta"): (0.136, 0.128, 0.265, 0.495, 0.729, 0.801, 0.817, 1.007, 1.420),
        ("universal", "SE mu"): (0.117, 0.112, 0.205, 0.358, 0.510, 0.564, 0.583, 0.761, 1.123),
        ("universal", "steps"): (561, 98, 62, 47, 36, 33, 32, 32, 34),
        ("CS", "lambda"): (0.195, 0.182, 0.175, 0.164, 0.164, 0.158, 0.169, 0.188, 0.201),
        ("CS", "CS"): (0.83, 0.82, 0.75, 0.63, 0.46, 0.36, 0.27, 0.11, 0.02),
        ("CS", "steps"): (561, 98, 65, 57, 45, 40, 34, 32, 33),
        ("SE beta", "lambda"): _LAMBDA_3,
        ("SE beta", "SE beta"): (0.132, 0.117, 0.119, 0.124, 0.133, 0.140, 0.149, 0.255, 0.394),
        ("SE beta", "steps"): _STEPS_3,
        ("SE mu", "lambda"): _LAMBDA_3,
        ("SE mu", "SE mu"): (0.115, 0.104, 0.106, 0.110, 0.117, 0.124, 0.130, 0.201, 0.278),
        ("SE mu", "steps"): _STEPS_3,
    },
)

PENALTIES_4: dict[str, Spline] = {
    **{f"MC+ {gamma}": MCP(gamma) for gamma in (1.4, 1.7, 2.0, 2.4, 2.7)},
    **{f"SCAD {gamma}": SCAD(gamma) for gamma in (2.4, 2.7)},
    "lasso": L1(),
}
TABLE_4 = Table(
    tuple(PENALTIES_4),
    {
        ("universal", "CS"): (0.99, 0.99, 0.96, 0.80, 0.56, 0.00, 0.00, 0.00),
        ("universal", "SE beta"): (0.109, 0.116, 0.205, 0.534, 0.712, 2.703, 2.764, 2.640),
        ("universal", "SE mu"): (0.098, 0.103, 0.170, 0.395, 0.515, 1.602, 1.661, 1.785),
        ("universal", "steps"): (119, 76, 62, 46, 41, 130, 84, 56),
        ("CS", "lambda"): (0.241, 0.225, 0.225, 0.225, 0.210, 0.177, 0.171, None),
        ("CS", "CS"): (1.00, 0.99, 0.96, 0.80, 0.60, 0.08, 0.02, 0.00),
        ("CS", "steps"): (118, 76, 62, 46, 44, 255, 169, None),
        ("SE beta", "lambda"): (0.225, 0.203, 0.183, 0.165, 0.149, 0.134, 0.129, 0.069),
        ("SE beta", "SE beta"): (0.109, 0.112, 0.117, 0.127, 0.138, 0.124, 0.130, 1.292),
        ("SE beta", "steps"): (119, 77, 69, 71, 76, 279, 200, 181),
        ("SE mu", "lambda"): (0.225, 0.203, 0.183, 0.165, 0.149, 0.143, 0.134, 0.069),
        ("SE mu", "SE mu"): (0.098, 0.100, 0.104, 0.112, 0.122, 0.112, 0.118, 0.563),
        ("SE mu", "steps"): (119, 77, 69, 71, 76, 273, 197, 181),
    },
)

SHAPES_5 = ((100, 2000, 15), (100, 2000, 28), (200, 10_000, 40))
TABLE_5: dict[str, Row] = {
    "% recovered": (100, 51, 73, 0, 100, 0),
    "missed, if not recovered": (None, 2, 19, 13, None, 18),
    "steps, if recovered": (32, 65, 87, None, 102, None),
    "steps, if not recovered": (None, 144, 513, 153, None, 311),
}

# The mean and standard deviation of sigma-hat
FIGURE_6 = {
    "experiment 4": (0.971, 0.057),
    "experiment 5, high correlation": (1.033, 0.032),
    "experiment 5, low correlation": (1.060, 0.039),
}
