"""Timing and memory measurement, alike for every solver."""

import argparse
import ctypes
import gc
import itertools
import os
import platform
import re
import statistics
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from plus_py._util.threads import thread_count

DOCS = Path(__file__).parent.parent / "docs"
_ROUNDS = 3
_ROUND_SECONDS = 0.25
SLOW_SECONDS = 2.0
# The BLAS threads of one library spin for a while after a call, and would slow the next solver.
_SETTLE_SECONDS = 0.15


def median_seconds(runs: Mapping[str, Callable[[], Any]]) -> dict[str, float]:
    """The median time of each call. The caller has made each once already, to warm it up.

    The calls take turns for three rounds, so that a drift in the machine's speed reaches them
    alike. One that takes over two seconds is timed once.
    """
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _, (name, run) in itertools.product(range(_ROUNDS), runs.items()):
        if times[name] and times[name][0] > SLOW_SECONDS:
            continue
        time.sleep(_SETTLE_SECONDS)
        end = time.perf_counter() + _ROUND_SECONDS
        while (start := time.perf_counter()) < end:
            run()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(values) for name, values in times.items()}


def extra_megabytes(run: Callable[[], Any]) -> float:
    """The rise in the process's peak resident memory during a call; NaN except on Linux."""
    if platform.system() != "Linux":
        return float("nan")
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _status_megabytes("VmRSS")
    run()
    return _status_megabytes("VmHWM") - before


def _status_megabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6


def machine() -> str:
    """The hardware, for the foot of a table."""
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, {thread_count()} threads"


def table(header: list[str], rows: list[list[str]]) -> str:
    """A Markdown table."""
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def figure(value: float) -> str:
    """Three significant digits or so."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def publish(page: str, name: str, text: str, write: bool) -> None:
    """Print `text`, and if asked put it between the markers of this name in a docs page."""
    print(text, flush=True)
    if write:
        file = DOCS / page
        start, end = f"<!-- {name} -->\n", f"\n<!-- /{name} -->"
        before, rest = file.read_text().split(start)
        file.write_text(before + start + text + end + rest.split(end)[1])


def run_parts(description: str | None, page: str, *parts: Callable[[bool], None]) -> None:
    """The command line of a benchmark whose parts each fill a table of this docs page."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--write", action="store_true", help=f"update docs/{page}")
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.only:
        by_name[name](arguments.write)
