import enum
from typing import Any

from plus_py._util.types import Floats, Ints
from plus_py.engine.grid.problem import GridProblem

class Outcome(enum.IntEnum):
    SOLVED = 0
    DIVERGED = 1
    STALLED = 2

def aligned_rows(count: int, length: int) -> Floats: ...

class DenseColumns:
    def __init__(self, n: int, p: int, outputs: int) -> None: ...
    def add(self, columns: Ints, values: Floats) -> None: ...

class SparseColumns:
    def __init__(self, X: Any, mean: Floats) -> None: ...

class Solver:
    def __init__(
        self,
        problem: GridProblem,
        name: str | None,
        rows: Ints,
        columns: DenseColumns | SparseColumns,
    ) -> None: ...
    def watch(self, blocks: Ints) -> None: ...
    def member_blocks(self) -> Ints: ...
    def restart(self, level: float, intercept: float, beta: Floats) -> None: ...
    def solve(self, level: float, pull: Floats) -> tuple[Outcome, float, float, Ints, Floats]: ...
