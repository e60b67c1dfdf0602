"""The results. Users see the paths; the layers above use their `core`."""
