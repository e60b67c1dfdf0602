"""The package's own warnings and errors."""

import inspect
import os
import warnings

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class PathWarning(UserWarning):
    """A result is not all that was asked for, or rests on a condition that fails."""


class NoiseWarning(UserWarning):
    """The estimate (5.14) of sigma was replaced, since a fit further down the path refutes it."""


class EngineWarning(UserWarning):
    """The compiled engine is absent, so the slower reference engine runs."""


class LevelNotReachedError(ValueError):
    """A penalty level lies below the part of the path that was traced."""


def warn(message: str, category: type[Warning] = PathWarning) -> None:
    """Warn at the first line on the stack that is the user's."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)
