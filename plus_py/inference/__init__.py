"""How sure a selection is: how many of its variables are noise, and how large the effects are."""

from plus_py.inference.debiasing import intervals
from plus_py.inference.result import Intervals
from plus_py.stats.false_discoveries import marginal_fdr

__all__ = ["Intervals", "intervals", "marginal_fdr"]
