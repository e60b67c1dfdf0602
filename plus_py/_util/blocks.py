"""Cutting work into blocks, so that no step needs a second copy of X."""

import math

# The entries of a block: 32 MB of float64.
BLOCK_ENTRIES = 2**22


def ranges(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover ``range(count)``, of even lengths."""
    if count <= size:
        return [slice(0, count)]
    parts = max(1, math.ceil(count / max(size, 1)))
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]
