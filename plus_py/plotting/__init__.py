"""Plots. Each takes and returns matplotlib Axes, and needs the 'plot' extra.

Results draw themselves, with their `plot` method.
"""

from plus_py.plotting.penalties import plot_penalties

__all__ = ["plot_penalties"]
