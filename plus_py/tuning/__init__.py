"""Choosing a level: tracing as far as a rule needs, and cross-validation."""
