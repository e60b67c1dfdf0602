"""Solutions at given levels, to a tolerance. This is ours, not the paper's."""
