"""Using the cores for passes over X. No thread outlives the pass that started it."""

import functools
import math
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

# Below this many multiplications, starting a thread costs more than it saves.
SMALL_JOB = 12_000_000
# Work is cut into parts that take well under a second, so that Ctrl-C is heard.
_LARGEST_PART = 2**31
_PARTS_PER_THREAD = 4  # so that a thread that starts late or runs slowly holds nobody up
_TILE = 48  # columns: cutting between the kernels' tiles makes sums independent of the cuts

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OMP_THREAD_LIMIT",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def thread_count() -> int:
    """The least of the cores available and every limit that the user or a container has set."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count(), cpu_quota(_CGROUPS, _OWN_CGROUPS)]
    limits += [library.num_threads for library in _numerical_libraries()]
    for name in _VARIABLES:
        outermost = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP allows a list
        if outermost.isdecimal():
            limits.append(int(outermost))
    return min(filter(None, limits), default=1)


@functools.cache
def cpu_quota(cgroups: Path, own_cgroups: Path) -> int | None:
    """The cores' worth of time that Linux's control groups allow this process, if it is limited."""
    own = [line.split(":", 2)[-1].lstrip("/") for line in _words(own_cgroups)]
    groups = {group for name in ["", *own] for group in (Path(name), *Path(name).parents)}
    quotas = []
    for group in groups:
        old = cgroups / "cpu" / group
        version_1 = _words(old / "cpu.cfs_quota_us") + _words(old / "cpu.cfs_period_us")
        for words in (version_1, _words(cgroups / group / "cpu.max")):
            if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
                quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return min(quotas, default=None)


def ranges(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover ``range(count)``, of even lengths."""
    parts = max(1, -(-count // max(size, 1)))
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


def shares(count: int, cost: int) -> list[slice]:
    """Slices of `count` columns for `for_each`, in a job of `cost` multiplications."""
    if cost < SMALL_JOB:
        return [slice(0, count)]
    parts = max(_PARTS_PER_THREAD * thread_count(), cost // _LARGEST_PART)
    width = _TILE * -(-count // (parts * _TILE))
    return [slice(start, min(start + width, count)) for start in range(0, count, width)]


def for_each(task: Callable[[slice], None], parts: Sequence[slice], cost: int) -> None:
    """Run `task`, which must release the GIL, on each part of a job of `cost` multiplications."""
    if cost < SMALL_JOB or len(parts) == 1:
        for part in parts:
            task(part)
        return
    waiting = iter(parts)  # taking the next item of a list is atomic
    errors: list[BaseException] = []

    def help_out() -> None:
        try:
            for part in waiting:
                task(part)
        except BaseException as error:
            errors.append(error)

    helpers = []
    try:
        with suppress(RuntimeError):  # where no thread can start, the caller works alone
            for _ in range(min(thread_count(), len(parts), 2 * cost // SMALL_JOB) - 1):
                helper = threading.Thread(target=help_out, name="plus_py")
                helper.start()
                helpers.append(helper)
        for part in waiting:
            task(part)
    finally:
        list(waiting)  # after Ctrl-C, leave the helpers nothing more
        for helper in helpers:
            helper.join()
    if errors:
        raise errors[0]


@functools.cache
def _numerical_libraries() -> list[Any]:
    """The BLAS libraries in this process. `threadpoolctl` sets its limits on these."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []
