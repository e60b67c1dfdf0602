"""Regression tests against the R package plus 1.0, run live or from a saved fit."""

from plus_py.parity.bridge import RUnavailableError
from plus_py.parity.comparison import compare
from plus_py.parity.files import read_fits, read_rds
from plus_py.parity.report import Report
from plus_py.parity.rfit import RFit
from plus_py.parity.saved import refit

__all__ = ["RFit", "RUnavailableError", "Report", "compare", "read_fits", "read_rds", "refit"]
