from plus_py._types import Floats, Ints

class Batches:
    entries: int
    def __init__(
        self, lam: Floats, starts: Ints, column: Ints, beta: Floats, error: Floats, p: int
    ) -> None: ...
    def check(
        self, address: Ints, z: Floats, lower: Floats, upper: Floats, arrival: Floats
    ) -> None: ...
