"""Writing and reading a NumPy .npz archive of plain arrays, safely."""

import math
import os
import pathlib
import tokenize
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

# A path that one call traces takes at most 1 GiB, and each `extend` may add as much.
DEFAULT_MAX_BYTES = 2**33
_MOST_DEFLATED = 1032  # the largest ratio by which DEFLATE can compress
_ANYONE_WRITES = 0o222
_COUNT_FROM_END = 12  # bytes, in the ZIP format
# What zipfile and NumPy raise on damaged input
_READ_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    ValueError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
)


def write(file: str | os.PathLike[str], arrays: dict[str, Any]) -> None:
    """Write the archive, so that `file` is at all times either as it was or complete."""
    target = pathlib.Path(os.path.realpath(file))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {os.fspath(file)}: its folder does not exist")
    # Replacing a file needs no write permission on it, so check the permission here.
    if target.exists() and not (
        os.access(target, os.W_OK) and target.stat().st_mode & _ANYONE_WRITES
    ):
        raise PermissionError(f"cannot save to {os.fspath(file)}: it is read-only")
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


class TooLargeError(ValueError):
    """A file holds more than the user allows. It need not be damaged."""


class Archive(Mapping[str, Any]):
    """The arrays of an open file. Each is unpacked when asked for, after checking its size."""

    def __init__(self, stream: Any, max_bytes: int) -> None:
        self._zip = zipfile.ZipFile(stream)
        self._file_size = stream.seek(0, os.SEEK_END)
        self._max_bytes = max_bytes
        self._sizes: dict[str, int] = {}  # of the members that were asked about
        members = self._zip.infolist()
        self._members = {member.filename.removesuffix(".npy"): member for member in members}
        if len(self._members) != _declared_members(stream):
            raise ValueError("its directory is incomplete")
        for member in members:  # opening checks a member's name against the directory
            self._zip.open(member).close()

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def __getitem__(self, name: str) -> Any:
        self.shape(name)
        with _as_value_error(), self._zip.open(self._members[name]) as stream:
            return np.lib.format.read_array(stream)  # its last byte has the checksum tested

    def shape(self, name: str) -> tuple[int, ...]:
        """An array's declared shape, checked against its stored size and `max_bytes`."""
        member = self._members[name]
        with _as_value_error(), self._zip.open(member) as stream:
            is_version_1 = np.lib.format.read_magic(stream) == (1, 0)
            headers = np.lib.format
            read = headers.read_array_header_1_0 if is_version_1 else headers.read_array_header_2_0
            shape, _, dtype = read(stream)
            size = member.file_size - stream.tell()
        if dtype.hasobject:
            raise ValueError(f"{name} holds objects, which only allow_pickle would read")
        could_be_there = size <= _MOST_DEFLATED * min(member.compress_size, self._file_size)
        is_as_declared = math.prod(shape) * dtype.itemsize == size and dtype.itemsize
        if not (
            could_be_there and is_as_declared and all(0 <= k <= self._max_extent for k in shape)
        ):
            raise ValueError(f"{name} declares the shape {shape}, which is not what it holds")
        self._sizes[name] = size
        if sum(self._sizes.values()) > self._max_bytes:
            raise TooLargeError(
                f"the path takes more than max_bytes={self._max_bytes:,}; if you trust the file, "
                "raise that limit"
            )
        return shape

    @property
    def _max_extent(self) -> int:
        """The longest axis allowed. The size check misses it if another axis has length 0."""
        return int(_MOST_DEFLATED * self._file_size)


@contextmanager
def opened(file: str | os.PathLike[str], max_bytes: int) -> Iterator[Archive]:
    with open(file, "rb") as stream:
        try:
            archive = Archive(stream, max_bytes)
        except _READ_ERRORS as error:
            raise damaged(os.fspath(file), error) from error
        yield archive


@contextmanager
def _as_value_error() -> Iterator[None]:
    try:
        yield
    except _READ_ERRORS as error:
        raise ValueError(str(error)) from error


def _declared_members(stream: Any) -> int:
    """The count in the archive's closing record, which zipfile does not check."""
    stream.seek(-_COUNT_FROM_END, os.SEEK_END)
    return int.from_bytes(stream.read(2), "little")


def damaged(origin: str, error: Exception) -> ValueError:
    """The error for a file or a pickle that `error` shows to be unreadable."""
    detail = f"{error} is missing" if isinstance(error, KeyError) else str(error)
    return ValueError(f"{origin} is damaged, or is not a path saved by plus_py: {detail}")
