"""The tables and figures of Zhang (2010), regenerated: ``python -m experiments``."""
