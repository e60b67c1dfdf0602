"""The plus-py command."""

import argparse
import time
from collections.abc import Sequence

import numpy as np

from plus_py import __version__, datasets, plus


def demo() -> None:
    """Fit MC+ to simulated data, and print what it selects at the universal level."""
    n, p, sigma = 200, 1000, 1.0
    X, y, beta = datasets.autoregressive(n, p, n_nonzero=8, size=1.0, correlation=0.3, seed=0)
    level = sigma * np.sqrt(2 * np.log(p) / n)
    start = time.perf_counter()
    fit = plus(X, y, method="mc+", gamma=3.0, lam=level)
    seconds = time.perf_counter() - start
    print(f"Simulated data: {n} rows, {p} columns, noise level {sigma:g}")
    print(fit)
    coef = fit.coef(level)
    print(f"\nAt the universal level, lambda = {level:.4f}:\n\n  variable    true  estimate")
    for j in np.flatnonzero((coef != 0) | (beta != 0)):
        note = "  false positive" if not beta[j] else "  missed" if not coef[j] else ""
        print(f"  {j + 1:8d}{beta[j]:8.2f}{coef[j]:10.3f}{note}")
    found = np.count_nonzero(coef * beta)
    print(
        f"\nSelected {found} of the {np.count_nonzero(beta)} true variables and "
        f"{np.count_nonzero(coef) - found} others, in {fit.total_steps} steps and "
        f"{1000 * seconds:.1f} ms.\nEngine: {fit.path.engine}"
    )


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(prog="plus-py", description="Exact LASSO, MC+ and SCAD paths.")
    parser.add_argument("--version", action="version", version=f"plus_py {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="fit built-in simulated data")
    parser.parse_args(argv)
    demo()
