"""Parity cases, the outputs recorded from R plus 1.0, and the recorder."""
