"""How many threads the compiled loops may use. None outlives the call that started it."""

import functools
import math
import os
from pathlib import Path
from typing import Any

try:
    from plus_py._util import _team
except ImportError:
    _team = None  # type: ignore[assignment]

# A design with fewer entries than this is fitted on one thread.
SMALL_DESIGN = 200_000
# Helper threads pause while other processes need the cores. Tests that count helpers turn this off.
MAY_REST = True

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


class Team:
    """A context in which the compiled loops may start helper threads.

    It has no effect inside another Team, or if the work has fewer than SMALL_DESIGN `entries`.
    """

    def __init__(self, entries: float) -> None:
        self._is_wanted = entries >= SMALL_DESIGN and _team is not None
        self._is_own = False

    def __enter__(self) -> None:
        if self._is_wanted and not _team.is_open():
            self._is_own = _team.open_team(thread_count() - 1, MAY_REST)

    def __exit__(self, *error: object) -> None:
        if self._is_own:
            _team.close_team()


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


if _team is not None and hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_team.forget)
