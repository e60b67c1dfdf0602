"""Using the cores for passes over X."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

# Below this many matrix entries, waking a thread costs more than it saves.
SMALL_JOB = 1_500_000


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
    if entries < SMALL_JOB or len(parts) == 1 or thread_count() == 1:
        for part in parts:
            task(part)
        return
    waiting = iter(parts)  # taking the next item of a list is atomic

    def work() -> None:
        for part in waiting:
            task(part)

    helpers = []
    with suppress(RuntimeError):  # once the interpreter is exiting, the caller works alone
        for _ in range(min(thread_count(), len(parts)) - 1):
            helpers.append(_pool().submit(work))
    try:
        work()
    finally:
        list(waiting)  # after Ctrl-C, leave the helpers nothing more
        for helper in helpers:
            if not helper.cancel():  # one that has not started is not waited for
                helper.result()


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="plus_py")


if hasattr(os, "register_at_fork"):  # threads do not survive a fork
    os.register_at_fork(after_in_child=_pool.cache_clear)
