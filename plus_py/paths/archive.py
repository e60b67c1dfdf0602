"""Writing and reading a NumPy .npz archive of plain arrays, safely."""

import os
import pathlib
import uuid
import zipfile
import zlib
from typing import Any

import numpy as np

_COUNT_FROM_END = 12  # bytes, in the ZIP format
# What zipfile and NumPy raise on damaged input
_READ_ERRORS = (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, RuntimeError)


def write(file: str | os.PathLike[str], arrays: dict[str, Any]) -> None:
    """Write the archive, so that `file` is at all times either as it was or complete."""
    target = pathlib.Path(os.path.realpath(file))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {os.fspath(file)}: its folder does not exist")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as stream:
            np.savez_compressed(stream, **arrays)
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            temporary.chmod(target.stat().st_mode)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read(file: str | os.PathLike[str]) -> dict[str, Any]:
    """The arrays in `file`."""
    with open(file, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                if (member := archive.testzip()) is not None:
                    raise ValueError(f"the checksum of {member} is wrong")
                if len(archive.infolist()) != _declared_members(stream):
                    raise ValueError("its directory is incomplete")
                return {
                    name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                    for name in archive.namelist()
                }
        except _READ_ERRORS as error:
            raise damaged(os.fspath(file), error) from error


def _declared_members(stream: Any) -> int:
    """The count in the archive's closing record, which zipfile does not check."""
    stream.seek(-_COUNT_FROM_END, os.SEEK_END)
    return int.from_bytes(stream.read(2), "little")


def damaged(origin: str, error: Exception) -> ValueError:
    """The error for a file or a pickle that `error` shows to be unreadable."""
    detail = f"{error} is missing" if isinstance(error, KeyError) else str(error)
    return ValueError(f"{origin} is damaged, or is not a path saved by plus_py: {detail}")
