"""How sure a selection is: how many of its variables are noise, and how large the effects are."""

from plus_py.inference.confidence import intervals
from plus_py.inference.frequencies import Stability
from plus_py.inference.joint import JointTests
from plus_py.inference.result import Intervals
from plus_py.inference.subsampling import stability
from plus_py.stats.false_discoveries import marginal_fdr

__all__ = ["Intervals", "JointTests", "Stability", "intervals", "marginal_fdr", "stability"]
