"""Running independent calls through joblib, whose active backend may be a Dask cluster."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from plus_py._util.extras import require


def run_lazily(
    task: Callable[..., Any],
    calls: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    prefer: str = "threads",
) -> Iterable[Any]:
    """The results of these calls in order, each as soon as the backend can give it."""
    # No backend can be active unless joblib has been imported.
    if n_jobs is None and not sys.modules.get("joblib"):
        return (task(*call) for call in calls)
    joblib = require("joblib", "parallel")
    try:
        pool = joblib.Parallel(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:  # the backend gives them all at once
        pool = joblib.Parallel(n_jobs, prefer=prefer)
    return pool(joblib.delayed(task)(*call) for call in calls)


def with_progress(
    results: Iterable[Any], is_shown: bool, name: str, total: int, unit: str
) -> Iterable[Any]:
    """The same results, counted by a progress bar if that is to be shown."""
    if not is_shown:
        return results
    return require("tqdm.auto", "progress").tqdm(results, name, total, unit=unit)


def runs_here(n_jobs: int | None) -> bool:
    """Whether `run_lazily` would make the calls in this thread, one after another."""
    if n_jobs is None and not sys.modules.get("joblib"):
        return True
    return bool(require("joblib", "parallel").effective_n_jobs(n_jobs) == 1)
