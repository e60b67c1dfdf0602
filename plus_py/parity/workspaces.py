"""Parsing a file that R wrote: by rdata, with R's help if the file holds what rdata cannot read."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

from plus_py._util.extras import require

_COMPRESSED = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_WRITTEN_BY_R = re.compile(rb"(?P<workspace>RD[ABX][23]\r?\n)?[ABX]\r?\n")
_TEXT_FORMAT = re.compile(rb"(RDA[23]\r?\n)?A\r?\n")
_HEXADECIMAL = re.compile(rb"^-?0x[0-9a-f.]+p[-+]\d+(?=\r?$)", re.MULTILINE)

# Copies a file's lists, numbers and text. Anything else becomes NULL, so that positions are kept.
_PLAIN_COPY = """
plain <- function(x, depth = 30) {
    is_plain <- typeof(x) %in% c("list", "double", "integer", "logical", "character")
    if (!is_plain || !depth) return(NULL)
    kept <- attributes(x)[intersect(names(attributes(x)), c("names", "dim", "dimnames"))]
    attributes(x) <- NULL
    if (is.list(x)) x <- lapply(x, plain, depth - 1)
    attributes(x) <- lapply(kept, plain)
    x
}
arguments <- commandArgs(TRUE)
held <- new.env()
value <- function(name) tryCatch(held[[name]], error = function(e) NULL)
all <- if (arguments[3] == "object") readRDS(arguments[1]) else
    sapply(load(arguments[1], held), value, simplify = FALSE)
saveRDS(plain(all), arguments[2], compress = FALSE, version = 2)
"""
_READING = {"workspace": 'mget(load("{}", e <- new.env()), e)', "object": 'readRDS("{}")'}
_SAVE_THE_FITS = (
    'keep <- function(x, d = 30) if (inherits(x, "plus")) x else if (is.list(x) && d) '
    'lapply(unclass(x), keep, d - 1); saveRDS(keep({}), "fits.rds")'
)


def parsed(file: str | os.PathLike[str]) -> Any:
    """rdata's tree of the file. Its conversion is not used, since it fails on valid attributes."""
    rdata = require("rdata", "rds")
    damaged = f"{os.fspath(file)} is damaged, or was not written by save or saveRDS"
    content = Path(file).read_bytes()
    try:
        for magic, decompress in _COMPRESSED.items():
            content = decompress(content) if content.startswith(magic) else content
    except Exception as error:  # each format has errors of its own
        raise ValueError(f"{damaged}: {error!r}") from error
    if not (header := _WRITTEN_BY_R.match(content)):
        raise ValueError(damaged)
    try:
        return _by_rdata(rdata, content)
    except Exception as error:  # rdata fails with errors of many kinds
        kind = "workspace" if header["workspace"] else "object"
        if rscript := _rscript():
            return _by_rdata(rdata, _plain_copy(rscript, file, kind, damaged))
        if isinstance(error, RecursionError):
            cause = "more objects, or more deeply nested ones, than rdata can read"
        elif isinstance(error, NotImplementedError) or "RObjectType" in str(error):
            cause = "something that rdata cannot read, such as a glm or a raw vector"
        else:
            raise ValueError(f"{damaged}: {error!r}") from error
        line = _SAVE_THE_FITS.format(_READING[kind].format(Path(file).as_posix()))
        raise ValueError(
            f"{os.fspath(file)} holds {cause}, and Rscript was not found. To save the fits alone "
            f"as fits.rds, run this in R: {line}"
        ) from error


def _by_rdata(rdata: Any, content: bytes) -> Any:
    if _TEXT_FORMAT.match(content):  # with ascii = NA, R writes numbers that rdata cannot read
        content = _HEXADECIMAL.sub(
            lambda number: b"%r" % float.fromhex(number[0].decode()), content
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the ending of the file's name
        return rdata.parser.parse_data(content, extension=".rds").object


def _rscript() -> str | None:
    home = os.environ.get("R_HOME")
    return shutil.which("Rscript") or (home and shutil.which("Rscript", path=f"{home}/bin")) or None


def _plain_copy(rscript: str, file: str | os.PathLike[str], kind: str, damaged: str) -> bytes:
    """In a process of its own, so that the file's objects reach no session of the user's."""
    with tempfile.TemporaryDirectory() as folder:
        script, copy = Path(folder, "copy.R"), Path(folder, "copy.rds")
        script.write_text(_PLAIN_COPY)
        command = [rscript, "--vanilla", str(script), os.path.abspath(file), str(copy), kind]
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if result.returncode:
            raise ValueError(f"{damaged}. R says: {' '.join(result.stderr.split())}")
        return copy.read_bytes()
