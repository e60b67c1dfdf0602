from plus_py._types import Floats, Ints
from plus_py.engine.trace import Trace

class Batches:
    columns: Ints
    def __init__(self, trace: Trace, p: int, relative: float) -> None: ...
    def check(
        self, address: Ints, z: Floats, lower: Floats, upper: Floats, arrival: Floats
    ) -> None: ...
