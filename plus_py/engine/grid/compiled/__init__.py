"""The grid solver in compiled code."""
