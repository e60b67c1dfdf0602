"""The computable quantities in the theorems of Zhang (2010)."""

from plus_py.stats.theory import convex_selection_bound, k_star, p_tilde, pi_3, selection_bound

__all__ = ["convex_selection_bound", "k_star", "p_tilde", "pi_3", "selection_bound"]
