"""Checks and prepares data: the only place that knows of centring, scaling, weights, sparsity."""

from plus_py.problem.prepared import Model, Problem, Scale, prepare, summarise

__all__ = ["Model", "Problem", "Scale", "prepare", "summarise"]
