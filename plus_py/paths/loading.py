"""Opening a saved path of either kind."""

import os

from plus_py.paths import archive, formats
from plus_py.paths.glm_path import GLMPath
from plus_py.paths.path import Path


def load_path(file: str | os.PathLike[str]) -> Path | GLMPath:
    """Read a path that `Path.save` or `GLMPath.save` wrote. No code in the file is ever run.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved path, or is in a newer format than this version's.
    """
    arrays = archive.read(file)
    origin = os.fspath(file)
    if formats.format_of(arrays, origin) == formats.SMOOTH_FORMAT:
        return GLMPath(formats.decode_smooth(arrays, origin))
    return Path(formats.decode_linear(arrays, origin))
