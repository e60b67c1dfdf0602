"""Choosing lambda on the exact path, and choosing among the solutions at one lambda."""

from plus_py.stats.selection import Selection, criterion, select
from plus_py.stats.solutions import Solution, choose_solution, solutions

__all__ = ["Selection", "Solution", "choose_solution", "criterion", "select", "solutions"]
