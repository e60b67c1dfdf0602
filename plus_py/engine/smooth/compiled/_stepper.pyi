from typing import Any

from plus_py._util.types import Bools, Floats, Ints

STATUS: dict[str, int]

class Likelihood: ...

def compiled_likelihood(name: str, likelihood: Any, rows: Ints, offset: Floats) -> Likelihood: ...

class Face:
    def __init__(
        self,
        loss: Likelihood,
        Z: Floats,
        table: Floats,
        ridge: Floats,
        size: float,
        curvature: float,
    ) -> None: ...

class Stepper:
    count: int
    check_count: int
    def __init__(
        self, face: Face, numbers: Ints, objective: Any, nodes: Any, checks: Any
    ) -> None: ...
    def run(self, lam_min: float, max_active: int, may_jump: bool) -> int: ...
    def last_point(self) -> tuple[Ints, Floats]: ...

class Solver:
    def __init__(self, face: Face) -> None: ...
    def solve(
        self, etas: Ints, xs: Floats, ends: Ints, shares: Floats, levels: Floats, needs_loss: bool
    ) -> tuple[Floats, Floats, Bools]: ...

def shortfalls(
    gradients: Floats, levels: Floats, least: Floats, lower: Floats, upper: Floats
) -> Floats: ...
def slope_gaps(pulls: Floats, pull_rates: Floats, facts: Floats, w: Floats) -> Floats: ...
def first_dip(
    gradients: Floats,
    rates: Floats,
    steps: Ints,
    facts: Floats,
    lower: Floats,
    upper: Floats,
    size: float,
) -> int | None: ...
