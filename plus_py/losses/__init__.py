"""The losses of section 7.5."""
