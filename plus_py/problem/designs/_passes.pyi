from typing import Any

from plus_py._util.types import Floats, Ints

HAS_KERNELS: bool

class Reader:
    def __init__(self, X: Any, among: Ints | None = None) -> None: ...
    def gather(self, columns: Ints, out: Any) -> None: ...
    def standardise(
        self, columns: Ints, rows: Ints, shift: Floats, mean: Floats, scale: Floats, out: Floats
    ) -> None: ...
    def scan(
        self, shift: Floats, w: Floats | None, wy: Floats, sums: Floats, start: int, stop: int
    ) -> None: ...

class Columns:
    def __init__(
        self,
        reader: Reader,
        shift: Floats,
        mean: Floats,
        scale: Floats,
        w: Floats | None,
        centre_first: bool,
    ) -> None: ...
    def weighted(self, columns: Ints) -> Floats: ...
    def cross(self, V: Floats) -> Floats: ...
    def gram(self, columns: Ints, unwanted: Ints | None) -> Floats: ...

def weighted_response(
    y: Floats, w: Floats | None, centre: bool, constant: float
) -> tuple[Floats, float, float]: ...
def moments(
    sums: Floats,
    shift: Floats,
    count: float,
    centre: bool,
    constant: Floats,
    large_mean: float,
    smallest: float,
    largest: float,
) -> tuple[bool, bool, bool, bool]: ...
