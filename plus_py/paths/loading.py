"""Opening a saved path of any kind."""

import os

from plus_py.paths import archive, formats, grid_format
from plus_py.paths.glm_path import GLMPath
from plus_py.paths.grid_path import GridPath
from plus_py.paths.path import Path
from plus_py.problem import inputs


def load_path(
    file: str | os.PathLike[str], *, max_bytes: int = archive.DEFAULT_MAX_BYTES
) -> Path | GLMPath | GridPath:
    """Read a file written by a path's `save` method. No code in the file is ever run.

    Parameters
    ----------
    file : str or path
    max_bytes : int, default 8 GiB
        The memory limit for the path's arrays. Their sizes are checked before they are read.

    Raises
    ------
    ValueError
        If the file is damaged, too large, not a saved path, or of a newer format.

    Examples
    --------
    >>> import tempfile
    >>> from plus_py import plus_path
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     plus_path([[1], [-1]], [2, -2], "lasso").save(f"{folder}/fit.npz")
    ...     load_path(f"{folder}/fit.npz").coef(0.5).tolist()
    [1.5]
    """
    origin = os.fspath(file)
    with archive.opened(file, inputs.as_count(max_bytes, "max_bytes")) as arrays:
        name = formats.format_of(arrays, origin)
        if name == formats.GRID_FORMAT:
            return GridPath(grid_format.decode(arrays, origin))
        if name == formats.SMOOTH_FORMAT:
            return GLMPath(formats.decode_smooth(arrays, origin))
        return Path(formats.decode_linear(arrays, origin))
