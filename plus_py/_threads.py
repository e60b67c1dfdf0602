"""Spreading a pass over the columns across the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

# Below this many matrix entries, starting a thread costs more than it saves.
_SMALL = 1_500_000


def thread_count() -> int:
    """The cores available, or fewer if OMP_NUM_THREADS says so, as it does for BLAS."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(limit))) if limit.isdigit() else cores


def ranges(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover ``range(count)``, of even lengths."""
    parts = max(1, -(-count // max(size, 1)))
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


def for_each(task: Callable[[slice], None], parts: Sequence[slice], entries: int) -> None:
    """Run `task`, which must release the GIL, on each part of a job of `entries` entries."""
    if entries < _SMALL or len(parts) == 1 or thread_count() == 1:
        for part in parts:
            task(part)
        return
    with ThreadPoolExecutor(min(thread_count(), len(parts))) as pool:
        list(pool.map(task, parts))
