"""Regression tests against the R package plus 1.0, run live or from a saved fit."""

from plus_py.parity.bridge import RUnavailableError
from plus_py.parity.comparison import compare
from plus_py.parity.report import Report
from plus_py.parity.rfit import RFit, read_rds

__all__ = ["RFit", "RUnavailableError", "Report", "compare", "read_rds"]
