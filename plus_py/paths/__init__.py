"""The results. `Path` and `GLMPath` face the user; the layers above use their `core`."""
