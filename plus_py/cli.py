"""The plus-py command."""

import argparse
import sys
import time
from collections.abc import Sequence

import numpy as np

from plus_py import __version__, datasets, parity, plus, plus_path
from plus_py.parity.report import TOLERANCE


def demo() -> None:
    """Print what MC+ and the lasso select from simulated data, at the universal level."""
    n = 200
    p = 1000
    X, y, beta = datasets.autoregressive(n, p, n_nonzero=8, size=1.0, correlation=0.3, seed=0)
    level = np.sqrt(2 * np.log(p) / n)  # the noise level is 1
    start = time.perf_counter()
    fit = plus(X, y, method="mc+", gamma=3.0, lam=level)
    seconds = time.perf_counter() - start
    coefs = {"MC+": fit.coef(level), "lasso": plus_path(X, y, "lasso", lam_min=level).coef(level)}

    print(
        f"Simulated data: {n} rows and {p:,} columns, of which 8 affect y. MC+ and the lasso both\n"
        "look for those 8. The lasso shrinks what it finds; MC+ leaves large effects as they are.\n"
    )
    print(fit)
    print(f"\nAt the paper's universal level, lambda = {level:.4f}:\n")
    print(f"{'variable':>10}{'true':>8}{'MC+':>8}{'lasso':>8}")
    columns = np.column_stack([beta, *coefs.values()])
    for j in np.flatnonzero(columns.any(axis=1)):
        print(f"{j + 1:10d}" + "".join(f"{value:8.2f}" for value in columns[j]))
    print()
    for name, coef in coefs.items():
        found = np.count_nonzero(coef * beta)
        error = np.sum((coef - beta) ** 2)
        print(
            f"{name + ':':7}Selected {found} of the 8 true variables and "
            f"{np.count_nonzero(coef) - found} others; squared error {error:.2f}"
        )
    print(f"\nMC+ took {fit.total_steps} steps and {1000 * seconds:.1f} ms.")
    print(f"Engine: {fit.path.engine}")


def compare(files: Sequence[str], rtol: float, verbose: bool) -> int:
    """Print a line for each fit in these files. Returns the exit status."""
    status = 0
    for file in files:
        try:
            fits = parity.read_fits(file)
        except (OSError, ValueError, ImportError) as error:
            print(f"plus-py compare: {error}", file=sys.stderr)
            status = 2
            continue
        for name, fit in fits.items():
            try:
                report = parity.compare(fit, rtol=rtol)
            except ValueError as error:
                passed = False
                text = f"not compared: {error}"
            else:
                passed = report.ok and report.steps_compared > 0
                text = str(report)
            print(f"{file}: {name}: {text if verbose else text.splitlines()[0]}")
            status = status if passed else max(status, 1)
    return status


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(prog="plus-py", description="Exact LASSO, MC+ and SCAD paths.")
    parser.add_argument("--version", action="version", version=f"plus_py {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="show MC+ beside the lasso, on simulated data")
    comparing = commands.add_parser(
        "compare",
        help="compare the fits that R saved with plus_py's",
        description="Exits with 1 if a fit differs or is not compared, 2 if a file is unreadable.",
    )
    comparing.add_argument("files", nargs="+", metavar="FILE", help="from R's save or saveRDS")
    comparing.add_argument("--rtol", type=float, default=TOLERANCE, help="as in parity.compare")
    comparing.add_argument("-v", "--verbose", action="store_true", help="print whole reports")
    arguments = parser.parse_args(argv)
    if arguments.command == "demo":
        demo()
    elif not 0 <= arguments.rtol < np.inf:
        comparing.error("--rtol must be finite and not negative")
    elif status := compare(arguments.files, arguments.rtol, arguments.verbose):
        sys.exit(status)
