"""The results. The paths face the user; the layers above use their `core`."""
